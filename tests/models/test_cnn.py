"""The tuned convolutional network against the obvious one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from miirjax.methods.frames.classifier import FrameClassifier
from miirjax.methods.frames.configurations import PUBLISHED
from miirjax.models import kernels
from miirjax.models.cnn import ConvNetOnRuns
from miirjax.models.dropout import drop, kept


def plain_convolve(frames, kernel):
    return jax.lax.conv_general_dilated(frames, kernel, (1,), "VALID", dimension_numbers=("NWC", "WIO", "NWC"))


def plain_pool(frames, width):
    return jax.lax.reduce_window(frames, -np.inf, jax.lax.max, (1, width, 1), (1, 1, 1), "VALID")


def plain_scores(params, frames, pools):
    for depth, pool in enumerate(pools, 1):
        frames = jax.nn.relu(plain_convolve(frames, params[f"kernel{depth}"]) + params[f"bias{depth}"])
        frames = plain_pool(frames, pool)
    return jnp.einsum("ntf,tfc->nc", frames, params["output_kernel"]) + params["output_bias"]


def tuned_layout(frames):
    return frames.transpose(2, 1, 0).reshape(frames.shape[2], -1)


def assert_same_values_and_gradients(fast, plain, *arguments):
    def with_gradients(function):
        output, pull_back = jax.vjp(function, *arguments)
        return output, pull_back(jnp.cos(jnp.arange(output.size, dtype=float)).reshape(output.shape))

    got, wanted = (jax.tree.leaves(jax.jit(with_gradients, static_argnums=0)(f)) for f in (fast, plain))
    for one, other in zip(got, wanted, strict=True):
        np.testing.assert_allclose(one, other, atol=2e-5 * np.abs(other).max())


@pytest.mark.parametrize(("name", "run_frames"), [("G", 1), ("H", 5), ("I", 1), ("J", 5)])
def test_runs_equal_their_frames_one_by_one(name, run_frames):
    s, rng = PUBLISHED[name], np.random.default_rng(0)
    network = ConvNetOnRuns(3, s.widths, s.filters, s.pools, frame=s.frame, hop=s.frame_hop)
    runs = rng.standard_normal((4, s.frame + (run_frames - 1) * s.frame_hop, s.n_bins), np.float32)
    shapes = jax.eval_shape(network.init, jax.random.key(0), runs)["params"]
    params = jax.tree.map(lambda a: 0.1 * rng.standard_normal(a.shape, np.float32), shapes)

    def one_by_one(params):
        frames = np.stack([runs[:, n * s.frame_hop :][:, : s.frame] for n in range(run_frames)], axis=1)
        return plain_scores(params, frames.reshape(-1, s.frame, s.n_bins), s.pools).reshape(4, run_frames, 3)

    assert_same_values_and_gradients(lambda params: network.apply({"params": params}, runs), one_by_one, params)


@pytest.mark.parametrize("method", ["_by_patches", "_by_taps", "_by_spectra"])
@pytest.mark.parametrize("steps", [11, 12])
def test_every_convolution_is_the_same(method, steps):
    rng = np.random.default_rng(1)
    frames, kernel = rng.standard_normal((3, steps, 2), np.float32), rng.standard_normal((4, 2, 5), np.float32)
    assert_same_values_and_gradients(
        lambda frames, kernel: getattr(kernels, method)(tuned_layout(frames), kernel, 3),
        lambda frames, kernel: tuned_layout(plain_convolve(frames, kernel)),
        frames,
        kernel,
    )


@pytest.mark.parametrize("width", [1, 2, 5])
def test_pooling_ties_and_dropout_route_gradients_as_the_plain_layer(width):
    rng = np.random.default_rng(2)
    frames = rng.integers(-1, 3, (3, 20, 4)).astype(np.float32)
    bias = np.float32([0, 0.5, -1, -2])
    gain = 2 * rng.integers(0, 2, (3, 21 - width, 4)).astype(np.float32)
    assert_same_values_and_gradients(
        lambda frames, bias: kernels.pool_and_rectify(tuned_layout(frames), bias, tuned_layout(gain), width, 3),
        lambda frames, bias: tuned_layout(plain_pool(jax.nn.relu(frames + bias), width) * gain),
        frames,
        bias,
    )


@pytest.mark.parametrize(("name", "count"), [("G", 7272), ("H", 15652), ("I", 2612), ("J", 3112)])
def test_parameter_counts_are_the_papers(name, count):
    shapes = FrameClassifier(PUBLISHED[name], 2).shapes()
    assert sum(leaf.size for leaf in jax.tree.leaves(shapes)) == count


def test_dropout_masks_have_their_rate_and_are_independent():
    keys = jax.random.split(jax.random.key(0), 2)
    masks = np.array([kept(key, stream, (200_000,), 0.2) for key in keys for stream in (0, 1)])
    np.testing.assert_allclose(masks.mean(axis=1), 0.8, atol=0.005)
    series = [*masks, np.roll(masks[0], 1), np.roll(masks[0], 100)]
    assert np.abs(np.corrcoef(series) - np.eye(len(series))).max() < 0.012
    assert kept(keys[0], 0, (200_000,), 0.0).all()


def test_dropout_rescales_only_when_asked_and_needs_a_key():
    ones, key = jnp.ones(100), jax.random.key(0)
    assert set(drop(ones, key, 0, 0.5).tolist()) == {0, 2}
    assert set(drop(ones, key, 0, 0.5, rescale=False).tolist()) == {0, 1}
    assert (drop(ones, None, 0, 0.5) == 1).all()
