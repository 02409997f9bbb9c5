import jax
import numpy as np

from miirjax.linear import banded, nuisance, ridge
from miirjax.linear.validation import summed

LAGS = range(-1, 3)
LENGTHS = np.array([40, 31, 10])


@jax.jit
def moments(regressors, x, y):
    paired = (x, y, LENGTHS, np.ones((1, 3), np.float32), LAGS)
    overlap = summed(nuisance.fold_overlaps(regressors, *paired))
    sums = nuisance.residual_sums(summed(banded.fold_sums(*paired)), overlap, nuisance.fit_nuisance(overlap))
    return ridge.covariances(sums.products), sums.energy


def test_the_sums_are_those_of_plain_residuals():
    rng = np.random.default_rng(0)
    regressors = rng.normal(size=(3, 5, 12)).astype(np.float32)
    x, y = rng.normal(size=(2, 3, 2, 40)).astype(np.float32)
    rows, columns = [], []
    for trial, length in enumerate(LENGTHS):
        inputs, outputs = (side[trial, :, :length] - side[trial, :, :length].mean(1, keepdims=True) for side in (x, y))
        padded = np.pad(inputs, ((0, 0), (3, 3)))
        columns.append(np.vstack([*(padded[:, 3 - lag :][:, :length] for lag in LAGS), outputs]))
        rows.append(np.pad(regressors[trial], ((0, 0), (0, 40)))[:, :length])
    z, both = np.hstack(rows), np.hstack(columns)
    left = both - np.linalg.solve(z @ z.T + 0.05 * np.square(z).sum() / 5 * np.eye(5), z @ both.T).T @ z
    found, energy = moments(regressors, x, y)
    np.testing.assert_allclose(np.hstack([found.xx, found.xy]), np.cov(left, bias=True)[:8], atol=1e-5)
    np.testing.assert_allclose(energy, np.square(left[8:]).sum(axis=1), rtol=1e-5)
