"""Ridge regression on time-lagged signals: `y[t] = bias + sum over lags of weights[lag] @ x[t - lag]`.

A lagged design matrix is built for few inputs only, and for few trials at a time.
Signals must be zero from their trial's length on.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from miirjax.dsp.lags import within
from miirjax.dsp.shapes import count_samples
from miirjax.errors import InputError
from miirjax.linear.cholesky import solve_positive
from miirjax.linear.validation import cross_validate, summed
from miirjax.platforms import each_example

_FEW_INPUTS = 8
_dot = partial(jnp.einsum, precision="highest")


class Products(NamedTuple):
    """What a fit needs of some trials, in a size that grows with the lags and not with their square.

    Attributes:
        samples: How many there are.
        x: The sum of each lagged input.
        y: The sum of each output.
        xx: The sums of `x[t] * x[t - gap]` for each gap between two lags.
        xy: The sums of `x[t - lag] * y[t]`.
        edges: The design's rows just outside a trial, which `xx` counts and a fit must not. Once
            pooled, their (column, column) product.
    """

    samples: Float[Array, "*trial"]
    x: Float[Array, "*trial lag input"]
    y: Float[Array, "*trial output"]
    xx: Float[Array, "*trial lag input input"]
    xy: Float[Array, "*trial lag input output"]
    edges: Float[Array, "..."]


class Covariances(NamedTuple):
    """Of the lagged inputs, flattened lag by lag into columns, and the outputs."""

    x_mean: Float[Array, " column"]
    y_mean: Float[Array, " output"]
    xx: Float[Array, "column column"]
    xy: Float[Array, "column output"]


class Ridge(NamedTuple):
    weights: Float[Array, "*model column output"]
    bias: Float[Array, "*model output"]


def lagged(x: Float[Array, "input time"], lags: range) -> Float[Array, "column time"]:
    """One trial's design matrix, lag by lag."""
    reach = max(abs(lags[0]), abs(lags[-1]))
    delay = partial(jax.lax.dynamic_slice_in_dim, jnp.pad(x, ((0, 0), (reach, reach))), slice_size=x.shape[1], axis=1)
    # A loop copies whole rows, where a gather would find each element on its own.
    return jax.lax.map(delay, reach - np.array(lags)).reshape(-1, x.shape[1])


def trial_products(
    x: Float[Array, "input time"], y: Float[Array, "output time"], length: Int[Array, ""], lags: range
) -> Products:
    """The products of one trial. `lags` are consecutive, in samples."""
    before, after, n_times = max(-lags[0], 0), max(lags[-1], 0), x.shape[1]
    reach = before + after
    padded = jnp.pad(x, ((0, 0), (reach, reach)))
    inside = within(length, n_times).astype(x.dtype)

    def at(targets: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        by_gap, by_lag = (jax.lax.dynamic_slice_in_dim(padded, reach - shift, n_times, axis=1) for shift in pair)
        return _dot("it,jt->ij", x, by_gap), _dot("it,ot->io", by_lag, targets)

    if len(x) <= _FEW_INPUTS:
        # A product for each lag would be too thin to be fast.
        xx = _dot("ct,it->ci", lagged(x, range(len(lags))), x).reshape(len(lags), len(x), -1).mT
        design = lagged(x, lags).reshape(len(lags), len(x), -1)
        xy, sums = _dot("lit,ot->lio", design, y), _dot("lit,t->li", design, inside)
    else:
        xx, xy = jax.lax.map(partial(at, jnp.vstack([y, inside])), (np.arange(len(lags)), np.array(lags)))
        xy, sums = xy[..., :-1], xy[..., -1]
    outside = jnp.concatenate([jnp.arange(-before, 0), length + jnp.arange(after)])
    edges = padded.T[reach + outside[:, None] - np.array(lags)]
    return Products(jnp.asarray(length, x.dtype), sums, _dot("ot,t->o", y, inside), xx, xy, edges)


def pool(products: Products, chosen: Float[Array, " trial"]) -> Products:
    """The sum over the trials that `chosen` marks with 1."""
    count, x, y, xx, xy = (_dot("n,n...->...", chosen, part) for part in products[:-1])
    rows = (chosen[:, None, None, None] * products.edges).reshape(-1, x.size)
    return Products(count, x, y, xx, xy, _dot("ri,rj->ij", rows, rows))


def covariances(pooled: Products) -> Covariances:
    """Unfold the result of `pool`, or a sum or difference of several."""
    n_lags, n_inputs = pooled.x.shape
    by_gap = jnp.concatenate([pooled.xx[:0:-1].mT, pooled.xx]).transpose(1, 0, 2)
    blocks = jnp.stack([by_gap[:, n_lags - 1 - lag : 2 * n_lags - 1 - lag] for lag in range(n_lags)])
    x_mean, y_mean = pooled.x.ravel() / pooled.samples, pooled.y / pooled.samples
    xx = (blocks.reshape(n_lags * n_inputs, -1) - pooled.edges) / pooled.samples - jnp.outer(x_mean, x_mean)
    xy = pooled.xy.reshape(n_lags * n_inputs, -1) / pooled.samples - jnp.outer(x_mean, y_mean)
    return Covariances(x_mean, y_mean, xx, xy)


def solve(moments: Covariances, penalty: Float[Array, ""]) -> Ridge:
    """Minimise the mean squared error plus `penalty` times the squared weights. The bias is free."""
    weights = solve_positive(moments.xx + penalty * jnp.eye(len(moments.xx), dtype=moments.xx.dtype), moments.xy)
    return Ridge(weights, moments.y_mean - _dot("c,co->o", moments.x_mean, weights))


@partial(jax.jit, static_argnames="lags")
def predict(model: Ridge, x: Float[Array, "input time"], lags: range) -> Float[Array, "*model output time"]:
    weights = jnp.moveaxis(model.weights.reshape(*model.weights.shape[:-2], len(lags), len(x), -1), -3, 0)
    reach = max(abs(lags[0]), abs(lags[-1]))
    padded = jnp.pad(x, ((0, 0), (reach, reach)))

    def add(total: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        delayed = jax.lax.dynamic_slice_in_dim(padded, reach - step[1], x.shape[1], axis=1)
        return total + _dot("...io,it->...ot", step[0], delayed), None

    zeros = jnp.zeros((*model.bias.shape, x.shape[1]), model.bias.dtype)
    return jax.lax.scan(add, zeros, (weights, jnp.array(lags)))[0] + model.bias[..., None]


def centred(signals: Float[Array, "... time"], length: Int[Array, "..."] | int) -> Float[Array, "... time"]:
    """The first `length` samples minus their mean, then zeros."""
    inside = within(length, signals.shape[-1])
    return inside * (signals - (inside * signals).sum(axis=-1, keepdims=True) / jnp.maximum(length, 1)[..., None])


def correlation(
    first: Float[Array, "... time"], second: Float[Array, "... time"], length: Int[Array, "..."] | int | None = None
) -> Float[Array, "..."]:
    """Pearson's r along time, (...); zero if either side is constant. Leading axes broadcast.

    Args:
        first: Signals, (..., time).
        second: Signals, (..., time).
        length: The samples that are not padding, (...); by default all.

    Example:
        >>> linear.correlation(signals[:, :1], signals).shape  # the first channel with each
        (20, 4)
    """
    if count_samples(first) != count_samples(second):
        raise InputError(f"The signals must have equally many samples, but are {first.shape} and {second.shape}.")
    length = first.shape[-1] if length is None else length
    first, second = centred(first, length), centred(second, length)
    energy = (first**2).sum(axis=-1) * (second**2).sum(axis=-1)
    return (first * second).sum(axis=-1) * jax.lax.rsqrt(jnp.where(energy > 0, energy, 1))


def held_out(
    models: Ridge,
    x: Float[Array, "trial input time"],
    y: Float[Array, "trial output time"],
    lengths: Int[Array, " trial"],
    lags: range,
) -> Float[Array, " model"]:
    """Each model's mean correlation over outputs and the trials that are not empty."""
    # The bias changes no correlation, and would round away the tiny output of a heavily penalised model.
    models = models._replace(bias=jnp.zeros_like(models.bias))
    scores = each_example(lambda t: correlation(predict(models, t[0], lags), t[1], t[2]).mean(axis=1), (x, y, lengths))
    return scores.sum(axis=0) / jnp.maximum((lengths > 0).sum(), 1)


@partial(jax.jit, static_argnames="lags")
def search(
    x: Float[Array, "fold trial input time"],
    y: Float[Array, "fold trial output time"],
    lengths: Int[Array, "fold trial"],
    penalties: Float[Array, " penalty"],
    lags: range,
) -> tuple[Ridge, Float[Array, " penalty"]]:
    """Choose the penalty by cross-validation and refit on all trials. Trials of length 0 fill up small folds.

    Returns:
        The model, and each penalty's held-out correlation: the mean over outputs, a fold's trials, then folds.
        A single penalty is not validated, and scores 0.
    """

    def pool_fold(fold: tuple[Array, Array, Array]) -> Products:
        products = each_example(lambda t: trial_products(t[0], t[1], t[2], lags), fold)
        return pool(products, (fold[2] > 0).astype(x.dtype))

    folds = jax.lax.map(pool_fold, (x, y, lengths))
    total = summed(folds)
    if len(penalties) == 1:
        return solve(covariances(total), penalties[0]), jnp.zeros(1, x.dtype)

    def validate(training: Products, tested: tuple[Array, Array, Array]) -> Array:
        models = jax.lax.map(partial(solve, covariances(training)), penalties)
        return held_out(models, *tested, lags)

    scores = cross_validate(validate, folds, (x, y, lengths), filled=lengths.any(axis=1))
    return solve(covariances(total), penalties[jnp.nanargmax(scores)]), scores
