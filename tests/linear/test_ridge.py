import jax
import jax.numpy as jnp
import numpy as np
import pytest
from mtrf.model import TRF

from miirjax.linear import ridge
from scripts import benchmark_ridge


def ragged(lengths, n_inputs, n_outputs):
    rng = np.random.default_rng(0)
    inside = (np.arange(max(lengths)) < np.array(lengths)[:, None])[:, None]
    x = (1 + rng.normal(size=(len(lengths), n_inputs, max(lengths)))) * inside
    y = (2 + np.roll(x[:, :1], 2, axis=-1) + rng.normal(size=(len(lengths), n_outputs, max(lengths)))) * inside
    return x, y


def fit(x, y, lengths, lags, penalty):
    products = jax.vmap(lambda *trial: ridge.trial_products(*trial, lags))(x, y, jnp.array(lengths))
    return ridge.solve(ridge.covariances(ridge.pool(products, jnp.ones(len(lengths)))), penalty)


@pytest.mark.parametrize(
    ("lags", "n_inputs", "n_outputs"), [(range(-3, 6), 2, 3), (range(2, 5), 4, 1), (range(-6, -1), 3, 1)]
)
def test_weights_and_correlations_match_mtrf_on_unequal_trials(lags, n_inputs, n_outputs):
    lengths, sfreq, penalty = [90, 61, 75], 64, 0.3
    x, y = ragged(lengths, n_inputs, n_outputs)
    model = jax.jit(fit, static_argnums=3)(x, y, lengths, lags, penalty)
    stimulus, response = ([trial[:, :n].T for trial, n in zip(side, lengths, strict=True)] for side in (x, y))
    peer = TRF()
    peer.train(stimulus, response, sfreq, lags[0] / sfreq, lags[-1] / sfreq, float(penalty * np.mean(lengths) / sfreq))

    weights = model.weights.reshape(len(lags), n_inputs, n_outputs).transpose(1, 0, 2)
    np.testing.assert_allclose(weights, peer.weights / sfreq, atol=2e-5)
    np.testing.assert_allclose(model.bias, peer.bias[0] / sfreq, atol=2e-4)
    _, expected = peer.predict(stimulus[1:2], response[1:2], average=False)
    np.testing.assert_allclose(ridge.correlation(ridge.predict(model, x[1], lags), y[1], 61), expected, atol=1e-5)


def test_the_search_scores_and_chooses_as_mtrf_does():
    data, lags = benchmark_ridge.simulate(10, 6, 200), range(-10, 1)
    for ours, theirs in zip(benchmark_ridge.ours(*data, lags), benchmark_ridge.theirs(*data, lags), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-4 * np.abs(theirs).max())


def test_empty_trials_and_folds_change_nothing():
    x, y = (side.reshape(2, 2, -1, 80) for side in ragged([80, 70, 60, 75], 2, 1))
    lengths, penalties = np.array([[80, 70], [60, 75]]), np.array([0.1, 10.0])
    padded = [np.pad(part, [(0, 1), (0, 1)] + [(0, 0)] * (part.ndim - 2)) for part in (x, y, lengths)]
    plain, filled = (ridge.search(*parts, penalties, range(4)) for parts in ((x, y, lengths), padded))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-5), plain, filled)
