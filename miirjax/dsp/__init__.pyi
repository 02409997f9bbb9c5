from .filters import band_pass, resample
from .peaks import power_spectrum
from .spectra import frames, stft
from .spectrograms import spectrogram
from .tempogram import fourier_tempogram

__all__ = ["band_pass", "fourier_tempogram", "frames", "power_spectrum", "resample", "spectrogram", "stft"]
