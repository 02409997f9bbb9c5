"""Studies whose labels belong to blocks, recordings, songs or listeners, from the command to its verdict."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import miirjax
from miirjax import Trials
from miirjax.commands.decode.default_split import with_split
from miirjax.commands.decode.design import run_folds
from miirjax.evaluation.design import describe_design
from miirjax.options import DecodeOptions
from scripts.calibration import noise
from scripts.calibration.noise import crossing

TEMPLATE = {"target": "y", "method": "raw+template"}
MOODS = np.array([0, 1, 1, 0, 1, 0, 0, 0, 1, 1, 0, 1])


def cautions(result):
    return {finding.id for finding in result.findings if finding.level == "caution"}


def verdict(result):
    return result.tables["group"]["verdict"][0]


def study(table, *marked_by, seed=0):
    """Noise, and a wave of its own for each combination of these columns."""
    random = np.random.default_rng(seed)
    units = table.groupby(list(marked_by)).ngroup().to_numpy()
    waves = np.random.default_rng(100).normal(size=(units.max() + 1, 4, 64))
    return Trials(1e-5 * (random.normal(size=(len(table), 4, 64)) + waves[units]), 64, table)


def default_folds(table, **options):
    trials, options = (
        Trials(np.zeros((len(table), 1, 1)), 1, table),
        DecodeOptions(target="y", method=["raw+svm"], **options),
    )
    split = with_split(trials, options, describe_design(trials, "y")).split
    return split, run_folds(trials, DecodeOptions(target="y", split=split, pool=options.pool))


def songs(name="piece", first=0):
    table = crossing(subject=5, block=3, song=8)
    return table.assign(y=table["song"] % 2, song=table["song"] + first).rename(columns={"song": name})


@pytest.mark.parametrize("pool", [False, True])
def test_the_default_split_holds_out_what_the_labels_belong_to(pool):
    table = crossing(subject=6, block=2, k=10)
    assert default_folds(table.assign(y=table["subject"] % 2), pool=pool)[0] == "leave-out:subject"
    assert default_folds(songs("Lied"), pool=pool)[0] == "leave-out:Lied"
    table = crossing(subject=2, part=12, k=5)
    table = table.assign(y=np.r_[MOODS, MOODS[::-1]].repeat(5))
    assert default_folds(table, pool=pool)[0] == "leave-out:part"
    split, folds = default_folds(table[["subject", "y"]], pool=pool)
    parts = table.groupby(["subject", "part"]).ngroup().to_numpy()
    assert split == "leave-out:unit"
    assert not any(np.isin(parts[fold.test], parts[fold.train]).any() for fold in folds)


def test_many_trials_with_windows_are_dealt_whole_into_five_folds():
    table = crossing(trial=60, k=3)
    split, folds = default_folds(table.assign(y=np.random.default_rng(0).permutation(60).repeat(3) % 2))
    assert (split, len(folds)) == ("leave-out:unit", 5)
    assert all((np.bincount(fold.test // 3) % 3 == 0).all() for fold in folds)


def test_a_stopped_run_keeps_the_default_split_that_it_began_with(tmp_path, no_figures, capsys):
    trials = study(songs("song"), "song")
    first = miirjax.decode(trials, split="leave-out:block", out=tmp_path, **TEMPLATE)
    (tmp_path / "results.json").unlink()
    manifest = json.loads((tmp_path / "run.json").read_text())
    del manifest["arguments"]["units"]  # as the release that chose blocks recorded it
    (tmp_path / "run.json").write_text(json.dumps(manifest))
    resumed = miirjax.decode(trials, out=tmp_path, **TEMPLATE)
    assert "resuming with 15 of 15" in capsys.readouterr().err
    assert resumed.predictions.equals(first.predictions) and verdict(resumed) == "only on known stimuli"
    assert "units" not in resumed.record["arguments"]


def test_sorted_rows_get_a_caution_that_names_the_column_unless_the_user_vouches_for_them():
    trials = study(crossing(subject=5, y=2, k=12), "y")
    doubted = miirjax.decode(trials, **TEMPLATE)
    assert (verdict(doubted), cautions(doubted)) == ("only if interleaved", {"unknown-order"})
    assert "`order`" in doubted.findings[0].remedy
    stated = miirjax.decode(trials, units=["trial"], **TEMPLATE)
    assert (verdict(stated), cautions(stated)) == ("above chance", set())
    assert "As stated, the labels belong to 120 single trials." in stated.summary
    lines = stated.figure("accuracy").axes[0].get_legend_handles_labels()[1]
    assert "Chance" in lines and not any("hreshold" in label for label in lines)


def test_predict_knows_which_songs_listeners_and_blocks_were_trained_on():
    run = miirjax.decode(study(songs(), "y"), **TEMPLATE)
    assert (verdict(run), cautions(run)) == ("above chance", set())
    assert verdict(miirjax.predict(run, study(songs(), "y", seed=1))) == "only on known stimuli"
    assert verdict(miirjax.predict(run, study(songs().drop(columns="piece"), "y", seed=1))) == "only on known stimuli"
    new = miirjax.predict(run, study(songs(first=8), "y", seed=1))
    assert (verdict(new), cautions(new)) == ("above chance", set())
    assert verdict(miirjax.predict(run, study(songs(), "y"))) == "only within trials"

    table = crossing(subject=10, k=12)
    table = table.assign(y=table["subject"] % 2)
    run = miirjax.decode(study(table, "subject"), **TEMPLATE)
    assert verdict(miirjax.predict(run, study(table, "subject", seed=1))) == "only on known listeners"

    table = crossing(run=12, k=10).assign(y=MOODS.repeat(10))
    run = miirjax.decode(study(table, "run"), **TEMPLATE)
    assert verdict(miirjax.predict(run, study(table, "run", seed=1))) == "only within trials"


def speech(listeners, blocks):
    """Each block is one passage, in ten windows of 5 s."""
    recorded = noise.recordings()[:listeners, :blocks]
    return recorded.reshape(listeners, blocks, 8, 10, 320).transpose(0, 1, 3, 2, 4)


@pytest.mark.parametrize("seed", range(3))
def test_real_eeg_in_blocks_of_random_moods_shows_nothing(real_data, seed):
    files = sorted((real_data / "muse").glob("*.csv"))
    whole = np.array([pd.read_csv(file).iloc[:30720, 1:5].to_numpy().T * 1e-6 for file in files], np.float32)
    windows = signal.resample_poly(whole, 1, 2, axis=2, padtype="line").reshape(6, 4, 40, 384).transpose(0, 2, 1, 3)
    table = crossing(block=12, window=20).assign(order=range(240))
    table["mood"] = np.random.default_rng(seed).permutation(["happy", "sad"] * 6)[table["block"]]
    run = miirjax.decode(Trials(windows.reshape(240, 4, 384), 128, table), target="mood")
    assert run.tables["group"][["over", "verdict"]].iloc[0].tolist() == ["blocks", "not shown"]
    assert "the labels belong to 12 blocks" in run.summary and not cautions(run)
    assert run.tables["accuracy"]["p"][0] > 0.01


@pytest.mark.parametrize("column", ["trial", "recording"])
def test_real_windows_of_one_passage_are_told_apart_only_within_trials(real_data, column):
    table = crossing(subject=6, stimulus=5, window=10)
    trials = noise.as_trials(speech(6, 5), table.assign(**{column: table["stimulus"] + 1}))
    run = miirjax.decode(trials, target="stimulus", method="spectrum+lda")
    assert verdict(run) == "only within trials" and "shared-trial" in cautions(run)


def test_real_listeners_who_are_called_musicians_at_random_are_held_out(real_data):
    table = crossing(subject=10, block=2, piece=10)
    table["group"] = np.random.default_rng(0).permutation(["musician", "other"] * 5)[table["subject"]]
    trials, given = noise.as_trials(speech(10, 2), table), {"target": "group", "method": "spectrum+lda"}
    for pool in (False, True):
        run = miirjax.decode(trials, pool=pool, **given)
        assert run.record["arguments"]["split"] == "leave-out:subject"
        assert (verdict(run), cautions(run)) == ("not shown", set())
    leaky = miirjax.decode(trials, pool=True, split="leave-out:block", **given)
    assert (verdict(leaky), cautions(leaky)) == ("only on known listeners", {"subject-confound"})


def test_an_audit_finds_windows_of_one_recording_confounded():
    table = crossing(subject=5, y=2, k=12)
    trials = study(table.assign(trial=table["y"] + 1), "subject", "trial")
    audit = miirjax.audit(miirjax.decode(trials, **TEMPLATE), data=trials, permutations=19)
    assert audit.tables["verdict"]["verdict"][0] == "confounded"
    assert "the labels belong to 10 trials" in audit.summary
