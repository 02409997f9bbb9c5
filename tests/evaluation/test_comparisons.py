"""Clusters, differences between listeners, and equally much data for each value."""

import numpy as np
import pandas as pd
import pytest
from mne.stats import permutation_cluster_1samp_test
from scipy import stats

from miirjax import evaluation
from miirjax.evaluation.matching import matched_rows


def test_clusters_over_listeners_are_those_of_mne():
    gains = np.random.default_rng(0).normal(size=(7, 9, 8))
    gains[:, 2:4, 3:6] += 1
    how = {"threshold": stats.t.ppf(0.95, 6), "tail": 1, "n_permutations": 1000, "out_type": "mask"}
    _, masks, p, _ = permutation_cluster_1samp_test(gains, **how, verbose="error")
    found = evaluation.cluster_test(gains, listeners=True)
    assert len(found.p) == len(masks) > 1
    for mask, expected in zip(masks, p, strict=True):
        (number,) = np.unique(found.numbers[mask])
        assert (found.numbers == number).sum() == mask.sum()
        # MNE counts the signs as they are twice.
        assert found.p[number] == pytest.approx(expected, abs=1.01 / 128)


def test_clusters_among_shuffles_hold_their_rate():
    rng = np.random.default_rng(0)
    smooth = np.cumsum(rng.normal(size=(300, 40, 20)), axis=2)
    assert 0.02 < np.mean([evaluation.cluster_test(scores).p.min(initial=1) <= 0.05 for scores in smooth]) < 0.08


@pytest.mark.parametrize("paired", [True, False])
def test_differences_are_those_of_scipy(paired):
    rng = np.random.default_rng(0)
    first, second = 1 + rng.normal(size=7), 2 * rng.normal(size=7 if paired else 5)
    expected = stats.ttest_rel(first, second) if paired else stats.ttest_ind(first, second, equal_var=False)
    exact = stats.permutation_test(
        (first, second),
        lambda a, b: abs(a.mean() - b.mean()),
        permutation_type="samples" if paired else "independent",
        alternative="greater",
    )
    found = evaluation.compare_listeners(first, second, paired=paired)
    np.testing.assert_allclose([found.low, found.high], expected.confidence_interval())
    assert found.student_p == pytest.approx(expected.pvalue)
    assert found.exact_p == pytest.approx(exact.pvalue, abs=0.015)
    shared = evaluation.compare_listeners(first, second, paired=paired, shared_models=True)
    assert shared.high - shared.low > 2 * (found.high - found.low)


def cells(*sets):
    """From (listener, value, blocks, classes, repeats)."""
    rows = [
        (listener, value, block, label)
        for listener, value, blocks, classes, repeats in sets
        for block in range(blocks)
        for label in list(range(classes)) * repeats
    ]
    return pd.DataFrame(rows, columns=["listener", "value", "block", "label"])


def test_a_listener_keeps_equally_many_classes_blocks_and_trials_of_each_value():
    table = cells((0, 0, 2, 3, 5), (0, 1, 5, 2, 2), (1, 0, 3, 2, 1), (1, 1, 3, 2, 1))
    kept = table.iloc[matched_rows(table, pooled=False)]
    assert kept.groupby(["listener", "value", "block", "label"]).size().tolist() == [2] * 8 + [1] * 12


@pytest.mark.parametrize(("pooled", "counts"), [(False, [2, 6, 2, 2, 6, 6]), (True, [2, 8, 2, 8])])
def test_groups_keep_the_same_distribution_of_trials(pooled, counts):
    last = 8 if pooled else 6
    sizes = [(0, 2), (0, last), (1, 7), (1, 7), (1, 8), (1, 9)]
    table = cells(*((listener, value, 1, 1, size) for listener, (value, size) in enumerate(sizes)))
    assert table.iloc[matched_rows(table, pooled)].groupby("listener").size().tolist() == counts
