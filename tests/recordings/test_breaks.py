"""Pauses and marks of bad data, in every form; and the account of what became of each event."""

import dataclasses
import json

import numpy as np
import pytest

import miirjax
from miirjax import DataWarning
from miirjax.errors import warn
from miirjax.recordings.mne_warnings import quiet_mne
from miirjax.recordings.preparation import EventCount, Preparation, Quality
from miirjax.report.quality import quality_page
from tests.recordings import writers
from tests.recordings.writers import as_raw, codes, noise_uv, windows, write_bids, write_brainvision, write_edf

SAMPLES = noise_uv()

pytestmark = pytest.mark.filterwarnings("error")


def prepare(recordings, **options):
    return miirjax.prepare(recordings, **{"window": (0, 1)} | options)


def printed(capsys):
    return " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
@pytest.mark.parametrize("table", [False, True])
def test_events_after_a_pause_land_on_their_samples(tmp_path, capsys, name, table):
    notes = {1: "a", 4.5: "spans", 6: "paused", 10: "b", 12.5: "c"}
    starts_s = [0, 1, 2, 3, 4, 9, 10, 11, 12, 13]
    path = writers.write_discontinuous(tmp_path / name, SAMPLES, starts_s, {} if table else notes)
    if table:
        (tmp_path / "a_events.csv").write_text("onset,event\n" + "".join(f"{t},{n}\n" for t, n in notes.items()))
    trials = prepare(path)
    assert trials.table["stimulus"].tolist() == ["a", "b", "c"]
    np.testing.assert_allclose(trials.signals, windows(SAMPLES, [128, 768, 1088]), rtol=1e-6)
    assert "1 spans a break in the recording; 1 falls in a pause" in printed(capsys)


@pytest.mark.parametrize("options", [{"band": (2, 30)}, {"resample": 100}])
def test_nothing_crosses_the_place_where_biosemi_resumed(tmp_path, options):
    after = np.arange(1280) >= 640
    status = codes(events={200: 1, 512: 2, 600: 3, 640: 4}) | (np.arange(1280) % 640 < 128) << 16
    stepped, level = (
        prepare(write_edf(tmp_path / f"{step}.bdf", SAMPLES + step * after, status), **options) for step in (5000, 0)
    )
    assert stepped.table["stimulus"].tolist() == [1, 2, 4]
    # Only a constant may differ; a little of it passes any high-pass.
    assert np.ptp(stepped.signals - level.signals, axis=2).max() < 1e-8


def test_a_bids_recording_keeps_its_own_breaks_and_bad_intervals(tmp_path):
    stem = write_bids(tmp_path, "onset,duration,trial_type\n0.5,1,a\n3,1,b\n5,1,a\n8,1,b\n")
    marks = ["New Segment,,700,1,0,20200101101000000000", "Bad Interval,Userdefined,400,20,0"]
    path = write_brainvision(stem.with_suffix(".vhdr"), SAMPLES, marks)
    assert prepare(tmp_path).table["onset_s"].tolist() == prepare(path).table["onset_s"].tolist() == [0.5, 8]


@pytest.mark.parametrize(
    "table",
    [
        "onset,duration,trial_type\n1,0,a\n4,0,a\n4.5,0,discontinuity\n7,0,a\n",
        "onset,duration,trial_type,value\n1,n/a,a,11\n4,n/a,a,12\n4.5,3,a,boundary\n7,n/a,a,12\n",
        "onset,sample,type,value\n0,1,New Segment,n/a\n1,129,S,a\n4,513,S,a\n4.5,577,New Segment,n/a\n7,897,S,a\n",
        "onset,duration,trial_type,note\n1,0,a,bad\n4,0,a,good\n3,1.5,a,BAD_cough\n7,0,a,good\n",
    ],
)
def test_a_mark_in_any_column_of_a_table_is_no_class(tmp_path, table):
    write_brainvision(write_bids(tmp_path, table).with_suffix(".vhdr"), SAMPLES)
    assert prepare(tmp_path).table[["stimulus", "onset_s"]].to_numpy().tolist() == [["a", 1], ["a", 7]]


def test_titles_in_a_table_are_stimuli_even_if_the_annotations_repeat_them(tmp_path):
    songs = ["Bad Romance", "Edge of Glory", "bad guy", "Bad", "bad_day.wav"]
    raw = as_raw(SAMPLES + 5000, events={})
    raw.annotations.append([1, 2, 3, 4, 5], 1, songs)
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    (tmp_path / "a_events.csv").write_text("onset,event\n" + "".join(f"{n},{s}\n" for n, s in enumerate(songs, 1)))
    trials = prepare(tmp_path, band=(1, 30))
    assert trials.table["stimulus"].tolist() == songs
    assert np.abs(trials.signals).max() < 2e-4
    with pytest.warns(DataWarning, match="Edge of Glory.* Name any stimulus in --stimuli"):
        assert len(prepare(tmp_path, events="annotations", stimuli=["Bad Romance"])) == 1


def test_annotations_mark_what_they_mark_in_mne(tmp_path):
    raw = as_raw(SAMPLES)
    raw.annotations.append([2, 4.5], 0.2, ["BADblink", "bad-segment"])
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    assert prepare(tmp_path).table["onset_s"].tolist() == [6.25]


def test_a_boundary_with_a_duration_leaves_nothing_unfiltered(tmp_path):
    raw = as_raw(SAMPLES + 5000)
    raw.annotations.append(3.5, 4, "boundary")
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    assert np.abs(prepare(tmp_path, band=(2, 30)).signals).max() < 2e-4


def test_our_warnings_get_past_the_silencing_of_mne():
    with pytest.warns(DataWarning, match="heard"), quiet_mne():
        warn("heard")


def test_every_event_and_channel_is_accounted_for(tmp_path, cli):
    path = write_edf(tmp_path / "a.bdf", SAMPLES, codes(events={200: 1, 300: 9, 500: 2, 1250: 1}))
    text = " ".join(cli("prepare", path, "--window", 0, 1, "--stimuli", "1,2", "--channels", "Fp1,F3")[1].split())
    for shown in ("4 found, 2 became trials, 2 left out", "1 2 1 1 1 cut short", "9 1 0 1 1 not in --stimuli"):
        assert shown in text
    for shown in ("Fp1, F3 kept", "Fp2, F4 dropped not in --channels", "Status dropped holds triggers"):
        assert shown in text
    assert "No trial was lost" not in text
    assert "Events over time" in (tmp_path / "trials/quality.html").read_text("utf-8")
    timeline = json.loads((tmp_path / "trials/quality.json").read_text())["quality"][0]["timeline"]
    assert (timeline["became_trials"], timeline["levels"][:4]) == ([True, False, True, False], [0, 1, 0, 9])


def test_no_loss_is_claimed_only_when_the_sums_agree():
    trials, count = miirjax.Trials(windows(SAMPLES), 128), EventCount("a", 4, 3, {"not in --stimuli": 1})

    def summary(*counts):
        return quality_page(Preparation(trials, [Quality("a", events=list(counts))])).verdict.sentence

    assert "No trial was lost" in summary(count)
    assert "do not add up" in summary(dataclasses.replace(count, found=5))
    for counts in ([], [dataclasses.replace(count, found=5)], [EventCount("a", 4, 3, {"has no time": 1})]):
        assert "No trial was lost" not in summary(*counts)
