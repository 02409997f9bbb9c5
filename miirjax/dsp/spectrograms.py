"""Spectrograms on any of their scales."""

from functools import partial
from typing import Literal, get_args

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from miirjax.dsp import spectra
from miirjax.dsp.shapes import count_samples, require_count
from miirjax.errors import require_choice

Scale = Literal["decibels", "power", "published", "centred"]

# Far below the power of EEG in volts, so that only silence meets it.
_POWER_FLOOR = 1e-30


@partial(jax.jit, static_argnames=("window", "hop", "bins", "scale"))
def spectrogram(
    x: Float[Array, "... time"], window: int = 64, hop: int = 16, *, bins: int | None = None, scale: Scale = "decibels"
) -> Float[Array, "... step bin"]:
    """The squared magnitude of `stft`: (..., time) to (..., step, bin). Each signal is scaled on its own.

    Args:
        x: Signals, (..., time).
        window: Samples in a step. Bin `k` is at `k * sfreq / window` Hz.
        hop: Samples from one step to the next.
        bins: How many of the lowest bins to keep; by default all `window // 2 + 1`.
        scale: `power`, or `decibels` clipped 80 dB below the peak, or one of the two inputs of `sweep`, which
            do not depend on the signal's unit: `published` is decibels divided by their peak, and `centred` is
            bels above their mean, after the signal's own mean is removed.

    Example:
        >>> dsp.spectrogram(signals, window=32, hop=8, bins=10).shape
        (20, 4, 5, 10)
    """
    require_choice("scale", scale, get_args(Scale))
    require_count("window", window, count_samples(x), "samples of the signals")
    if bins is not None:
        require_count("bins", bins, window // 2 + 1, f"bins of a window of {window}")
    if scale in ("published", "centred"):
        return jnp.vectorize(
            lambda signal: spectra.unit_free_levels(signal, len(signal), window, hop, bins, scale == "centred"),
            signature="(time)->(step,bin)",
        )(x)
    power = jnp.square(jnp.abs(spectra.stft(x, window, hop)[..., :bins]))
    return power if scale == "power" else spectra.decibels(power, _POWER_FLOOR)
