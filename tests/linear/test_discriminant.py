"""Discriminant analysis against scikit-learn, and the tangent space against pyRiemann."""

import jax
import numpy as np
import pytest
from sklearn.covariance import ledoit_wolf
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import f_classif

from miirjax.linear.discriminant import explained_shares, f_test, fit_discriminant, fit_isotropic_discriminant
from miirjax.linear.riemann import riemannian_means, tangent_vectors

LABELS = np.repeat([0, 1, 2, -1], [25, 12, 7, 6])
USED = LABELS >= 0
fit = jax.jit(fit_discriminant, static_argnums=2)


def correlated(n_features):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(50, n_features)) + rng.normal(size=(50, 2)) @ rng.normal(size=(2, n_features))
    return (noise + rng.normal(size=(4, n_features))[LABELS] / 2 + 3) * rng.uniform(0.1, 10, n_features)


@pytest.mark.parametrize("n_features", [6, 120])
def test_the_discriminant_is_scikit_learns_in_any_unit(n_features):
    features = correlated(n_features)
    oracle = LinearDiscriminantAnalysis("lsqr", "auto", priors=np.ones(3) / 3).fit(features[USED], LABELS[USED])
    wanted = oracle.decision_function(features)
    wanted -= wanted.mean(axis=1, keepdims=True)
    for unit in (1, 1e-6):
        weights, biases = map(np.asarray, fit(unit * features, LABELS, 4))
        scores = unit * features @ weights[:3].T + biases[:3]
        np.testing.assert_allclose(scores - scores.mean(axis=1, keepdims=True), wanted, atol=1e-3 * wanted.std())
        assert biases[3] == -np.inf


@pytest.mark.parametrize("n_features", [6, 120])
def test_the_isotropic_discriminant_has_ledoit_and_wolfs_pooled_covariance(n_features):
    features = correlated(n_features)
    means = np.stack([features[label == LABELS].mean(axis=0) for label in range(3)])
    covariance, _ = ledoit_wolf(features[USED] - means[LABELS[USED]], assume_centered=True)
    centre = means.mean(axis=0)
    wanted = np.linalg.solve(covariance, (means - centre).T).T
    weights, biases = jax.jit(fit_isotropic_discriminant, static_argnums=2)(features, LABELS, 4)
    np.testing.assert_allclose(weights[:3], wanted, atol=1e-3 * wanted.std())
    np.testing.assert_allclose(biases, [*-(wanted * (means + centre) / 2).sum(axis=1), -np.inf], atol=1e-2)


def test_constant_features_and_classes_of_one_or_two_trials_do_no_harm():
    features = correlated(120)
    features[:, :10] = np.arange(10) / 3
    for rows in ([0, 25, 37], [0, 1, 25, 26, 37, 38]):
        weights, biases = map(np.asarray, fit(features, np.where(np.isin(np.arange(50), rows), LABELS, -1), 4))
        assert np.isfinite(weights).all() and not weights[:, :10].any()
        assert (features[rows] @ weights.T + biases).argmax(axis=1).tolist() == LABELS[rows].tolist()


def test_no_constant_is_taken_to_vary_among_many_trials():
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 3, 600)
    informative = rng.normal(size=(600, 3)) + 4 * np.eye(3)[labels]
    features = np.float32(np.hstack([informative, np.tile(rng.uniform(-70, 70, 100), (600, 1))]))
    weights, biases = map(np.asarray, fit(features, labels, 3))
    assert not weights[:, 3:].any()
    assert np.mean((features @ weights.T + biases).argmax(axis=1) == labels) > 0.98
    assert not np.any(jax.jit(explained_shares, static_argnums=2)(features, labels, 3)[3:])


def test_the_f_test_is_scikit_learns():
    features = correlated(6)
    found = jax.jit(lambda x: f_test(explained_shares(x, LABELS, 4), LABELS, 4))(features)
    np.testing.assert_allclose(found, f_classif(features[USED], LABELS[USED])[1], rtol=1e-3)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_means_and_tangent_vectors_are_pyriemanns():
    oracle = pytest.importorskip("pyriemann.tangentspace")
    samples = np.random.default_rng(0).normal(size=(50, 5, 20)) * np.arange(1, 6)[:, None]
    covariances = (samples + samples[:, :1]) @ (samples + samples[:, :1]).mT
    means = jax.jit(riemannian_means, static_argnums=(2, 3))(covariances, LABELS, 4, 20)
    vectors = jax.jit(tangent_vectors)(covariances, means, LABELS)
    for label in range(3):
        space = oracle.TangentSpace().fit(covariances[label == LABELS])
        np.testing.assert_allclose(means[label], space.reference_, rtol=1e-3, atol=1e-2)
        np.testing.assert_allclose(vectors[label == LABELS], space.transform(covariances[label == LABELS]), atol=1e-3)
    np.testing.assert_allclose(means[3], np.eye(5), atol=1e-6)
