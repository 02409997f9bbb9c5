import itertools

import numpy as np
import pytest
from scipy import stats

from miirjax.evaluation.familywise import Variance, familywise_p
from miirjax.evaluation.statistics import holm


@pytest.mark.parametrize("two_sided", [False, True])
def test_p_is_the_share_of_sign_changes_with_a_larger_t_anywhere(two_sided):
    effects = np.random.default_rng(0).normal(size=(7, 2, 3)) + np.array([0, 1, -2])

    def t(values):
        found = stats.ttest_1samp(values, 0).statistic
        return np.abs(found) if two_sided else found

    largest = np.array([t(effects * np.reshape(s, (7, 1, 1))).max() for s in itertools.product((1, -1), repeat=7)])
    np.testing.assert_allclose(familywise_p(effects, two_sided), (largest >= t(effects)[..., None]).mean(axis=-1))


def test_sampled_signs_keep_the_error_rate_and_missing_values_are_left_out():
    rng = np.random.default_rng(1)
    alarms = [familywise_p(rng.normal(size=(14, 20)).cumsum(axis=1), True).min() <= 0.05 for _ in range(300)]
    assert 0.02 < np.mean(alarms) < 0.08
    effects = np.array([[1.0, np.nan]] * 5 + [[np.nan, np.nan]])
    np.testing.assert_array_equal(familywise_p(effects), [1 / 32, np.nan])


def test_chance_that_listeners_share_is_allowed_for():
    rng = np.random.default_rng(2)
    studies = [rng.normal(size=(8, 10)) + rng.normal(size=10) for _ in range(300)]
    shared = Variance(np.ones(10), np.array(1000.0))
    assert np.mean([familywise_p(effects, True).min() <= 0.05 for effects in studies]) > 0.5
    assert 0.01 < np.mean([familywise_p(effects, True, shared).min() <= 0.05 for effects in studies]) < 0.08


def test_holms_correction_steps_down_and_keeps_the_order():
    np.testing.assert_allclose(holm(np.array([0.04, 0.01, 0.03, 0.6])), [0.09, 0.04, 0.09, 0.6])


def test_a_place_that_some_listeners_lack_can_pass_beside_many_complete_ones():
    effects = np.random.default_rng(3).normal(size=(9, 300))
    effects[:, 0] = np.r_[np.nan, 1 + 0.01 * effects[1:, 0]]
    assert familywise_p(effects, two_sided=True)[0] == 4 / 512
