"""Linen and NNX modules learn whether they are training, however they are written or wrapped."""

import shutil

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import nnx

import miirjax
from miirjax import DataWarning, InputError, evaluation, methods, models, training
from miirjax.methods import modules
from tests.methods.test_own_methods import INNER, KEY, LABELS, SIGNALS, TRIALS
from tests.toys import SMALL, tones

FOLDS = evaluation.make_folds(TRIALS, "leave-out:block")


def layers(x, train):
    mixed = nn.BatchNorm(use_running_average=not train, momentum=0.5)(nn.Dense(4)(x.mT))
    return nn.Dense(2)(nn.Dropout(0.5, deterministic=not train)(mixed).reshape(len(x), -1))


class Net(nn.Module):
    @nn.compact
    def __call__(self, x, train=False):
        return layers(x, train)


class IsTrain(nn.Module):
    @nn.compact
    def __call__(self, x, is_train=False):
        return layers(x, is_train)


class RunningAverage(nn.Module):
    @nn.compact
    def __call__(self, x, use_running_average=True):
        return layers(x, not use_running_average)


class ReadsKeywords(nn.Module):
    @nn.compact
    def __call__(self, x, **kwargs):
        return layers(x, kwargs.get("training", False))


class HandsKeywordsOn(nn.Module):
    @nn.compact
    def __call__(self, x, **kwargs):
        return RunningAverage()(x, **kwargs)


class ForgetsItsSequence(nn.Module):
    @nn.compact
    def __call__(self, x, train=False):
        return nn.Sequential([Net()])(x)


class NNXNet(nnx.Module):
    def __init__(self, rngs, inputs=4, steps=64):
        self.layers = nnx.List([nnx.Linear(inputs, 4, rngs=rngs), nnx.BatchNorm(4, momentum=0.5, rngs=rngs)])
        self.dropout = nnx.Dropout(0.5, rngs=rngs)
        self.output = nnx.Linear(4 * steps, 2, rngs=rngs)

    def __call__(self, x):
        x = x.mT
        for layer in self.layers:
            x = layer(x)
        return self.output(self.dropout(x).reshape(len(x), -1))


WRITTEN_SO = {
    "in a sequence": nn.Sequential([Net()]),
    "layers in a sequence": nn.Sequential(
        [lambda x: x.reshape(len(x), -1), nn.BatchNorm(), nn.Dropout(0.5), nn.Dense(2)]
    ),
    "a sequence inside": ForgetsItsSequence(),
    "is_train": IsTrain(),
    "use_running_average": RunningAverage(),
    "reads keywords": ReadsKeywords(),
    "hands keywords on": HandsKeywordsOn(),
    "bridged": nnx.bridge.to_linen(NNXNet),
    "NNX instance": NNXNet(nnx.Rngs(0)),
    "NNX encoder": models.EndToEnd(NNXNet, 2),
    "encoder with is_train": models.EndToEnd(IsTrain(), 2),
    "NNX class": NNXNet,
    "NNX function": lambda rngs: NNXNet(rngs),
}


@pytest.mark.parametrize("way", WRITTEN_SO)
def test_dropout_and_batch_statistics_are_on_in_training_and_off_in_evaluation(way):
    module = modules.as_linen(WRITTEN_SO[way])

    @jax.jit
    def tried(x):
        params, state = modules.initialise(module, KEY, x)
        first, after, _ = modules.train(module, params, state, x, KEY)
        second, _, _ = modules.train(module, params, state, x, jax.random.key(1))
        evaluated = [modules.evaluate(module, {"params": params, **after}, batch)[0] for batch in (x, x[:2])]
        return first, second, state, after, evaluated

    first, second, before, after, evaluated = tried(SIGNALS[:6] + 1)
    assert not np.allclose(first, second)
    assert not any(map(np.allclose, *(jax.tree.leaves(state["batch_stats"]) for state in (before, after))))
    np.testing.assert_allclose(*evaluated, rtol=1e-4, atol=1e-5)


def test_a_backbone_that_its_caller_keeps_in_evaluation_stays_so():
    class Frozen(nn.Module):
        @nn.compact
        def __call__(self, x, train=False):
            return ForgetsItsSequence()(x)

    params, state = jax.eval_shape(lambda: modules.initialise(Frozen(), KEY, SIGNALS))
    program = jax.make_jaxpr(lambda *given: modules.train(Frozen(), *given)[1])(params, state, SIGNALS, KEY)
    assert set(program.jaxpr.outvars) <= set(program.jaxpr.invars)


class OwnFlag(nn.Module):
    @nn.compact
    def __call__(self, x, learning=False):
        return layers(x, learning)


class CentresTheBatch(nn.Module):
    @nn.compact
    def __call__(self, x, train=False):
        return nn.Dense(2)((x - x.mean(axis=0)).reshape(len(x), -1))


def test_a_module_is_judged_by_what_it_does():
    with pytest.warns(DataWarning, match="the same in training as in evaluation"):
        jax.eval_shape(methods.supervised(OwnFlag()).fit, KEY, SIGNALS, LABELS, INNER)
    with pytest.raises(InputError, match="depends on the other trials"):
        training.fit_folds(methods.supervised(CentresTheBatch()), SIGNALS, LABELS, FOLDS)


@pytest.mark.filterwarnings("error::miirjax.DataWarning")
def test_an_nnx_module_trains_as_it_would_by_hand():
    model, rule = NNXNet(nnx.Rngs(0)), optax.sgd(0.1)
    model.dropout.rate = 0.0
    method = methods.supervised(model, optimizer=rule, epochs=2, batch_size=32)
    state = jax.jit(method.fit)(KEY, SIGNALS, LABELS, INNER)

    @nnx.jit
    def step(model, optimizer):
        loss = lambda model: optax.softmax_cross_entropy_with_integer_labels(model(SIGNALS), LABELS).mean()  # noqa: E731
        optimizer.update(model, nnx.grad(loss)(model))

    optimizer = nnx.Optimizer(model, rule, wrt=nnx.Param)
    for _ in range(2):
        step(model, optimizer)
    model.eval()
    np.testing.assert_allclose(state["params"]["output"]["kernel"], model.output.kernel[...], atol=1e-5)
    np.testing.assert_allclose(method.apply(state, SIGNALS), model(jnp.asarray(SIGNALS)), atol=1e-4)


def test_an_nnx_function_gives_each_seed_its_own_start_and_an_instance_gives_all_one():
    def starts(module):
        return [modules.initialise(modules.as_linen(module), jax.random.key(seed), SIGNALS[:1])[0] for seed in (0, 1)]

    assert not np.allclose(*(params["output"]["kernel"] for params in starts(NNXNet)))
    assert np.allclose(*(params["output"]["kernel"] for params in starts(NNXNet(nnx.Rngs(0)))))


class NNXEncoder(nnx.Module):
    def __init__(self, rngs):
        self.mix = nnx.Linear(4, 1, rngs=rngs)

    def __call__(self, x):
        return jnp.tanh(self.mix(x.mT)).mT


@pytest.mark.slow
@pytest.mark.parametrize("command", ["sweep", "decode"])
def test_commands_train_nnx_modules_and_predict_with_them(command, tmp_path, no_figures):
    if command == "sweep":
        trials, module = tones(subjects=1), lambda rngs: NNXNet(rngs, inputs=8, steps=9)
        settings = {name: value for name, value in SMALL.items() if name not in ("widths", "filters", "pools")}
        options = {"target": "tone", "split": "leave-out:block", "settings": settings}
    else:
        trials, module = TRIALS, NNXEncoder
        options = {"target": "stimulus", "method": "sce+template", "settings": {"triplets": 50, "batch_size": 25}}
    run = getattr(miirjax, command)(trials, module=module, out=tmp_path / "run", **options)
    assert run.tables["accuracy"]["accuracy_pct"][0] > 90
    again = miirjax.predict(run.folder, trials, module=module).predictions
    both = run.predictions.merge(
        again, on=["model", "fold", "trial", "group"] if command == "sweep" else ["fold", "trial"]
    )
    assert list(both["predicted_x"]) == list(both["predicted_y"])


class NoisyAndPenalised(nn.Module):
    weight: float

    @nn.compact
    def __call__(self, x, train=False):
        if train:
            x = x + 0.1 * jax.random.normal(self.make_rng("augment"), x.shape)
        scores = nn.Dense(2)(x.reshape(len(x), -1))
        self.sow("losses", "size", self.weight * jnp.square(scores).mean())
        self.sow("metrics", "largest", scores.max())
        return scores


def test_a_sown_loss_is_minimised_and_any_stream_can_be_drawn_from():
    def size_of_scores(weight):
        method = methods.supervised(NoisyAndPenalised(weight), optimizer=optax.adam(0.003), epochs=40)
        state = jax.jit(method.fit)(KEY, SIGNALS, LABELS, INNER)
        assert sorted(state) == ["history", "params"]
        return np.square(method.apply(state, SIGNALS)).mean()

    assert size_of_scores(3.0) < 0.1 * size_of_scores(0.0)


def test_without_validation_trials_every_epoch_runs_and_no_loss_is_reported():
    method = methods.supervised(Net(), epochs=8, validate=True, patience=5)
    history = jax.jit(method.fit)(KEY, SIGNALS, LABELS, np.ones_like(LABELS))["history"]
    assert history["epoch"] == 8
    assert np.isnan(history["validation"]).all() and np.isfinite(history["losses"]).all()


@pytest.mark.parametrize("method", [methods.supervised(Net()), methods.shipped("pca+template", 2, sfreq=64)])
def test_labels_beyond_the_outputs_are_refused(method):
    with pytest.raises(InputError, match="needs 3 classes, but has 2"):
        training.fit_folds(method, SIGNALS, np.arange(32) % 3, FOLDS)
    with pytest.raises(InputError, match="needs 3 classes, but has 2"):
        method.fit(KEY, SIGNALS, np.arange(32) % 3, INNER)


def test_several_seeds_and_settings_that_reach_no_method_are_refused():
    method = methods.supervised(Net())
    with pytest.raises(InputError, match="map_folds with seeds="):
        training.fit_folds(method, SIGNALS, LABELS, FOLDS, seed=[0, 1])
    with pytest.raises(InputError, match="learning_rate does not reach your own method mine"):
        miirjax.decode(TRIALS, target="stimulus", method={"mine": method}, settings={"learning_rate": [0.1, 0.01]})


def test_eegnet_can_be_mapped_outside_jit():
    method = methods.supervised(models.EEGNet(2, taps=8))
    shapes = jax.eval_shape(method.fit, KEY, SIGNALS, LABELS, INNER)
    states = jax.tree.map(lambda leaf: np.random.default_rng(0).random((2, *leaf.shape), np.float32), shapes)
    trials = np.stack([SIGNALS[:3], SIGNALS[3:6]])
    scores = jax.vmap(method.apply)(states, trials)
    np.testing.assert_allclose(scores, jax.jit(jax.vmap(method.apply))(states, trials), rtol=1e-3)


def written_with(class_name, helper_name, gain=1.0):
    def helper(x):
        return gain * jnp.tanh(x)

    helper.__name__ = helper_name
    inner = type(class_name, (nn.Module,), {"__call__": nn.compact(lambda self, x: nn.Dense(1)(x.mT).mT)})

    class Outer(nn.Module):
        scores: bool

        @nn.compact
        def __call__(self, x):
            mixed = jax.jit(helper)(inner()(x))
            return nn.Dense(2)(mixed[:, 0]) if self.scores else mixed

    return Outer


@pytest.mark.parametrize("argument", ["method", "module"])
def test_renaming_an_inner_class_or_a_helper_is_no_change(argument, tmp_path, no_figures):
    def code(*names, **changes):
        outer = written_with(*names, **changes)
        if argument == "module":
            return {"module": outer(scores=False)}
        return {"method": {"mine": methods.supervised(outer(scores=True), epochs=2)}}

    def decode(own):
        encoder = {"method": "sce+template", "settings": {"triplets": 50, "batch_size": 25, "epochs": 1}}
        options = encoder if argument == "module" else {}
        return miirjax.decode(TRIALS, target="stimulus", out=tmp_path / "run", **options, **own)

    run = decode(code("Mixer", "squash"))
    (run.folder / "results.json").unlink()
    shutil.rmtree(run.folder / "checkpoints")
    assert decode(code("Blender", "soften")).predictions.equals(run.predictions)
    again = miirjax.predict(run.folder, TRIALS, **code("Blender", "soften")).predictions
    both = run.predictions.merge(again, on=["fold", "trial"])
    assert list(both["predicted_x"]) == list(both["predicted_y"])
    with pytest.raises(InputError, match="computed something else"):
        decode(code("Blender", "soften", gain=2.0))
