"""One JAX device per CPU core, arranged without importing JAX."""

import contextlib
import os
import sys


def usable_cores() -> int:
    """The cores this process may run on, which a scheduler may have restricted."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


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
