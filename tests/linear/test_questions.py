"""The pure functions under `--over-time`, `--regress` and `isc`, against outside oracles."""

import jax
import numpy as np
import pytest
from mne.decoding import GeneralizingEstimator
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge

from miirjax import InputError, linear


def test_accuracy_over_time_is_that_of_mne():
    rng = np.random.default_rng(0)
    labels = np.arange(90) % 3
    signals = rng.normal(size=(5, 5)) @ rng.normal(size=(90, 5, 6)) + rng.normal(size=(3, 5, 6))[labels]
    peer = GeneralizingEstimator(LinearDiscriminantAnalysis("lsqr", "auto", [1 / 3] * 3), verbose="error")
    expected = peer.fit(signals[:60], labels[:60]).score(signals[60:], labels[60:])

    @jax.jit
    def ours(volts):
        decoder = linear.fit_moments(volts, np.where(np.arange(90) < 60, labels, -1), 3)
        return linear.accuracy_over_time(decoder, volts[60:], labels[60:])

    np.testing.assert_allclose(ours(1e-5 * signals), expected, atol=1e-6)
    assert not np.allclose(expected, expected.T)


@pytest.mark.parametrize("n_features", [4, 60])
def test_regression_is_scikit_learns_with_the_penalty_of_a_plain_search(n_features):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(40, n_features)) * rng.uniform(1e-6, 1e-5, n_features)
    values = 5 + features[:, 0] / features[:, 0].std() + 0.5 * rng.normal(size=40)
    inner = np.where(np.arange(40) < 30, np.arange(40) % 3, -1)
    with_constant = np.c_[features, np.full(40, 0.1)]
    model = jax.jit(linear.fit_regression)(with_constant, np.where(inner < 0, np.nan, values), inner)

    standard = features / features[:30].std(axis=0)

    def predicted(penalty, rows):
        return Ridge(penalty * max(30, n_features)).fit(standard[rows], values[rows]).predict(standard)

    def error(penalty):
        folds = [(predicted(penalty, (inner >= 0) & (inner != fold)) - values)[inner == fold] for fold in range(3)]
        return np.mean(np.square(folds))

    best = min(10.0 ** np.arange(-2, 4), key=error)
    np.testing.assert_allclose([model.penalty, model.error], [best, error(best)], rtol=1e-3)
    np.testing.assert_allclose(with_constant @ model.weights + model.bias, predicted(best, inner >= 0), atol=1e-3)


def test_intersubject_correlation_is_the_mean_of_pairwise_correlations():
    rng = np.random.default_rng(0)
    courses = 3 + rng.normal(size=(5, 50)) * rng.uniform(1, 9, (5, 1)) + 3 * rng.normal(size=50)
    expected = (np.corrcoef(courses[:4, :40]).sum(axis=1) - 1) / 3
    courses[4] = 0.1
    courses[:, 40:] = np.nan
    found = jax.jit(linear.intersubject_correlation)(courses, np.arange(50) < 40)
    np.testing.assert_allclose(found, [*expected, np.nan], atol=1e-5)
    with pytest.raises(InputError, match="two listeners"):
        linear.intersubject_correlation(courses[:1])
