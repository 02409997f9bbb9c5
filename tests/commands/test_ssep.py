import numpy as np
import pytest
from scipy.signal import lfilter

import miirjax


def tones(locked, effect=0.25, seed=0):
    """Twelve trials each of 13 and 21 Hz in red noise, on two of four channels."""
    rng, hz = np.random.default_rng(seed), np.repeat([13.0, 21.0], 12)
    phase = rng.uniform(0, 2 * np.pi, (24, 1)) * (not locked)
    source = np.sin(2 * np.pi * hz[:, None] * np.arange(512) / 128 + phase)
    noise = lfilter([1], [1, -0.6], rng.normal(size=(24, 4, 512))) * rng.uniform(0.7, 1.4, (24, 1, 1))
    signals = noise + effect * source[:, None] * np.array([1, -1, 0, 0])[:, None]
    return miirjax.Trials(1e-6 * signals, 128, {"stimulus": hz.astype(int)})


@pytest.mark.parametrize(("locked", "effect", "said"), [(True, 0.15, "Signals"), (False, 0.4, "Power")])
def test_peaks_are_found_unasked_with_the_averaging_that_suits(locked, effect, said):
    result = miirjax.ssep(tones(locked, effect))
    assert result.summary.startswith(f"Significant peaks: 2. {said}")
    assert result.tables["found"][["stimulus", "peak_hz", "elsewhere"]].values.tolist() == [
        ["13", 13, 0],
        ["21", 21, 0],
    ]


def test_named_frequencies_are_tested_under_every_stimulus():
    peaks = miirjax.ssep(tones(True), frequencies=[13, 21], phase_locked=True).tables["peaks"]
    assert peaks["significant"].tolist() == [True, False, False, True]


@pytest.mark.parametrize("locked", [True, False])
def test_noise_raises_few_false_alarms(locked):
    found = [miirjax.ssep(tones(True, 0, seed), phase_locked=locked).tables["found"] for seed in range(20)]
    # Twenty studies at 5% each: more than three has a probability of 0.016.
    assert sum(len(table) > 0 for table in found) <= 3


def test_a_broad_alpha_peak_is_no_steady_state_response():
    gain = 1 + 2 * np.exp(-0.5 * (np.fft.rfftfreq(512, 1 / 128) - 10) ** 2)
    alpha = np.fft.irfft(gain * np.fft.rfft(np.random.default_rng(0).normal(size=(60, 1, 512))))
    tone = 0.3 * np.sin(2 * np.pi * 21.1 * np.arange(512) / 128)
    found = miirjax.ssep(miirjax.Trials(1e-6 * (alpha + tone), 128), phase_locked=False).tables["found"]
    assert found[["stimulus", "peak_hz"]].values.tolist() == [["all", 21]]


def waltz(seconds):
    """A response at a third of the beat alone."""
    wave = np.sin(2 * np.pi * np.arange(128 * seconds) / 128)
    signals = 1e-6 * (wave + np.random.default_rng(0).normal(size=(4, 1, len(wave))))
    return miirjax.Trials(signals, 128, {"stimulus": ["waltz"] * 4, "tempo": [180] * 4, "meter": ["3/4"] * 4})


def test_the_rate_of_the_bars_is_tested():
    tables = miirjax.ssep(waltz(16)).tables
    assert tables["peaks"].query("significant")["multiple"].tolist() == [0.33]
    assert tables["tempi"]["peak_tempo"].tolist() == [pytest.approx(180)]


def test_bars_that_are_too_slow_to_test_are_named():
    assert "bar-not-tested" in [finding.id for finding in miirjax.ssep(waltz(4)).findings]


def test_a_trial_that_shortens_the_window_is_named():
    result = miirjax.ssep(tones(True).replace(lengths=np.where(np.arange(24) == 5, 128, 512)), phase_locked=True)
    assert [finding.evidence for finding in result.findings] == ["Trial 5 limits the window to 1 s."]


def test_inter_subject_correlation_matches_all_pairs():
    trials = tones(True, 1).select(channels=["ch1"])
    trials = trials.replace(table=trials.table.assign(subject=np.tile(np.arange(6), 4)))
    row = miirjax.ssep(trials, recipe="published", phase_locked=True).tables["correlation"].iloc[0]
    covariance = np.cov(trials.signals[:12, 0].reshape(2, 6, -1).mean(axis=0))
    assert (row["between"], row["count"]) == ("subjects", 6)
    assert row["mean"] == pytest.approx(covariance[np.triu_indices(6, 1)].mean() / np.diag(covariance).mean(), rel=1e-4)


def test_native_songs_stream_and_show_their_tempi(tmp_path):
    settings = {"duration_s": 30, "stimuli": (22, 28, 30)}
    trials = miirjax.simulate("nmedt", subjects=3, effect=3, native=True, settings=settings, out=tmp_path / "data")
    where = {"stimulus": [22, 28]}
    streamed, whole = (miirjax.ssep(data, where=where).tables["tempi"] for data in (tmp_path / "data", trials))
    assert streamed["found"].tolist() == [True, True]
    np.testing.assert_allclose(streamed["peak_tempo"], [69.44, 120], rtol=0.01)
    np.testing.assert_allclose(streamed["peak_tempo"], whole["peak_tempo"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"frequencies": [70]}, "70 Hz cannot be tested"),
        ({"frequencies": ["forty"]}, "numbers in Hz"),
        ({"target": "tone"}, "no column 'tone'"),
        ({"settings": {"duration_s": 9}}, "Trials 0, 1.*shorter"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(miirjax.InputError, match=message):
        miirjax.ssep(tones(True), **arguments)


def test_each_muse_tone_has_its_own_response(real_data, cli):
    assert (
        cli("ssep", real_data / "muse/tones.npz", "--target", "tone", "--frequencies", "40,45", "--out", "run")[0] == 0
    )
    tables = miirjax.load_run("run").tables
    assert tables["peaks"].query("significant")[["tone", "frequency_hz"]].values.tolist() == [
        ["40Hz", 40],
        ["45Hz", 45],
    ]
    assert tables["found"].query("elsewhere == 0")["peak_hz"].tolist() == [40, 80, 45, 90]


@pytest.mark.parametrize("locked", [True, False])
def test_the_channel_mean_is_drawn_but_not_tested_after_an_average_reference(locked):
    trials = tones(True, 1)
    trials = trials.replace(signals=trials.signals - trials.signals.mean(axis=1, keepdims=True))
    result = miirjax.ssep(trials, recipe="published", phase_locked=locked)
    mean, principal = (result.figure(f"spectra-{name}").axes[0].lines[0].get_ydata() for name in ("mean", "principal"))
    assert mean.max() < 1e-4 * principal.max()
    assert set(result.tables["found"]["filter"]) == {"principal"}
