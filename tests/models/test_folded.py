"""The TPU's form of the convolutional network, run on the CPU against the plain one."""

import jax
import numpy as np
import pytest

from miirjax import platforms
from miirjax.models.cnn import ConvNet, ConvNetOnRuns
from tests.models.test_cnn import assert_same_values_and_gradients, plain_scores


def random_params(network, runs):
    rng = np.random.default_rng(0)
    shapes = jax.eval_shape(network.init, jax.random.key(0), runs)["params"]
    return jax.tree.map(lambda a: 0.1 * rng.standard_normal(a.shape, np.float32), shapes)


# The sizes of J in training; blocks shorter than the kernels, with a hop; and too many runs to fold.
@pytest.mark.parametrize(
    ("n_runs", "bins", "widths", "frame", "hop"),
    [(20, 33, (1, 9), 47, 1), (7, 1, (15, 8), 80, 5), (70, 2, (2, 3), 14, 2)],
)
def test_folded_runs_equal_their_frames_one_by_one(n_runs, bins, widths, frame, hop):
    network = ConvNetOnRuns(3, widths, (4, 3), (5, 5), frame=frame, hop=hop)
    runs = np.random.default_rng(1).standard_normal((n_runs, frame + 4 * hop, bins), np.float32)

    def folded(params):
        with platforms.tuned_for("tpu"):
            return network.apply({"params": params}, runs)

    def one_by_one(params):
        frames = np.stack([runs[:, n * hop :][:, :frame] for n in range(5)], axis=1)
        return plain_scores(params, frames.reshape(-1, frame, bins), (5, 5)).reshape(n_runs, 5, 3)

    assert_same_values_and_gradients(folded, one_by_one, random_params(network, runs))


@pytest.mark.parametrize("platform", ["tpu", "gpu"])
def test_accelerators_drop_and_sow_the_units_that_the_plain_network_does(platform):
    frames = np.random.default_rng(1).standard_normal((9, 40, 3), np.float32)

    def outputs(params, plain):
        with platforms.tuned_for(platform):
            scores, sown = ConvNet(2, plain=plain).apply(
                {"params": params}, frames, True, rngs={"dropout": jax.random.key(3)}, mutable="intermediates"
            )
        return jax.numpy.concatenate([part.ravel() for part in jax.tree.leaves((scores, sown))])

    params = random_params(ConvNet(2), frames)
    assert_same_values_and_gradients(lambda p: outputs(p, False), lambda p: outputs(p, True), params)
