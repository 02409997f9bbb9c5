import numpy as np
import pandas as pd
import pytest
from scipy import stats

from miirjax import InputError, evaluation
from miirjax.evaluation import statistics
from miirjax.evaluation.accuracy import confusion
from miirjax.training.inner_folds import repetition_folds


@pytest.mark.parametrize(
    ("trials", "classes", "p", "percent"),
    [
        (540, 12, 0.001, 12.22),
        (540, 3, 0.001, 39.63),
        (540, 2, 0.001, 56.67),
        (108, 12, 0.001, 17.59),
        (108, 12, 0.05, 12.96),
    ],
)
def test_thresholds_are_the_published_ones(trials, classes, p, percent):
    assert 100 * statistics.binomial_threshold(trials, 1 / classes, p) == pytest.approx(percent, abs=0.005)


@pytest.mark.parametrize("correct", [0, 7, 40])
def test_binomial_figures_match_scipy(correct):
    assert statistics.binomial_interval(correct, 40) == pytest.approx(
        tuple(stats.binomtest(correct, 40).proportion_ci())
    )
    assert statistics.binomial_p(correct, 40, 0.1) == pytest.approx(stats.binomtest(correct, 40, 0.1, "greater").pvalue)


def test_mid_p_by_hand():
    first = np.array([True] * 4 + [False] + [True] * 3)
    second = np.array([False] * 4 + [True] + [True] * 3)
    assert statistics.mcnemar_mid_p(first, second) == pytest.approx(2 * (1 + 5 / 2) / 32)
    assert statistics.mcnemar_mid_p(first, first) == 1
    np.testing.assert_allclose(statistics.bonferroni(np.array([0.01, 0.6])), [0.02, 1])


@pytest.mark.parametrize(
    ("method", "correct", "mid_p"),
    [("sce_nn", 147, 0.815), ("raw_svm", 100, 2.02e-4), ("end_to_end", 98, 1.42e-4), ("mean_svm", 67, 2.04e-10)],
)
def test_the_published_predictions_give_the_reference_values(real_data, method, correct, mid_p):
    table = pd.read_csv(real_data / "openmiir-published" / "predictions.csv")
    best, other = ((table[name] == table["true"]).to_numpy() for name in ("sce_svm", method))
    assert (best.sum(), other.sum()) == (149, correct)
    assert statistics.mcnemar_mid_p(best, other) == pytest.approx(mid_p, rel=0.005)


def test_matrix_correlation_ignores_the_diagonal_and_tests_by_shuffling():
    first, unrelated, noise = np.random.default_rng(0).normal(size=(3, 8, 8))
    second = first + 0.5 * noise + 100 * np.eye(8)
    upper = np.triu_indices(8, 1)
    r, p = statistics.matrix_correlation(first, second, 199)
    assert r == pytest.approx(stats.pearsonr((first + first.T)[upper], (second + second.T)[upper]).statistic)
    assert p == 1 / 200
    assert statistics.matrix_correlation(first, unrelated, 199)[1] > 0.05
    assert np.isnan(statistics.matrix_correlation(first, np.eye(8))).all()
    first[7] = np.nan
    seven = statistics.matrix_correlation(first[:7, :7], second[:7, :7], 1)[0]
    assert statistics.matrix_correlation(first, second, 1)[0] == pytest.approx(seven)


def test_inner_folds_are_repetitions_in_recording_order():
    labels, subjects = np.tile([0, 1], 6), np.repeat([0, 1], 6)
    assert list(repetition_folds(labels, subjects, -np.arange(12), 5)) == [2, 2, 1, 1, 0, 0] * 2
    assert list(repetition_folds(labels, 0 * subjects, np.arange(12), 2)) == [0] * 6 + [1] * 6
    assert list(repetition_folds(labels, np.arange(12) // 2, np.arange(12), 3)) == [0] * 4 + [1] * 4 + [2] * 4


def test_a_guess_that_is_no_class_counts_against_its_row_of_the_confusion_matrix():
    predictions = pd.DataFrame({"trial": range(4), "true": [*"aaab"], "predicted": [*"azbb"]})
    np.testing.assert_allclose(confusion(predictions, np.array([*"ab"])), [[1 / 3, 1 / 3], [0, 1]])


def test_a_class_that_is_ruled_out_does_not_disturb_the_rank():
    assert evaluation.true_rank(np.array([[0.2, -np.inf, 0.7]] * 3), [0, 1, 2]).tolist() == [2, 3, 1]


def test_percentages_and_classes_are_not_taken_for_shares_and_hits():
    with pytest.raises(InputError, match="Divide a percentage"):
        evaluation.binomial_p(15, 20, 50)
    with pytest.raises(InputError, match="from 0 to 20"):
        evaluation.binomial_interval(75, 20)
    with pytest.raises(InputError, match="predicted == true"):
        evaluation.mcnemar_mid_p([0, 1, 2], [2, 1, 0])
    assert evaluation.mcnemar_mid_p([1, 1, 1, 0], [0, 0, 0, 0]) == pytest.approx(1 / 8)
