"""What each of two processes with two devices checks. They share one start, which costs more than all of this."""

import types
from pathlib import Path

import jax
import numpy as np
import pytest
from jax._src.distributed import global_state

import miirjax
from miirjax import InputError, Result, evaluation, methods, training
from miirjax.cli import run as run_command
from miirjax.runs.run import execute
from miirjax.training import fleet, hosts
from miirjax.training.checkpoints import save_models
from miirjax.training.fleet import Fleet
from miirjax.training.rounds import lanes, run_rounds
from miirjax.training.work import Work

miirjax.connect()
me = jax.process_index()
# As on a TPU slice, where the coordinator's numbers are in another order.
global_state.process_id = 1 - me


def scaled(shared, job):
    return shared * job


def mapped(fleet, scale=2):
    return fleet.map(scaled, np.float32(scale), np.arange(7, dtype="f4"), stage="scaled", label="Scaling").tolist()


def work(run):
    assert mapped(run.fleet) == list(range(0, 14, 2))
    return Result("Scaled")


def run(out=None, **changes):
    call = {"command": "toy", "arguments": {"seed": 0}, "settings": {"J": {"epochs": 3}}, "data": {"source": me}}
    return execute(work, out=out, **call | changes)


for changes, named in [
    ({"arguments": {"seed": me}}, "seed is 0 in process 0 and 1 in process 1"),
    ({"settings": {"J": {"epochs": 3 + me}}}, "J.epochs is 3 in process 0 and 4 in process 1"),
    ({"data": {"columns": {"tone": me}}}, "the column 'tone'"),
    ({"in_flight": 1 + me}, "--in-flight is 1"),
    ({"devices": 3}, "1 or a multiple of 2"),
]:
    with pytest.raises(InputError, match=named):
        run(**changes)
with pytest.MonkeyPatch.context() as patch, pytest.raises(InputError, match="the version of miirjax is 0 in process 0"):
    patch.setattr(hosts, "__version__", me)
    run()
with jax.default_matmul_precision("highest" if me else None), pytest.raises(InputError, match="precision of products"):
    run()
with pytest.raises(InputError, match="different commands"):
    hosts.messages_from_all(f"topic {me}")
with pytest.raises(InputError, match="the data's hash"):
    fold = evaluation.Fold("S1", "all", np.arange(2), np.arange(0))
    training.fit_folds(methods.Method(scaled, scaled), np.full((2, 1), me), [0, 1], [fold])

# Each way of counting devices fits a folder, and resumes that of another.
assert [device.process_index for device in lanes(2)[0].devices] == [0, 1]
for devices in (1, 2, None):
    assert (run(f"script-{devices}", devices=devices).folder is None) == bool(me)
    run("script-1", devices=devices)
# The estimators' fleet keeps each process's data to itself, and needs no other to call it.
for _ in range(1 + me):
    assert mapped(Fleet(devices=1), scale=me) == [me * number for number in range(7)]

# A run that stopped halfway goes on with the writer's models, under their own numbers.
if me == 0:
    save_models(Path("script-half/scaled"), np.array([1, 2]), np.float32([-1, -2]))
assert mapped(Fleet(Path("script-half"))) == [0, -1, -2, 6, 8, 10, 12]

# Accelerators with different memory and clocks take the same widths, first and corrected.
with pytest.MonkeyPatch.context() as patch:
    widths = []
    patch.setattr(fleet, "_is_accelerator", lambda _: True)
    patch.setattr(fleet, "models_that_fit", lambda *_: 100 if me else 8)
    patch.setattr(fleet, "estimate", lambda _: Work(per_model_s=1))
    patch.setattr(fleet, "time", types.SimpleNamespace(monotonic=lambda: len(widths) * (1000 if me else 240)))
    patch.setattr(fleet, "run_rounds", lambda *call: widths.append(call[-2]) or run_rounds(*call))
    numbers = np.arange(128, dtype="f4")
    np.testing.assert_array_equal(Fleet().map(scaled, np.float32(2), numbers, stage="", label=""), 2 * numbers)
    assert widths == [8, 2]

# Hosts that JAX sees, but that never joined, can only work each on a device of its own.
with pytest.MonkeyPatch.context() as patch:
    patch.setattr(global_state, "client", None)
    mean = methods.Method(lambda key, signals, labels, inner: signals.mean(), scaled)
    own_data = mean, np.full((2, 1), me), [0, 1], [fold]
    for call in (run, lambda: mapped(Fleet()), lambda: training.fit_folds(*own_data)):
        with pytest.raises(InputError, match="2 hosts that have not joined"):
            call()
    assert training.fit_folds(*own_data, devices=1).tolist() == [me]

# What only one process can see stops both.
if me == 0:
    Path("script-2/checkpoints/scaled/000000/manifest.ocdbt").write_bytes(b"")
with pytest.raises(InputError, match="000000 is damaged"):
    run("script-2")
with pytest.raises(InputError, match="holds a different run"):
    run("script-1", command="other")
hosts.connect = lambda *_, **__: None
assert run_command(["sweep", "missing" if me else "data", "--target", "tone"]) == 2

run()
if me == 0:
    with pytest.raises(ConnectionError, match="Process 1 stopped: its program ended"):
        run()
print("All checked.")
