"""The mean and variance of any temporal filter's output, from moments of the input that are computed once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


class LagMoments(NamedTuple):
    """Means over channels and time of the delayed copies that a zero-padded filter reads, and of their products."""

    first: Float[Array, "*trial tap"]
    second: Float[Array, "*trial tap tap"]

    def of_output(self, kernels: Float[Array, "filter tap"]) -> tuple[Float[Array, " filter"], Float[Array, " filter"]]:
        """Each filter's mean and variance over all the trials."""
        first = self.first.mean(axis=0)
        covariance = self.second.mean(axis=0) - jnp.outer(first, first)
        variance = (jnp.matmul(kernels, covariance, precision="highest") * kernels).sum(axis=1)
        return (kernels * first).sum(axis=1), jnp.maximum(variance, 0)


def lag_moments(signal: Float[Array, "channel time"], taps: int) -> LagMoments:
    """Of one trial, with `taps // 2` zeros on each side.

    Over every place at which a filter touches the signal, the products depend only on the gap between two taps. The
    places beyond the padding are then taken off; they read only the first and last few samples.
    """
    channels, n_times = signal.shape
    beyond = taps - 1 - taps // 2
    count = channels * (n_times + 2 * (taps // 2) - taps + 1)
    rows = jnp.pad(signal, ((0, 0), (0, taps + -n_times % taps))).reshape(-1, taps)
    ahead = jnp.matmul(rows[:-1].T, jnp.hstack([rows[:-1], rows[1:]]), precision="highest")
    by_gap = jnp.pad(ahead.ravel(), (0, taps)).reshape(taps, -1)[:, :taps].sum(axis=0)
    second = by_gap[np.abs(np.arange(taps) - np.arange(taps)[:, None])]
    padded = jnp.pad(signal, ((0, 0), (0, max(beyond - n_times, 0))))
    reverse = jnp.pad(signal[:, ::-1], ((0, 0), (0, max(beyond - n_times, 0))))
    head, tail = (_overhang(side[:, :beyond], taps) for side in (padded, reverse))
    first = signal.sum() - head.first - tail.first[::-1]
    return LagMoments(first / count, (second - head.second - tail.second[::-1, ::-1]) / count)


def _overhang(start: Float[Array, "channel time"], taps: int) -> LagMoments:
    """Sums over the places at which only a filter's last few taps reach the start of the signal."""
    size = start.shape[1]
    products = jnp.matmul(start.T, start, precision="highest")

    def add(above: Array, row: Array) -> tuple[Array, Array]:
        return (total := row + jnp.pad(above, (1, 0))[:-1]), total

    diagonals = jax.lax.scan(add, jnp.zeros(size), products, unroll=True)[1] if size else products
    return LagMoments(jnp.pad(start.sum(axis=0).cumsum(), (taps - size, 0)), jnp.pad(diagonals, (taps - size, 0)))
