"""A researcher's own module, loss and optimiser in a sweep."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import miirjax
from miirjax import InputError, losses, models
from tests.toys import SMALL, tones

TRIALS = tones(subjects=1)
FRAMES = {"stft_window": 16, "stft_hop": 4, "frame": 8, "epochs": 2}
ADAM = optax.adam(1e-2)

pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.fixture(scope="module")
def no_pictures():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(miirjax.Result, "_pictures", lambda _: [])
        yield


def network(activation=nn.relu):
    """Its `repr` is the same whatever the activation."""

    class Normalised(nn.Module):
        @nn.compact
        def __call__(self, frames, train=False):
            most_alike = self.variable("seen", "most_alike", jnp.zeros, ())
            if train:
                alike = (frames[:, None] == frames).all(axis=(2, 3)).sum(axis=1).max()
                most_alike.value = jnp.maximum(most_alike.value, alike)
            values = nn.BatchNorm(use_running_average=not train, momentum=0.9)(nn.Dense(6)(frames.mean(axis=1)))
            return nn.Dense(2)(nn.Dropout(0.1, deterministic=not train)(activation(values)))

    return Normalised()


OWN = {"module": network(), "loss": optax.softmax_cross_entropy_with_integer_labels, "optimizer": ADAM}


def sweep(settings=FRAMES, **arguments):
    return miirjax.sweep(TRIALS, target="tone", split="leave-out:block", settings=settings, **arguments)


@pytest.fixture(scope="module")
def run(tmp_path_factory, no_pictures):
    return sweep(**OWN, out=tmp_path_factory.mktemp("own"))


def test_own_code_learns_and_idle_settings_are_not_recorded(run):
    assert run.tables["accuracy"]["accuracy_pct"][0] == 100
    assert set(run.record["own_code"]["parts"]) == set(OWN)
    assert not {"learning_rate", "rate_decay", "momentum", "dropout"} & set(run.record["settings"]["J"])


def test_batch_statistics_see_no_padding_and_tests_use_the_running_ones(run):
    fitted = miirjax.load_run(run.folder).fitted("J", fold=1, module=network())
    assert fitted.state["seen"]["most_alike"] == 1
    p, running = fitted.state["params"], fitted.state["batch_stats"]["BatchNorm_0"]
    assert np.abs(running["var"] - 1).max() > 0.1
    tested = run.predictions[run.predictions["fold"].astype(str) == "1"]
    frames = fitted.preprocess(TRIALS)[tested["trial"]]
    scaled = (frames - fitted.state["scaling"]["mean"]) * fitted.state["scaling"]["gain"]
    dense = scaled.mean(axis=-2) @ p["Dense_0"]["kernel"] + p["Dense_0"]["bias"]
    normal = (dense - running["mean"]) / np.sqrt(running["var"] + 1e-5)
    normal = normal * p["BatchNorm_0"]["scale"] + p["BatchNorm_0"]["bias"]
    scores = normal.clip(0) @ p["Dense_1"]["kernel"] + p["Dense_1"]["bias"]
    np.testing.assert_allclose(scores.mean(axis=(1, 2)), tested.filter(like="score_"), atol=1e-4)
    np.testing.assert_allclose(fitted.activations(fitted.state, frames)["BatchNorm_0"], normal, atol=1e-4)


@pytest.mark.parametrize(
    "edit", [{"module": network(nn.tanh)}, {"loss": losses.squared_hinge}, {"optimizer": optax.adam(2e-2)}]
)
def test_edited_code_is_refused_by_name(run, edit):
    with pytest.raises(InputError, match=f"the {next(iter(edit))} computed something else"):
        sweep(**OWN | edit, out=run.folder)


def test_the_same_code_finds_its_run_and_only_it_predicts(run):
    assert sweep(**OWN | {"module": network()}, out=run.folder).record == miirjax.load_run(run.folder).record
    assert miirjax.predict(run, TRIALS, module=network()).tables["accuracy"]["accuracy_pct"][0] == 100
    with pytest.raises(InputError, match="the module computed something else"):
        miirjax.predict(run, TRIALS, module=network(nn.tanh))


def test_an_own_loss_and_optimizer_reach_a_shipped_network():
    """Swapped labels make it learn the wrong answers, and a masked layer stays at its initial zeros."""
    optimizer = optax.chain(ADAM, optax.masked(optax.set_to_zero(), lambda p: {n: n == "bias1" for n in p}))
    settings = {name: value for name, value in SMALL.items() if name != "learning_rate"} | {"epochs": 1}
    result = sweep(settings, loss=lambda scores, labels: losses.squared_hinge(scores, 1 - labels), optimizer=optimizer)
    assert result.tables["levels"]["frame_pct"][0] < 20
    params = result.fitted("J", fold=1).state["params"]
    assert not params["bias1"].any()
    assert params["bias2"].any()
    assert result.record["own_code"]["params"] == jax.tree.map(lambda a: list(a.shape), params)


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"loss": lambda scores, labels: scores.mean()}, r"3 examples into shape \(\)"),
        ({"loss": optax.softmax_cross_entropy}, "whole-number labels"),
        ({"optimizer": optax.adam}, "optax.adamw"),
        (
            {"optimizer": ADAM, "module": None, "settings": SMALL},
            "learning_rate has no effect on model J with your own optimizer",
        ),
        ({"optimizer": optax.masked(ADAM, {"other": True})}, "Dense_0"),
        ({"module": models.Perceptron(3)}, "each of the 2 classes"),
    ],
)
def test_unsuitable_code_is_refused(own, message):
    with pytest.raises(InputError, match=message):
        sweep(**{"module": network()} | own)
