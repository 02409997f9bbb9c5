"""Every public network is called in the same way, and each fast one has a plain twin."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from miirjax import InputError, models
from miirjax.methods.module_checks import output_shape
from miirjax.models.cnn import ConvNetOnRuns

KEY = jax.random.key(0)
SIGNALS = np.random.default_rng(0).standard_normal((6, 4, 40), np.float32)
# Each network, the shape of its output, and whether it has dropout.
NETWORKS = {
    "Autoencoder": (models.Autoencoder((160, 5)), (6, 4, 40), True),
    "ConvNet": (models.ConvNet(3, time_axis=2), (6, 3), True),
    "EEGNet": (models.EEGNet(3, taps=8, separable_taps=4, pools=(2, 4)), (6, 3), True),
    "EndToEnd": (models.EndToEnd(models.Perceptron(5), 3), (6, 3), True),
    "Perceptron": (models.Perceptron(3), (6, 3), True),
    "PooledTemplates": (models.PooledTemplates(3, taps=3, pool=4, stride=2), (6, 3), False),
    "ShallowConvNet": (models.ShallowConvNet(3, filters=4, taps=5, pool=10, stride=5), (6, 3), True),
    "SpatialEncoder": (models.SpatialEncoder(), (6, 1, 40), False),
    "Templates": (models.Templates(3), (6, 3), False),
}


@pytest.mark.parametrize("name", models.__all__)
def test_a_public_network_drops_units_in_training_only(name):
    network, shape, has_dropout = NETWORKS[name]

    @jax.jit
    def outputs(x):
        variables = network.init(KEY, x)
        trained = [network.apply(variables, x, train=True, rngs={"dropout": k}, mutable=True)[0] for k in keys]
        return network.apply(variables, x), *trained

    keys = list(jax.random.split(KEY))
    quiet, noisy, other = outputs(SIGNALS)
    assert quiet.shape == output_shape(network, SIGNALS.shape) == shape
    assert np.array_equal(quiet, noisy) == np.array_equal(noisy, other) != has_dropout


@pytest.mark.parametrize("name", ["ConvNet", "Perceptron"])
def test_the_plain_path_equals_the_fast_one_and_has_forward_derivatives(name):
    fast = NETWORKS[name][0]
    plain = fast.clone(plain=True)

    def run(network, variables):
        output, sown = network.apply(variables, SIGNALS, train=True, rngs={"dropout": KEY}, mutable="intermediates")
        return jnp.sin(output).sum(), sown

    @jax.jit
    def both():
        variables = fast.init(KEY, SIGNALS)
        results = [jax.value_and_grad(run, 1, has_aux=True)(network, variables) for network in (fast, plain)]
        return variables, *results, jax.jvp(lambda v: run(plain, v)[0], (variables,), (variables,))[1]

    variables, got, wanted, slope = both()
    assert set(got[0][1]["intermediates"]) == {"hidden1", "hidden2"}
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-5), got, wanted)
    np.testing.assert_allclose(slope, sum(jax.tree.leaves(jax.tree.map(np.vdot, got[1], variables))), atol=1e-5)


def test_the_public_convnet_is_the_one_that_sweeps_train():
    frames, on_runs = SIGNALS.transpose(0, 2, 1), ConvNetOnRuns(3, frame=40, hop=1)
    got, wanted = (jax.jit(network.init_with_output)(KEY, frames) for network in (models.ConvNet(3), on_runs))
    jax.tree.map(np.testing.assert_array_equal, got, (wanted[0][:, 0], wanted[1]))


def test_a_convnet_given_channels_for_steps_names_the_remedy():
    with pytest.raises(InputError, match=r"need 17 steps.*time_axis=2"):
        models.ConvNet(3).init(KEY, SIGNALS)
