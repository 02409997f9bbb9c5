"""Autocorrelation over tempo, in sliding windows, and the choice of a tempo together with its double."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.interpolate import CubicSpline

from miirjax.dsp.lags import lag_products
from miirjax.dsp.spectra import frames


class Votes(NamedTuple):
    """Sums over windows, which add up over trials.

    Attributes:
        pairs: The windows that chose each pair of a tempo and its double, by the slower one.
        curve: The autocorrelation at each tempo.
    """

    pairs: Float[Array, "*batch pair"]
    curve: Float[Array, "*batch tempo"]


@partial(jax.jit, static_argnames=("sfreq", "tempi"))
def tempo_curve(windows: Float[Array, "... time"], sfreq: float, tempi: range) -> Float[Array, "... tempo"]:
    """The biased autocorrelation at the period of each tempo (a minute), read off a cubic spline."""
    size = windows.shape[-1]
    products = lag_products(windows - windows.mean(axis=-1, keepdims=True), size + 1)
    spline = CubicSpline(np.arange(1, size + 1), np.eye(size))(60 * sfreq / np.array(tempi))
    shape = products[..., 1:] / jnp.where(products[..., :1] > 0, products[..., :1], 1)
    return jnp.matmul(shape, spline.T.astype(np.float32), precision="highest")


def vote(curves: Float[Array, "step tempo"], counted: Float[Array, " step"], tempi: range) -> Votes:
    """Each counted window chooses the pair that holds its largest value."""
    slower = np.arange(tempi[0], tempi[-1] // 2 + 1)
    scores = jnp.maximum(curves[:, slower - tempi[0]], curves[:, 2 * slower - tempi[0]])
    chosen = jax.nn.one_hot(scores.argmax(axis=1), len(slower))
    return Votes((counted[:, None] * chosen).sum(axis=0), (counted[:, None] * curves).sum(axis=0))


@partial(jax.jit, static_argnames=("sfreq", "tempi", "size", "hop"))
def sliding_votes(
    signals: Float[Array, "trial time"], lengths: Int[Array, " trial"], sfreq: float, tempi: range, size: int, hop: int
) -> Votes:
    """The votes of each trial's windows that end before its last sample."""

    def one(trial: tuple[Array, Array]) -> Votes:
        curves = tempo_curve(frames(trial[0], size, hop), sfreq, tempi)
        return vote(curves, (hop * jnp.arange(len(curves)) < trial[1] - size).astype(curves.dtype), tempi)

    return jax.lax.map(one, (signals, lengths))


@partial(jax.jit, static_argnames="tempi")
def elected_tempo(votes: Votes, tempi: range) -> Int[Array, "*batch"]:
    """The median pair, rounded down; of its two tempi the one with the higher autocorrelation, or the faster."""
    below = jnp.cumsum(votes.pairs, axis=-1)
    half = below[..., -1:] / 2
    slower = tempi[0] + ((below < half).sum(axis=-1) + (below <= half).sum(axis=-1)) // 2
    both = jnp.take_along_axis(votes.curve, jnp.stack([slower, 2 * slower], axis=-1) - tempi[0], axis=-1)
    return jnp.where(both[..., 0] > both[..., 1], slower, 2 * slower)
