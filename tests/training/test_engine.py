import shutil
import threading
import types

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.sharding import Mesh, PartitionSpec

from miirjax import InputError
from miirjax.training import fleet as fleet_module
from miirjax.training import hosts
from miirjax.training.checkpoints import saved_models
from miirjax.training.descent import descend
from miirjax.training.fit import Examples
from miirjax.training.fleet import Fleet, models_that_fit
from miirjax.training.randomness import identity_key, shuffled
from miirjax.training.rounds import _place, lanes, run_rounds, trace_round
from miirjax.training.schedules import momentum_sgd

TARGETS = np.random.default_rng(0).standard_normal((30, 2)).astype(np.float32)
JOBS = [{"key": identity_key(n), "count": 10 + 3 * n, "rate": np.float32(0.02)} for n in range(7)]


def fit_mean(targets, job):
    return descend(
        job["key"],
        jnp.zeros(2),
        lambda mean, batch, _: 4 * ((mean - batch) ** 2).sum(axis=1),
        targets,
        optimizer=lambda epoch: momentum_sgd(job["rate"] / epoch, 0.5),
        validate=lambda mean: -jnp.square(mean - targets.mean(axis=0)).sum(),
        used=jnp.arange(len(targets)) < job["count"],
        batch_size=4,
        epochs=3,
    )


def run(fleet, jobs=JOBS):
    return fleet.map(fit_mean, TARGETS, jobs, stage="means", label="Means")


def test_a_fit_equals_a_python_loop():
    job, params, velocity, history = JOBS[1], np.zeros(2), np.zeros(2), []
    for epoch in (1, 2, 3):
        order = np.asarray(shuffled(jax.random.split(jax.random.fold_in(job["key"], epoch), 3)[0], 13, 13))
        for start in range(0, 13, 4):
            velocity = 0.5 * velocity - 0.02 / epoch * 2 * (params - TARGETS[order[start : start + 4]]).sum(axis=0)
            params = params + velocity
        history.append(params)
    best = np.argmin(np.square(history - TARGETS.mean(axis=0)).sum(axis=1))
    result = jax.jit(fit_mean)(TARGETS, job)
    assert result.best_epoch == best + 1
    np.testing.assert_allclose(result.params, history[best], atol=1e-6)


def test_an_epoch_visits_each_example_once():
    options = {"optimizer": optax.sgd(4.0), "batch_size": 4, "epochs": 2}
    examples = Examples(jnp.int32(11), 16)
    visits = descend(identity_key(0), jnp.zeros(16), lambda p, rows, _: -p[rows], examples, **options).params
    assert visits.tolist() == [2] * 11 + [0] * 5


def test_shuffles_put_every_example_everywhere_equally_often():
    orders = np.asarray(jax.vmap(lambda key: shuffled(key, 7, 7))(jax.random.split(jax.random.key(0), 7000)))
    assert np.abs(np.array([np.bincount(place) for place in orders.T]) - 1000).max() < 120
    assert abs(np.mean(np.abs(np.diff(orders)) == 1) - 2 / 7) < 0.01


@pytest.mark.parametrize("fleet", [Fleet(in_flight=3), Fleet(devices=1), Fleet(in_flight=64, devices=1)])
def test_a_model_does_not_depend_on_its_company_or_its_place(fleet):
    np.testing.assert_allclose(run(fleet, JOBS[::-1]).params[::-1], run(Fleet()).params, atol=1e-6)


@pytest.mark.parametrize("in_flight", [1, 3])
def test_the_one_mesh_of_accelerators_gives_the_same_models(monkeypatch, in_flight):
    wanted = run(Fleet()).params
    monkeypatch.setattr(fleet_module, "lanes", lambda _: [Mesh(np.array(jax.devices()), ("model",))])
    np.testing.assert_allclose(run(Fleet(in_flight=in_flight)).params, wanted, atol=1e-6)


@pytest.mark.skipif(jax.device_count() < 2, reason="needs two cores")
def test_a_slow_fit_holds_up_no_other_core():
    others_done = threading.Event()

    def held_if_first(_, number):
        return jax.pure_callback(lambda n: np.bool_(n or others_done.wait(30)), np.bool_(True), number)

    finished = []
    for index, released in run_rounds(held_if_first, (), range(7), np.arange(7), lambda: None, 1, lanes(2)):
        assert released.all()
        finished += index.tolist()
        if len(finished) == 6:
            others_done.set()
    assert finished == [1, 2, 3, 4, 5, 6, 0]


def test_a_diverging_model_is_marked_and_spoils_no_other():
    results = run(Fleet(in_flight=3), [JOBS[0] | {"rate": np.float32(1e20)}, *JOBS[1:]])
    assert np.isnan(results.losses[0]).all()
    assert results.best_epoch[0] == 0
    np.testing.assert_allclose(results.params[1:], run(Fleet()).params[1:], atol=1e-6)


def failing_rounds(monkeypatch, fail):
    """Make the engine call `fail(width, round number)` before each round, and list the rounds' widths."""
    widths = []

    def wrapped(*arguments):
        for finished in run_rounds(*arguments):
            widths.append(arguments[-2])
            fail(arguments[-2], len(widths))
            yield finished

    monkeypatch.setattr(fleet_module, "run_rounds", wrapped)
    return widths


@pytest.mark.parametrize("kind", [ValueError, jax.errors.JaxRuntimeError])
def test_running_out_of_memory_halves_the_models_in_flight(kind, monkeypatch):
    def fail(width, _):
        if width > limit:
            raise kind("RESOURCE_EXHAUSTED: Out of memory allocating 1 bytes.")

    wanted, limit = run(Fleet()), 1
    widths = failing_rounds(monkeypatch, fail)
    np.testing.assert_allclose(run(Fleet(in_flight=7, devices=1)).params, wanted.params, atol=1e-6)
    assert widths[:3] == [7, 3, 1]
    limit = 0
    with pytest.raises(InputError, match=r"one model a device.*batch_size"):
        run(Fleet(devices=1))


@pytest.mark.skipif(jax.device_count() < 2, reason="needs two cores")
def test_only_the_cores_that_there_is_memory_for_are_used(monkeypatch, capsys):
    def counted(*arguments):
        used.append(len(arguments[-1]))
        return run_rounds(*arguments)

    used = []
    monkeypatch.setattr(fleet_module, "run_rounds", counted)
    wanted = run(Fleet(devices=2)).params
    monkeypatch.setattr(fleet_module, "free_memory_bytes", lambda: 100, raising=False)
    np.testing.assert_array_equal(run(Fleet(devices=2)).params, wanted)
    assert used == [2, 1]
    assert "using 1 of 2 cores" in capsys.readouterr().err


@pytest.mark.skipif(jax.device_count() < 2, reason="needs two cores")
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_cores_of_a_mesh_share_one_copy_of_the_data(dtype):
    data = np.arange(10_001, dtype=dtype)[1:]
    placed = _place(data, Mesh(np.array(jax.devices()), ("model",)), PartitionSpec())
    assert len({shard.data.unsafe_buffer_pointer() for shard in placed.addressable_shards}) == 1
    np.testing.assert_array_equal(placed, data)


@pytest.mark.parametrize("kind", [ValueError, jax.errors.JaxRuntimeError])
def test_a_closed_connection_is_a_lost_process_whichever_error_reports_it(kind, monkeypatch):
    def fail(*_):
        raise kind("UNKNOWN: Gloo all-gather failed: Connection closed by peer")

    with pytest.raises(kind, match="Gloo") as raised:
        failing_rounds(monkeypatch, fail)
        run(Fleet(devices=1))
    with pytest.raises(ConnectionError, match="a process was lost"):
        fleet_module._narrower(1, raised.value, "Means", across_hosts=True)
    monkeypatch.setattr(jax, "process_count", lambda: 2)
    monkeypatch.setattr(hosts.multihost_utils, "broadcast_one_to_all", fail)
    with pytest.raises(ConnectionError, match="a process was lost"):
        hosts.from_writer(np.zeros(1))


def test_models_in_flight_follow_from_the_devices_memory():
    class Device:
        def __init__(self, free):
            self.memory_stats = lambda: {"bytes_limit": free + 10, "bytes_in_use": 10}

    program = trace_round(fit_mean, TARGETS, JOBS[0], 1, lanes(1)[0]).lower().compile()
    none, some, twice = (models_that_fit(program, Device(free)) for free in (0, 100_000, 200_000))
    assert none == 1 < some
    assert twice - 2 * some in (0, 1)


def test_an_interrupt_keeps_finished_models_and_a_resume_fits_only_the_rest(tmp_path, monkeypatch):
    def fail(_, number):
        if number == 4:
            raise KeyboardInterrupt

    wanted, rounds = run(Fleet(devices=1)), failing_rounds(monkeypatch, fail)
    with pytest.raises(KeyboardInterrupt):
        run(Fleet(tmp_path, devices=1))
    assert [number for index, _ in saved_models(tmp_path / "means") for number in index] == [0, 1, 2]
    np.testing.assert_array_equal(run(Fleet(tmp_path, devices=1)).params, wanted.params)
    assert len(rounds) == 4 + 4


def test_a_full_disk_leaves_earlier_checkpoints_whole(tmp_path, monkeypatch):
    def usage(folder):
        return types.SimpleNamespace(total=2**40, free=0 if (folder / "000001").exists() else 2**30)

    with monkeypatch.context() as patch:
        patch.setattr(fleet_module, "_SAVE_EVERY_S", 0)
        patch.setattr(shutil, "disk_usage", usage)
        with pytest.raises(OSError, match="the disk is full"):
            run(Fleet(tmp_path, devices=1))
    (tmp_path / "means" / "partial").mkdir()
    assert len(list(saved_models(tmp_path / "means"))) == 2
    np.testing.assert_array_equal(run(Fleet(tmp_path, devices=1)).params, run(Fleet(devices=1)).params)


def test_a_damaged_checkpoint_is_named(tmp_path):
    (tmp_path / "means" / "000000").mkdir(parents=True)
    with pytest.raises(InputError, match="000000 is damaged"):
        run(Fleet(tmp_path))
