import numpy as np
import pandas as pd
import pytest
from scipy.stats import zscore

import miirjax
from miirjax import InputError, Trials
from miirjax.evaluation.accuracy import accuracy_row
from miirjax.evaluation.confounds import ALPHA, check_labels, check_windows
from miirjax.evaluation.controls import drift_task, shuffled_labels
from miirjax.evaluation.design import describe_design, design_by_names
from miirjax.evaluation.overlap import require_separate
from miirjax.evaluation.sharing import shared_by
from miirjax.evaluation.splits import make_folds, rows_by_value
from tests.toys import tones


def found(trials, target, split="leave-out:trial", cue_s=0.0):
    design = describe_design(trials, target)
    findings = check_labels(design, shared_by(make_folds(trials, split), design))
    findings += check_windows(design, trials.lengths / trials.sfreq, np.broadcast_to(cue_s, len(trials)))
    assert all(finding.evidence and finding.remedy for finding in findings)
    return {finding.id for finding in findings}


def shuffled(trials, target, held_out, count, describe=describe_design):
    return shuffled_labels(describe(trials, target), trials.table, held_out, count, 0)


def labelled(**table):
    return Trials(np.zeros((len(table["y"]), 1, 1)), 10, table)


def rhythm(*confounds, subjects=4, order="random"):
    settings = {"duration_s": 1, "channels": 1, "order": order}
    return miirjax.simulate("rhythm", subjects=subjects, effect=0, confounds=confounds, settings=settings)


def test_the_real_order_of_each_rhythm_subject_is_confounded():
    trials = rhythm(subjects=13, order="real")
    for rows in rows_by_value(trials.labels("subject")).values():
        assert found(trials.select(rows), "culture") == {"order-confound"}


def test_each_planted_confound_is_found_and_a_randomised_design_passes():
    assert found(rhythm(), "culture") == set()
    # Subjects hear the rhythms of their favoured culture twice.
    assert found(rhythm("subject"), "culture") == {"subject-confound", "shared-stimulus"}
    assert found(rhythm("length"), "culture") == {"length-confound"}
    assert found(rhythm("trial"), "culture", "within-trial") == {"shared-trial", "shared-stimulus"}
    trials = rhythm()
    assert found(trials, "culture", cue_s=2.0) == {"cue-included"}
    assert found(trials, "culture", cue_s=1 + (trials.labels("culture") == "Western")) == {
        "cue-included",
        "length-confound",
    }


def test_pieces_of_one_recording_count_as_one_trial():
    trials = tones()
    trials = trials.replace(table=trials.table.assign(recording=trials.table["tone"]))
    assert "shared-trial" in found(trials, "tone", "leave-out:block")
    assert "shared-trial" not in found(trials, "tone", "leave-out:subject")


@pytest.mark.parametrize("column", ["session", "run", "block"])
def test_a_class_for_each_session_is_found_however_the_table_says_so(column):
    y = np.repeat([0, 1], 20)
    names = {column: np.array(["first", "second"])[y]}
    assert found(labelled(y=y, **names), "y") == {"shared-trial"}
    assert found(labelled(y=y, order=np.arange(40) % 20, **names), "y") == {"shared-trial", "order-confound"}
    assert found(labelled(y=y, onset_s=np.arange(40) % 20 * 2.5, **names), "y") == {"shared-trial", "order-confound"}


def test_one_empty_cell_does_not_hide_the_order():
    assert found(labelled(y=np.arange(40) // 20, order=[np.nan, *range(39)]), "y") == {"order-confound"}


def test_many_blocks_in_a_random_order_pass_if_they_are_held_out_whole():
    block, shuffled = np.arange(96) // 6, np.random.default_rng(0).permutation(16) % 2
    assert found(labelled(y=shuffled[block], block=block), "y", "leave-out:block") == set()
    assert found(labelled(y=shuffled[block], block=block), "y") == {"shared-trial"}
    assert found(labelled(y=block // 8, block=block), "y", "leave-out:block") == {"order-confound"}


def test_rows_sorted_by_class_are_no_evidence_of_order():
    trials = tones(per_class=20)
    trials = trials.select(np.argsort(trials.labels("tone")))
    assert found(trials, "tone") == set()
    coarse = trials.replace(table=trials.table.assign(order=trials.table["block"]))
    assert found(coarse, "tone", "leave-out:block") == set()
    assert found(coarse, "tone") == {"unknown-order"}


def test_numbered_blocks_stand_in_for_a_missing_order():
    table = tones(per_class=20).table.drop(columns="order")
    assert found(tones(per_class=20).replace(table=table), "tone") == set()
    blocked = table.assign(block=1 + (table["tone"] == "8Hz"))
    assert found(tones(per_class=20).replace(table=blocked), "tone") == {"shared-trial", "order-confound"}


def test_false_alarms_come_at_about_the_nominal_rate():
    rng, alarms = np.random.default_rng(0), []
    for _ in range(200):
        table = {"subject": np.arange(48) // 16, "order": np.arange(48) % 16, "label": rng.integers(0, 3, 48)}
        trials = Trials(np.zeros((48, 1, 50)), 10, table, lengths=rng.integers(30, 50, 48))
        alarms += found(trials, "label", "within-trial") - {"shared-trial"}
    assert pd.Series(alarms).value_counts().max() <= 200 * ALPHA * 3.5
    assert len(alarms) >= 3


def test_overlapping_windows_are_refused_by_their_times_or_their_samples():
    recording = np.random.default_rng(0).standard_normal((2, 1000)).round(1)

    def windows(hop):
        starts = hop * np.arange(8)
        table = {"block": np.arange(8) % 2, "recording": ["a"] * 8, "onset_s": starts / 100}
        return Trials(np.stack([recording[:, start : start + 100] for start in starts]), 100, table)

    overlapping = windows(60)
    without_times = overlapping.replace(table=overlapping.table[["block"]])
    without_copies = overlapping.replace(signals=overlapping.signals.cumsum(axis=2))
    z_scored = without_times.replace(signals=zscore(overlapping.signals, axis=2))
    for trials in (without_times, without_copies, z_scored):
        for split in ("leave-out:block", "within-trial"):
            with pytest.raises(InputError, match="share samples"):
                require_separate(trials, make_folds(trials, split))
        # What no model sees may be shared.
        folds = make_folds(trials, "leave-out:block")
        require_separate(trials.replace(start_s=-0.4), folds)
        require_separate(trials, folds, start_s=0.4)
        require_separate(trials, folds, duration_s=0.6)
    require_separate(windows(100), make_folds(windows(100), "leave-out:block"))


def test_a_trial_tested_many_times_counts_once_and_naming_the_commonest_class_is_chance():
    once = pd.DataFrame({"trial": range(20), "true": [0] * 15 + [1] * 5, "predicted": 0})
    row = accuracy_row(pd.concat([once] * 12), 2)
    assert row == accuracy_row(once, 2)
    assert [row[name] for name in ("trials", "accuracy_pct", "chance_pct", "balanced_pct")] == [20, 75, 50, 50]
    assert row["low_pct"] < 50 < row["threshold_pct"] and row["p"] > 0.5


@pytest.mark.parametrize("describe", [describe_design, design_by_names])
def test_labels_are_shuffled_at_the_level_where_they_were_assigned(describe):
    def shuffles(trials, target, *constant_in):
        level, labelings = shuffled(trials, target, None, 30, describe)
        table = pd.DataFrame(labelings.T)
        assert len(np.unique(labelings, axis=0)) > 3
        assert (table.groupby([trials.labels(name) for name in constant_in]).nunique() == 1).all(axis=None)
        return level, table

    trials = tones(subjects=4)
    level, table = shuffles(trials, "tone", "subject", "order")
    assert level == "trial"
    assert (table.groupby([trials.table["subject"], trials.table["block"]]).sum() == 4).all(axis=None)
    study = rhythm()
    level, table = shuffles(study, "culture", "stimulus")
    assert level == "stimulus"
    assert (table.groupby(study.table["subject"]).sum() == 12).all(axis=None)
    blocked = trials.table.assign(block=lambda t: t["order"] // 4, tone=lambda t: t["block"] % 2)
    assert shuffles(trials.replace(table=blocked), "tone", "subject", "block")[0] == "block"
    many = tones(subjects=8)
    assert (
        shuffles(many.replace(table=many.table.assign(y=many.table["subject"] < "P5")), "y", "subject")[0] == "subject"
    )
    # Rejected trials give every stimulus other listeners, and it must still trade its label whole.
    y, (subject, stimulus) = np.arange(64) % 2, np.indices((8, 8)).reshape(2, -1)
    gappy = labelled(y=y, subject=subject, stimulus=stimulus).select(subject != stimulus)
    assert shuffles(gappy, "y", "stimulus")[0] == "stimulus"
    # Blocks are numbered anew in each session, and no stimulus is heard twice.
    session, block = np.indices((2, 4, 8)).reshape(3, -1)[:2]
    nested = labelled(y=(session + block) % 2, session=session, block=block, stimulus=range(64))
    assert shuffles(nested, "y", "session", "block")[0] == "block"
    assert shuffled(labelled(y=y, take=stimulus), "y", "take", 30, describe)[0] == "take"


@pytest.mark.parametrize("column", ["subject", "stimulus", "run"])
def test_too_few_shuffles_for_significance_are_no_test(column):
    with pytest.raises(InputError, match=f"assigned by {column}.*only renames"):
        shuffled(labelled(y=np.arange(40) % 2, **{column: np.arange(40) % 4}), "y", None, 999)


def test_the_drift_control_stays_within_one_class():
    trials = rhythm(order="real")
    rows, halves, groups = drift_task(trials, describe_design(trials, "culture"))
    table = trials.table.iloc[rows].assign(half=halves, group=groups)
    assert (table.groupby("group")[["subject", "culture"]].nunique() == 1).all(axis=None)
    assert ((table["order"] % 12 < 6) == (table["half"] == "early")).all()


def test_one_class_after_the_other_is_found_whatever_its_blocks_are_called():
    part = np.arange(80) // 10
    assert found(labelled(y=part // 4, part=part), "y", "leave-out:part") == {"order-confound"}
    assert found(labelled(y=part % 2, part=part), "y", "leave-out:part") == set()
    assert found(labelled(y=part // 4, part=np.array(list("hgfedcba"))[part]), "y", "leave-out:part") == {
        "unknown-order"
    }
    # Two listeners share the values, so they may be songs.
    twice = {"y": np.tile(part // 4, 2), "subject": np.arange(160) // 80}
    assert found(labelled(**twice, part=np.tile(part, 2)), "y", "leave-out:part") == {"unknown-order"}
    assert found(labelled(**twice, song=np.tile(part, 2)), "y", "leave-out:song") == set()
