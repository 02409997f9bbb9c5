"""The Fourier tempogram, its histogram over time, and the histogram's peaks."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from miirjax.dsp.lags import within
from miirjax.dsp.shapes import count_samples, require_positive
from miirjax.dsp.spectra import frames
from miirjax.errors import InputError

# Levels above the trend by more than this logarithm are peaks, which must not bend it.
_PEAK_HEIGHT = 0.2
_HARMONIC_DECAY = 0.8


def fourier_tempogram(
    x: Float[Array, "... time"],
    sfreq: float,
    *,
    tempi_bpm: Sequence[float] = range(30, 241),
    window_s: float = 8.0,
    hop_s: float = 0.2,
    average_s: float = 0.5,
) -> Float[Array, "... step tempo"]:
    """How strongly each tempo is present over time: (..., time) to (..., step, tempo).

    Step `n` is the Fourier magnitude under a Hann window centred on `n` hops, scaled to unit length. Beyond its
    ends a signal counts as zero. Seconds are rounded to samples.

    Args:
        x: EEG or onset strength, (..., time).
        sfreq: Samples a second.
        tempi_bpm: The tempi to measure, in beats a minute.
        window_s: The length of a window.
        hop_s: From one step to the next.
        average_s: The signal's local average over this span is subtracted first, against drift.

    Example:
        >>> pulse = jnp.cos(2 * jnp.pi * 2 * jnp.arange(640) / 64)  # two beats a second
        >>> 30 + int(dsp.fourier_tempogram(pulse, 64).mean(axis=0).argmax())
        120
    """
    count_samples(x)
    require_positive(sfreq=sfreq, window_s=window_s, hop_s=hop_s, average_s=average_s)
    size, hop, average_size = round(window_s * sfreq), max(round(hop_s * sfreq), 1), round(average_s * sfreq)
    if min(size, average_size) < 4:
        raise InputError(f"window_s and average_s must span four samples: {4 / sfreq:.3g} s at {sfreq:g} Hz.")
    tempi = tuple(np.ravel(tempi_bpm).tolist())
    if not tempi or not 0 < min(tempi) <= max(tempi) <= 30 * sfreq:
        raise InputError(f"tempi_bpm must hold tempi above 0 and up to {30 * sfreq:g}, the fastest at {sfreq:g} Hz.")
    x = jnp.asarray(x)
    return jnp.vectorize(
        lambda signal: tempogram(novelty(signal, average_size), sfreq, tempi, size, hop),
        signature="(time)->(step,tempo)",
    )(x - x.mean(axis=-1, keepdims=True))


@partial(jax.jit, static_argnames="size")
def novelty(signal: Float[Array, " time"], size: int) -> Float[Array, " time"]:
    """A signal minus its local average under a Hann window of `size` samples."""
    window = np.hanning(size).astype(np.float32)
    average = jax.scipy.signal.fftconvolve(signal, window / window.sum())
    return signal - average[size // 2 : size // 2 + len(signal)]


@partial(jax.jit, static_argnames=("sfreq", "tempi", "size", "hop"))
def tempogram(
    curve: Float[Array, " time"], sfreq: float, tempi: Sequence[float], size: int, hop: int
) -> Float[Array, "step tempo"]:
    """The Fourier magnitude at each tempo (BPM) in Hann windows; each step has unit length, or is silent."""
    phase = 2 * np.pi * np.outer(np.arange(size) / sfreq, np.array(tempi) / 60)
    basis = np.hanning(size)[:, None] * np.hstack([np.cos(phase), np.sin(phase)])
    windows = frames(jnp.pad(curve, (size + 1) // 2), size, hop)
    parts = jnp.split(jnp.matmul(windows, basis.astype(np.float32), precision="highest"), 2, axis=1)
    # Unlike `hypot`, this has a finite gradient at zero in every version of JAX.
    magnitude = jnp.abs(jax.lax.complex(*parts))
    sounding = magnitude.any(axis=1, keepdims=True)
    # The norm of silence has no gradient.
    norm = jnp.linalg.norm(jnp.where(sounding, magnitude, 1), axis=1, keepdims=True)
    return magnitude / jnp.where(norm > 0, norm, 1)


@partial(jax.jit, static_argnames=("sfreq", "tempi", "size", "hop", "average_size"))
def tempo_histograms(
    signals: Float[Array, "trial time"],
    lengths: Int[Array, " trial"],
    sfreq: float,
    tempi: range,
    size: int,
    hop: int,
    average_size: int,
) -> Float[Array, "trial tempo"]:
    """The mean over each trial's own steps of the tempogram of its novelty curve."""

    def one(trial: tuple[Array, Array]) -> Array:
        signal, length = trial
        inside = within(length, len(signal))
        steps = tempogram(novelty(signal * inside, average_size) * inside, sfreq, tempi, size, hop)
        return steps.mean(axis=0, where=(hop * jnp.arange(len(steps)) <= length + size % 2)[:, None])

    return jax.lax.map(one, (signals, lengths))


@partial(jax.jit, static_argnames="tempi")
def levelled(histograms: Float[Array, "... tempo"], tempi: range) -> Float[Array, "... tempo"]:
    """Histograms over their trend, a parabola on logarithmic axes. The novelty curve alone favours fast tempi."""
    powers = np.vander(np.log(tempi), 3)
    smoother = (powers @ np.linalg.pinv(powers)).astype(np.float32)
    trend = levels = jnp.log(histograms + 1e-12)
    for _ in range(4):
        trend = jnp.matmul(jnp.minimum(levels, trend + _PEAK_HEIGHT), smoother, precision="highest")
    return histograms * jnp.exp(-trend)


@partial(jax.jit, static_argnames=("tempi", "count", "window_s"))
def with_harmonics(
    histograms: Float[Array, "... tempo"], tempi: range, count: int, window_s: float
) -> Float[Array, "... tempo"]:
    """Add to each tempo the peaks at its multiples, where the response to a train of beats has most of its power."""
    excess = histograms - jnp.median(histograms, axis=-1, keepdims=True)
    peaks = (excess - 2 * jnp.median(jnp.abs(excess), axis=-1, keepdims=True)).clip(0)
    # With under three beats in a window, neighbouring multiples would share one peak.
    resolved = np.array(tempi) * window_s >= 3 * 60
    for multiple in range(2, count + 1):
        above = jnp.take(peaks, multiple * np.array(tempi) - tempi[0], axis=-1, fill_value=0)
        histograms += _HARMONIC_DECAY ** (multiple - 1) * resolved * above
    return histograms


@partial(jax.jit, static_argnames=("count", "reach"))
def top_peaks(histograms: Float[Array, "... tempo"], count: int, reach: int) -> Int[Array, "... count"]:
    """The positions of the highest values, blanking `reach` positions on each side of one before the next."""
    peaks = []
    for _ in range(count):
        peaks.append(histograms.argmax(axis=-1))
        near = jnp.abs(jnp.arange(histograms.shape[-1]) - peaks[-1][..., None]) <= reach
        histograms = jnp.where(near, -jnp.inf, histograms)
    return jnp.stack(peaks, axis=-1)
