"""Slow curves that describe a sound. Each has `sfreq` values a second, the first at the sound's start."""

from fractions import Fraction

import numpy as np
from jaxtyping import Float
from scipy import fft, signal

from miirjax.audio.files import RATE_HZ, Wave

Curve = Float[np.ndarray, " time"]

ENVELOPE_CUTOFF_HZ = 8.0
_FLUX_HOP_SAMPLES = 63
_FLUX_WINDOW_SAMPLES = 1024
_MEL_BANDS = 48
_FLOOR_DB = 60.0


def envelope(wave: Wave, sfreq: float = 64.0, cutoff_hz: float = ENVELOPE_CUTOFF_HZ) -> Curve:
    """The magnitude of the analytic signal, low-passed without delay."""
    magnitude = np.abs(signal.hilbert(wave, fft.next_fast_len(len(wave)))[: len(wave)])
    slow = _resampled(magnitude, RATE_HZ, sfreq)
    if cutoff_hz >= sfreq / 2:
        return slow
    low_pass = signal.butter(4, cutoff_hz, fs=sfreq, output="sos")
    return signal.sosfiltfilt(low_pass, slow, padlen=min(len(slow) - 1, round(sfreq / 2)))


def onset_strength(wave: Wave, sfreq: float = 64.0, bands: int = 1) -> Float[np.ndarray, "band time"]:
    """Rises in the level of a mel spectrogram, averaged within equal shares of the mel scale."""
    import librosa

    power = librosa.feature.melspectrogram(
        y=wave, sr=RATE_HZ, n_fft=_FLUX_WINDOW_SAMPLES, hop_length=_FLUX_HOP_SAMPLES, n_mels=_MEL_BANDS, fmax=8000
    )
    level_db = librosa.power_to_db(power, ref=np.max, top_db=_FLOOR_DB)
    # Rises over a few frames, so that flicker from one frame to the next is not taken for onsets.
    rises = librosa.onset.onset_strength_multi(S=level_db, lag=4, center=False, aggregate=False)
    flux = np.stack([band.mean(axis=0) for band in np.array_split(rises, bands)])
    return _resampled(flux, RATE_HZ // _FLUX_HOP_SAMPLES, sfreq)[:, : int(np.ceil(len(wave) * sfreq / RATE_HZ))]


def beat_envelope(beats_s: Float[np.ndarray, " beat"], n_times: int, sfreq: float = 64.0) -> Curve:
    """A Gaussian bump of height 1 at each beat, about as smooth as the envelope."""
    width_s = 0.25 / ENVELOPE_CUTOFF_HZ
    distance_s = np.arange(n_times)[:, None] / sfreq - np.asarray(beats_s)
    return np.exp(-0.5 * (distance_s / width_s) ** 2).sum(axis=1)


def envelope_spectrum(wave: Wave, high_hz: float) -> tuple[Float[np.ndarray, " bin"], Float[np.ndarray, " bin"]]:
    """Frequencies up to `high_hz`, and the envelope's amplitude at each as a share of its mean."""
    sfreq = 4.0 * np.ceil(high_hz)
    curve = envelope(wave, sfreq, cutoff_hz=sfreq)
    hz = np.fft.rfftfreq(len(curve), 1 / sfreq)
    amplitude = 2 * np.abs(np.fft.rfft(curve / curve.mean() - 1)) / len(curve)
    return hz[hz <= high_hz], amplitude[hz <= high_hz]


def shaped_noise(curve: Curve, sfreq: float, seed: int) -> Wave:
    """White noise whose amplitude follows a curve, silent in the curve's lowest twentieth."""
    time = np.arange(round(len(curve) * RATE_HZ / sfreq)) * sfreq / RATE_HZ
    gain = np.interp(time, np.arange(len(curve)), (curve - np.quantile(curve, 0.05)).clip(0))
    return gain * np.random.default_rng(seed).uniform(-1, 1, len(gain))


def _resampled(curves: Float[np.ndarray, "... time"], rate_hz: int, sfreq: float) -> Float[np.ndarray, "... slow"]:
    ratio = Fraction(sfreq).limit_denominator(100) / rate_hz
    return signal.resample_poly(curves, ratio.numerator, ratio.denominator, axis=-1, padtype="edge")
