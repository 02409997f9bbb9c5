"""The spectrum in which narrow peaks are sought."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.signal.windows import tukey

from miirjax.dsp.shapes import count_samples
from miirjax.errors import InputError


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
