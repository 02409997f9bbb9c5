import dataclasses
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import miirjax
from miirjax.analysis.identification import candidate_scores, jobs, open_candidates, open_listening, song_column
from miirjax.audio.features import envelope
from miirjax.audio.files import RATE_HZ, read_audio, write_audio
from miirjax.commands.retrieve import _unseen_folds
from miirjax.methods import backward, forward
from miirjax.options import RetrieveOptions

SECONDS = {"a": 4, "b": 5, "c": 6, "d": 7}


@pytest.fixture(scope="module")
def audio(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("audio"), np.random.default_rng(0)
    for name, seconds in SECONDS.items():
        notes = np.zeros(seconds * RATE_HZ)
        notes[rng.integers(0, len(notes), 3 * seconds)] = 1
        write_audio(folder / f"{name}.wav", lfilter([1], [1, -0.9995], notes) * rng.normal(size=len(notes)))
    return folder


def listeners(audio, effect):
    """Three listeners whose trials last as long as their sound. Only a spatial filter escapes the shared noise."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame([(s, n) for s in "XYZ" for n in SECONDS for _ in range(4)], columns=["subject", "stimulus"])
    signals = 0.5 * rng.normal(size=(48, 4, 448)) + 8 * rng.normal(size=(48, 1, 448))
    for name in SECONDS:
        curve = np.r_[np.zeros(8), np.diff(envelope(read_audio(audio / f"{name}.wav")))][: 64 * SECONDS[name]]
        signals[table["stimulus"] == name, :, : len(curve)] += effect * np.outer([1, -1, 1, -1], curve / curve.std())
    mask = np.ones((48, 4), bool)
    mask[5, 1], signals[5, 1] = False, np.nan
    return miirjax.Trials(1e-6 * signals, 64, table, lengths=64 * table["stimulus"].map(SECONDS), mask=mask)


def percent(result):
    return result.tables["accuracy"]["accuracy_pct"].item()


@pytest.mark.slow
@pytest.mark.parametrize("command", ["retrieve", "reconstruct"])
def test_a_response_is_found_and_length_alone_gives_chance(audio, command):
    found, null = (getattr(miirjax, command)(listeners(audio, effect), audio=audio) for effect in (1, 0))
    assert percent(found) > 90
    assert ("--split leave-out:stimulus" in found.summary) == (command == "retrieve")
    assert found.tables["pooled"]["accuracy_pct"].iloc[-1] == 100
    assert percent(null) <= null.tables["accuracy"]["threshold_pct"].item()
    assert (null.predictions["rank"] == 1).equals(null.predictions["true"] == null.predictions["predicted"])
    assert "length-confound" not in [finding.id for finding in null.findings]


def test_a_trial_is_scored_without_its_listener_or_song(audio):
    trials = listeners(audio, 1)
    related = ((trials.table["subject"] == "X") | (trials.table["stimulus"] == "a")).to_numpy() & (np.arange(48) > 0)
    changed = trials.replace(signals=np.where(related[:, None, None], -trials.signals, trials.signals))
    before, after = (miirjax.retrieve(one, audio=audio).tables["scores"].to_numpy() for one in (trials, changed))
    np.testing.assert_allclose(before[0], after[0], atol=1e-6)
    assert np.abs(before[-1] - after[-1]).max() > 1e-4


def test_twins_are_held_out_together_in_outer_and_inner_folds(audio):
    trials = listeners(audio, 0)
    trials = trials.replace(table=trials.table.assign(song=trials.table["stimulus"].replace("b", "a")))
    listening = open_listening(trials, "stimulus", audio, "skip", None)
    folds, songs = _unseen_folds(listening), trials.labels("song")
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(48))
    for fold, job in zip(folds, jobs(listening, folds), strict=True):
        inner = [song for rows in job.inner for song in set(songs[rows[rows >= 0]])]
        assert sorted([*inner, songs[fold.test[0]]]) == ["a", "c", "d"]


def test_twins_count_under_any_target_and_an_unreadable_distractor_is_only_named(audio, tmp_path):
    shutil.copytree(audio, tmp_path / "audio")
    (tmp_path / "audio/rest.wav").touch()
    trials = listeners(audio, 0)
    table = trials.table.rename(columns={"stimulus": "piece"}).assign(song=trials.table["stimulus"].replace("b", "a"))
    options = RetrieveOptions(target="piece", audio=tmp_path / "audio")
    listening = open_candidates(trials.replace(table=table), options, "skip", None)
    assert (song_column(listening), len(listening.sounds)) == ("song", 4)
    assert "rest.wav is not readable" in listening.findings[0].evidence


def test_a_listener_meets_the_version_they_heard(audio):
    trials = listeners(audio, 0).select([0, 4, 16, 20])
    trials = trials.replace(table=trials.table.assign(cue_s=[0, 0, 0.5, 0]))
    listening = open_candidates(trials, RetrieveOptions(audio=audio), "skip", None)
    scores = candidate_scores(listening, np.tile(np.arange(5.0), (4, 1)))
    assert list(scores) == ["a", "b", "c.wav", "d.wav"]
    assert scores["a"].tolist() == [0, 0, 2, 2]


@pytest.mark.slow
def test_trial_decoders_on_components_write_their_sound(audio, cli):
    trials = listeners(audio, 2).select(where={"subject": "Y"})
    np.savez(
        "lab.npz", signals=trials.signals, sfreq=64, lengths=trials.lengths, piece=trials.labels("stimulus").astype(str)
    )
    options = ("--target", "piece", "--recipe", "published", "--set", "components=2", "--out", "run")
    assert cli("reconstruct", "lab.npz", "--audio", audio, *options)[0] == 0
    result = miirjax.load_run("run")
    assert percent(result) > 90
    heard, made = (envelope(read_audio(path))[:256] for path in (audio / "b.wav", result.folder / "audio/02-b.wav"))
    assert np.corrcoef(heard, made)[0, 1] > 0.5


@pytest.mark.parametrize(
    ("command", "home", "name"),
    [("retrieve", forward, "RetrieveSettings"), ("reconstruct", backward, "ReconstructSettings")],
)
def test_a_stopped_run_resumes_with_the_defaults_it_recorded(command, home, name, tmp_path, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[1] / "formats" / "v1")
    monkeypatch.setattr(miirjax.Result, "_pictures", lambda _: [])
    stored, run = miirjax.load_run(command), getattr(miirjax, command)
    shutil.copytree(command, tmp_path / "run", ignore=shutil.ignore_patterns("results.json", "*.csv"))
    # No trial is this long, so the new default shows wherever it is used.
    later = dataclasses.make_dataclass(
        name, [("duration_s", float | None, 60.0)], bases=(getattr(home, name),), frozen=True
    )
    monkeypatch.setattr(home, name, later)
    arguments = stored.record["arguments"]
    with pytest.raises(miirjax.InputError, match="window of 60 s"):
        run("trials", **arguments, out=tmp_path / "new")
    with pytest.raises(miirjax.InputError, match=r"last_lag_s was 0\.1 and is now"):
        run("trials", **arguments | {"settings": None}, out=tmp_path / "run")
    resumed = run("trials", **arguments, out=tmp_path / "run")
    assert resumed.record["settings"].items() >= stored.record["settings"].items()
    assert resumed.predictions["predicted"].tolist() == stored.predictions["predicted"].tolist()


def test_mistakes_are_named(audio, tmp_path):
    trials = listeners(audio, 0)
    for arguments, message in [
        ({}, "no audio for a, b, c, d"),
        ({"audio": audio, "target": "piece"}, "no column 'piece'"),
        ({"audio": audio, "split": "within-trial"}, "leave-out:COLUMN"),
        ({"audio": audio, "settings": {"duration_s": 4.5}}, "Trials 0, 1.*shorter"),
        ({"audio": audio, "settings": {"last_lag_s": -1}}, "lags must run forwards"),
    ]:
        with pytest.raises(miirjax.InputError, match=message):
            miirjax.retrieve(trials, **arguments)
    shutil.copytree(audio, tmp_path / "audio")
    shutil.copy(audio / "a.wav", tmp_path / "audio/d.wav")
    with pytest.raises(miirjax.InputError, match=r"d\.wav has 4 s of music, much less than the 7 s of trial 12"):
        miirjax.reconstruct(trials, audio=tmp_path / "audio")


@pytest.mark.slow
def test_unseen_songs_are_retrieved_from_the_real_excerpt(real_data):
    result = miirjax.retrieve(real_data / "openmiir-excerpt")
    assert len(result.predictions) == 300
    assert percent(result) >= 17


@pytest.mark.slow
def test_an_audit_refits_with_mismatched_and_shifted_sounds(audio):
    trials = listeners(audio, 1)
    run = miirjax.reconstruct(trials, audio=audio)
    mismatched, shifted = miirjax.audit(run, data=trials, permutations=19).tables["controls"].itertuples()
    assert mismatched.accuracy_pct == pytest.approx(percent(run))
    # Four sounds have 24 orders, so a shuffle may be the true one.
    assert mismatched.p <= 0.15 and mismatched.chance_pct < 45
    assert shifted.accuracy_pct < 50
