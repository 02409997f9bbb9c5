"""Let the inner folds choose among whole methods."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from miirjax.methods.contract import Labels, Method
from miirjax.methods.step import Context


class Selection(NamedTuple):
    """How the methods fared.

    Attributes:
        states: Each method, fitted on all training trials.
        accuracies: Balanced, on the trials that the inner folds held out. NaN if no class has a trial to spare.
        winner: The first of the most accurate.
        shares: How much each one's scores count in a joint answer. Those within two standard errors of the winner count
            alike, whatever their unit, and the others not at all.
    """

    states: tuple[PyTree, ...]
    accuracies: Float[Array, " method"]
    winner: Int[Array, ""]
    shares: Float[Array, " method"]


class _Round(NamedTuple):
    """Which held-out trials each method got right, and the summed variance of its scores for them."""

    right: Bool[Array, "*round method trial"]
    power: Float[Array, "*round method"]


def select_by_inner_folds(
    methods: Sequence[Method], context: Context, key: PRNGKeyArray, inputs: Any, labels: Labels, inner: Labels
) -> Selection:
    """Every method is fitted anew without each inner fold, and makes its own choices with the remaining ones."""
    labels = jnp.asarray(labels)
    inner = jnp.where(labels >= 0, inner.clip(0, context.n_inner - 1), -1)

    def fitted_without(fold: Int[Array, ""] | int) -> tuple[PyTree, ...]:
        known = jnp.where(inner == fold, -1, labels)
        known_inner = jnp.where(known >= 0, inner, -1)
        return tuple(method.fit(key, inputs, known, known_inner) for method in methods)

    def attempt(_: PyTree, fold: Int[Array, ""]) -> tuple[PyTree, _Round]:
        states = fitted_without(fold)
        scores = jnp.stack([method.apply(state, inputs) for method, state in zip(methods, states, strict=True)])
        power = jnp.nan_to_num(scores.var(axis=2, where=jnp.isfinite(scores)))
        held_out = inner == fold
        right = (scores.argmax(axis=2) == labels) & held_out
        return states, _Round(right, jnp.where(held_out, power, 0).sum(axis=1))

    # The last round holds nothing out. It is the final fit, which so needs no compiling of its own.
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(fitted_without, 0))
    states, rounds = jax.lax.scan(attempt, blank, jnp.arange(context.n_inner + 1))

    members = jax.nn.one_hot(labels, context.n_classes)
    class_sizes = members.sum(axis=0).clip(1)
    # A class that lies within one inner fold is never both learned and tested.
    testable = (jax.nn.one_hot(inner, context.n_inner).T @ members > 0).sum(axis=0) > 1
    recalls = (rounds.right.any(axis=0)[..., None] * members).sum(axis=1) / class_sizes
    accuracies = (recalls * testable).sum(axis=1) / testable.sum()
    winner = jnp.argmax(accuracies >= accuracies.max() - 1e-6)

    variances = testable * recalls[winner] * (1 - recalls[winner]) / class_sizes
    two_errors = 2 * jnp.sqrt(variances.sum()) / testable.sum()
    close = accuracies > accuracies[winner] - two_errors + 1e-6
    spread = jnp.sqrt(rounds.power.sum(axis=0)).clip(1e-30)
    shares = jnp.where(close, spread[winner] / spread, 0).at[winner].set(1)
    return Selection(states, accuracies, winner, shares)
