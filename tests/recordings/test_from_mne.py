"""`prepare` from a `Raw`, and its notch, baseline and rejection against MNE's own."""

import json

import mne
import numpy as np
import pytest

import miirjax
from miirjax import DataWarning, InputError
from miirjax.recordings.rejection import Rejections, unequal_loss
from tests.recordings.writers import as_raw, noise_uv, windows, write_fif

pytestmark = pytest.mark.filterwarnings("error")

SAMPLES = noise_uv()
EVENTS = {256 * second: 1 + second % 2 for second in range(2, 26)}


def prepare(recordings, **options):
    return miirjax.prepare(recordings, **{"window": (0, 1)} | options)


def with_blinks(seconds, seed=0):
    samples = noise_uv(4, 256 * 28, seed) / 4
    samples[0, [256 * second + 50 for second in seconds]] = 300
    return as_raw(samples, sfreq=256, events=EVENTS)


def test_a_raw_gives_the_trials_of_its_file_and_is_left_as_it_was(tmp_path):
    raw = as_raw(SAMPLES, first_samp=1000)
    raw.info["bads"] = ["F4"]
    raw.save(tmp_path / "a_raw.fif", fmt="double", verbose="error")
    options = {"band": (1, 30), "reference": "average", "channels": "F3,F4"}
    from_file = prepare(tmp_path, **options)
    for given in (raw, mne.io.read_raw(tmp_path / "a_raw.fif", verbose="error")):
        trials = prepare(given, **options)
        np.testing.assert_array_equal(trials.signals, from_file.signals)
        assert trials.mask.tolist() == [[True, False]] * 3
        assert (len(given.ch_names), len(given.annotations)) == (4, 3)
    np.testing.assert_array_equal(raw.get_data(), SAMPLES * 1e-6)


def test_raws_are_named_for_their_files_or_places_and_need_no_file(tmp_path):
    path = write_fif(tmp_path / "sub-07_raw.fif", SAMPLES)
    (tmp_path / "sub-07_raw_events.csv").write_text("onset,event\n1,stale\n")
    whole = mne.io.read_raw(path, preload=True, verbose="error")
    parts = [whole.copy().crop(0, 3), whole.copy().crop(3)]
    path.unlink()
    named = as_raw(SAMPLES + 1)
    named.info["subject_info"] = {"his_id": "ann"}
    trials = prepare([*parts, named])
    assert trials.table["recording"].unique().tolist() == ["sub-07_raw-1", "sub-07_raw-2", "raw3"]
    assert trials.table["subject"].tolist() == ["07"] * 3 + ["ann"] * 3
    np.testing.assert_allclose(trials.signals[:3], windows(SAMPLES), rtol=1e-6)


def test_a_folder_made_from_a_raw_is_not_taken_for_anothers(tmp_path, no_figures):
    prepare(as_raw(SAMPLES), out=tmp_path)
    assert len(prepare(as_raw(SAMPLES), out=tmp_path)) == 3
    with pytest.raises(InputError, match="prepared with other files"):
        prepare(as_raw(SAMPLES + 1), out=tmp_path)
    record = json.loads((tmp_path / "quality.json").read_text())
    del record["options"]["reject"]
    (tmp_path / "quality.json").write_text(json.dumps(record))
    assert len(prepare(as_raw(SAMPLES), out=tmp_path)) == 3
    with pytest.raises(InputError, match="prepared with other reject"):
        prepare(as_raw(SAMPLES), out=tmp_path, reject=500)


def test_notch_baseline_and_rejection_are_mnes(cli, tmp_path, no_figures):
    raw = with_blinks([4, 7])
    raw[:, :] = raw.get_data() + 5e-3 + 1e-4 * np.sin(2 * np.pi * np.outer([50, 100], raw.times)).sum(axis=0)
    raw.save(tmp_path / "a_raw.fif", fmt="double", verbose="error")
    options = "--window -0.25 0.75 --notch 50 --baseline -0.25 0 --reject 200"
    status, printed = cli("prepare", "a_raw.fif", *options.split())
    assert status == 0, printed
    with mne.use_log_level("error"):
        raw.notch_filter([50, 100])
        epochs = mne.Epochs(raw, None, None, -0.25, 0.75 - 1 / 256, (None, 0), reject={"eeg": 200e-6}, preload=True)
    trials = miirjax.load("trials")
    assert len(trials) == 22
    np.testing.assert_allclose(trials.signals, epochs.get_data(), atol=1e-10)
    applied = {name: trials.provenance[name] for name in ("notch_hz", "baseline_s", "reject_uv")}
    assert applied == {"notch_hz": [50], "baseline_s": [-0.25, 0], "reject_uv": 200}
    for shown in ("2 exceeds --reject 200", "S1 1 12 1 S1 2 12 1", "exceeded by Fp1 in 2", "Notches remove 50, 100 Hz"):
        assert shown in " ".join(printed.split())
    in_python = prepare("a_raw.fif", window=(-0.25, 0.75), notch=50, baseline=(None, 0), reject=200)
    np.testing.assert_array_equal(in_python.signals, trials.signals)


def test_a_masked_channel_rejects_nothing():
    raw = with_blinks(range(2, 26))
    with pytest.raises(InputError, match=r"24 exceeds --reject 200 µV\. Drop noisy channels"):
        prepare(raw, reject=200)
    raw.info["bads"] = ["Fp1"]
    assert len(prepare(raw, reject=200)) == 24


@pytest.mark.parametrize("stored", [False, True])
def test_classes_that_lose_unequally_get_a_caution_that_stays_with_the_trials(tmp_path, no_figures, stored):
    raws = [with_blinks([2, 4, 6, 8]), with_blinks([3, 10, 12, 14], seed=1)]
    with pytest.warns(DataWarning, match="unequally.*1 loses 7 of 24 trials and the others 1 of 24"):
        trials = prepare(raws, subjects="ann,bob", reject=200, out=tmp_path if stored else None)
    assert "lose unequally" in trials.provenance["warnings"][-1]


def test_subjects_who_lose_opposite_classes_do_not_cancel():
    counts = [Rejections(s, c, 40, 15 if (s, c) in (("a", "1"), ("b", "2")) else 0) for s in "ab" for c in "12"]
    assert "1 in a loses 15 of 40" in unequal_loss(counts)


def false_cautions(n_subjects, n_classes, n_trials, n_runs):
    """How often classes that each lose a tenth of their trials by chance get the caution."""
    losses = np.random.default_rng(0).binomial(n_trials, 0.1, (n_runs, n_subjects, n_classes))
    runs = ([Rejections(f"S{s}", str(c), n_trials, n) for (s, c), n in np.ndenumerate(run)] for run in losses)
    return np.mean([unequal_loss(counts) is not None for counts in runs])


def test_classes_that_lose_alike_rarely_get_the_caution():
    assert false_cautions(10, 4, 20, n_runs=60) <= 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reject": 150e-6}, "takes microvolts"),
        ({"reject": {"eeg": 150e-6}}, "takes microvolts"),
        ({"baseline": (-0.2, 0)}, "within --window 0 1"),
        ({"baseline": (0.001, 0.002)}, "shorter than one sample"),
        ({"notch": 64}, "half the sampling rate"),
        ({"notch": "mains"}, "takes numbers"),
        ({"events": np.array([[200, 0, 1]])}, "annotations_from_events"),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(InputError, match=message):
        prepare(as_raw(SAMPLES), **options)
