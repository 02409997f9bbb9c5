"""Each fast path against a slow, plain one."""

import numpy as np
from scipy import interpolate, signal

from miirjax.dsp.autocorrelation import elected_tempo, sliding_votes
from miirjax.dsp.epochs import epoch_sums, spaced
from miirjax.dsp.lags import whitened
from miirjax.dsp.peaks import power_spectrum
from miirjax.dsp.taps import instantaneous_rate, mean_rate
from miirjax.dsp.tempogram import levelled, tempo_histograms, top_peaks

LENGTHS = np.array([500, 333, 405, 171, 290, 480])
NOISE = signal.lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=(6, 500)))


def plain_autocorrelation_tempo(x):
    bars, curves = np.arange(24, 121), []
    for start in range(0, len(x) - 160, 5):
        window = x[start : start + 160] - x[start : start + 160].mean()
        products = np.array([window[lag:] @ window[: 160 - lag] for lag in range(161)])
        curves.append(interpolate.interp1d(range(1, 161), products[1:] / products[0], "cubic")(3840 / bars))
    best = int(np.median([max(range(24, 61), key=lambda b: max(c[b - 24], c[2 * b - 24])) for c in curves]))
    mean = np.mean(curves, axis=0)
    return best if mean[best - 24] > mean[2 * best - 24] else 2 * best


def test_sliding_autocorrelation_ignores_padding_and_matches_a_loop():
    tempi = range(24, 121)
    found = elected_tempo(sliding_votes(NOISE, LENGTHS, 64.0, tempi, 160, 5), tempi)
    assert found.tolist() == [plain_autocorrelation_tempo(x[:n]) for x, n in zip(NOISE, LENGTHS, strict=True)]


def test_tempo_histograms_ignore_padding_and_match_a_loop():
    tempi, size, hop, smooth = range(30, 241), 127, 13, np.hanning(33) / np.hanning(33).sum()
    found = tempo_histograms(NOISE, LENGTHS, 64.0, tempi, size, hop, 33)
    waves = np.exp(-2j * np.pi * np.outer(np.array(tempi) / 60, np.arange(size) / 64)) * np.hanning(size)
    for histogram, x, n in zip(found, NOISE, LENGTHS, strict=True):
        curve = np.pad(x[:n] - np.convolve(x[:n], smooth, "same"), 64)
        steps = [np.abs(waves @ curve[start : start + size]) for start in range(0, len(curve) - size + 1, hop)]
        np.testing.assert_allclose(histogram, np.mean([s / np.linalg.norm(s) for s in steps], axis=0), atol=1e-5)


def test_levelling_lets_a_slow_peak_beat_a_rising_background():
    tempi = np.arange(30, 241)
    histogram = tempi**1.5 * (1 + 0.3 * np.exp(-(((tempi - 70) / 5) ** 2)))
    assert (tempi[histogram.argmax()], tempi[levelled(histogram, range(30, 241)).argmax()]) == (240, 70)


def test_a_peak_blanks_its_neighbours():
    histogram = np.zeros(60)
    histogram[[20, 30, 31, 5]] = 9, 8, 7, 6
    assert top_peaks(histogram, 3, 10).tolist() == [20, 31, 5]


def test_epochs_are_spaced_baselined_and_stop_with_their_trial():
    assert spaced(np.array([0, 159, 160, 300, 320]), 160).tolist() == [0, 160, 320]
    ramp = np.arange(20.0)[None]
    sums, counts = epoch_sums(ramp, np.array([12]), np.array([[2, 10, -1]]), range(-2, 4))
    assert counts[0].tolist() == [2, 2, 2, 2, 1, 1]
    np.testing.assert_allclose(sums[0] / counts[0], np.arange(6) - 0.5)


def test_whitening_flattens_red_noise_without_delay():
    white = np.random.default_rng(1).normal(size=(2, 4000))
    red = signal.filtfilt([1], [1, -0.5], white)
    flat = np.asarray(whitened(red, 4000, 8))
    assert np.corrcoef(red[0], white[0])[0, 1] < 0.85
    assert np.corrcoef(flat[0], white[0])[0, 1] > 0.98


def test_a_sinusoid_has_its_amplitude():
    wave = 3 * np.sin(2 * np.pi * 20 * np.arange(256) / 256)
    np.testing.assert_allclose(power_spectrum(wave, 0.1)[20], 9, rtol=1e-2)


def test_the_mean_rate_survives_coarse_timestamps_skips_and_bounces():
    step = 4096 / 44100
    taps = np.ceil(np.arange(0.3, 20, 0.5) / step) * step
    assert abs(np.nanmedian(instantaneous_rate(taps, np.arange(40) / 2)) - 2) > 0.05
    untidy = np.sort(np.r_[np.delete(taps, 12), taps[25] + 0.015, np.nan, np.nan])
    assert abs(mean_rate(untidy) - 2) < 0.015
