"""The cores and memory that this process may use, and one JAX device per core, arranged without importing JAX."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

_ROOT = Path("/")
# A control group's limit, its use, and the part of that which is file cache, in versions 2 and 1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ("active_file", "inactive_file")),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
)


def usable_cores() -> int:
    """The cores this process may run on, which a scheduler or a container may have restricted."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _control_groups("cpu"):
        share = _words(group / "cpu.max") or _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        if len(share) == 2 and all(word.isdigit() and int(word) for word in share):
            cores = min(cores, math.ceil(int(share[0]) / int(share[1])))
    return cores


def free_memory_bytes() -> int:
    """What this process can still take, within the limits of its container or job."""
    import psutil

    free = psutil.virtual_memory().available
    for group in _control_groups("memory"):
        for limit, usage, caches in _MEMORY_FILES:
            sizes = _words(group / limit) + _words(group / usage)
            if len(sizes) == 2 and all(map(str.isdigit, sizes)):
                stat = _words(group / "memory.stat")
                cached = sum(int(size) for name, size in zip(stat[::2], stat[1::2], strict=False) if name in caches)
                free = min(free, max(int(sizes[0]) - int(sizes[1]) + cached, 0))
    return free


def claim_cpu_cores() -> None:
    """Ask for a device per core, unless the user has chosen a number or JAX is already running."""
    if "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", ""):
        return
    jax = sys.modules.get("jax")
    if jax is None:
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(usable_cores()))
    elif jax.config.jax_num_cpu_devices < 0:
        with contextlib.suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", usable_cores())


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's Linux control groups and of their parents, any of which may set a limit."""
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        controllers, _, name = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            # In a container the named folders may not exist, and the topmost is its own.
            yield from (_ROOT / "sys/fs/cgroup" / controllers / part for part in (group, *group.parents))


def _words(path: Path) -> list[str]:
    return _text(path).split()


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
