import jax
import numpy as np
from jax.test_util import check_grads

from miirjax.linear.delays import apply_filters, centred_lags, delayed_scatter

RNG = np.random.default_rng(0)
SIGNALS, WEIGHTS = np.float32(RNG.normal(size=(5, 4, 30))), np.float32(RNG.normal(size=(3, 4, 2)))
LAGS = centred_lags(3, 2)
COPIES = np.concatenate([np.pad(SIGNALS, ((0, 0), (0, 0), (2, 2)))[..., 2 - lag : 32 - lag] for lag in LAGS], axis=1)


def test_filters_are_weights_on_delayed_copies():
    np.testing.assert_allclose(apply_filters(WEIGHTS, SIGNALS, LAGS), WEIGHTS.reshape(12, 2).T @ COPIES, atol=1e-5)


def test_the_hand_written_gradient_is_right():
    check_grads(jax.jit(lambda w, x: apply_filters(w, x, LAGS)), (WEIGHTS, SIGNALS), 1, ["rev"], eps=0.1)


def test_scatter_is_that_of_delayed_copies():
    weights = np.float32(RNG.uniform(size=(5, 2)))
    expected = np.einsum("ns,nct,ndt->scd", weights, COPIES, COPIES)
    np.testing.assert_allclose(delayed_scatter(SIGNALS, weights, LAGS), expected, atol=1e-4)
