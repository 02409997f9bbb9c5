"""The front end of the frame classifiers: scaling, spectrograms and frames. Padding is masked by a length."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

_POWER_FLOOR = 1e-10
_RANGE_DB = 80.0
# The published scaling depends on the signal's unit, so each piece is first given the size of EEG in microvolts.
_NOMINAL_SD = 20.0


def count_frames(length: Int[np.ndarray, "*shape"] | int, size: int, hop: int) -> Int[np.ndarray, "*shape"]:
    """How many complete frames fit."""
    return np.maximum((np.asarray(length) - size) // hop + 1, 0)


@partial(jax.jit, static_argnames=("size", "hop"))
def frames(signals: Float[Array, "... time"], size: int, hop: int) -> Float[Array, "... frame size"]:
    starts = hop * jnp.arange(int(count_frames(signals.shape[-1], size, hop)))
    return signals[..., starts[:, None] + jnp.arange(size)]


@partial(jax.jit, static_argnames="size")
def frames_at(
    steps: Float[Array, "step bin"], starts: Int[Array, " frame"], size: int
) -> Float[Array, "frame size bin"]:
    """Frames are indices into one shared array, and exist only for as long as their batch."""
    flat, bins = steps.reshape(-1), steps.shape[1]
    if flat.size >= 2**31:
        return jax.vmap(lambda start: jax.lax.dynamic_slice_in_dim(steps, start, size))(starts)
    cut = jax.vmap(lambda start: jax.lax.dynamic_slice_in_dim(flat, start, size * bins, allow_negative_indices=False))
    return cut(starts * bins).reshape(-1, size, bins)


@partial(jax.jit, static_argnames=("window", "hop"))
def stft(signals: Float[Array, "... time"], window: int, hop: int) -> Array:
    """The complex (..., step, bin) transform with a periodic Hann window, neither centred nor scaled."""
    return jnp.fft.rfft(frames(signals, window, hop) * np.hanning(window + 1)[:-1].astype(np.float32))


@jax.jit
def decibels(power: Float[Array, "step bin"]) -> Float[Array, "step bin"]:
    """Log power, clipped 80 dB below its peak."""
    levels = 10 * jnp.log10(jnp.maximum(power, _POWER_FLOOR))
    return jnp.maximum(levels, levels.max() - _RANGE_DB)


@partial(jax.jit, static_argnames="centre")
def waveform(signal: Float[Array, " time"], length: Int[Array, ""], centre: bool) -> Float[Array, "time 1"]:
    """Divide by the largest absolute value, after removing the mean if `centre`. Silence stays zero."""
    real = jnp.arange(len(signal)) < length
    signal = jnp.where(real, signal - signal.mean(where=real) if centre else signal, 0)
    peak = jnp.abs(signal).max()
    return (signal / jnp.where(peak > 0, peak, 1))[:, None]


@partial(jax.jit, static_argnames=("window", "hop", "bins", "centre"))
def spectrogram(
    signal: Float[Array, " time"], length: Int[Array, ""], window: int, hop: int, bins: int | None, centre: bool
) -> Float[Array, "step bin"]:
    """The lowest `bins` in decibels, whatever the signal's unit.

    As published, they are divided by their peak. With `centre`, the signal's mean is removed first and the
    levels are given in bels above their own mean, which a single blink or an offset hardly moves.
    """
    signal = waveform(signal, length, centre)[:, 0]
    spread = signal.std(where=jnp.arange(len(signal)) < length)
    spectra = stft(signal * (_NOMINAL_SD / jnp.where(spread > 0, spread, 1)), window, hop)[:, :bins]
    real = (hop * jnp.arange(len(spectra)) + window <= length)[:, None]
    levels = decibels(jnp.where(real, jnp.square(jnp.abs(spectra)), 0))
    return jnp.where(real, (levels - levels.mean(where=real)) / 10 if centre else levels / levels.max(), 0)
