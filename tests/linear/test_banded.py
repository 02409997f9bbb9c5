import numpy as np
import pytest
from mtrf.model import TRF
from scipy.signal import lfilter

from miirjax import InputError
from miirjax.linear import fit_banded_ridge

SFREQ, LAGS_S, PENALTIES = 32, (-2 / 32, 5 / 32), np.array([1e-2, 1, 100], np.float32)


def signals():
    """Two inputs that matter, in volts, and a useless one in another unit."""
    rng = np.random.default_rng(0)
    x = lfilter([1], [1, -0.5], rng.normal(size=(4, 3, 200))) * np.array([[1], [2], [1e3]])
    y = np.array([[1], [-2]]) * (np.roll(x[:, :1], 3, -1) + x[:, 1:2]) + rng.normal(size=(4, 2, 200))
    return x - x.mean(axis=-1, keepdims=True), 1e-6 * (y - y.mean(axis=-1, keepdims=True))


def plain(x, y, penalties):
    """Least squares on the whole design matrix, for bands (0, 0, 1)."""
    padded = np.pad(x, ((0, 0), (0, 0), (8, 8)))
    design = np.stack([padded[..., 8 - lag : 208 - lag] for lag in range(-2, 6)], axis=1).transpose(0, 3, 1, 2)
    design = design.reshape(-1, 8, 3) - design.mean(axis=(0, 1))
    variances = design.var(axis=0).mean(axis=0)
    ridge = np.tile(np.array(penalties)[[0, 0, 1]] * np.r_[[variances[:2].mean()] * 2, variances[2]], 8)
    design, targets = design.reshape(-1, 24), y.mT.reshape(-1, 2)
    return np.linalg.solve(design.T @ design + len(design) * np.diag(ridge), design.T @ targets), design, targets


def test_the_search_scores_and_chooses_as_plain_refits_do():
    x, y = signals()
    options = {"folds": [0, 1, 2, 2], "bands": [0, 0, 1], "lags_s": LAGS_S, "penalties": PENALTIES}
    model, chosen, shared = fit_banded_ridge(x, y, SFREQ, **options)

    def explained(penalties):
        shares = []
        for test in np.equal.outer(range(3), options["folds"]):
            _, design, targets = plain(x[test], y[test], penalties)
            shares.append(1 - (targets - design @ plain(x[~test], y[~test], penalties)[0]).var(0) / targets.var(0))
        return np.mean(shares)

    np.testing.assert_allclose(shared, [explained([one, one]) for one in PENALTIES], atol=1e-4)
    assert tuple(chosen) == max(((a, b) for a in PENALTIES for b in PENALTIES), key=explained)
    assert chosen[0] < chosen[1]
    np.testing.assert_allclose(model.weights.reshape(24, 2), plain(x, y, chosen)[0], atol=2e-10)
    for wrong in ({"bands": [0, 2, 2]}, {"folds": [0, 0, 0, 0]}):
        with pytest.raises(InputError, match=f"{next(iter(wrong))} must"):
            fit_banded_ridge(x, y, SFREQ, **options | wrong)


def test_banded_weights_are_mtrfpys():
    x, y = signals()
    options = {"folds": [0, 1, 2, 2], "bands": [0, 0, 1], "lags_s": LAGS_S, "penalties": PENALTIES}
    model, chosen, _ = fit_banded_ridge(x, y, SFREQ, **options)
    # With each input divided by the root of its own penalty, one penalty is all of them.
    variances = x.var(axis=(0, 2))
    roots = np.sqrt(np.array(chosen)[[0, 0, 1]] * np.r_[[variances[:2].mean()] * 2, variances[2]])[:, None]
    theirs = TRF()
    theirs.train(list((x / roots).mT), list(y.mT), SFREQ, *LAGS_S, 200 / SFREQ)
    np.testing.assert_allclose(model.weights, theirs.weights.swapaxes(0, 1) / SFREQ / roots, atol=2e-9)
