"""Decompositions of many small matrices."""

import functools
from collections.abc import Callable

import jax
from jaxtyping import Array, Float, PyTree


def each_matrix(function: Callable[..., PyTree], *stacks: Float[Array, "... row column"]) -> PyTree:
    """Map a function over the leading axes that the stacks share: in turn on a CPU, and at once elsewhere.

    Given a batch, JAX's LAPACK calls wait for XLA's other threads, for ever if all are in such a call. The engine
    guards its own programs (`training/lapack.py`); this guards those that run outside it, such as `predict`'s.
    """
    leading = stacks[0].shape[:-2]
    found = jax.lax.platform_dependent(
        [stack.reshape(-1, *stack.shape[-2:]) for stack in stacks],
        cpu=functools.partial(jax.lax.map, lambda matrices: function(*matrices)),
        default=lambda flat: jax.vmap(function)(*flat),
    )
    return jax.tree.map(lambda part: part.reshape(*leading, *part.shape[1:]), found)
