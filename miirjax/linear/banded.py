"""Banded ridge regression: a penalty for each group of inputs, chosen by cross-validation.

Trials are reduced to their moments once. Fitting and validating a candidate then cost the same for any length of EEG.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from miirjax.dsp.lags import within
from miirjax.linear import ridge
from miirjax.linear.cholesky import solve_positive
from miirjax.linear.validation import each_left_out, summed
from miirjax.platforms import each_example

PENALTIES = np.logspace(-4, 4, 9, dtype=np.float32)

Bands = tuple[int, ...]
"""The group of each input, from 0."""

_dot = partial(jnp.einsum, precision="highest")


class Sums(NamedTuple):
    """The pooled products of some trials, and the energy of each output. Those of several sets of trials add up."""

    products: ridge.Products
    energy: Float[Array, "*fold output"]


class Banded(NamedTuple):
    """A model, and its penalties as multiples of each group's mean variance. A group that is left out has infinity.

    Attributes:
        shared: What each candidate explained of held-out folds as the penalty of all groups.
    """

    weights: Float[Array, "column output"]
    penalties: Float[Array, " band"]
    shared: Float[Array, " penalty"]


class _Moments(NamedTuple):
    xx: Float[Array, "column column"]
    xy: Float[Array, "column output"]
    variances: Float[Array, " output"]


def fold_sums(
    x: Float[Array, "trial input time"],
    y: Float[Array, "trial output time"],
    lengths: Int[Array, " trial"],
    members: Float[Array, "fold trial"],
    lags: range,
) -> Sums:
    """The sums of each fold, whose trials `members` marks with 1. Each trial's means are removed."""

    def reduce(trial: tuple[Array, Array, Array]) -> tuple[ridge.Products, Array]:
        inside = within(trial[2], x.shape[2])
        shares = inside.astype(x.dtype) / jnp.maximum(trial[2], 1)
        # As matrix products, these sums take half the time.
        inputs, outputs = (jnp.where(inside, side, 0) for side in trial[:2])
        inputs, outputs = (inside * (side - _dot("ct,t->c", side, shares)[:, None]) for side in (inputs, outputs))
        return ridge.trial_products(inputs, outputs, trial[2], lags), _dot("ot,ot->o", outputs, outputs)

    products, energy = each_example(reduce, (x, y, lengths))
    return Sums(jax.lax.map(partial(ridge.pool, products), members), _dot("fn,no->fo", members, energy))


def combined(sums: Sums, members: Float[Array, "part fold"]) -> Sums:
    """The sums of unions of folds."""
    return jax.tree.map(lambda part: _dot("pf,f...->p...", members, part), sums)


def search(folds: Sums, bands: Bands, penalties: Float[Array, " penalty"], used: Bool[Array, " band"]) -> Banded:
    """The model of all folds, with the penalties that explain most of held-out folds' variance, output by output.

    One penalty for all groups is found first, then each group's own in turn, so that the cost grows with the number
    of groups and not exponentially. Groups that are not `used` get no weight. Empty folds are ignored.
    """
    total = summed(folds)
    # Unfolded once, since every candidate of every group needs them.
    train, held_out = each_left_out(lambda training, tested: (_moments(training), _moments(tested)), folds, folds)
    filled = folds.products.samples > 0

    def validate(own: Float[Array, " band"]) -> Array:
        scores = jax.lax.map(lambda fold: _explained(_solve(fold[0], bands, own), fold[1]), (train, held_out))
        # A penalty too small for float32 fails to factorise and scores NaN.
        return jnp.nan_to_num(scores.mean(where=filled), nan=-jnp.inf)

    def improve(best: Array, varied: Bool[Array, " band"]) -> tuple[Array, Array]:
        candidates = jnp.where(varied & used, penalties[:, None], best)
        skipped = jnp.zeros(len(penalties), total.energy.dtype)
        scores = jax.lax.cond((varied & used).any(), lambda: jax.lax.map(validate, candidates), lambda: skipped)
        # Of equals, the heaviest penalty wins.
        return candidates[len(penalties) - 1 - scores[::-1].argmax()], scores

    count = max(bands) + 1
    steps = np.ones((1, count), bool)
    steps = np.vstack([steps, np.eye(count, dtype=bool)]) if count > 1 and len(penalties) > 1 else steps
    best, scores = jax.lax.scan(improve, jnp.full(count, jnp.inf, penalties.dtype), jnp.asarray(steps))
    return Banded(_solve(_moments(total), bands, best), best, scores[0])


def fit(sums: Sums, bands: Bands, penalties: Float[Array, "model band"]) -> Float[Array, "model column output"]:
    """The weights under given penalties."""
    return jax.lax.map(partial(_solve, _moments(sums), bands), penalties)


def _moments(sums: Sums) -> _Moments:
    """Outputs have no mean, since each trial's is removed."""
    lagged = ridge.covariances(sums.products)
    return _Moments(lagged.xx, lagged.xy, sums.energy / sums.products.samples)


def _solve(moments: _Moments, bands: Bands, penalties: Float[Array, " band"]) -> Float[Array, "column output"]:
    """Each group is scaled to a mean variance of 1, so that its unit does not matter."""
    of_column = np.tile(bands, len(moments.xx) // len(bands))
    shares = np.equal.outer(of_column, of_column) / np.bincount(of_column)[of_column]
    variances, own = _dot("cd,d->c", shares.astype(moments.xx.dtype), jnp.diag(moments.xx)), penalties[of_column]
    live = (variances > 0) & jnp.isfinite(own)
    scale = live * jax.lax.rsqrt(jnp.where(live, variances, 1))
    penalised = moments.xx * jnp.outer(scale, scale) + jnp.diag(jnp.where(live, own, 1))
    return scale[:, None] * solve_positive(penalised, scale[:, None] * moments.xy)


def _explained(weights: Float[Array, "column output"], moments: _Moments) -> Float[Array, ""]:
    """The mean share of an output's variance, so that a loud output counts no more than a quiet one."""
    gain = (weights * (2 * moments.xy - _dot("cd,do->co", moments.xx, weights))).sum(axis=0)
    live = moments.variances > 0
    return (gain / jnp.where(live, moments.variances, 1)).sum(where=live) / live.sum()
