"""The front end of the frame classifiers: scaling, spectrograms and frames. Padding is masked by a length."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from miirjax.dsp.shapes import count_samples, require_count
from miirjax.platforms import sliding_windows, windows_at

_POWER_FLOOR = 1e-10
_RANGE_DB = 80.0
# The published scaling depends on the signal's unit, so each piece is first given the size of EEG in microvolts.
_NOMINAL_SD = 20.0


def count_frames(length: Int[np.ndarray, "*shape"] | int, size: int, hop: int) -> Int[np.ndarray, "*shape"]:
    """How many complete frames fit."""
    return np.maximum((np.asarray(length) - size) // hop + 1, 0)


@partial(jax.jit, static_argnames=("size", "hop"))
def frames(x: Float[Array, "... time"], size: int, hop: int) -> Float[Array, "... frame size"]:
    """Every whole frame that starts at a multiple of `hop`: (..., time) to (..., frame, size).

    Args:
        x: Signals, (..., time).
        size: Samples in a frame.
        hop: Samples from one frame to the next.

    Example:
        >>> dsp.frames(jnp.arange(7), 3, 2).tolist()
        [[0, 1, 2], [2, 3, 4], [4, 5, 6]]
    """
    require_count("size", size, count_samples(x), "samples of the signals")
    require_count("hop", hop)
    return sliding_windows(jnp.asarray(x), size, hop)


@partial(jax.jit, static_argnames="size")
def frames_at(
    steps: Float[Array, "step bin"], starts: Int[Array, " frame"], size: int
) -> Float[Array, "frame size bin"]:
    """Frames are indices into one shared array, and exist only for as long as their batch."""
    return windows_at(steps, starts, size)


@partial(jax.jit, static_argnames=("window", "hop"))
def stft(x: Float[Array, "... time"], window: int = 64, hop: int = 16) -> Complex[Array, "... step bin"]:
    """The short-time Fourier transform, neither centred nor scaled: (..., time) to complex (..., step, bin).

    Args:
        x: Signals, (..., time).
        window: Samples under the periodic Hann window. Bin `k` of `window // 2 + 1` is at `k * sfreq / window` Hz.
        hop: Samples from one step to the next.

    Example:
        >>> dsp.stft(signals, 32, 8).shape
        (20, 4, 5, 17)
    """
    require_count("window", window, count_samples(x), "samples of the signals")
    return jnp.fft.rfft(frames(x, window, hop) * np.hanning(window + 1)[:-1].astype(np.float32))


@partial(jax.jit, static_argnames="floor")
def decibels(power: Float[Array, "... step bin"], floor: float = _POWER_FLOOR) -> Float[Array, "... step bin"]:
    """Log power, clipped 80 dB below its peak."""
    levels = 10 * jnp.log10(jnp.maximum(power, floor))
    return jnp.maximum(levels, levels.max(axis=(-2, -1), keepdims=True) - _RANGE_DB)


@partial(jax.jit, static_argnames="centre")
def waveform(signal: Float[Array, " time"], length: Int[Array, ""], centre: bool) -> Float[Array, "time 1"]:
    """Divide by the largest absolute value, after removing the mean if `centre`. Silence stays zero."""
    real = jnp.arange(len(signal)) < length
    signal = jnp.where(real, signal - signal.mean(where=real) if centre else signal, 0)
    peak = jnp.abs(signal).max()
    return (signal / jnp.where(peak > 0, peak, 1))[:, None]


@partial(jax.jit, static_argnames=("window", "hop", "bins", "centre"))
def unit_free_levels(
    signal: Float[Array, " time"], length: Int[Array, ""], window: int, hop: int, bins: int | None, centre: bool
) -> Float[Array, "step bin"]:
    """The lowest `bins` in decibels, whatever the signal's unit.

    As published, they are divided by their peak. With `centre`, the signal's mean is removed first and the
    levels are given in bels above their own mean, which a single blink or an offset hardly moves.
    """
    signal = waveform(signal, length, centre)[:, 0]
    variance = signal.var(where=jnp.arange(len(signal)) < length)
    # The inner `where` keeps the gradient of silence finite; without the outer, XLA rounds the quotient otherwise.
    spread = jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1)), 1)
    spectra = stft(signal * (_NOMINAL_SD / spread), window, hop)[:, :bins]
    real = (hop * jnp.arange(len(spectra)) + window <= length)[:, None]
    levels = decibels(jnp.where(real, jnp.square(jnp.abs(spectra)), 0))
    return jnp.where(real, (levels - levels.mean(where=real)) / 10 if centre else levels / levels.max(), 0)
