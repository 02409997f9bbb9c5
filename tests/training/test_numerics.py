"""JAX's switches for 64 bits, other random generators and full precision."""

import contextlib

import jax
import numpy as np
import pandas as pd
import pytest

import miirjax
from miirjax import evaluation, methods, training
from miirjax.training import fleet
from miirjax.training.rounds import trace_round
from tests.methods.test_contract import SMALL as FEW_STEPS
from tests.toys import SMALL, evoked, tones

TRIALS = evoked(subjects=1)
SIGNALS = (TRIALS.signals / TRIALS.signals.std()).astype(np.float32)
LABELS = np.arange(len(TRIALS), dtype=np.int32) % 2
INNER = np.arange(len(TRIALS), dtype=np.int32) // 8
FOLDS = [evaluation.Fold("S", name, np.arange(12), np.arange(12, 16)) for name in "ab"]


@contextlib.contextmanager
def configured(generator="rbg"):
    """For all threads, as a user's first lines or environment would."""
    wanted = {"jax_enable_x64": True, "jax_default_prng_impl": generator}
    before = {name: jax.config.values[name] for name in wanted}
    try:
        for name, value in wanted.items():
            jax.config.update(name, value)
        yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


def assert_same(found, wanted):
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(wanted), strict=True):
        assert ours.dtype == theirs.dtype
        np.testing.assert_allclose(ours, theirs, atol=1e-5)


def assert_differentiable(apply, state, inputs):
    """JAX traces a hand-written gradient later, under the user's own switches."""
    gradient = jax.eval_shape(jax.grad(lambda inputs: apply(state, inputs).sum()), inputs)
    assert gradient.dtype == inputs.dtype


@pytest.mark.parametrize(
    ("name", "generator", "make_key"),
    [
        ("nn", "rbg", jax.random.PRNGKey),
        ("sce", "unsafe_rbg", jax.random.PRNGKey),
        ("eegnet", "rbg", jax.random.key),
    ],
)
def test_a_method_under_jit_is_the_same_with_64_bits_and_another_generator(name, generator, make_key):
    def fitted(signals, labels):
        method = methods.shipped(name, 2, sfreq=64, settings=FEW_STEPS | {"network_epochs": 2})
        state = jax.jit(method.fit)(make_key(3), signals, labels, INNER)
        assert_differentiable(method.apply, state, signals)
        return jax.jit(method.apply)(state, signals)

    wanted = fitted(SIGNALS, LABELS)
    with configured(generator):
        assert_same(fitted(SIGNALS.astype(np.float64), LABELS.astype(np.int64)), wanted)


def test_folds_and_estimators_are_the_same_with_64_bits_and_another_generator():
    def fitted():
        method = methods.shipped("nn", 2, sfreq=64, settings=FEW_STEPS)
        states = training.fit_folds(method, SIGNALS, LABELS, FOLDS, devices=1, in_flight=2)
        return states, miirjax.NetworkClassifier().fit(SIGNALS, LABELS).decision_function(SIGNALS)

    wanted = fitted()
    with configured():
        assert_same(fitted(), wanted)


def test_a_users_method_keeps_its_64_bits_and_gets_a_key_that_works():
    method = methods.Method(lambda key, *_: jax.random.normal(key, (2,)), lambda state, _: state)
    with configured():
        wanted = training.fit_folds(method, SIGNALS, LABELS, FOLDS)
    with jax.enable_x64(True):
        assert_same(training.fit_folds(method, SIGNALS, LABELS, FOLDS), wanted)
    assert wanted.dtype == np.float64


def swept():
    return miirjax.sweep(tones(), target="tone", split="leave-out:block", settings=SMALL)


def test_a_command_and_its_models_are_the_same_with_64_bits_and_another_generator():
    def scores(result):
        model = result.fitted("J", group="P1", fold=result.predictions["fold"][0])
        frames = model.preprocess(tones())[:2]
        assert_differentiable(model.apply, model.state, frames)
        return jax.jit(model.apply)(model.state, frames)

    wanted = swept()
    wanted_scores = scores(wanted)
    with configured():
        found = swept()
        assert_same(scores(found), wanted_scores)
    pd.testing.assert_frame_equal(found.predictions, wanted.predictions, check_exact=True)


@pytest.mark.parametrize(
    "command",
    [swept, lambda: miirjax.decode(evoked(), target="stimulus", method="eegnet")],
    ids=["sweep", "eegnet"],
)
def test_full_precision_reaches_every_product_of_a_program_that_was_traced_before(command, monkeypatch):
    def full_precision(text):
        products = [line for line in text.splitlines() if "dot_general" in line or "stablehlo.convolution" in line]
        return {"HIGHEST" in line for line in products}

    def check(*arguments):
        assert False in full_precision(trace_round(*arguments).lower().as_text())
        with jax.default_matmul_precision("highest"):
            assert full_precision(trace_round(*arguments).lower().as_text()) == {True}
        raise InterruptedError

    monkeypatch.setattr(fleet, "round_program", check)
    with pytest.raises(InterruptedError):
        command()
