"""A researcher's own network, loss and optimiser: in the engine, and in `decode`, `predict` and `audit`."""

import dataclasses
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import miirjax
from miirjax import DataWarning, InputError, evaluation, losses, methods, training
from miirjax.methods import registry
from miirjax.runs import own_code
from miirjax.training.randomness import shuffled
from tests.formats.samples import Encoder
from tests.toys import evoked

TRIALS = evoked(effect=2)
SIGNALS, LABELS = TRIALS.signals / TRIALS.signals.std(), np.arange(len(TRIALS)) % 2
KEY, INNER = jax.random.key(0), TRIALS.labels("block")
GAIN = {"output": 1.0}


class Net(nn.Module):
    n_classes: int = 2
    dropout: float = 0.25

    @nn.compact
    def __call__(self, signals, train):
        mixed = nn.BatchNorm(use_running_average=not train, momentum=0.9)(nn.Dense(4)(signals.mT))
        hidden = nn.Dropout(self.dropout, deterministic=not train)(nn.elu(mixed))
        return GAIN["output"] * nn.Dense(self.n_classes)(hidden.reshape(len(signals), -1))


def mine(module=None, **changes):
    options = {"loss": losses.squared_hinge, "optimizer": optax.adamw(3e-3), "epochs": 8, "batch_size": 5}
    return methods.supervised(module or Net(), **(options | changes))


def test_supervised_equals_a_python_loop_with_batch_statistics_and_dropout():
    labels, rule = np.where(np.arange(len(LABELS)) < 13, LABELS, -1), optax.sgd(0.01, 0.9)
    state = jax.jit(mine(optimizer=rule, epochs=2, balanced=True).fit)(KEY, SIGNALS, labels, INNER)
    start_key, order_key = jax.random.split(KEY)
    variables, weights = Net().init(start_key, SIGNALS[:1], False), (6.5 / np.array([7, 6]))[LABELS]
    moments = rule.init(variables["params"])

    @jax.jit
    def gradient(variables, rows, real, key):
        def loss(params):
            given = variables | {"params": params}, jnp.asarray(SIGNALS)[rows], True
            scores, changed = Net().apply(*given, rngs={"dropout": key}, mutable="batch_stats")
            return (real * losses.squared_hinge(scores, rows % 2)).mean(), changed

        return jax.grad(loss, has_aux=True)(variables["params"])

    for epoch in (1, 2):
        keys = jax.random.split(jax.random.fold_in(order_key, epoch), 3)
        order = np.resize(shuffled(keys[0], 13, 13), 15)
        for step, rows in enumerate(order.reshape(3, 5)):
            real = weights[rows] * (5 * step + np.arange(5) < 13)
            gradients, changed = gradient(variables, rows, real, jax.random.fold_in(keys[2], step))
            changes, moments = rule.update(gradients, moments)
            variables = {"params": optax.apply_updates(variables["params"], changes), **changed}
    for name, wanted in variables.items():
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-4), state[name], wanted)
    np.testing.assert_allclose(Net().apply(state, SIGNALS, False), mine().apply(state, SIGNALS), atol=1e-6)


def test_validation_keeps_the_epoch_of_lowest_loss_with_its_batch_statistics():
    noise = np.random.default_rng(0).normal(size=SIGNALS.shape).astype(np.float32)
    method = mine(validate=True, loss=None, optimizer=optax.adam(0.01))
    state = jax.jit(method.fit)(KEY, noise, LABELS, INNER)
    history = state["history"]
    assert history["epoch"] == history["validation"].argmin() + 1 < 8
    held_out = losses.softmax_cross_entropy(method.apply(state, noise), LABELS)[INNER == 0].mean()
    assert float(held_out) == pytest.approx(float(history["validation"].min()), rel=1e-4)


@pytest.mark.parametrize(
    "rule",
    [optax.lbfgs(), optax.chain(optax.adam(0.01), optax.contrib.reduce_on_plateau())],
    ids=["line search", "plateau"],
)
def test_optimisers_that_ask_for_the_loss_get_it(rule):
    state = jax.jit(mine(Net(dropout=0), optimizer=rule, batch_size=32).fit)(KEY, SIGNALS, LABELS, INNER)
    assert state["history"]["losses"][-1] < 0.5 * state["history"]["losses"][0]


def test_a_fit_that_ignores_the_labels_still_meets_no_held_out_trial():
    greedy = methods.Method(lambda key, x, *_: (jnp.abs(x).max(), ()), lambda state, x: x[:, 0, :2])
    signals, folds = SIGNALS.copy(), evaluation.make_folds(TRIALS, "leave-out:block")
    signals[folds[0].test, 0, 0] = 1000
    largest = training.fit_folds(greedy, signals, LABELS, folds)[0]
    assert (largest == 1000).tolist() == [False, True, True, True] + [False] * 4
    run = miirjax.decode(TRIALS.replace(signals=signals), target="stimulus", method={"greedy": greedy})
    first, second = (run.fitted("greedy", group="P1", fold=fold).state[0] for fold in (0, 1))
    assert first < 6 < second


def test_a_folds_model_depends_on_its_seed_and_not_on_the_other_folds():
    method, folds = mine(), evaluation.make_folds(TRIALS.select(np.arange(3, 32)), "leave-out:block")
    every, alone, other = (
        training.fit_folds(method, SIGNALS[3:], LABELS[3:], some, seed=seed)["params"]["Dense_1"]["kernel"]
        for some, seed in ((folds, 0), (folds[1:2], 0), (folds, 1))
    )
    np.testing.assert_allclose(alone[0], every[1], atol=1e-6)
    assert np.abs(other - every).max() > 0.01


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"labels": TRIALS.labels("stimulus")}, "encode_classes"),
        ({"signals": SIGNALS[:20], "labels": LABELS[:20]}, "rows from 0 to 19"),
        ({"signals": np.where(LABELS[:, None, None], np.nan, SIGNALS)}, "Trials 1, 3, 5"),
        ({"folds": evaluation.make_folds(TRIALS, "within-trial")}, "tests trials that it trains on"),
        ({"method": mine(loss=lambda scores, labels: scores.mean())}, "Leave the mean to miirjax"),
        ({"method": mine(Encoder())}, r"into \(5, class\)"),
    ],
)
def test_mistakes_with_folds_are_named(change, message):
    given = {"method": mine(), "signals": SIGNALS, "labels": LABELS}
    with pytest.raises(InputError, match=message):
        training.fit_folds(**(given | {"folds": evaluation.make_folds(TRIALS, "leave-out:block")} | change))


def decoded(out=None, method=None, **more):
    method = {"my/net": method or mine(), "plain": "raw+template"}
    return miirjax.decode(TRIALS, target="stimulus", method=method, out=out, **more)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return decoded(tmp_path_factory.mktemp("own") / "run")


def test_an_own_method_is_scored_saved_resumed_and_applied(run, tmp_path, capsys, no_figures):
    assert run.tables["accuracy"].set_index("model")["accuracy_pct"]["my/net"] > 90
    assert len(run.tables["comparisons"]) == 1
    shutil.copytree(run.folder, tmp_path / "run", ignore=shutil.ignore_patterns("results.json"))
    assert decoded(tmp_path / "run").predictions.equals(run.predictions)
    assert "my/net: resuming with 8 of 8" in capsys.readouterr().err
    again = miirjax.predict(run.folder, TRIALS, method={"my/net": mine()}).predictions
    both = run.predictions.merge(again, on=["model", "fold", "trial"])
    assert len(both) == 64 and list(both["predicted_x"]) == list(both["predicted_y"])
    with pytest.raises(InputError, match=r"own method 'my/net'.*method="):
        miirjax.predict(run.folder, TRIALS)


@pytest.mark.slow
def test_an_own_method_is_audited(run):
    controls = miirjax.audit(run, data=TRIALS, permutations=19, method={"my/net": mine()}).tables["controls"]
    own = controls[controls["model"] == "my/net"].set_index("control")
    assert own.loc["shuffled labels", "p"] == 0.05 < own.loc["early against late", "p"]
    assert own.loc["new trial", "accuracy_pct"] > 90


@pytest.mark.parametrize("model", ["my/net", "plain"])
def test_a_fitted_model_gives_the_runs_answers(run, model):
    rows = run.predictions.query("model == @model and subject == 'P2' and fold == '1'")
    for result in (run, miirjax.load_run(run.folder)):
        fitted = result.fitted(model, group="P2", fold=1, **({"method": {"my/net": mine()}} if "/" in model else {}))
        scores = jax.jit(fitted.apply)(fitted.state, fitted.preprocess(TRIALS)[rows["trial"]])
        assert list(fitted.classes[scores.argmax(axis=1)]) == list(rows["predicted"])
    with pytest.raises(InputError, match="Choose one with group=: P1, P2"):
        run.fitted("plain")


@pytest.mark.parametrize("edit", ["output", "dropout", "optimiser", "epochs"])
def test_edited_code_does_not_get_the_old_result(run, edit, monkeypatch):
    monkeypatch.setitem(GAIN, "output", 0.0 if edit == "output" else 1.0)
    changes = {"dropout": {"module": Net(dropout=0.3)}, "optimiser": {"optimizer": optax.adamw(4e-3)}}
    method = mine(**(changes | {"output": {}, "epochs": {"epochs": 9}})[edit])
    with pytest.raises(InputError, match="different run: the method 'my/net' computed something else"):
        decoded(run.folder, method)
    with pytest.raises(InputError, match="not the run's code: the method 'my/net'"):
        miirjax.predict(run, TRIALS, method={"my/net": method})


def test_code_is_known_under_another_name_and_by_its_output_after_an_upgrade(run, monkeypatch):
    class Renamed(Net):
        pass

    assert decoded(run.folder, mine(Renamed())).predictions["predicted"].equals(run.predictions["predicted"])
    monkeypatch.setattr(own_code, "libraries_hash", lambda: "newer")
    with pytest.warns(DataWarning, match="compared by its output only"):
        run.fitted("my/net", group="P1", fold=0, method={"my/net": mine(epochs=9)})
    monkeypatch.setitem(GAIN, "output", 1.1)
    with pytest.raises(InputError, match="computed something else"):
        run.fitted("my/net", group="P1", fold=0, method={"my/net": mine()})


def test_a_released_run_refuses_another_class_with_the_same_parameters():
    class Other(Encoder):
        pass

    v1 = Path(__file__).parents[1] / "formats" / "v1"
    with pytest.raises(InputError, match=r"module was Encoder\(\) and is now Other"):
        miirjax.predict(v1 / "decode-module", v1 / "trials", module=Other())


class NormalisingEncoder(nn.Module):
    dropout: float

    @nn.compact
    def __call__(self, signals, train):
        mixed = nn.BatchNorm(use_running_average=not train, momentum=0.5)(nn.Dense(1)(signals.mT))
        return 0.1 * nn.Dropout(self.dropout, deterministic=not train)(mixed).mT


def test_an_encoder_trains_with_dropout_and_keeps_statistics_of_its_training_trials_only():
    def variables(trials, dropout):
        module, settings = NormalisingEncoder(dropout), {"triplets": 50, "batch_size": 25, "epochs": 2}
        run = miirjax.decode(trials, target="stimulus", method="sce+template", module=module, settings=settings)
        return run.fitted("sce+template", group="P1", fold=0, module=module).state["weights"]["variables"]

    signals = TRIALS.signals.copy()
    signals[TRIALS.labels("block") == 0, 0] *= 10
    ours, other_test, plain = (
        variables(TRIALS, 0.5),
        variables(TRIALS.replace(signals=signals), 0.5),
        variables(TRIALS, 0),
    )
    assert ours["batch_stats"]["BatchNorm_0"]["var"] != 1
    jax.tree.map(np.testing.assert_array_equal, ours, other_test)
    assert not np.allclose(ours["params"]["Dense_0"]["kernel"], plain["params"]["Dense_0"]["kernel"])


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (mine(), "its name"),
        ({"mine": Net()}, "needs a methods.Method for 'mine'"),
        ({"mine": mine(Net(3))}, "each of the 2 classes"),
        ({"mine": methods.shipped("pca", 2, sfreq=64)}, "methods.chain"),
    ],
)
def test_mistakes_with_own_methods_are_named(method, message):
    with pytest.raises(InputError, match=message):
        miirjax.decode(TRIALS, target="stimulus", method=method)


def test_a_stopped_run_resumes_with_the_defaults_that_it_recorded(tmp_path, monkeypatch, no_figures):
    options = {"target": "stimulus", "method": "pca+template", "out": tmp_path / "run"}
    before = miirjax.decode(TRIALS, **options)
    (tmp_path / "run" / "results.json").unlink()
    shutil.rmtree(tmp_path / "run" / "checkpoints")
    today = registry.default_settings
    monkeypatch.setattr(registry, "default_settings", lambda *given: dataclasses.replace(today(*given), component=3))
    assert miirjax.decode(TRIALS, **options).predictions.equals(before.predictions)
    assert json.loads((tmp_path / "run" / "results.json").read_text())["settings"]["component"] == 1
    assert not miirjax.decode(TRIALS, **options | {"out": None}).predictions.equals(before.predictions)
    with pytest.raises(InputError, match="component was 1 and is now 2"):
        miirjax.decode(TRIALS, **options, settings={"component": 2})


SCRIPT = """
import jax, optax, miirjax
from miirjax import evaluation, losses, methods, training
from tests.methods.test_own_methods import Net as MyNet

trials = miirjax.load("cvep.npz")
signals = trials.signals / trials.signals.std(axis=2, keepdims=True)
classes, labels = evaluation.encode_classes(trials, "stimulus")
folds = evaluation.make_folds(trials, "leave-out:block")

mine = methods.supervised(MyNet(len(classes)), loss=losses.squared_hinge, optimizer=optax.adamw(3e-3), epochs=30)
states = training.fit_folds(mine, signals, labels, folds)
scores = jax.jit(mine.apply)(jax.tree.map(lambda leaf: leaf[0], states), signals[folds[0].test])

result = miirjax.decode(trials, target="stimulus", method={"mine": mine})

import json
found = result.predictions
print(json.dumps([jax.device_count(), scores.tolist(), list(found.predicted), (found.true == found.predicted).mean()]))
"""


@pytest.mark.slow
def test_a_network_on_real_eeg_predicts_on_four_devices_as_on_one(real_data):
    def run_on(count):
        environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(count), "PYTHONPATH": str(Path(__file__).parents[2])}
        return json.loads(
            subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=real_data / "cvep", env=environment)
        )

    one, four = run_on(1), run_on(4)
    assert (one[0], four[0]) == (1, 4)
    assert one[1:] == four[1:]
    assert one[3] > 0.2


def test_patience_stops_each_of_several_fits_where_it_would_alone():
    noise = np.random.default_rng(0).normal(size=SIGNALS.shape).astype(np.float32)
    options = {"validate": True, "loss": None, "optimizer": optax.sgd(0.02)}
    whole = jax.jit(mine(**options).fit)(KEY, noise, LABELS, INNER)["history"]["validation"]
    fits = jax.jit(jax.vmap(mine(**options, patience=2).fit, (None, 0, None, None)))
    curves = np.asarray(fits(KEY, np.stack([noise, SIGNALS]), LABELS, INNER)["history"]["validation"])
    ran = np.isfinite(curves).sum(axis=1)
    assert ran[0] == np.nanargmin(curves[0]) + 3 < ran[1]
    np.testing.assert_allclose(curves[0, : ran[0]], whole[: ran[0]], rtol=1e-3)
