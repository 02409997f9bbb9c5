"""Compiled rounds that are found again without tracing them.

JAX's cache knows a program by its text, and writing that text is most of a warm run's wait. Here a program is known by
what it is made from: the fit's fields, the shapes, our source files and JAX's own settings. That is all there is to it
only where nobody else's code runs, so the command line alone turns this on.
"""

import contextlib
import dataclasses
import functools
import hashlib
import json
import os
import platform
import sys
import types
from collections.abc import Callable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.extend.backend import get_backend
from jaxlib import xla_client
from jaxtyping import PyTree

from miirjax.files import write_bytes
from miirjax.training import cache

_LIBRARIES = ("jax", "jaxlib", "flax", "optax", "numpy", "scipy")
# JAX does not promise that executables are loaded and called in the same way in other releases.
_KNOWN_RUNTIME = jax.__version__.startswith("0.10.")

_in_memory: dict[Path, Any] = {}


class _UnknownPartError(Exception):
    """A part of a fit that has no name which another process would give it too."""


@dataclasses.dataclass(frozen=True, eq=False)
class StoredProgram:
    """What the engine uses of a compiled function. It must have been compiled with all its arguments kept."""

    executable: Any
    out_info: PyTree

    def __call__(self, *arguments: PyTree) -> PyTree:
        outputs = self.executable.execute(jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(self.out_info), outputs)

    def memory_analysis(self) -> Any:
        return self.executable.get_compiled_memory_stats()


def entry_for(ingredients: Any) -> Path | None:
    """The file for a program that is made from these; None if it is not to be stored."""
    try:
        return cache.own_entry(lambda: _digest(ingredients)) if _KNOWN_RUNTIME else None
    except _UnknownPartError:
        return None


def load(entry: Path) -> Any:
    """The compiled program, or None. Whatever is wrong with an entry, compiling again mends it."""
    if entry not in _in_memory:
        with contextlib.suppress(Exception):
            stored = json.loads(entry.read_bytes())
            _prepare_lapack()
            if executable := cache.read_program(stored["key"]):
                _in_memory[entry] = StoredProgram(executable, _tree_from_json(stored["outputs"]))
                cache.note_use(entry)
    return _in_memory.get(entry)


def compile_and_store(entry: Path, compile_program: Callable[[], Any]) -> Any:
    """The entry only points into JAX's cache. A program that was read from there cannot be written out whole again."""
    program, key = cache.with_key(compile_program)
    _in_memory[entry] = program
    if key:
        with contextlib.suppress(OSError, _UnknownPartError):
            write_bytes(entry, json.dumps({"key": key, "outputs": _tree_to_json(program.out_info)}).encode())
    return program


def _tree_to_json(tree: PyTree) -> Any:
    if tree is None:
        return None
    if isinstance(tree, jax.ShapeDtypeStruct):
        return {"kind": "array", "shape": tree.shape, "dtype": tree.dtype.name}
    if type(tree) is dict and all(isinstance(name, str) for name in tree):
        return {"kind": "dict", "parts": {name: _tree_to_json(part) for name, part in tree.items()}}
    if type(tree) in (tuple, list):
        return {"kind": type(tree).__name__, "parts": list(map(_tree_to_json, tree))}
    if isinstance(tree, tuple) and type(tree).__module__.startswith("miirjax."):
        parts = list(map(_tree_to_json, tree))
        return {"kind": "named", "module": type(tree).__module__, "name": type(tree).__name__, "parts": parts}
    raise _UnknownPartError


def _tree_from_json(stored: Any) -> PyTree:
    if stored is None:
        return None
    if stored["kind"] == "array":
        return jax.ShapeDtypeStruct(stored["shape"], stored["dtype"])
    if stored["kind"] == "dict":
        return {name: _tree_from_json(part) for name, part in stored["parts"].items()}
    parts = list(map(_tree_from_json, stored["parts"]))
    if stored["kind"] == "named":
        return getattr(sys.modules[stored["module"]], stored["name"])._make(parts)
    return tuple(parts) if stored["kind"] == "tuple" else parts


@functools.cache
def _prepare_lapack() -> None:
    """JAX looks up LAPACK's routines when it first lowers a decomposition, and a stored program is never lowered."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))


def _digest(ingredients: Any) -> str:
    text = repr((_surroundings(), sorted(jax.config.values.items()), _spelled(ingredients)))
    return hashlib.sha256(text.encode()).hexdigest()


@functools.cache
def _surroundings() -> str:
    sources = [(str(path), path.stat()) for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    processor = xla_client.get_topology_for_devices(jax.devices()[:1]).fingerprint()
    return repr(
        (
            [(name, stat.st_size, stat.st_mtime_ns) for name, stat in sources],
            [metadata.version(name) for name in _LIBRARIES],
            (sys.version, platform.node(), processor, get_backend().platform_version),
            os.environ.get("XLA_FLAGS"),
        )
    )


def _spelled(part: Any) -> Any:
    """Nested lists whose `repr` is equal only for equal parts."""
    if part is None or isinstance(part, bool | int | float | str | range | np.generic | np.dtype):
        return part
    if isinstance(part, np.ndarray) and part.dtype != object:
        return [part.dtype, part.shape, part.tobytes()]
    if isinstance(part, jax.ShapeDtypeStruct):
        return [part.dtype, part.shape]
    if isinstance(part, type):
        return [part.__module__, part.__qualname__]
    if isinstance(part, types.FunctionType) and not part.__closure__ and "<locals>" not in part.__qualname__:
        return [part.__module__, part.__qualname__, part.__code__.co_firstlineno]
    if dataclasses.is_dataclass(part):
        return [_spelled(type(part)), _spelled({f.name: getattr(part, f.name) for f in dataclasses.fields(part)})]
    if isinstance(part, Mapping):
        return ["mapping", *map(_spelled, part.items())]
    if isinstance(part, tuple | list):
        return [_spelled(type(part)), *map(_spelled, part)]
    raise _UnknownPartError
