"""Know code again by the program that it traces to."""

import functools
import hashlib
import re
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
from jaxtyping import PyTree


def program_hash(function: Callable[..., PyTree], *arguments: PyTree) -> str:
    """Equal for code that computes the same way, whatever its functions are called. Only shapes are read."""
    # A new function each time, or JAX would answer with what it traced before the code was edited.
    text = jax.jit(lambda *given: function(*given)).lower(*arguments).as_text()
    numbers: dict[str, int] = {}

    def numbered(name: re.Match[Any]) -> str:
        return f"@{numbers.setdefault(name[0], len(numbers))}" if name[0] in defined else name[0]

    name = r'@(?:"[^"]*"|[\w.$]+)'
    defined = set(re.findall(rf"func\.func \w+ ({name})", text))
    return hashlib.sha256(re.sub(name, numbered, text).encode()).hexdigest()[:16]


@functools.cache
def libraries_hash() -> str:
    """Changes with anything that own code may call. Our source counts, since a checkout changes within a version."""
    versions = [metadata.version(name) for name in ("jax", "jaxlib", "flax", "optax")]
    digest = hashlib.sha256(repr((versions, jax.default_backend())).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
