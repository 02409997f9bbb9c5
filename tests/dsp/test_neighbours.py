import numpy as np
import pytest
from scipy import stats

from miirjax.analysis.neighbours import choose_neighbours, expected_bins, first_passed_bin

HZ = np.arange(129) / 10
NONE = np.zeros(len(HZ), bool)


def test_surprise_is_the_f_test_and_is_exponential_in_noise_of_any_level():
    power = np.random.default_rng(2).exponential(size=(200, len(HZ))) * np.logspace(-12, 4, 200)[:, None]
    found = choose_neighbours(NONE, 5).surprise(power)
    ratio = power[0, 40] / np.r_[power[0, 34:39], power[0, 42:47]].mean()
    np.testing.assert_allclose(found[0, 40], -stats.f.logsf(ratio, 2, 20), rtol=1e-4)
    assert np.flatnonzero(np.isfinite(found[0])).tolist() == list(range(7, 122))
    assert stats.kstest(found[:, 10:120:14].ravel(), "expon").pvalue > 0.01


def test_named_harmonics_and_the_rest_of_their_series_are_no_neighbours():
    neighbours = choose_neighbours(expected_bins(HZ, [1.2, 1.6, 2.0]), 5)
    assert neighbours.members[[12]].indices.tolist() == [5, 6, 7, 9, 10, 14, 15, 17, 18, 19]


@pytest.mark.parametrize("slope", [0, 1, 2])
def test_the_edge_of_a_high_pass_is_no_peak(slope):
    hz = HZ.clip(0.05)
    power = (hz**-slope / (1 + (1 / hz) ** 8) ** 2)[None]

    def highest(first_passed):
        return np.nanmax(power / choose_neighbours(NONE, 5, first_passed).background(power))

    assert highest(0) > 1.4
    assert highest(first_passed_bin(HZ, power[0], NONE)) < 1.25
    assert first_passed_bin(HZ, hz**-slope, NONE) == 0
