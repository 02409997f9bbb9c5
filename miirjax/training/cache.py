"""JAX's persistent compilation cache, and a count of what still had to be compiled."""

import collections
import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax._src import compilation_cache as jax_cache
from jax.experimental.compilation_cache import compilation_cache
from jax.extend.backend import get_backend
from jaxlib import xla_client

from miirjax import ownership

_MOST_BYTES = 2**30
_ENTRY_SUFFIX = "-cache"
_HIT = "/jax/compilation_cache/cache_hits"
_REQUEST = "/jax/compilation_cache/compile_requests_use_cache"

_tally: collections.Counter[str] = collections.Counter()
_looked_up = threading.local()


@functools.cache
def use_compilation_cache() -> None:
    """Keep compiled programs between runs, unless the user has configured the cache already."""
    jax.monitoring.register_event_listener(lambda event, **_: _tally.update([event]))
    jax.monitoring.register_event_duration_secs_listener(_add_seconds)
    if read := getattr(jax_cache, "get_executable_and_time", None):
        jax_cache.get_executable_and_time = functools.partial(_read_or_remove, read)
    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    folder = _folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return
    if os.access(folder, os.W_OK):
        _trim(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        # The default skips programs that compile in under a second, which together are most of our wait.
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        compilation_cache.reset_cache()


def own_entry(name: Callable[[], str]) -> Path | None:
    """Where to keep a program under a name of ours. None unless the process and the cache are our own."""
    folder = _folder()
    in_use = jax.config.values["jax_enable_compilation_cache"]
    if not (ownership.owns_process() and in_use and jax.config.values["jax_compilation_cache_dir"] == str(folder)):
        return None
    return folder / f"round-{name()}{_ENTRY_SUFFIX}"


def with_key(compile_program: Callable[[], Any]) -> tuple[Any, str | None]:
    """A compiled program, and the key under which JAX's cache has it. That is None if JAX did not look there."""
    _looked_up.key = None
    return compile_program(), _looked_up.key


def read_program(key: str) -> Any:
    """The executable for the first device that JAX's cache has under a key, or None."""
    devices = xla_client.DeviceList(tuple(jax.devices()[:1]))
    return jax_cache.get_executable_and_time(key, None, get_backend(), devices)[0]


def note_use(entry: Path) -> None:
    """Count one of `own_entry` as found, and keep it from being trimmed."""
    _tally.update([_HIT, _REQUEST])
    with contextlib.suppress(OSError):
        os.utime(entry)


def _folder() -> Path:
    return platformdirs.user_cache_path("miirjax") / "compiled"


@contextlib.contextmanager
def without_cache() -> Iterator[None]:
    """Compile afresh, to measure how long that takes."""
    before = jax.config.values["jax_enable_compilation_cache"]
    try:
        jax.config.update("jax_enable_compilation_cache", False)
        compilation_cache.reset_cache()
        yield
    finally:
        jax.config.update("jax_enable_compilation_cache", before)
        compilation_cache.reset_cache()


def _read_or_remove(read: Callable[..., Any], key: str, *arguments: Any, **keywords: Any) -> Any:
    """JAX never writes over an entry, so one that a kill cut short would be compiled and warned about for ever."""
    _looked_up.key = key
    entry = Path(jax.config.values["jax_compilation_cache_dir"] or "", key + _ENTRY_SUFFIX)
    try:
        found = read(key, *arguments, **keywords)
    except Exception:
        if not entry.is_file():
            raise
        entry.unlink(missing_ok=True)
        return None, None
    with contextlib.suppress(OSError):
        os.utime(entry)
    return found


def _trim(folder: Path) -> None:
    """Remove the entries used longest ago. JAX's own limit needs locks, and lists the folder at each write."""
    entries = []
    for path in folder.glob(f"*{_ENTRY_SUFFIX}"):
        with contextlib.suppress(OSError):
            entries.append((path.stat(), path))
    n_bytes = 0
    for stat, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        if (n_bytes := n_bytes + stat.st_size) > _MOST_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()


def _add_seconds(event: str, duration_secs: float, **_: str | int) -> None:
    _tally.update({event: duration_secs})


def compilation_tally() -> dict[str, float]:
    """Since the process started: programs compiled, programs found in the cache, and seconds on both."""
    hits = _tally[_HIT]
    return {
        "programs_compiled": _tally[_REQUEST] - hits,
        "programs_cached": hits,
        "compile_s": _tally["/jax/core/compile/backend_compile_duration"],
    }
