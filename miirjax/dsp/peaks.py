"""Narrow spectral peaks, measured against their neighbouring bins."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.signal.windows import tukey

from miirjax.dsp.lags import delayed
from miirjax.dsp.shapes import count_samples
from miirjax.errors import InputError

GAP_BINS = 1
"""Bins on each side of a peak that may hold some of its power, and so are no neighbours."""


@partial(jax.jit, static_argnames="taper")
def power_spectrum(x: Float[Array, "... time"], taper: float = 0.0) -> Float[Array, "... bin"]:
    """The squared amplitude of a sinusoid at each bin, after the mean is removed: (..., time) to (..., bin).

    Args:
        x: Signals, (..., time). The bins are at `np.fft.rfftfreq(time, 1 / sfreq)` Hz.
        taper: The share of samples under cosine ramps, from 0 (none) to 1 (a Hann window).

    Example:
        >>> wave = 3 * jnp.sin(2 * jnp.pi * 5 * jnp.arange(64) / 64)
        >>> round(float(dsp.power_spectrum(wave)[5]), 3)
        9.0
    """
    if not 0 <= taper <= 1:
        raise InputError(f"taper is a share of the samples, from 0 to 1, not {taper}.")
    window = tukey(count_samples(x), taper, sym=False).astype(np.float32)
    centred = x - x.mean(axis=-1, keepdims=True)
    return jnp.abs(jnp.fft.rfft(centred * window) * (2 / window.sum())) ** 2


@partial(jax.jit, static_argnames="neighbours")
def background(power: Float[Array, "... bin"], neighbours: int) -> Float[Array, "... bin"]:
    """The mean of `neighbours` bins on each side; NaN where they would reach the first or the last bin."""
    reach, bins = GAP_BINS + neighbours, jnp.arange(power.shape[-1])
    total = sum(delayed(power, lag) + delayed(power, -lag) for lag in range(GAP_BINS + 1, reach + 1))
    return jnp.where((bins > reach) & (bins < len(bins) - 1 - reach), total / (2 * neighbours), jnp.nan)


@partial(jax.jit, static_argnames="neighbours")
def surprise(power: Float[Array, "... bin"], neighbours: int) -> Float[Array, "... bin"]:
    """Minus the log of each bin's p-value in the F test against its neighbours; zero for a silent signal.

    In noise it is exponential whatever the noise's level, so its sum over n spectra has a gamma(n) distribution.
    """
    floor = 2 * neighbours * background(power, neighbours)
    return 2 * neighbours * jnp.log1p(power / jnp.where(floor == 0, jnp.inf, floor))
