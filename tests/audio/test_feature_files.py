import mido
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import miirjax
from miirjax.analysis.identification import open_candidates, own_curves
from miirjax.audio.feature_files import read_tracks
from miirjax.audio.reading import Reading
from miirjax.options import RetrieveOptions

WAVE = np.sin(2 * np.pi * np.arange(512) / 128)


def curves(given, rate_hz=None, n_times=256, from_s=0.0):
    tracks = read_tracks(given, "given", Reading(64, trial_s=4, rate_hz=rate_hz))
    return {name: track.sampled(64, from_s, n_times) for name, track in tracks.by_name.items()}


def test_time_series_are_read_in_any_layout_and_at_their_own_rate(tmp_path):
    np.save(tmp_path / "a.npy", WAVE[:, None])
    np.savez(tmp_path / "a.npz", env=WAVE, sfreq=128, title="a")
    savemat(tmp_path / "a.mat", {"stim": {"env": WAVE, "fs": 128, "name": "a"}})
    pd.DataFrame({"time": np.arange(512) / 128, "env": WAVE}).to_csv(tmp_path / "a.csv", index=False)
    for name, rate_hz in [("a.npy", 128), ("a.npz", None), ("a.mat", None), ("a.csv", None)]:
        (found,) = curves(tmp_path / name, rate_hz, 128, from_s=0.25).values()
        np.testing.assert_allclose(found[0, 10:], WAVE[32::2][10:128], atol=5e-3, err_msg=name)
    pair = np.stack([WAVE, -WAVE])
    for given in (pair, pair.T):
        np.testing.assert_array_equal(curves(given)["feature 2"][0], -WAVE[:256])
    assert curves(np.tile(WAVE, (16, 1)))["feature"].shape == (16, 256)


def test_events_keep_their_time_and_size_from_tables_and_midi(tmp_path):
    (tmp_path / "a.csv").write_text("Onset (ms);name;surprise;offset\n500;C;;600\n1007,8125;D;3;1100\n")
    found = curves(tmp_path / "a.csv")
    assert list(found) == ["onsets", "surprise"]
    assert found["onsets"][0, [32, 64, 65]].tolist() == [1, 0.5, 0.5]
    assert (found["surprise"].sum(), found["surprise"][0, 65]) == (3, 1.5)
    table = pd.DataFrame({"onset": [0.5, 1.0078125], "surprise": [np.nan, 3]})
    np.testing.assert_array_equal(curves(table)["surprise"], found["surprise"])

    (tmp_path / "beats.txt").write_text("# beats\n0.5\n1.0\n")
    assert np.flatnonzero(curves(tmp_path / "beats.txt", from_s=0.25)["onsets"]).tolist() == [16, 48]

    notes = [(60, 80, 480), (60, 0, 240), (67, 40, 240)]
    track = [mido.MetaMessage("set_tempo", tempo=1_000_000)]
    track += [mido.Message("note_on", note=note, velocity=velocity, time=ticks) for note, velocity, ticks in notes]
    mido.MidiFile(tracks=[mido.MidiTrack(track)]).save(tmp_path / "a.mid")
    found = curves(tmp_path / "a.mid")
    assert np.flatnonzero(found["onsets"]).tolist() == [64, 128]
    assert (found["pitch"][0, 128], found["velocity"][0, 64]) == (67, 80)


@pytest.mark.parametrize("gap", ["", "n/a", "NaN", None, pd.NA])
def test_a_feature_of_few_events_is_kept_however_its_gaps_are_spelled(gap):
    table = pd.DataFrame({"onset": np.linspace(0, 1.8, 150) ** 2, "accent": [gap] * 149 + [2]})
    assert curves(table)["accent"].sum() == pytest.approx(2)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("b.npy", WAVE, r"b\.npy has 512 samples.*--features-hz \(128 would fit"),
        ("b.npy", WAVE[:128], r"b\.npy has 128 samples.*--features-hz \(32 would fit"),
        ("b.npy", np.full(256, np.nan), r"b\.npy has NaN"),
        ("b.npy", np.ones((256, 2)), r"a\.npy has feature but not 'feature 1'|b\.npy has feature 1"),
        ("b.npy", np.array([{}] * 3), r"b\.npy"),
        ("b.mid", "not MIDI", r"b\.mid"),
        ("b.csv", "note,surprise\n1,2\n", r"b\.csv has no column of times"),
        ("b.csv", "0.3\n0.5\n0.2\n0.1\n", r"b\.csv has one column, which does not rise"),
        ("c.npy", WAVE[:256], "no features for b"),
    ],
)
def test_a_wrong_file_is_named(name, content, message, tmp_path):
    np.save(tmp_path / "a.npy", WAVE[:256])
    (tmp_path / name).write_text(content) if isinstance(content, str) else np.save(tmp_path / name, content)
    with pytest.raises(miirjax.InputError, match=message):
        opened(tmp_path)


def opened(features, **options):
    trials = miirjax.Trials(np.random.default_rng(0).normal(size=(2, 1, 256)), 64, {"stimulus": ["a", "b"]})
    return open_candidates(trials, RetrieveOptions(features=features, **options), "skip", None)


def test_a_stated_rate_is_believed_and_an_odd_length_is_noted():
    longer = opened({"a": WAVE, "b": -WAVE, "unheard": WAVE, "short": WAVE[:64]}, features_hz=64)
    assert [sound.label for sound in longer.sounds] == ["a", "b", "unheard"]
    assert [finding.id for finding in longer.findings] == ["short-candidate"]
    np.testing.assert_array_equal(next(own_curves(longer, 1, 64, 256))[0], -WAVE[:256])
    shorter = opened({"a": WAVE[:256], "b": WAVE[:200]})
    assert shorter.window == 200
    assert "features['b'] has 200 samples" in shorter.findings[0].evidence


def test_events_in_milliseconds_are_refused_and_constant_values_left_out():
    notes = pd.DataFrame({"onset": [0, 0.5, 3], "velocity": 64, "pitch": [60, 62, 64]})
    assert list(opened({"a": notes, "b": notes}).columns) == ["onsets", "pitch"]
    assert list(opened({"a": notes, "b": notes}, use_features=["pitch"]).columns) == ["pitch"]
    with pytest.raises(miirjax.InputError, match=r"events of features\['b'\] run from 0 to 3000 s"):
        opened({"a": notes, "b": notes.assign(onset=1000 * notes["onset"])})
