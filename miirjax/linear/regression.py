"""Ridge regression between signals as they were recorded, with lags in seconds."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from miirjax.arrays import AnyArray
from miirjax.dsp.lags import lags_between, within
from miirjax.dsp.shapes import leading_axes, require_positive
from miirjax.errors import InputError
from miirjax.linear import banded, ridge


@partial(jax.tree_util.register_dataclass, data_fields=["weights", "bias"], meta_fields=["lags", "sfreq"])
@dataclasses.dataclass(frozen=True)
class LaggedRidge:
    """A temporal response function, or a decoder: `y[t] = bias + sum over lags of x[t - lag] @ weights[lag]`.

    Attributes:
        weights: (..., lag, input, output), in units of the output for each unit of the input.
        bias: (..., output).
        lags: The delay of each weight, in samples. `lags_s` has them in seconds.
        sfreq: Samples a second.

    Example:
        >>> model = linear.fit_ridge(signals[:, :3], signals[:, 3:], 64, lags_s=(0, 0.05))
        >>> model.weights.shape, model.lags
        ((5, 3, 1), range(0, 5))
    """

    weights: Float[Array, "... lag input output"]
    bias: Float[Array, "... output"]
    lags: range
    sfreq: float

    @property
    def lags_s(self) -> Float[np.ndarray, " lag"]:
        """The delay of each weight, in seconds."""
        return np.array(self.lags) / self.sfreq


class BandedRidge(NamedTuple):
    """A ridge regression with a penalty for each group of inputs.

    Attributes:
        model: Fitted on all trials, for `predict_ridge`.
        penalties: Each group's, as a multiple of its mean variance, (..., band).
        explained: For each candidate, when all groups share it, the share of held-out variance that is explained,
            (..., penalty). The choice is made on these shares, so do not report them.

    Example:
        >>> x, y = signals[:, :2], signals[:, 3:]
        >>> fit = linear.fit_banded_ridge(x[:16], y[:16], 64, folds=inner[:16], lags_s=(0, 0.05))
        >>> fit.penalties.shape, linear.predict_ridge(fit.model, x[16:]).shape
        ((2,), (4, 1, 64))
    """

    model: LaggedRidge
    penalties: Float[Array, "... band"]
    explained: Float[Array, "... penalty"]


@leading_axes(x="trial input time", y="trial output time", penalty="", lengths="trial")
def fit_ridge(
    x: Float[Array, "... trial input time"],
    y: Float[Array, "... trial output time"],
    sfreq: float,
    *,
    lags_s: tuple[float, float] = (-0.1, 0.5),
    penalty: Float[Array, "..."] | float = 1.0,
    lengths: Int[Array, "... trial"] | None = None,
) -> LaggedRidge:
    """Predict `y` from delayed copies of `x`. Each trial's means are removed, and `x` is zero beyond its ends.

    Args:
        x: Inputs, (..., trial, input, time).
        y: Outputs, (..., trial, output, time).
        sfreq: Samples a second of both.
        lags_s: The first and last delay of `y` behind `x`, rounded outwards to samples. A decoder from EEG to
            sound looks ahead, as with `(-0.375, 0)`.
        penalty: On the squared weights, beside the mean squared error, as a multiple of the inputs' mean variance:
            their unit does not matter. An array gives a model for each value.
        lengths: The samples of each trial that are not padding, (..., trial). A trial of length 0 is left out.

    Example:
        >>> echo = jnp.roll(signals[:, :1], 3, axis=-1)
        >>> model = linear.fit_ridge(signals[:, :1], echo, 64, lags_s=(0, 0.1), penalty=0.01)
        >>> model.lags[int(model.weights[:, 0, 0].argmax())]
        3
    """
    lags = _checked_lags(lags_s, sfreq, x.shape[-1])
    if isinstance(penalty, int | float) and penalty < 0:
        raise InputError(f"penalty must be at least 0, not {penalty}.")
    model = _fit(x, y, _lengths(x, lengths), penalty, lags)
    return LaggedRidge(model.weights.reshape(len(lags), x.shape[1], -1), model.bias, lags, sfreq)


@leading_axes(x="trial input time", y="trial output time", penalties="penalty", lengths="trial")
def fit_banded_ridge(
    x: Float[Array, "... trial input time"],
    y: Float[Array, "... trial output time"],
    sfreq: float,
    *,
    folds: Sequence[int],
    bands: Sequence[int] | None = None,
    lags_s: tuple[float, float] = (-0.1, 0.5),
    penalties: Float[AnyArray, "... penalty"] | None = None,
    lengths: Int[Array, "... trial"] | None = None,
) -> BandedRidge:
    """Like `fit_ridge`, with a penalty for each group of inputs that is chosen by cross-validation, as in `trf`.

    Args:
        x: Inputs, (..., trial, input, time).
        y: Outputs, (..., trial, output, time).
        sfreq: Samples a second of both.
        folds: Each trial's fold, from 0. Keep the trials of a stimulus in one.
        bands: Each input's group, from 0. By default each is a group of its own.
        lags_s: The first and last delay of `y` behind `x`.
        penalties: The candidates, as multiples of a group's mean variance; by default from 0.0001 to 10,000.
        lengths: The samples of each trial that are not padding, (..., trial).

    Example:
        >>> x = signals[:, :2]
        >>> fit = linear.fit_banded_ridge(x, x[:, :1], 64, folds=np.arange(20) % 4, lags_s=(0, 0.05))
        >>> bool(fit.penalties[0] < fit.penalties[1])  # the second input is useless
        True
    """
    lags = _checked_lags(lags_s, sfreq, x.shape[-1])
    groups = tuple(range(x.shape[1])) if bands is None else tuple(map(int, bands))
    if len(groups) != x.shape[1] or set(groups) != set(range(max(groups) + 1)):
        raise InputError(f"bands must number the groups of all {x.shape[1]} inputs from 0 without gaps, not {bands}.")
    if len(folds) != len(x) or len(names := np.unique(folds)) < 2:
        raise InputError(f"folds must deal all {len(x)} trials into at least two folds.")
    candidates = banded.PENALTIES if penalties is None else penalties
    found = _search(x, y, _lengths(x, lengths), np.equal.outer(names, folds), candidates, groups, lags)
    weights = found.weights.reshape(len(lags), x.shape[1], -1)
    model = LaggedRidge(weights, jnp.zeros_like(weights[0, 0]), lags, sfreq)
    return BandedRidge(model, found.penalties, found.shared)


def predict_ridge(
    model: LaggedRidge, x: Float[Array, "... trial input time"], *, lengths: Int[Array, "... trial"] | None = None
) -> Float[Array, "... trial output time"]:
    """What a model expects of `y`, about each trial's mean: (..., trial, output, time), with zeros in padding.

    Args:
        model: From `fit_ridge` or `fit_banded_ridge`. Its leading axes broadcast against those of `x`.
        x: Inputs at the model's rate, (..., trial, input, time).
        lengths: The samples of each trial that are not padding, (..., trial).

    Example:
        >>> x, y = signals[:, :3], signals[:, 3:]
        >>> fits = linear.fit_ridge(x[:15], y[:15], 64, lags_s=(0, 0.1), penalty=jnp.array([0.1, 1, 10]))
        >>> linear.predict_ridge(fits, x[15:]).shape
        (3, 5, 1, 64)
    """
    return _predict(model.weights, model.bias, x, lengths, model.lags)


def _checked_lags(lags_s: tuple[float, float], sfreq: float, n_times: int) -> range:
    require_positive(sfreq=sfreq)
    lags = lags_between(*lags_s, sfreq)
    if lags_s[0] > lags_s[1] or max(-lags[0], lags[-1]) >= n_times:
        raise InputError(f"lags_s must run forwards, within the trials' {n_times / sfreq:.3g} s, not {lags_s}.")
    return lags


@partial(jax.jit, static_argnames=("bands", "lags"))
def _search(
    x: Array, y: Array, lengths: Array, members: Array, penalties: Array, bands: banded.Bands, lags: range
) -> banded.Banded:
    sums = banded.fold_sums(x, y, lengths, members.astype(x.dtype), lags)
    return banded.search(sums, bands, penalties, jnp.ones(max(bands) + 1, bool))


@partial(jax.jit, static_argnames="lags")
def _fit(x: Array, y: Array, lengths: Array, penalty: Array, lags: range) -> ridge.Ridge:
    x, y = _centred(x, lengths), _centred(y, lengths)
    variance = jnp.square(x).sum() / (lengths.sum() * x.shape[1])
    # Inputs of unit variance keep EEG in volts, and its gradient, within the range of float32.
    scale = jax.lax.rsqrt(jnp.where(variance > 0, variance, 1))
    products = jax.lax.map(lambda t: ridge.trial_products(t[0], t[1], t[2], lags), (scale * x, y, lengths))
    model = ridge.solve(ridge.covariances(ridge.pool(products, jnp.ones(len(x), x.dtype))), penalty)
    return model._replace(weights=scale * model.weights)


@leading_axes(weights="lag input output", bias="output", x="trial input time", lengths="trial")
def _predict(weights: Array, bias: Array, x: Array, lengths: Array | None, lags: range) -> Array:
    model, lengths = ridge.Ridge(weights.reshape(-1, len(bias)), bias), _lengths(x, lengths)
    predicted = jax.vmap(lambda trial: ridge.predict(model, trial, lags))(_centred(x, lengths))
    return predicted * within(lengths[:, None], x.shape[-1])


def _lengths(x: Float[Array, "trial channel time"], lengths: Array | None) -> Int[Array, " trial"]:
    return jnp.full(len(x), x.shape[-1]) if lengths is None else jnp.clip(lengths, 0, x.shape[-1])


def _centred(x: Float[Array, "trial channel time"], lengths: Array) -> Float[Array, "trial channel time"]:
    """Padding may hold anything, even NaN."""
    return ridge.centred(jnp.where(within(lengths[:, None], x.shape[-1]), x, 0), lengths[:, None])
