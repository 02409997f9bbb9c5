"""EEGNet and ShallowConvNet against their textbook forms, layer by layer as the papers give them."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import miirjax
from miirjax import InputError, methods
from miirjax.models import EEGNet, ShallowConvNet, blocks, eegnet, shallow
from miirjax.platforms import tuned_for
from tests.toys import evoked, tones


def convolved(x, kernels, padding, groups=1):
    """(trial, map, channel, time) under (out, in, channel, tap)."""
    pads = ((0, 0), (padding, padding))
    return jax.lax.conv_general_dilated(x, kernels, (1, 1), pads, feature_group_count=groups, precision="highest")


def normalised(x, name, variables, train, epsilon, changed):
    own, running = variables["params"][name], variables["batch_stats"][name]
    mean, variance = (x.mean(axis=(0, 2, 3)), x.var(axis=(0, 2, 3))) if train else (running["mean"], running["var"])
    seen = {"mean": mean, "var": x.var(axis=(0, 2, 3), ddof=1)}
    changed[name] = {key: 0.9 * running[key] + 0.1 * seen[key] for key in seen} if train else running
    shaped = [part[:, None, None] for part in (mean, variance, own["scale"], own["bias"])]
    return (x - shaped[0]) / jnp.sqrt(shaped[1] + epsilon) * shaped[2] + shaped[3]


def pooled(x, width, stride):
    return jnp.stack([x[..., n : n + width].mean(-1) for n in range(0, x.shape[-1] - width + 1, stride)], axis=-1)


def textbook_eegnet(network, variables, x, train, masks):
    p, changed = variables["params"], {}
    norm = functools.partial(normalised, variables=variables, train=train, epsilon=1e-3, changed=changed)
    x = norm(convolved(x[:, None], p["temporal"][:, None, None], network.taps // 2), "temporal_norm")
    spatial = p["spatial"] / jnp.maximum(jnp.linalg.norm(p["spatial"], axis=1, keepdims=True), 1)
    x = norm(convolved(x, spatial[:, None, :, None], 0, network.temporal_filters), "spatial_norm")
    x = masks(pooled(jax.nn.elu(x), network.pools[0], network.pools[0]), 1)
    x = convolved(x, p["depthwise"][:, None, None], network.separable_taps // 2, x.shape[1])
    x = norm(convolved(x, p["pointwise"][..., None, None], 0), "separable_norm")
    x = masks(pooled(jax.nn.elu(x), network.pools[1], network.pools[1]), 2)
    return x.reshape(len(x), -1) @ p["output"].T + p["output_bias"], changed


def textbook_shallow(network, variables, x, train, masks):
    p, changed = variables["params"], {}
    x = convolved(x[:, None], p["temporal"][:, None, None], 0) + p["temporal_bias"][:, None, None]
    x = normalised(convolved(x, p["spatial"][..., None], 0), "norm", variables, train, 1e-5, changed)
    x = masks(jnp.log(jnp.maximum(pooled(x**2, network.pool, network.stride), 1e-6)), 1)
    return jnp.einsum("nft,kft->nk", x[:, :, 0], p["output"]) + p["output_bias"], changed


CASES = {
    "eegnet": (EEGNet(3), 100),
    "eegnet, odd sizes, shorter than its filter": (EEGNet(3, 3, 1, 5, 45, 5, (3, 2)), 20),
    "eegnet, whose last pool needs the added sample": (EEGNet(3, 2, 2, 2, 7, 4, (2, 3)), 23),
    "eegnet, a feature at a time": (EEGNet(3, 2, 2, 3, 8, 4, (2, 2)), 24),
    "eegnet, as on a TPU": (EEGNet(3, 2, 2, 3, 8, 4, (2, 2)), 24),
    "shallow, as on a TPU": (ShallowConvNet(3, 3, 4, 9, 6), 41),
    "shallow": (ShallowConvNet(3, 6), 160),
    "shallow, odd sizes": (ShallowConvNet(3, 3, 4, 9, 6), 41),
}


@pytest.mark.parametrize("case", CASES)
def test_outputs_gradients_and_running_statistics_are_the_textbooks(case, monkeypatch):
    network, n_times = CASES[case]
    if "at a time" in case:
        monkeypatch.setattr(blocks, "_MOST_AT_ONCE", 0)
    rng = np.random.default_rng(0)
    x = (rng.normal(size=(5, 3, n_times)).cumsum(axis=2) / 4 + rng.normal(size=(3, 1))).astype(np.float32)
    variables = jax.tree.map(
        lambda leaf: np.float32(rng.normal(size=leaf.shape) * 0.6 if leaf.ndim > 1 else 0.5 + rng.random(leaf.shape)),
        jax.eval_shape(network.init, jax.random.key(0), x),
    )
    # Dropout that both sides can repeat in their own layouts: all of every second map.
    gains = 2.0 * (np.arange(64) % 2)
    if isinstance(network, EEGNet):
        textbook, home, of_rows = textbook_eegnet, eegnet, lambda v: gains[: len(v), None, None]
    else:
        textbook, home, of_rows = textbook_shallow, shallow, lambda v: gains[: network.filters].repeat(len(x))
    monkeypatch.setattr(home, "drop", lambda values, key, *_: values if key is None else values * of_rows(values))

    def ours(variables, x, train):
        output, changed = network.apply(variables, x, train, rngs={"dropout": jax.random.key(0)}, mutable="batch_stats")
        return output, changed["batch_stats"]

    def theirs(variables, x, train):
        return textbook(network, variables, x, train, lambda v, _: v * gains[: v.shape[1], None, None] if train else v)

    def everything(forward):
        def size(params, x, train):
            output, statistics = forward(variables | {"params": params}, x, train)
            return jnp.sin(output / 4).sum(), (output, statistics)

        return [jax.grad(size, (0, 1), has_aux=True)(variables["params"], x, train) for train in (True, False)]

    with tuned_for("tpu" if "TPU" in case else "cpu"):
        both = jax.jit(lambda: (everything(ours), everything(theirs)))()
    for found, wanted in zip(*both, strict=True):
        # Batch norm cancels some gradients, leaving rounding errors of the size that the others have.
        floor = 2e-5 * max(np.abs(leaf).max() for leaf in jax.tree.leaves(wanted[0]))
        jax.tree.map(
            lambda a, b, atol=floor: np.testing.assert_allclose(a, b, rtol=2e-3, atol=atol), found[0], wanted[0]
        )
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-4, atol=1e-4), found[1], wanted[1])


@pytest.mark.parametrize("name", ["eegnet", "shallow"])
def test_whole_fits_lower_for_cuda_and_tpu(name):
    method, labels = methods.shipped(name, 2, sfreq=128), np.arange(8) % 2
    fits = jax.jit(jax.vmap(method.fit, (0, None, None, None)))
    given = np.zeros((2, 2), np.uint32), np.zeros((8, 4, 4096), np.float32), labels, labels
    assert "callback" not in jax.export.export(fits, platforms=("cuda", "tpu"))(*given).mlir_module()


@pytest.mark.slow
def test_both_find_power_that_is_not_locked_to_the_trial_and_predict_from_their_run():
    trials, methods = tones(subjects=1, per_class=24, seconds=1), "eegnet,shallow"
    run = miirjax.decode(
        trials, target="tone", method=methods, settings={"network_patience": 20, "learning_rate": 0.01}
    )
    assert run.tables["accuracy"]["accuracy_pct"].min() > 90
    assert run.tables["fits"]["classifier_epochs"].astype(int).min() > 1
    both = run.predictions.merge(miirjax.predict(run, trials).predictions, on=["model", "fold", "trial"])
    assert len(both) == 96 and list(both["predicted_x"]) == list(both["predicted_y"])


def test_trials_too_short_for_the_pools_are_named(tmp_path):
    with pytest.raises(InputError, match="at least 25 samples"):
        miirjax.decode(evoked(), target="stimulus", method="shallow", settings={"duration_s": 0.3})
