import numpy as np
import pandas as pd
import pytest

from miirjax.evaluation.tempo_errors import (
    Estimates,
    best_constant,
    chance_p,
    constant_miss_rate,
    miss_rate,
    octave_error,
)

TRUE = np.array([60.0, 62, 120, 150])


def test_half_and_double_tempi_are_no_error():
    assert octave_error(np.array([50, 100, 200, 140]), np.array(100)).tolist() == [0, 0, 0, 40]


def test_the_best_constant_may_be_an_octave_off():
    # 60 is 0, 2, 0 and 15 from the nearest octaves; 61 is 1, 1, 1 and 14, which ties.
    assert best_constant(TRUE, range(50, 200)) == (60, 4.25)


def test_an_item_is_hit_by_any_of_its_estimates():
    ranked = np.array([[63, 90], [90, 62], [124, 60], [75, 300]])
    assert [miss_rate(ranked[:, :top], TRUE, 3) for top in (1, 2)] == [0.75, 0.5]


@pytest.mark.parametrize(("count", "missed"), [(1, 0.5), (2, 0.25), (3, 0)])
def test_each_further_constant_takes_the_most_items_left(count, missed):
    assert constant_miss_rate(TRUE, range(30, 241), count, 3) == missed


@pytest.mark.parametrize("songs", [3, 8])
def test_an_error_that_a_songs_trials_share_counts_once(songs):
    rng = np.random.default_rng(0)
    true = np.repeat(np.geomspace(80, 150, songs), 20)

    def p(estimates):
        return chance_p(Estimates("trial", pd.DataFrame(), estimates[:, None], true), range(30, 241))

    assert np.mean([p(np.repeat(rng.integers(60, 200, songs), 20)) <= 0.05 for _ in range(100)]) <= 0.08
    assert p(2 * true.round()) < 0.01
