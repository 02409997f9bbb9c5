"""Narrow spectral peaks, measured against their neighbouring bins."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.signal.windows import tukey

from miirjax.dsp.lags import delayed

GAP_BINS = 1
"""Bins on each side of a peak that may hold some of its power, and so are no neighbours."""


@partial(jax.jit, static_argnames="taper")
def power_spectrum(signals: Float[Array, "... time"], taper: float) -> Float[Array, "... bin"]:
    """The squared amplitude of a sinusoid at each bin. `taper` is the share of samples under cosine ramps."""
    window = tukey(signals.shape[-1], taper, sym=False).astype(np.float32)
    centred = signals - signals.mean(axis=-1, keepdims=True)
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
