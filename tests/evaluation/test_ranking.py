import numpy as np
import pytest

from miirjax.evaluation.ranking import pooled_accuracies, rank_means, top_accuracies

# The true candidates come first, second, fourth and first.
SCORES = np.array([[9.0, 1, 2, 3], [4, 5, 0, 1], [3, 0, 2, 1], [0, 1, 2, 1]])
TRUE = np.array([0, 0, 1, 2])


def test_ranks_are_measured_against_a_guess_among_the_stimuli_heard():
    tops = top_accuracies(SCORES, TRUE)
    assert tops[["top", "accuracy_pct", "chance_pct"]].to_numpy().tolist() == [
        [1, 50, pytest.approx(100 / 3)],
        [3, 75, 100],
    ]
    wanted = {"reciprocal_rank": 2.75 / 4, "chance": 1 / 2 + 1 / 8 + 1 / 12, "r_heard": 15 / 4, "r_others": 20 / 12}
    assert rank_means(SCORES, TRUE) == pytest.approx(wanted)


def test_a_sure_trial_outweighs_a_doubtful_one_when_pooled():
    scores = np.array([[5.0, 0], [0, 1], [0, 5], [1, 0]])
    pooled = pooled_accuracies(scores, np.array([0, 0, 1, 1]), np.zeros(4), seed=0)
    assert pooled[["trials", "sets", "accuracy_pct"]].to_numpy().tolist() == [[1, 4, 50], [2, 2, 100]]
