"""What EEG holds besides the response. Each function gives about unit size; time is the last axis."""

import numpy as np
from jaxtyping import Float
from scipy import fft, signal


def pink_noise(rng: np.random.Generator, shape: tuple[int, ...], sfreq: float) -> Float[np.ndarray, "... time"]:
    """Noise of unit variance whose power falls as 1/f above half a hertz."""
    return _shaped_noise(rng, shape, np.maximum(fft.rfftfreq(shape[-1], 1 / sfreq), 0.5) ** -0.5)


def narrow_noise(
    rng: np.random.Generator, shape: tuple[int, ...], sfreq: float, centre_hz: float
) -> Float[np.ndarray, "... time"]:
    """A waxing and waning oscillation of unit variance, such as alpha."""
    return _shaped_noise(rng, shape, np.exp(-0.5 * (fft.rfftfreq(shape[-1], 1 / sfreq) - centre_hz) ** 2))


def mains_hum(rng: np.random.Generator, n_times: int, sfreq: float) -> Float[np.ndarray, " time"]:
    return np.sin(2 * np.pi * (50 * np.arange(n_times) / sfreq + rng.random()))


def blinks(rng: np.random.Generator, n_times: int, sfreq: float) -> Float[np.ndarray, " time"]:
    """Bumps of 0.3 s and height 1, about one every eight seconds."""
    onsets = (rng.random(n_times) < 1 / (8 * sfreq)).astype(float)
    return signal.fftconvolve(onsets, np.hanning(round(0.3 * sfreq)), "same")


def _shaped_noise(rng: np.random.Generator, shape: tuple[int, ...], gain: np.ndarray) -> Float[np.ndarray, "... time"]:
    gain = np.concatenate([[0], gain[1:]])
    gain = (gain / np.sqrt(np.mean(gain**2))).astype(np.float32)
    return fft.irfft(fft.rfft(rng.standard_normal(shape, np.float32)) * gain, shape[-1])
