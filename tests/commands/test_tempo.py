import numpy as np
import pandas as pd
import pytest

import miirjax
from miirjax.analysis.mixing import default_band
from miirjax.audio.beats import downbeats
from miirjax.audio.files import RATE_HZ, write_audio
from miirjax.datasets.openmiir.events import trial_table
from miirjax.dsp.epochs import spaced
from miirjax.evaluation.tempo_errors import octave_error

TEMPI = {"a": 132, "b": 160, "c": 200}


@pytest.fixture(scope="module")
def lab():
    """Average-referenced trials of unequal length, with accented beats and a masked channel full of NaN."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame([(s, n, t, 4) for s in "XY" for n, t in TEMPI.items() for _ in range(2)])
    table.columns = ["subject", "stimulus", "tempo", "meter"]
    beat = np.arange(1280) / 128 * table["tempo"].to_numpy()[:, None] / 60
    source = np.exp(-(((beat % 1 - 0.3) / 0.15) ** 2)) * (1 + 1.5 * (beat % 4 < 1))
    signals = source[:, None] * np.array([1, -1, 0.5, -0.5])[:, None] + 0.4 * rng.normal(size=(12, 4, 1280))
    signals -= signals.mean(axis=1, keepdims=True)
    mask = np.ones((12, 4), bool)
    mask[3, 2], signals[3, 2] = False, np.nan
    return miirjax.Trials(1e-5 * signals, 128, table, lengths=rng.integers(1100, 1281, 12), mask=mask)


def without(trials, *columns):
    return trials.replace(table=trials.table.drop(columns=list(columns)))


def test_the_tempogram_finds_planted_tempi_and_a_constant_does_not(lab):
    result = miirjax.tempo(lab)
    assert (result.predictions["true"] - result.predictions["predicted"]).abs().max() <= 2
    first = result.tables["errors"].iloc[0]
    assert (first["per_trial_pct"], first["trial_constant_pct"]) == (0, pytest.approx(200 / 3))
    assert "The estimates follow the true tempi (per trial, p = " in result.summary
    assert not result.findings


def test_autocorrelation_is_scored_against_the_bar_tempo(lab):
    result = miirjax.tempo(lab, method="autocorrelation")
    assert result.tables["per_stimulus"]["true"].tolist() == [33, 40, 50]
    assert result.tables["per_stimulus"]["octave_error"].max() <= 1
    assert result.predictions["true"].tolist() == lab.table["tempo"].tolist()
    assert octave_error(result.predictions["predicted"], lab.table["tempo"]).max() <= 8


def pulses(tempi, phases, start_s=0.0):
    """A short wave after each beat, twice as high after downbeats, in one of three noisy channels."""
    beat = (start_s + np.arange(1024) / 64) * np.c_[tempi] / 60 + np.c_[phases]
    signals = 0.2 * np.random.default_rng(0).normal(size=(len(tempi), 3, 1024))
    signals[:, 0] += 2 * np.exp(-(((beat % 1 * 60 / np.c_[tempi] - 0.125) / 0.04) ** 2)) * (1 + (beat % 4 < 1))
    return miirjax.Trials(1e-5 * signals, 64, {"stimulus": tempi, "tempo": tempi}, start_s=start_s)


@pytest.mark.parametrize("tempi_bpm", [(30, 240), (66, 100)])
def test_slow_beats_out_of_phase_are_found_rather_than_their_harmonics(tempi_bpm):
    result = miirjax.tempo(pulses([72, 72, 96, 96], [0, 0.5, 0.2, 0.6]), settings={"tempi_bpm": tempi_bpm})
    np.testing.assert_allclose(result.predictions["predicted"], [72, 72, 96, 96], atol=1)
    assert "no-correlation" in [finding.id for finding in result.findings]


@pytest.mark.parametrize("meter", [3, 4])
def test_bars_are_found_only_in_the_meter_and_the_condition_that_has_them(meter):
    """The accents are on every fourth beat, and only while listening."""
    trials = pulses([132, 132, 160, 160, 150, 150], [0] * 6)
    trials.signals[1::2] = pulses([132, 160, 150], [0] * 3).signals[:, [1, 2, 1]]
    table = trials.table.assign(condition=["heard", "imagined"] * 3, meter=meter)
    result = miirjax.erp(trials.replace(table=table), channels=["ch1"])
    assert (result.tables["bars"]["p"] <= 0.05).tolist() == [meter == 4, False]
    assert "In condition imagined the EEG is not shown to follow the bars" in result.summary


def test_bars_count_from_the_onset_in_trials_that_start_later():
    result = miirjax.erp(pulses([96, 96], [0, 0], start_s=1.0), settings={"meter": 4})
    # Of the downbeats at 0, 2.5, ... seconds, six lie between 1 and 17 s.
    assert result.tables["per_stimulus"]["downbeats"].tolist() == [12]
    assert "beat-not-bar" in [finding.id for finding in result.findings]


def test_drift_is_removed_from_data_that_were_only_low_passed(lab):
    assert default_band(lab.replace(provenance={"band_hz": [None, 40]})) == (0.5, 30)
    assert default_band(lab.replace(provenance={"band_hz": [1, 40]})) is None


def test_a_stimulus_with_several_tempi_is_flagged(lab):
    result = miirjax.tempo(lab.replace(table=lab.table.replace({"stimulus": {"b": "a"}})))
    assert [f.evidence[:25] for f in result.findings if f.id == "mixed-tempi"] == ["The trials of stimulus a "]


def test_the_mean_of_average_referenced_channels_is_flagged(lab):
    result = miirjax.tempo(lab.select([0, 2, 4]), recipe="published")
    assert "empty-mean" in [finding.id for finding in result.findings]


def test_bare_trials_still_get_estimates(lab):
    result = miirjax.tempo(without(lab, "stimulus", "tempo", "meter", "subject"))
    assert np.abs(result.predictions["predicted"] - lab.table["tempo"]).max() <= 2
    assert "no-true-tempo" in [finding.id for finding in result.findings]


def test_audio_gives_the_true_tempo(lab, tmp_path):
    time = np.arange(10 * RATE_HZ) / RATE_HZ
    played = TEMPI | {"a": 72}
    for name, bpm in played.items():
        write_audio(tmp_path / f"{name}.wav", np.sin(3000 * time) * np.exp(-6 * (time * bpm / 60 % 1)))
    result = miirjax.tempo(lab, audio=tmp_path)
    np.testing.assert_allclose(result.tables["per_stimulus"]["true"], list(played.values()), atol=1)
    assert any("a (72, not 132)." in finding.evidence for finding in result.findings)


def test_erp_counts_epochs_and_finds_the_bar(lab):
    table = miirjax.erp(lab.replace(lengths=None)).tables["per_stimulus"]
    # Ten seconds hold 6, 7 and 9 downbeats; 2.5 s apart, that leaves every 2nd, 2nd and 3rd.
    assert (table["downbeats"].tolist(), table["epochs"].tolist()) == ([24, 28, 36], [12, 16, 12])
    assert table["octave_error"].max() <= 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda lab: miirjax.tempo(lab, settings={"window_s": 9.9}), r"Trials \d.*shorter than the analysis window"),
        (lambda lab: miirjax.tempo(lab, settings={"window_s": 1}), "period of the slowest tempo"),
        (lambda lab: miirjax.tempo(lab, settings={"reference": "audio"}), "no audio for a, b, c"),
        (lambda lab: miirjax.tempo(lab.replace(table=lab.table.assign(tempo="fast"))), "positive numbers, not fast"),
        (lambda lab: miirjax.erp(without(lab, "meter")), "meter=4"),
        (lambda lab: miirjax.erp(without(lab, "tempo")), "neither beats nor a tempo for a"),
        (lambda lab: miirjax.erp(without(lab, "stimulus")), "--target"),
    ],
)
def test_mistakes_are_named(lab, call, message):
    with pytest.raises(miirjax.InputError, match=message):
        call(lab)


def test_the_published_tempogram_gives_the_reference_errors(real_data, cli):
    assert cli("tempo", real_data / "openmiir-excerpt", "--recipe", "published", "--out", "run")[0] == 0
    result = miirjax.load_run("run")
    top = result.tables["errors"].query("top == 1")[["per_trial_pct", "per_listener_pct", "per_stimulus_pct"]]
    np.testing.assert_allclose(top, [[84.0, 81.7, 50.0], [78.3, 73.3, 50.0], [74.7, 68.3, 41.7]], atol=0.67)
    expected = [190, 187, 199, 231, 205, 188, 202, 160, 179, 218, 240, 205]
    assert result.tables["per_stimulus"]["predicted"].tolist() == expected


def test_p01_has_the_logged_numbers_of_bar_epochs(real_data):
    table = trial_table(np.load(real_data / "openmiir/P01-events.npy"), 1).query("stimulus == 1 and condition < 4")
    bars_s = downbeats(np.loadtxt(real_data / "openmiir/meta/beats.v1/1_beats.txt"), 3)
    counts = []
    for _, rows in table.groupby("condition"):
        samples = rows["onset"].to_numpy()[:, None] + int(512 * rows["cue_s"].iloc[0]) + (512 * bars_s).astype(int)
        counts.append((len(spaced(samples.ravel() // 8, 160)), samples.size))
    assert counts == [(25, 80), (26, 80), (25, 80)]


def test_the_sliding_autocorrelations_are_drawn_with_their_mean_and_maximum(lab):
    matrix, rules = [a for a in miirjax.tempo(lab, method="autocorrelation").figure("windows").axes if a.get_xlabel()]
    windows, (mean, most) = matrix.images[0].get_array(), rules.lines
    assert len(windows) == len(range(0, lab.lengths[0] // 2 - 160, 5))
    np.testing.assert_allclose([mean.get_ydata(), most.get_ydata()], [windows.mean(0), windows.max(0)], atol=1e-6)
    assert octave_error(mean.get_xdata()[mean.get_ydata().argmax()], 33) <= 1


def test_each_listeners_bar_average_is_drawn(lab):
    result = miirjax.erp(lab.replace(lengths=None))
    each, together = (result.figure(name).axes[0].lines for name in ("averages-by-listener", "averages"))
    assert [line.get_label() for line in each] == ["X", "Y"]
    x, y = (line.get_ydata() for line in each)
    assert not np.allclose(x, y)
    np.testing.assert_allclose((x + y) / 2, together[0].get_ydata(), atol=1e-4)
