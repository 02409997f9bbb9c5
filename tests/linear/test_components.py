import itertools

import jax
import numpy as np
import pytest
import scipy.linalg
from sklearn.decomposition import PCA

from miirjax.linear.components import (
    correlated_components,
    forward_model,
    principal_components,
    repetition_scatter,
    scatter,
)

SETS = np.repeat(np.arange(4), [5, 4, 3, 4])
PATTERN = np.array([1.0, 0.6, -0.4, 0.1, -0.8, 0.3])


@pytest.fixture(scope="module")
def signals():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(6, 6)) @ rng.normal(size=(len(SETS), 6, 400))
    data = noise + PATTERN[:, None] * rng.normal(size=(4, 1, 400))[SETS]
    return (data - data.mean(axis=2, keepdims=True)).astype(np.float32)


def correlation(a, b):
    return abs(np.corrcoef(a, b)[0, 1])


def test_principal_components_match_scikit_learn(signals):
    ours = principal_components(scatter(signals), 3)
    theirs = PCA(3).fit(np.concatenate(signals, axis=1).T)
    np.testing.assert_allclose(ours.filters.T, theirs.components_, atol=1e-4)
    np.testing.assert_allclose(ours.strengths, theirs.explained_variance_ratio_, rtol=1e-4)


def test_scatter_between_repetitions_is_the_sum_over_pairs(signals):
    sets = np.where(np.arange(len(SETS)) == 2, -1, SETS)
    pairs = [(a, b) for a, b in itertools.permutations(range(len(sets)), 2) if sets[a] == sets[b]]
    expected = sum(signals[a] @ signals[b].T / ((sets == sets[a]).sum() - 1) for a, b in pairs)
    within, between = repetition_scatter(signals, sets, 5)
    np.testing.assert_allclose(between, expected, atol=0.1)
    np.testing.assert_allclose(within, scatter(signals[sets >= 0]), rtol=1e-4)


def test_correlated_components_solve_the_generalised_eigenproblem(signals):
    within, between = repetition_scatter(signals, SETS, 4)
    values, vectors = scipy.linalg.eigh(np.float64(between), np.float64(within))
    found = jax.jit(correlated_components, static_argnums=2)(within, between, 2)
    np.testing.assert_allclose(found.strengths, values[:-3:-1], atol=1e-3)
    assert correlation(found.filters[:, 0], vectors[:, -1]) > 0.9999
    assert correlation(forward_model(found.filters, within)[:, 0], PATTERN) > 0.99


@pytest.mark.parametrize("shrinkage", [0.0, 0.1])
def test_units_do_not_matter(signals, shrinkage):
    volts, microvolts = (
        correlated_components(*repetition_scatter(signals * unit, SETS, 4), 1, shrinkage) for unit in (1e-6, 1)
    )
    np.testing.assert_allclose(volts.filters, microvolts.filters, rtol=1e-2, atol=1e-3)


def test_a_duplicated_channel_changes_nothing(signals):
    doubled = np.concatenate([signals, signals[:, :1]], axis=1)
    full, deficient = (correlated_components(*repetition_scatter(x, SETS, 4), 7) for x in (signals, doubled))
    np.testing.assert_allclose(deficient.strengths, [*full.strengths, 0], atol=1e-3)
    assert not deficient.filters[:, 6].any()
    assert np.isfinite(forward_model(deficient.filters, scatter(doubled))).all()
