"""Slow curves that describe a sound. Each has `sfreq` values a second, the first at the sound's start."""

from fractions import Fraction

import numpy as np
from jaxtyping import Float
from scipy import fft, ndimage, signal

from miirjax.audio.files import RATE_HZ, Wave, WaveOrPath, as_wave
from miirjax.audio.mel import mel_power
from miirjax.dsp.shapes import require_count, require_positive

Curve = Float[np.ndarray, " time"]

SFREQ = 64.0
"""The rate at which features meet EEG."""

ENVELOPE_CUTOFF_HZ = 8.0
_FLUX_HOP_SAMPLES = 63
_FLUX_HZ = RATE_HZ // _FLUX_HOP_SAMPLES
_FLUX_WINDOW_SAMPLES = 1024
_MEL_BANDS = 48
_FLOOR_DB = 60.0


def envelope(
    sound: WaveOrPath, sfreq: float = SFREQ, *, cutoff_hz: float = ENVELOPE_CUTOFF_HZ, rate_hz: float = RATE_HZ
) -> Curve:
    """The magnitude of the analytic signal, low-passed without delay: (time,), from the sound's start.

    Args:
        sound: An audio file, or its samples, (sample,).
        sfreq: The values a second of the result.
        cutoff_hz: Of the low-pass. From `sfreq / 2` on there is none.
        rate_hz: The samples a second of a `sound` that is an array; by default those of `read_audio`.

    Example:
        >>> tone = np.sin(2 * np.pi * 440 * np.arange(16000) / 8000)  # two seconds at 8 kHz
        >>> curve = audio.envelope(0.5 * tone, rate_hz=8000)
        >>> curve.shape, round(float(curve[64]), 2)
        ((128,), 0.5)
    """
    require_positive(sfreq=sfreq, cutoff_hz=cutoff_hz)
    wave = as_wave(sound, rate_hz)
    magnitude = np.abs(signal.hilbert(wave, fft.next_fast_len(len(wave)))[: len(wave)])
    return _smoothed(magnitude, RATE_HZ, sfreq, cutoff_hz)


def onset_strength(
    sound: WaveOrPath, sfreq: float = SFREQ, *, bands: int = 1, rate_hz: float = RATE_HZ
) -> Float[np.ndarray, "band time"]:
    """Rises in decibels in a mel spectrogram up to 8 kHz: (band, time), from the sound's start.

    Args:
        sound: An audio file, or its samples, (sample,).
        sfreq: The values a second of the result.
        bands: The 48 mel bands are averaged in this many groups, from low to high.
        rate_hz: The samples a second of a `sound` that is an array; by default those of `read_audio`.

    Example:
        >>> tone = np.sin(2 * np.pi * 440 * np.arange(16000) / 8000)  # two seconds at 8 kHz
        >>> audio.onset_strength(tone, bands=3, rate_hz=8000).shape
        (3, 128)
    """
    require_positive(sfreq=sfreq)
    require_count("bands", bands, _MEL_BANDS, "mel bands")
    wave = as_wave(sound, rate_hz)
    power = mel_power(wave, RATE_HZ, _FLUX_WINDOW_SAMPLES, _FLUX_HOP_SAMPLES, _MEL_BANDS, 8000)
    return _flux(power, bands, sfreq)[:, : int(np.ceil(len(wave) * sfreq / RATE_HZ))]


def on_steady_carrier(
    amplitudes: Float[np.ndarray, "column time"], bands: int
) -> tuple[Float[np.ndarray, "column time"], Float[np.ndarray, "band time"]]:
    """The `envelope` and `onset_strength` of a steady sound with these amplitudes, all at `SFREQ`.

    No sound is made. The columns share its spectrum evenly, from low to high.
    """
    n_times = amplitudes.shape[1]
    frames = np.arange(np.ceil(n_times * _FLUX_HZ / SFREQ)) * SFREQ / _FLUX_HZ
    magnitudes = np.stack([np.interp(frames, np.arange(n_times), column) for column in amplitudes])
    window = np.hanning(_FLUX_WINDOW_SAMPLES // _FLUX_HOP_SAMPLES + 1)
    power = ndimage.convolve1d(np.square(magnitudes), np.square(window), mode="constant")
    onsets = _flux(np.repeat(power, bands, axis=0), bands, SFREQ)
    envelopes = _smoothed(magnitudes, _FLUX_HZ, SFREQ, ENVELOPE_CUTOFF_HZ)
    return envelopes[:, :n_times], onsets[:, :n_times]


def beat_envelope(beats_s: Float[np.ndarray, " beat"], n_times: int, sfreq: float = SFREQ) -> Curve:
    """A Gaussian bump of height 1 at each beat, about as smooth as the envelope: (time,).

    Args:
        beats_s: The beats in seconds, (beat,).
        n_times: The values of the result.
        sfreq: Its values a second.

    Example:
        >>> int(audio.beat_envelope([0.5], 64).argmax())
        32
    """
    require_positive(sfreq=sfreq)
    require_count("n_times", n_times)
    width_s = 0.25 / ENVELOPE_CUTOFF_HZ
    distance_s = np.arange(n_times)[:, None] / sfreq - np.asarray(beats_s)
    return np.exp(-0.5 * (distance_s / width_s) ** 2).sum(axis=1)


def envelope_spectrum(
    sound: WaveOrPath, high_hz: float = 15.0, *, rate_hz: float = RATE_HZ
) -> tuple[Float[np.ndarray, " bin"], Float[np.ndarray, " bin"]]:
    """Frequencies in hertz, and the envelope's amplitude at each as a share of its mean; both (bin,).

    Args:
        sound: An audio file, or its samples, (sample,).
        high_hz: The highest frequency.
        rate_hz: The samples a second of a `sound` that is an array; by default those of `read_audio`.

    Example:
        >>> tone = np.sin(2 * np.pi * 440 * np.arange(16000) / 8000)  # two seconds at 8 kHz
        >>> tremolo = tone * (1 + np.sin(2 * np.pi * 3 * np.arange(16000) / 8000))
        >>> hz, amplitude = audio.envelope_spectrum(tremolo, rate_hz=8000)
        >>> float(hz[amplitude.argmax()])
        3.0
    """
    require_positive(high_hz=high_hz)
    sfreq = 4.0 * np.ceil(high_hz)
    curve = envelope(sound, sfreq, cutoff_hz=sfreq, rate_hz=rate_hz)
    hz = np.fft.rfftfreq(len(curve), 1 / sfreq)
    amplitude = 2 * np.abs(np.fft.rfft(curve / curve.mean() - 1)) / len(curve)
    return hz[hz <= high_hz], amplitude[hz <= high_hz]


def shaped_noise(curve: Curve, sfreq: float, seed: int) -> Wave:
    """White noise whose amplitude follows a curve, silent in the curve's lowest twentieth."""
    time = np.arange(round(len(curve) * RATE_HZ / sfreq)) * sfreq / RATE_HZ
    gain = np.interp(time, np.arange(len(curve)), (curve - np.quantile(curve, 0.05)).clip(0))
    return gain * np.random.default_rng(seed).uniform(-1, 1, len(gain))


def _smoothed(
    magnitude: Float[np.ndarray, "... time"], rate_hz: int, sfreq: float, cutoff_hz: float
) -> Float[np.ndarray, "... slow"]:
    slow = _resampled(magnitude, rate_hz, sfreq)
    if cutoff_hz >= sfreq / 2:
        return slow
    low_pass = signal.butter(4, cutoff_hz, fs=sfreq, output="sos")
    return signal.sosfiltfilt(low_pass, slow, padlen=min(slow.shape[-1] - 1, round(sfreq / 2)))


def _flux(power: Float[np.ndarray, "row frame"], bands: int, sfreq: float) -> Float[np.ndarray, "band time"]:
    level_db = 10 * np.log10(power.clip(max(1e-10, power.max() * 10 ** (-_FLOOR_DB / 10))))
    # Rises over a few frames, so that flicker from one frame to the next is not taken for onsets.
    rises = np.zeros_like(level_db)
    rises[:, 4:] = (level_db[:, 4:] - level_db[:, :-4]).clip(0)
    flux = np.stack([band.mean(axis=0) for band in np.array_split(rises, bands)])
    return _resampled(flux, _FLUX_HZ, sfreq)


def _resampled(curves: Float[np.ndarray, "... time"], rate_hz: int, sfreq: float) -> Float[np.ndarray, "... slow"]:
    ratio = Fraction(sfreq).limit_denominator(100) / rate_hz
    return signal.resample_poly(curves, ratio.numerator, ratio.denominator, axis=-1, padtype="edge")
