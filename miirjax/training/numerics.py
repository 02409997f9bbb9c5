"""Our methods compute in 32 bits and draw from Threefry keys, whatever the user has told JAX for other work."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray, PyTree

_GENERATOR = "threefry2x32"


@contextlib.contextmanager
def standard_numerics() -> Iterator[None]:
    """Set `jax_enable_x64` and `jax_default_prng_impl` to their defaults, for this thread."""
    with jax.enable_x64(False), jax.default_prng_impl(_GENERATOR):
        yield


def with_standard_numerics(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """The function under `standard_numerics`, with any 64-bit arrays among its arguments narrowed."""

    @functools.wraps(function)
    def standard(*arguments: Any, **keywords: Any) -> PyTree:
        if not jax.config.values["jax_enable_x64"] and not _other_generator():
            return function(*arguments, **keywords)
        with standard_numerics():
            arguments, keywords = jax.tree.map(_narrowed, (arguments, keywords))
            return function(*arguments, **keywords)

    return standard


def standard_key(key: PRNGKeyArray) -> PRNGKeyArray:
    """A key that stays Threefry's under another default generator.

    The others draw differently under `vmap`, so a model would depend on its company. Their keys begin with the two
    words that Threefry makes of the same seed.
    """
    if not _other_generator():
        return key
    words = jax.random.key_data(key) if jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key) else key
    return jax.random.wrap_key_data(words[:2], impl=_GENERATOR)


def _other_generator() -> bool:
    return jax.config.values["jax_default_prng_impl"] != _GENERATOR


def _narrowed(leaf: Any) -> Any:
    if not isinstance(getattr(leaf, "dtype", None), np.dtype):
        return leaf
    narrow = jax.dtypes.canonicalize_dtype(leaf.dtype)
    return leaf if narrow == leaf.dtype else leaf.astype(narrow)
