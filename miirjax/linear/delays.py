"""Filters over space and time: weights on delayed copies of the channels."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from miirjax.dsp.lags import delayed
from miirjax.linear.components import scatter
from miirjax.platforms import add_examples

Lags = tuple[int, ...]
"""Delays in samples, one for each tap."""


def centred_lags(taps: int, spacing: int) -> Lags:
    return tuple(spacing * (tap - taps // 2) for tap in range(taps))


def apply_filters(
    weights: Float[Array, "tap channel filter"], signals: Float[Array, "trial channel time"], lags: Lags
) -> Float[Array, "trial filter time"]:
    """Channels are summed before they are delayed, so the signals are read once and never copied."""
    taps, channels, filters = weights.shape
    rows = weights.transpose(0, 2, 1).reshape(taps * filters, channels)
    summed = mix_channels(rows, signals)
    parts = [delayed(part, lag) for part, lag in zip(jnp.split(summed, taps, axis=1), lags, strict=True)]
    return sum(parts[1:], parts[0])


def delayed_scatter(
    signals: Float[Array, "trial channel time"], weights: Float[Array, "trial sum"], lags: Lags
) -> Float[Array, "sum tap*channel tap*channel"]:
    """Weighted sums over trials of the delayed channels' scatter. Only a few trials are delayed at a time."""

    def weighted(trial: tuple[Array, Array]) -> Array:
        signal, weight = trial
        copies = jnp.concatenate([delayed(signal, lag) for lag in lags])
        return weight[:, None, None] * scatter(copies[None])

    size = len(lags) * signals.shape[1]
    return add_examples(jnp.zeros((weights.shape[1], size, size)), weighted, (signals, weights))


@jax.custom_vjp
def mix_channels(rows: Float[Array, "row channel"], signals: Float[Array, "trial channel time"]) -> Array:
    """Equal weights for every trial make this a batched product, for which XLA transposes nothing large."""
    return jnp.matmul(jnp.broadcast_to(rows, (len(signals), *rows.shape)), signals, precision="highest")


def _mix_backward(inputs: tuple[Array, Array], gradient: Float[Array, "trial row time"]) -> tuple[Array, Array]:
    rows, signals = inputs
    # With the signals on the left the product is several times faster on a CPU; the barrier keeps them there.
    products = jax.lax.optimization_barrier(jnp.matmul(signals, gradient.mT, precision="highest"))
    return products.sum(axis=0).T, mix_channels(rows.T, gradient)


mix_channels.defvjp(lambda rows, signals: (mix_channels(rows, signals), (rows, signals)), _mix_backward)
