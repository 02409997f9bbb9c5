from functools import partial

import mido
import numpy as np
import pandas as pd
import pytest

import miirjax
from miirjax.commands import tapping


@pytest.fixture
def taps():
    rates = {"A": 1.0, "B": 2.0, "C": 2.05, "D": 4.0, "E": 3.0}
    rows = [(name, "march", 120, 0.25 + n / hz) for name, hz in rates.items() for n in range(20)]
    return pd.DataFrame(rows, columns=["subject", "stimulus", "tempo", "time_s"])


def test_a_spreadsheet_of_taps_gives_rates_and_levels(taps, cli):
    renamed = taps.rename(columns={"subject": "Participant", "time_s": "Time"}).round(4)
    renamed.to_csv("taps.csv", sep=";", decimal=",", index=False, encoding="utf-8-sig")
    assert cli("tapping", "taps.csv", "--out", "run")[0] == 0
    trials = miirjax.load_run("run").tables["trials"]
    np.testing.assert_allclose(trials[["median_hz", "mean_hz"]].T, [[1, 2, 2.05, 4, 3]] * 2, rtol=1e-3)
    assert trials["level"].tolist() == ["half", "once", "once", "twice", "other"]


def test_a_metronome_log_in_milliseconds_keeps_its_conditions_apart(tmp_path):
    rows = [(name, 120, n, 1000 * n / hz) for name, hz in (("heard", 2), ("silent", 1)) for n in range(1, 9)]
    log = pd.DataFrame([*rows, ("silent", 120, 9, None)], columns=["Condition", "BPM", "Tap", "Time (ms)"])
    log.to_csv(tmp_path / "log.csv", index=False)
    with pytest.warns(miirjax.DataWarning, match="lines 18 have no time"):
        rates = miirjax.tapping(tmp_path / "log.csv").tables["rates"]
    assert rates[["stimulus", "condition", "median_hz"]].values.tolist() == [[120, "heard", 2], [120, "silent", 1]]
    log.rename(columns={"Time (ms)": "Zeit"}).to_csv(tmp_path / "log.csv", index=False)
    with pytest.raises(miirjax.InputError, match="seems to count taps"):
        miirjax.tapping(tmp_path / "log.csv")


def test_clock_times_without_labels_are_enough(taps):
    rates = miirjax.tapping(taps.query("subject == 'C'")[["time_s"]] + 1.7e9).tables["rates"]
    np.testing.assert_allclose(rates[["median_hz", "mean_hz"]], 2.05, rtol=1e-4)


def test_too_few_taps_name_the_trial(taps):
    with pytest.warns(miirjax.DataWarning, match="stimulus march, subject A"):
        assert miirjax.tapping(taps[17:]).tables["rates"]["trials"].tolist() == [4]
    with pytest.raises(miirjax.InputError, match="no trial"):
        miirjax.tapping(taps[:3])


def test_milliseconds_and_merged_trials_are_refused(taps):
    with pytest.raises(miirjax.InputError, match="in seconds"):
        miirjax.tapping(taps.assign(time_s=1000 * taps["time_s"]))
    with pytest.raises(miirjax.InputError, match="more than a day"):
        miirjax.tapping(taps.assign(time_s=taps["time_s"] + 1e6 * (taps.index > 0)))
    with pytest.raises(miirjax.InputError, match="go back in time"):
        miirjax.tapping(taps.drop(columns="subject"))


def test_eeg_is_not_taken_for_taps():
    with pytest.raises(miirjax.InputError, match="holds EEG trials"):
        miirjax.tapping("trials.npz")


def test_nmedt_gives_the_reference_rates_and_counts(real_data):
    tables = miirjax.tapping(real_data / "nmed-t").tables
    rates = tables["rates"]
    expected = [0.950, 2.211, 1.224, 1.346, 1.538, 1.565, 1.794, 2.102, 2.153, 2.562]
    np.testing.assert_allclose(rates["median_hz"], expected, atol=6e-4)
    assert rates["half"].tolist() == [0, 0, 0, 1, 2, 1, 2, 0, 1, 3]
    assert rates["once"].tolist() == [11, 8, 18, 17, 14, 18, 18, 19, 18, 15]
    assert rates["twice"].tolist() == [6, 11, 1, 1, 3, 0, 0, 0, 1, 2]
    np.testing.assert_allclose(rates["mean_hz"][2:], rates["beat_hz"][2:], rtol=0.01)
    assert tables["ratings"]["enjoyment"].iloc[[0, -1]].tolist() == pytest.approx([6.60, 3.05])


def test_a_finished_run_keeps_its_defaults_but_not_its_changes(taps, tmp_path, monkeypatch):
    monkeypatch.setattr(miirjax.Result, "_pictures", lambda _: [])
    first = miirjax.tapping(taps, settings={"least_taps": 5}, out=tmp_path)
    monkeypatch.setattr(tapping, "TappingSettings", partial(tapping.TappingSettings, tolerance=0.01))
    assert miirjax.tapping(taps).summary != first.summary
    assert miirjax.tapping(taps, settings={"least_taps": 5}, out=tmp_path).summary == first.summary
    with pytest.raises(miirjax.InputError, match="least_taps was 5 and is now 4"):
        miirjax.tapping(taps, out=tmp_path)


TIMES = np.arange(2, 14) / 2
LISTED = str(TIMES.tolist())
EXPORTS = {
    "psychopy.csv": (2, f'sndfile,tempo,key_resp.rt,participant\na.wav,120,"{LISTED}",P1\nb.wav,120,"{LISTED}",P1\n'),
    "repeats.csv": (2, f'song,pad.duration,pad.rt\na,"[0.1, 0.1, 0.2]","{LISTED}"\na,,"{LISTED}"\n'),
    "sonic.csv": (1, "".join(f"{at:.9f},{n // 4 + 1}.{n % 4 + 1}\n" for n, at in enumerate(TIMES))),
    "audacity.txt": (1, "".join(f"{at:f}\t{at:f}\t\n" for at in TIMES)),
    "spectral.txt": (1, "".join(f"{at:f}\t{at:f}\ttap\n\\\t100.0\t200.0\n" for at in TIMES)),
    "commas.txt": (1, "".join(f"{at:.2f}\n".replace(".", ",") for at in TIMES)),
}


@pytest.mark.filterwarnings("error::miirjax.DataWarning")
@pytest.mark.parametrize("name", EXPORTS)
def test_other_programs_exports_are_read(tmp_path, name):
    n_trials, text = EXPORTS[name]
    (tmp_path / name).write_text(text)
    trials = miirjax.tapping(tmp_path / name).tables["trials"]
    np.testing.assert_allclose(trials[["taps", "median_hz", "mean_hz"]], [[12, 2, 2]] * n_trials)


def test_a_midi_file_follows_its_tempo_and_keeps_the_metronome_apart(tmp_path):
    def notes(note, first, steps):
        for ticks in (first, *steps):
            yield mido.Message("note_on", note=note, velocity=90, time=ticks)
            yield mido.Message("note_on", note=note, velocity=0, time=0)

    halved = [mido.MetaMessage("set_tempo", tempo=1_000_000, time=6 * 480)]
    steps = [480] * 5 + [240] * 6
    tracks = [halved, notes(38, 480, steps), notes(76, 400, [480] * 5 + [280] + [240] * 5)]
    mido.MidiFile(ticks_per_beat=480, tracks=list(map(mido.MidiTrack, tracks))).save(tmp_path / "a.mid")
    with pytest.warns(miirjax.DataWarning, match="is taken to tell trials apart"):
        trials = miirjax.tapping(tmp_path / "a.mid").tables["trials"]
    np.testing.assert_allclose(trials[["taps", "mean_hz"]], [[12, 2]] * 2, rtol=1e-4)


def test_a_column_that_divides_the_taps_is_never_ignored_silently():
    two = pd.DataFrame({"ID": ["P1", "P2"] * 12, "time_s": np.add.outer(TIMES, [0, 0.22]).ravel()})
    with pytest.warns(miirjax.DataWarning, match="'ID' .* is taken to tell trials apart"):
        np.testing.assert_allclose(miirjax.tapping(two).tables["trials"]["mean_hz"], [2, 2], rtol=1e-4)
    assert len(miirjax.tapping(two, settings={"divide_by": "nothing"}).tables["trials"]) == 1
    hands = pd.DataFrame({"hand": ["left", "right"] * 6, "time_s": TIMES})
    with pytest.warns(miirjax.DataWarning, match="'hand' .* is ignored"):
        assert miirjax.tapping(hands).tables["trials"]["mean_hz"].tolist() == [2]
    assert miirjax.tapping(hands, settings={"divide_by": "hand"}).tables["trials"]["mean_hz"].tolist() == [1, 1]


def test_the_stimulus_is_found_under_other_names_or_the_column_is_named(tmp_path):
    lists = [str((TIMES * stretch).tolist()) for stretch in (1.6, 1.6, 0.8, 0.8)]
    table = pd.DataFrame({"stim_name": ["slow", "slow", "fast", "fast"], "taps_s": lists})
    table.to_csv(tmp_path / "taps.csv", index=False)
    tables = miirjax.tapping(tmp_path / "taps.csv").tables
    assert dict(tables["rates"][["stimulus", "mean_hz"]].values) == pytest.approx({"slow": 1.25, "fast": 2.5})
    assert "The stimulus is 'stim_name'." in tables["read"]["reading"].item()
    table.rename(columns={"stim_name": "Lied"}).to_csv(tmp_path / "taps.csv", index=False)
    with pytest.warns(miirjax.DataWarning, match="If Lied says what was heard"):
        miirjax.tapping(tmp_path / "taps.csv")


def test_each_block_may_have_a_column_of_lists(tmp_path):
    lists = {"practice.rt": [LISTED, "", "", ""], "one.rt": ["", LISTED, LISTED, "[]"], "two.rt": ["", "", "", LISTED]}
    table = pd.DataFrame({"sndfile": ["a.wav", "b.wav", "c.wav", "d.wav"], **lists})
    table.to_csv(tmp_path / "taps.csv", index=False)
    trials = miirjax.tapping(tmp_path / "taps.csv").tables["trials"]
    assert trials[["block", "taps"]].values.tolist() == [["practice", 12], ["one", 12], ["one", 12], ["two", 12]]
    table.assign(**{"two.rt": LISTED}).to_csv(tmp_path / "taps.csv", index=False)
    with pytest.raises(miirjax.InputError, match="Name that of the taps"):
        miirjax.tapping(tmp_path / "taps.csv")


@pytest.mark.filterwarnings("ignore::miirjax.DataWarning")
@pytest.mark.parametrize(("heading", "names"), [("player_id", ["A", "B"]), ("source", ["metronome", "player"])])
def test_tappers_who_alternate_are_kept_apart(heading, names, tmp_path):
    pd.DataFrame({heading: names * 6, "timestamp": 2 * TIMES}).to_csv(tmp_path / "taps.csv", index=False)
    assert miirjax.tapping(tmp_path / "taps.csv").tables["trials"]["mean_hz"].tolist() == [0.5, 0.5]


def test_a_column_with_a_unit_beats_one_without(tmp_path):
    pd.DataFrame({"time": 2 * TIMES, "tap_time_ms": 1000 * TIMES}).to_csv(tmp_path / "taps.csv", index=False)
    assert miirjax.tapping(tmp_path / "taps.csv").tables["trials"]["mean_hz"].tolist() == [2]
