"""Intervals over listeners and songs, and folds that do not give the tested class away."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from miirjax import Trials
from miirjax.evaluation.controls import mismatches, stratified_folds
from miirjax.evaluation.design import describe_design
from miirjax.evaluation.group import Sample
from miirjax.evaluation.sharing import shared_by
from miirjax.evaluation.splits import make_folds, model_groups
from miirjax.evaluation.statistics import best_of_many_p, binomial_p, holm, sign_flip_p
from miirjax.report.content import cell_texts
from miirjax.workflow.headline import Claim, headline, held_out_text


def labelled(**table):
    return Trials(np.zeros((len(table["y"]), 1, 1)), 1, table)


SUBJECT, SONG, BLOCK = np.indices((6, 8, 10)).reshape(3, -1)
STUDY = labelled(y=SONG % 2, subject=SUBJECT, song=SONG, block=BLOCK)


def judged(split, trials=STUDY, **right):
    true = trials.labels("y")
    frames = [
        pd.DataFrame(
            {"model": model, "trial": trials.table.index, "true": true, "predicted": np.where(own, true, 1 - true)}
        )
        for model, own in right.items()
    ]
    return headline(pd.concat(frames), claim(trials, split), 2)


def claim(trials, split):
    design, folds = describe_design(trials, "y"), make_folds(trials, split)
    return Claim(design, shared_by(folds, design), trials.table.index, [], held_out_text(folds))


def test_the_exact_test_counts_every_way_to_flip_signs():
    values = np.random.default_rng(0).normal(0.4, size=16)
    for own, tolerance in ((values[:7], 1e-12), (values, 0.01)):
        sums = np.array(list(itertools.product((1, -1), repeat=len(own)))) @ own
        assert sign_flip_p(own) == pytest.approx((sums >= own.sum() - 1e-9).mean(), abs=tolerance)


def test_listeners_with_models_of_their_own_get_students_interval_and_a_paired_test():
    first, second = np.array([4, 6, 7, 8, 9, 10])[SUBJECT] > BLOCK, np.array([3, 4, 6, 5, 8, 7])[SUBJECT] > BLOCK
    group, pairs = (table.frame.iloc[0] for table in judged("leave-out:block", a=first, b=second).tables)
    a, b = (100 * own.reshape(6, -1).mean(axis=1) for own in (first, second))
    assert group["over"] == "listeners"
    assert group[["low_pct", "high_pct"]].tolist() == pytest.approx(stats.ttest_1samp(a, 50).confidence_interval())
    assert pairs[["low_pct", "high_pct"]].tolist() == pytest.approx(stats.ttest_rel(a, b).confidence_interval())
    assert (group["listeners_p"], pairs["p"]) == (3 / 64, 2 / 64)


def test_the_variance_over_songs_is_that_of_leaving_each_out():
    trials = STUDY.replace(table=STUDY.table.assign(y=BLOCK % 2))
    right = 1.0 * (np.random.default_rng(0).random(len(SONG)) < 0.3 + SONG / 12)
    sample = Sample.in_folds(describe_design(trials, "y"), make_folds(trials, "leave-out:song"), np.arange(len(right)))
    jackknife = 7 * np.var([right[song != SONG].mean() for song in range(8)])
    found = sample.estimate(right, 0.5, [sample.songs._replace(coupled=False)])
    assert found.high - found.mean == pytest.approx(stats.t.ppf(0.975, 7) * jackknife**0.5)


def test_success_on_a_few_songs_is_no_claim_about_songs_however_many_listeners_share_it():
    row = judged("leave-out:song", a=SONG < 6).tables[0].frame.iloc[0]
    assert (row["over"], row["mean_pct"], row["verdict"]) == ("listeners and songs", pytest.approx(75), "not shown")
    assert row["listeners_p"] < 0.05 < row["p"]


def test_too_few_listeners_are_said_to_be_and_do_not_lead():
    few = STUDY.select(SUBJECT < 3)
    few = few.replace(table=few.table.drop(columns="song"))
    first = judged("leave-out:block", few, a=few.labels("block") < 8)
    assert "interval over trials" in first.summary and "3 listeners are too few" in first.summary
    assert "Held out: each block in turn" in first.summary
    assert not first.tables[0].headline


def test_a_result_under_chance_is_flagged():
    assert [finding.id for finding in judged("leave-out:song", a=BLOCK < 1).findings] == ["below-chance"]
    assert not judged("leave-out:song", a=BLOCK < 5).findings


def test_testing_only_one_of_the_classes_is_not_below_chance():
    trials = STUDY.select(SONG % 2 == 0)
    answers = {"model": "a", "trial": trials.table.index, "true": 0, "predicted": 1 * (trials.labels("block") > 7)}
    assert not headline(pd.DataFrame(answers), claim(trials, "leave-out:block"), 2).findings


def test_no_p_is_zero():
    assert (p := binomial_p(5000, 5000, 0.1)) > 0
    assert cell_texts(pd.DataFrame({"p": [p], "p_bonferroni": [0.0], "r": [0.0]})) == [["<0.0001", "<0.0001", "0"]]


@pytest.mark.parametrize("classes", [[0, 0, 0, 1, 1, 1], [0, 0, 1, 1, 1, 1, 1], [0, 0, 0, 1, 1, 1, 1, 2, 2]])
@pytest.mark.parametrize("sizes", [[20], [40, 20, 20, 30]])
def test_training_shares_do_not_tell_the_tested_class(classes, sizes):
    song = np.repeat(range(len(classes)), np.resize(sizes, len(classes)))
    trials = labelled(y=(y := np.array(classes)[song]), song=song)

    def spread(folds):
        assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(y)))
        assert not any(np.isin(song[fold.test], song[fold.train]).any() for fold in folds)
        return np.ptp([np.bincount(y[fold.train]) / len(fold.train) for fold in folds], axis=0).max()

    assert spread(make_folds(trials, "leave-out:song")) > 0.1
    assert spread(make_folds(trials, "leave-out:song", target="y")) < 0.015
    assert spread(stratified_folds(model_groups(trials, True), song, y, "song")) < 0.015


def test_a_column_with_several_classes_keeps_all_its_training_trials():
    assert {len(fold.train) for fold in make_folds(STUDY, "leave-out:block", target="y")} == {72}


def test_versions_of_a_song_are_mismatched_together():
    songs = np.array([0, 1, 2, 0, 1, 2, 3, 4, 5])
    orders = mismatches(songs, 50, 0)
    assert (np.sort(orders) == np.arange(9)).all() and len(np.unique(orders, axis=0)) > 15
    assert (songs[orders[:, :3]] == songs[orders[:, 3:6]]).all()


def test_six_blocks_cannot_show_an_effect_however_well_they_are_told_apart():
    for count, word in ((6, "not shown"), (8, "above chance")):
        block = np.arange(10 * count) // 10
        row = judged("leave-out:block", labelled(y=block % 2, block=block), a=block >= 0).tables[0].frame.iloc[0]
        assert (row["over"], row["verdict"]) == ("blocks", word)
        assert row["p"] == pytest.approx(2 / math.comb(count, count // 2))


def test_a_model_that_passes_alone_does_not_as_the_best_of_many_and_a_strong_one_does():
    narrow, strong = np.array([5, 6, 6, 6, 7, 8])[SUBJECT] > BLOCK, BLOCK < 9
    random = np.random.default_rng(0)
    others = {f"guess {number}": random.random(len(BLOCK)) < 0.5 for number in range(6)}
    assert judged("leave-out:block", narrow=narrow).tables[0].frame["verdict"][0] == "above chance"
    group = judged("leave-out:block", narrow=narrow, strong=strong, **others).tables[0].frame
    assert group["verdict"][:2].tolist() == ["not shown", "above chance"]


def test_corrections_for_several_tests_match_their_definitions():
    assert holm(np.array([0.03, 0.01, 0.04])) == pytest.approx([0.06, 0.03, 0.06])
    scores = np.array([[5, 3], [1, 6], [4, 1], [0, 2]])
    assert best_of_many_p(scores).tolist() == [2 / 4, 2 / 4]
