"""The front end against SciPy and librosa."""

import librosa
import numpy as np
import pytest
from scipy import signal

from miirjax import Trials
from miirjax.dsp import filters, spectra
from miirjax.inputs.cutting import filtered

NOISE = np.random.default_rng(0).standard_normal(4000).astype(np.float32)


@pytest.mark.parametrize(("n_in", "n_out"), [(400, 100), (401, 100), (400, 101), (100, 256), (101, 256)])
def test_resampling_is_scipys(n_in, n_out):
    got = filters.resample_cycle(NOISE[:n_in], n_out)
    np.testing.assert_allclose(got, signal.resample(NOISE[:n_in], n_out), atol=1e-5)


def test_band_pass_is_scipys_forward_backward_butterworth_away_from_the_ends():
    sections = np.vstack([signal.butter(4, hz, kind, fs=100, output="sos") for hz, kind in ((1, "high"), (30, "low"))])
    got = filtered(Trials(NOISE[None, None] + 1000, 100), (1, 30)).signals[0, 0]
    np.testing.assert_allclose(got[600:-600], signal.sosfiltfilt(sections, NOISE)[600:-600], atol=2e-4)


def test_resampled_trials_keep_their_timing():
    sine = np.sin(2 * np.pi * 7 * np.arange(777) / 256)
    got = filtered(Trials(sine[None, None], 256), sfreq=100)
    assert (got.sfreq, got.lengths[0]) == (100, 303)
    np.testing.assert_allclose(
        got.signals[0, 0, 20:-20], np.sin(2 * np.pi * 7 * np.arange(303) / 100)[20:-20], atol=2e-3
    )


def test_stft_and_frames_are_librosas():
    wanted = librosa.stft(NOISE, n_fft=64, hop_length=16, center=False).T
    np.testing.assert_allclose(spectra.stft(NOISE, 64, 16), wanted, atol=1e-5)
    np.testing.assert_array_equal(
        spectra.frames(NOISE, 100, 25), librosa.util.frame(NOISE, frame_length=100, hop_length=25).T
    )
    steps = NOISE.reshape(-1, 4)
    np.testing.assert_array_equal(spectra.frames_at(steps, np.array([7, 2]), 3), [steps[7:10], steps[2:5]])


@pytest.mark.parametrize("bins", [None, 8])
def test_published_spectrogram_is_librosas_for_eeg_in_microvolts(bins):
    microvolts = 20 * (NOISE + 3) / NOISE.std()
    power = np.abs(librosa.stft(microvolts, n_fft=64, hop_length=16, center=False).T[:, :bins]) ** 2
    levels = librosa.power_to_db(power, ref=1, amin=1e-10, top_db=80)
    got = spectra.unit_free_levels(microvolts, len(NOISE), 64, 16, bins, False)
    np.testing.assert_allclose(got, levels / levels.max(), atol=1e-4)


@pytest.mark.parametrize("centre", [False, True])
def test_neither_the_unit_nor_padding_matters(centre):
    padded = np.concatenate([1e-6 * NOISE[:3839], np.full(161, 9, np.float32)])
    for transform in (
        lambda x: spectra.waveform(x, 3839, centre)[:3839],
        lambda x: spectra.unit_free_levels(x, 3839, 64, 16, None, centre)[:236],
    ):
        np.testing.assert_allclose(transform(padded), transform(NOISE), atol=1e-4)


def test_waveforms_peak_at_one_and_silence_stays_silent():
    np.testing.assert_allclose(spectra.waveform(NOISE, 4000, False)[:, 0], librosa.util.normalize(NOISE), atol=1e-6)
    assert not spectra.waveform(0 * NOISE, 4000, False).any()
    assert np.isfinite(spectra.unit_free_levels(0 * NOISE, 4000, 64, 16, None, True)).all()
