"""Delayed copies of signals, and whitening."""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

# White noise added before whitening, as a share of the power, so that bands filtered out stay out.
_NOISE_FLOOR = 0.01


def within(length: Int[Array, "*batch"] | int, n_times: int) -> Bool[Array, "*batch time"]:
    """True for the samples that are not padding."""
    return jnp.arange(n_times) < jnp.asarray(length)[..., None]


def delayed(signals: Float[Array, "... time"], lag: int) -> Float[Array, "... time"]:
    """`signals[t - lag]`, with zeros beyond the ends."""
    edges = [(0, 0, 0)] * (signals.ndim - 1) + [(lag, -lag, 0)]
    if abs(lag) >= signals.shape[-1]:
        return jnp.zeros_like(signals)
    return jax.lax.pad(signals, jnp.zeros((), signals.dtype), edges)


def lags_between(first_s: float, last_s: float, sfreq: float) -> range:
    """The lags in samples that cover a span of seconds."""
    return range(math.floor(first_s * sfreq + 1e-9), math.ceil(last_s * sfreq - 1e-9) + 1)


@partial(jax.jit, static_argnames="n_lags")
def lag_products(signals: Float[Array, "... time"], n_lags: int) -> Float[Array, "... n_lags"]:
    """The sum of `signals[t] * signals[t - lag]` for each lag from 0."""
    size = 1 << (signals.shape[-1] + n_lags - 1).bit_length()
    return jnp.fft.irfft(jnp.abs(jnp.fft.rfft(signals, size)) ** 2, size)[..., :n_lags]


@partial(jax.jit, static_argnames="order")
def whitened(signals: Float[Array, "channel time"], length: Int[Array, ""], order: int) -> Float[Array, "channel time"]:
    """Flatten the channels' common spectrum without delay, by an autoregressive model; the mean power becomes 1."""
    n_times = signals.shape[1]
    products = lag_products(signals, order + 1).sum(axis=0)
    shape = (products / products[0]).at[0].add(_NOISE_FLOOR)
    taps = jnp.concatenate([jnp.ones(1), -jnp.linalg.solve(jax.scipy.linalg.toeplitz(shape[:-1]), shape[1:])])
    size = 1 << (n_times + 4 * order).bit_length()
    spectrum = jnp.fft.rfft(signals, size) * jnp.abs(jnp.fft.rfft(taps, size))
    flat = jnp.fft.irfft(spectrum, size)[:, :n_times] * within(length, n_times)
    return flat * jax.lax.rsqrt((flat**2).mean(axis=0).sum() / length)
