"""A mel spectrogram as librosa computes it. In a new environment, librosa compiles for 20 seconds on first use."""

import numpy as np
from jaxtyping import Float
from scipy import fft

# Slaney's scale is linear up to 1 kHz, which is 15 mel, and logarithmic from there.
_KNEE_HZ, _KNEE_MEL, _LOG_STEP = 1000.0, 15.0, np.log(6.4) / 27
_STEPS_AT_ONCE = 2048


def mel_power(
    wave: Float[np.ndarray, " sample"], rate_hz: float, window: int, hop: int, bands: int, high_hz: float
) -> Float[np.ndarray, "band step"]:
    """Power in centred Hann windows, under triangles of equal area from 0 to `high_hz`, which is above 1 kHz."""
    mels = np.linspace(0, _KNEE_MEL + np.log(high_hz / _KNEE_HZ) / _LOG_STEP, bands + 2)
    edges_hz = _KNEE_HZ * np.where(mels < _KNEE_MEL, mels / _KNEE_MEL, np.exp(_LOG_STEP * (mels - _KNEE_MEL)))
    corners = np.lib.stride_tricks.sliding_window_view(edges_hz, 3)
    bins_hz = np.fft.rfftfreq(window, 1 / rate_hz)
    triangles = np.array([np.interp(bins_hz, hz, [0, 2 / (hz[2] - hz[0]), 0]) for hz in corners], wave.dtype)
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(wave, window // 2), window)[::hop]
    taper = np.hanning(window + 1)[:-1].astype(wave.dtype)
    parts = np.split(frames, range(_STEPS_AT_ONCE, len(frames), _STEPS_AT_ONCE))
    return np.hstack([triangles @ np.square(np.abs(fft.rfft(part * taper))).T for part in parts])
