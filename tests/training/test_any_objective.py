"""`descend` and `map_folds`, as a researcher's script uses them."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import miirjax
from miirjax import DataWarning, InputError, evaluation, methods, training
from miirjax.training import fold_folder
from miirjax.training.cache import compilation_tally
from tests.toys import evoked

TRIALS = evoked().select(np.arange(3, 32))
FOLDS = evaluation.make_folds(TRIALS, "leave-out:block")
RANDOM = np.random.default_rng(0)
POWER = RANDOM.standard_normal((29, 3), np.float32)
DATA = {"power": POWER, "rating": POWER @ [1, -2, 0.5] + RANDOM.normal(size=29), "weight": RANDOM.uniform(0.2, 2, 29)}
PRETRAINED = RANDOM.standard_normal((len(FOLDS), 3), np.float32)
KEY = jax.random.key(0)
SCALE = {"loss": 1.0}


def objective(weights, batch, key):
    return SCALE["loss"] * batch["weight"] * (batch["power"] @ weights - batch["rating"]) ** 2


def fit(key, data, used, given):
    optimizer = optax.adam(given["rate"])
    return training.descend(key, given["start"], objective, data, optimizer=optimizer, epochs=50, used=used).params


def mapped(function=fit, data=DATA, folds=FOLDS, **changes):
    options = {"grid": {"rate": [1e-3, 1e-2, 1e-1]}, "each": {"start": PRETRAINED}, "seeds": range(5)}
    return training.map_folds(function, data, folds, **options | changes)


def programs_asked_for():
    tally = compilation_tally()
    return tally["programs_compiled"] + tally["programs_cached"]


def test_rates_seeds_and_folds_are_one_program_and_equal_a_python_loop():
    before = programs_asked_for()
    found = mapped()
    assert programs_asked_for() == before + 1
    assert found.shape == (3, 5, 8, 3)
    for point, rate in enumerate([1e-3, 1e-2, 1e-1]):
        for place, fold in enumerate(FOLDS):
            np.testing.assert_allclose(
                found[point, 3, place], plain_adam(PRETRAINED[place], fold.train, rate), atol=1e-3
            )


def plain_adam(weights, rows, rate):
    """A fold's trials are one batch."""
    mean = square = 0
    for step in range(1, 51):
        gradient = 2 * POWER[rows].T @ (DATA["weight"][rows] * (POWER[rows] @ weights - DATA["rating"][rows])) / 16
        mean = 0.9 * mean + 0.1 * gradient
        square = 0.999 * square + 0.001 * gradient**2
        weights = weights - rate * mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.999**step)) + 1e-8)
    return weights


def test_a_fit_gets_its_point_its_part_and_nothing_but_its_training_rows():
    def report(key, rows, used, given):
        return given | {"rows": rows, "used": used, "drawn": jax.random.uniform(key)}

    grid = {"a": [1, 2], "b": [0.5, 1.5, 2.5]}
    found = training.map_folds(report, np.arange(29), FOLDS, grid=grid, each={"place": range(8)}, seeds=(4, 7))
    assert found["a"][:, 0, 0].tolist() == [1, 1, 1, 2, 2, 2]
    assert found["b"][:, 1, 3].tolist() == [0.5, 1.5, 2.5] * 2
    assert found["place"][5, 1].tolist() == list(range(8))
    for rows, used, fold in zip(found["rows"][0, 0], found["used"][0, 0], FOLDS, strict=True):
        assert rows[used].tolist() == fold.train.tolist()
        assert set(rows) == set(fold.train)
    assert (found["drawn"] == found["drawn"][0]).all()
    assert len(np.unique(found["drawn"][0])) == 16


def test_tracking_changes_nothing_and_ends_with_an_early_stop():
    def descend(**more):
        rule = optax.sgd(0.05)
        return training.descend(KEY, jnp.zeros(3), objective, DATA, optimizer=rule, epochs=6, **more)

    tracked = descend(track=lambda weights: {"weights": weights})
    np.testing.assert_array_equal(tracked.params, descend().params)
    np.testing.assert_array_equal(tracked.tracked["weights"][-1], tracked.params)
    stopped = descend(track=lambda weights: weights, validate=lambda weights: -weights @ weights, patience=2)
    assert stopped.best_epoch == 1
    np.testing.assert_allclose(stopped.tracked[:3], tracked.tracked["weights"][:3], rtol=1e-6)
    assert np.isnan(stopped.tracked[3:]).all()


def test_steps_can_be_accumulated():
    def descend(optimizer, batch_size):
        rows = jax.tree.map(lambda leaf: leaf[:16], DATA)
        return training.descend(
            KEY, jnp.zeros(3), objective, rows, optimizer=optimizer, epochs=3, batch_size=batch_size
        )

    halves = descend(optax.MultiSteps(optax.sgd(0.1), 2), 8)
    np.testing.assert_allclose(halves.params, descend(optax.sgd(0.1), 16).params, rtol=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": DATA | {"rating": np.zeros(5)}}, r"data\['rating'\] is \(5,\)"),
        ({"data": TRIALS}, "trials.signals"),
        ({"data": DATA | {"rating": np.where(np.arange(29) == 7, np.nan, 1)}}, r"Trials 7 .* data\['rating'\]"),
        ({"grid": {"rate": 0.1}}, "list of numbers"),
        ({"grid": {"rate": [optax.adam]}}, "list of numbers"),
        ({"each": {"start": PRETRAINED[:3]}}, "each of the 8 folds"),
        ({"grid": {"start": [1.0]}}, "both grid and each"),
        ({"seeds": 5}, r"range\(5\)"),
        ({"folds": []}, "no fold"),
        (
            {"function": lambda key, data, *_: training.descend(key, 0.0, lambda p, *_: p, data, **ONE_EPOCH)},
            "leave the mean to miirjax",
        ),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        mapped(**changes)


ONE_EPOCH = {"optimizer": optax.sgd(1.0), "epochs": 1}

KILLED = """
import os, signal, sys
from miirjax.training import fleet
from tests.training.test_any_objective import mapped

def save_and_die(*arguments, save=fleet.save_models):
    save(*arguments)
    os.kill(os.getpid(), signal.SIGKILL)

fleet._SAVE_EVERY_S = 0
fleet.save_models = save_and_die
mapped(out=sys.argv[1])
"""


@pytest.mark.slow
def test_a_killed_call_resumes_to_the_same_result(tmp_path, capsys):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    killed = subprocess.run([sys.executable, "-c", KILLED, tmp_path / "fits"], env=environment, check=False)
    assert killed.returncode == -signal.SIGKILL
    resumed = mapped(out=tmp_path / "fits")
    assert "resuming with 1 of 120" in capsys.readouterr().err
    np.testing.assert_allclose(resumed, mapped(), atol=1e-5)


def test_a_folder_refuses_other_code_and_data_and_knows_its_code_after_an_upgrade(tmp_path, monkeypatch):
    def call(**changes):
        return mapped(**{"seeds": [0], "grid": {"rate": [0.01]}, "out": tmp_path / "fits"} | changes)

    def renamed_helper(*arguments):
        return jax.jit(lambda *given: fit(*given))(*arguments)

    first = call(function=lambda *arguments: jax.jit(fit)(*arguments))
    np.testing.assert_array_equal(call(function=renamed_helper), first)
    for changes, named in [
        ({"data": DATA | {"weight": np.ones(29)}}, "the data's hash"),
        ({"folds": FOLDS[::-1]}, "the folds' hash"),
        ({"each": {"start": 0 * PRETRAINED}}, "each fold is given"),
        ({"grid": {"rate": [0.02]}}, "the grid's hash"),
        ({"seeds": [1]}, "seeds was 0 and is now 1"),
        ({"function": lambda *arguments: 2 * fit(*arguments)}, "computed something else"),
        ({"out": tmp_path}, "holds other files"),
    ]:
        with pytest.raises(InputError, match=named):
            call(**{"function": renamed_helper} | changes)
    monkeypatch.setattr(fold_folder, "libraries_hash", lambda: "newer")
    with pytest.warns(DataWarning, match="repeating one fit"):
        np.testing.assert_array_equal(call(), first)
    monkeypatch.setitem(SCALE, "loss", -1.0)
    with pytest.raises(InputError, match="computed something else"):
        call()


def test_a_variable_of_the_script_that_changes_between_calls_is_seen(monkeypatch):
    def scaled(key, data, used, given):
        return SCALE["loss"] * used.sum()

    first = training.map_folds(scaled, POWER, FOLDS)
    monkeypatch.setitem(SCALE, "loss", 2.0)
    np.testing.assert_array_equal(training.map_folds(scaled, POWER, FOLDS), 2 * first)


def test_a_script_and_decode_hold_out_the_same_trials_of_every_subject_in_a_pooled_fold():
    trials = evoked()
    spy = methods.Method(lambda key, signals, labels, inner: inner, lambda state, signals: signals[:, 0, :2])
    fold = evaluation.make_folds(trials, "leave-out:block", pool=True)[0]
    inner = training.fit_folds(spy, trials.signals, np.arange(32) % 2, [fold], inner_folds=3)[0]
    assert set(trials.labels("subject")[fold.train[inner == 0]]) == {"P1", "P2"}
    run = miirjax.decode(trials, target="stimulus", method={"spy": spy}, pool=True, settings={"inner_folds": 3})
    assert run.fitted("spy", fold=0).state[fold.train].tolist() == inner.tolist()


@pytest.mark.filterwarnings("error::miirjax.DataWarning")
def test_padding_is_named_and_trains_of_onsets_are_not():
    def count(data):
        return training.map_folds(lambda key, data, used, given: used.sum(), data, FOLDS)

    ends = np.arange(64) < RANDOM.integers(40, 65, (29, 1, 1))
    padded = TRIALS.signals * ends
    count({"signals": TRIALS.signals, "onsets": np.float32(RANDOM.random(padded.shape) < 0.05) * ends})
    with pytest.warns(DataWarning, match="padded at their ends"):
        count(padded - padded.mean(axis=2, keepdims=True))
