"""Rounds of about a minute: the accelerators' branch of the engine, run on a CPU."""

import types

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.sharding import Mesh

from miirjax.training import fleet, work
from miirjax.training.checkpoints import saved_models
from miirjax.training.descent import descend
from miirjax.training.fit import Examples
from miirjax.training.fleet import Fleet
from miirjax.training.pace import Pace
from miirjax.training.randomness import identity_key
from miirjax.training.work import Work, estimate
from tests.training.test_engine import JOBS, failing_rounds, run


def test_a_product_counts_once_for_each_turn_of_its_loops():
    def powers(matrix):
        def five_times(power, _):
            return jax.lax.while_loop(lambda c: c[0] < 5, lambda c: (c[0] + 1, c[1] @ matrix), (0, power))[1], None

        return jax.lax.scan(five_times, matrix, length=7)

    found = estimate(jax.make_jaxpr(powers)(jax.ShapeDtypeStruct((1000, 1000), "f4")))
    assert found.per_model_s == pytest.approx(35 * 2e9 / work._FLOP_PER_S)
    assert found.fixed_s == pytest.approx(35 * work._START_S)


@pytest.mark.parametrize("patience", [None, 2])
def test_the_work_of_a_fit_grows_with_its_epochs_and_its_traced_steps(patience):
    def seconds(epochs, capacity):
        def train(weights, count):
            how = {"optimizer": optax.sgd(0.1), "validate": lambda _: 0, "batch_size": 4, "patience": patience}
            examples = Examples(count, capacity)
            return descend(identity_key(0), weights, squared, examples, epochs=epochs, whole_batch=True, **how)

        def squared(weights, *_):
            return jnp.sum(weights @ weights)

        return estimate(jax.make_jaxpr(train)(np.eye(500, dtype="f4"), 1)).per_model_s

    assert seconds(12, 2000) / seconds(4, 400) == pytest.approx(15, rel=0.02)


@pytest.mark.parametrize(
    ("estimated", "most", "width"),
    [
        (Work(0, 0.5), 1024, 120),  # a minute
        (Work(0, 0.5), 50, 50),  # memory
        (Work(0, 0.1), 500, 400),  # three equal rounds, not two and a part
        (Work(100, 1), 1024, 300),  # no width is done in a minute, so the device is filled
        (Work(0, 500), 1024, 1),
        (Work(), 1024, 600),
    ],
)
def test_the_first_width(estimated, most, width):
    assert Pace(estimated, most).first_width(1200) == width


@pytest.mark.parametrize(
    ("took_s", "remaining", "width"),
    [(100, 10_000, 60), (400, 10_000, 8), (400, 60, 60), (6, 10_000, 512), (6, 1000, 60), (0.1, 10**6, 1024)],
)
def test_only_a_large_error_with_much_work_ahead_is_worth_another_program(took_s, remaining, width):
    assert Pace(Work(0, 1), 1024).corrected_width(60, took_s, remaining) == width


@pytest.fixture
def accelerator(monkeypatch):
    """One device, for which three of the toy fits are estimated at a minute."""
    monkeypatch.setattr(fleet, "_is_accelerator", lambda _: True)
    monkeypatch.setattr(fleet, "lanes", lambda _: [Mesh(np.array(jax.devices()[:1]), ("model",))])
    monkeypatch.setattr(fleet, "estimate", lambda program: Work(0, 20 * bool(estimate(program).per_model_s)))


def test_an_accelerator_that_is_interrupted_keeps_its_finished_rounds(accelerator, monkeypatch, tmp_path):
    def fail(_, number):
        if number == 3:
            raise KeyboardInterrupt

    wanted = run(Fleet(in_flight=1))
    widths = failing_rounds(monkeypatch, fail)
    with pytest.raises(KeyboardInterrupt):
        run(Fleet(tmp_path))
    assert sum(len(index) for index, _ in saved_models(tmp_path / "means")) == 6
    np.testing.assert_allclose(run(Fleet(tmp_path)).params, wanted.params, atol=1e-6)
    assert widths == [3] * 4


def test_a_slow_first_round_narrows_the_others_once(accelerator, monkeypatch, capsys):
    wanted = run(Fleet(in_flight=1))
    widths = failing_rounds(monkeypatch, lambda *_: None)
    monkeypatch.setattr(fleet, "time", types.SimpleNamespace(monotonic=lambda: 900 * len(widths)))
    np.testing.assert_allclose(run(Fleet()).params, wanted.params, atol=1e-6)
    assert widths == [3] + [1] * (len(JOBS) - 3)
    assert "took 900 s with 3 models in flight; going on with 1" in capsys.readouterr().err
