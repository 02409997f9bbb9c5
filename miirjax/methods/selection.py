"""Let the inner folds choose among whole methods, or weigh them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from miirjax.methods.contract import Labels, Method
from miirjax.methods.step import Context

_SWEEPS = 200
_LEAST_UNIT = 1e-12


class Selection(NamedTuple):
    """How the methods fared.

    Attributes:
        states: Each method, fitted on all training trials.
        accuracies: Balanced, on the trials that the inner folds held out. NaN if no class has a trial to spare.
        winner: The one that counts most; the first of equals.
        shares: The factor on each one's scores in a joint answer.
        parts: How much each one counts there, whatever the unit of its scores. They sum to 1.
    """

    states: tuple[PyTree, ...]
    accuracies: Float[Array, " method"]
    winner: Int[Array, ""]
    shares: Float[Array, " method"]
    parts: Float[Array, " method"]


class _Round(NamedTuple):
    """The scores of the trials that one round held out, and their units."""

    scores: Float[Array, "*round method trial class"]
    units: Float[Array, "*round method"]


class _HeldOut(NamedTuple):
    """What the inner folds found.

    Attributes:
        scores: Of each training trial, by the fits that held it out. Other trials have zeros.
        units: For each round, the root mean square of a fit's scores for its own training trials.
        inner: The round that held each trial out.
        testable: A class that lies within one inner fold is never both learned and tested.
    """

    states: tuple[PyTree, ...]
    scores: Float[Array, "method trial class"]
    units: Float[Array, "round method"]
    inner: Int[Array, " trial"]
    members: Float[Array, "trial class"]
    testable: Bool[Array, " class"]

    @property
    def class_sizes(self) -> Float[Array, " class"]:
        return self.members.sum(axis=0).clip(1)

    @property
    def recalls(self) -> Float[Array, "method class"]:
        answers = jax.nn.one_hot(self.scores.argmax(axis=2), len(self.testable))
        return (answers * self.members).sum(axis=1) / self.class_sizes

    @property
    def accuracies(self) -> Float[Array, " method"]:
        return (self.recalls * self.testable).sum(axis=1) / self.testable.sum()


def select_by_inner_folds(
    methods: Sequence[Method], context: Context, key: PRNGKeyArray, inputs: Any, labels: Labels, inner: Labels
) -> Selection:
    """The most accurate wins. Those within two standard errors of it count alike, and the others not at all."""
    held_out = _hold_out(methods, context, key, inputs, labels, inner)
    accuracies = held_out.accuracies
    winner = jnp.argmax(accuracies >= accuracies.max() - 1e-6)

    recalls = held_out.recalls[winner]
    variances = held_out.testable * recalls * (1 - recalls) / held_out.class_sizes
    two_errors = 2 * jnp.sqrt(variances.sum()) / held_out.testable.sum()
    close = accuracies > accuracies[winner] - two_errors + 1e-6
    power = jnp.nan_to_num(held_out.scores.var(axis=2, where=jnp.isfinite(held_out.scores)))
    spread = jnp.sqrt(power.sum(axis=1)).clip(1e-30)
    shares = jnp.where(close, spread[winner] / spread, 0).at[winner].set(1)
    return Selection(held_out.states, accuracies, winner, shares, close.at[winner].set(True) / close.sum().clip(1))


def stack_by_inner_folds(
    methods: Sequence[Method], context: Context, key: PRNGKeyArray, inputs: Any, labels: Labels, inner: Labels
) -> Selection:
    """The sum of the methods' scores, with no negative weight, that fits the held-out labels best (Breiman 1996).

    Scores tell more than a count of right answers does, which matters when trials are few. Classes weigh alike.
    """
    held_out = _hold_out(methods, context, key, inputs, labels, inner)
    emphasis = jnp.sqrt((held_out.members * held_out.testable / held_out.class_sizes).sum(axis=1, keepdims=True))
    scores = emphasis * _contrasts(held_out.scores) / held_out.units[held_out.inner].T[..., None]
    scores = scores.reshape(len(methods), -1)
    sizes = jnp.linalg.norm(scores, axis=1).clip(_LEAST_UNIT)
    scores /= sizes[:, None]
    matches = jnp.matmul(scores, (emphasis * held_out.members).ravel(), precision="highest")
    weights = _non_negative_fit(jnp.matmul(scores, scores.T, precision="highest"), matches)
    # If none does better than guessing, the least bad one answers.
    weights = jnp.where(weights.any(), weights, jax.nn.one_hot(matches.argmax(), len(methods)))
    shares = weights / sizes / held_out.units[-1]
    return Selection(held_out.states, held_out.accuracies, weights.argmax(), shares, weights / weights.sum())


def _hold_out(
    methods: Sequence[Method], context: Context, key: PRNGKeyArray, inputs: Any, labels: Labels, inner: Labels
) -> _HeldOut:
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
        trains = (labels >= 0) & (inner != fold)
        power = jnp.square(_contrasts(scores)).mean(axis=(1, 2), where=trains[:, None])
        units = jnp.where(power > _LEAST_UNIT**2, jnp.sqrt(power), 1)
        return states, _Round(jnp.where((inner == fold)[:, None], scores, 0), units)

    # The last round holds nothing out. It is the final fit, which so needs no compiling of its own.
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(fitted_without, 0))
    states, rounds = jax.lax.scan(attempt, blank, jnp.arange(context.n_inner + 1))
    members = jax.nn.one_hot(labels, context.n_classes)
    testable = (jax.nn.one_hot(inner, context.n_inner).T @ members > 0).sum(axis=0) > 1
    return _HeldOut(states, rounds.scores.sum(axis=0), rounds.units, inner, members, testable)


def _contrasts(scores: Float[Array, "... class"]) -> Float[Array, "... class"]:
    """Each score less the mean over classes. A class that a fit never saw gets zero."""
    seen = jnp.isfinite(scores)
    return jnp.where(seen, scores - scores.mean(axis=-1, where=seen, keepdims=True), 0)


def _non_negative_fit(
    correlations: Float[Array, "method method"], matches: Float[Array, " method"]
) -> Float[Array, " method"]:
    """Least squares by coordinate descent, for predictors of unit length."""

    def improve(step: Array, weights: Array) -> Array:
        place = step % len(weights)
        slope = matches[place] - (correlations[place] * weights).sum()
        return weights.at[place].set((weights[place] + slope).clip(0))

    return jax.lax.fori_loop(0, _SWEEPS * len(matches), improve, jnp.zeros_like(matches))
