"""The cross-validation of every ridge search. What a fit needs of each fold adds up, so training is a subtraction."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree


def summed(folds: PyTree) -> PyTree:
    """The sums of all folds, which lie along the first axis."""
    return jax.tree.map(lambda part: part.sum(axis=0), folds)


def each_left_out(function: Callable[[PyTree, PyTree], PyTree], folds: PyTree, held_out: PyTree) -> PyTree:
    """`function(the other folds' sums, this fold's part of held_out)` for one fold after another."""
    total = summed(folds)

    def leave_out(parts: tuple[PyTree, PyTree]) -> PyTree:
        fold, tested = parts
        return function(jax.tree.map(jnp.subtract, total, fold), tested)

    return jax.lax.map(leave_out, (folds, held_out))


def cross_validate(
    score: Callable[[PyTree, PyTree], Array], folds: PyTree, held_out: PyTree, filled: Bool[Array, " fold"]
) -> Float[Array, "*candidate"]:
    """Each candidate's mean score over the `filled` folds. A penalty too small for float32 scores NaN."""
    scores = each_left_out(score, folds, held_out)
    return scores.mean(axis=0, where=jnp.expand_dims(filled, tuple(range(1, scores.ndim))))
