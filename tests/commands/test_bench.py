"""`bench` says first whether the device is right, and then how fast it is."""

import functools

import jax
import numpy as np
import pytest

import miirjax
from miirjax.commands.bench import pairs
from miirjax.machine import agreement
from miirjax.methods.probes import KINDS
from miirjax.report import bench as report
from miirjax.training.fleet import Fleet
from scripts.check_agreement import bfloat16_products

(FRAME_CNN,) = [kind for kind in KINDS if kind.method == "J"]
SPEED = ["--model", "C", "--devices", "1", "--in-flight", "2", "--set", "epochs=1", "--out", "run"]


@pytest.mark.slow
def test_bench_checks_and_then_measures_each_case(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(agreement, "KINDS", [FRAME_CNN])
    subject = miirjax.simulate("rhythm", subjects=1, settings={"channels": 1, "duration_s": 2.5})
    three_of_each = subject.select(subject.table.groupby("culture").head(3).index)
    monkeypatch.setattr(pairs, "simulate", lambda *_, **__: three_of_each)
    monkeypatch.setattr("miirjax.machine.speed.MATRIX_SIZE", 64)
    status, output = cli("bench", *SPEED)
    assert status == 0, output
    run = miirjax.load_run(tmp_path / "run")
    assert run.summary.startswith("This CPU, fitting 4 models at once, agrees")
    assert run.tables["agreement"]["agrees"].tolist() == [True]
    assert not run.findings

    timed = run.tables["pairs"].iloc[0]
    assert timed["models"] == 3 * 3
    assert timed["total_s"] > timed["compile_s"] > 0

    table = run.tables["speed"]
    assert table["in_flight"].tolist() == [2]
    assert (table[["frames_per_s", "compile_s", "peak_MB"]] > 0).all(axis=None)
    # Two products forward and back, but none back to the input: 27,800 operations and some for the masks.
    assert (1e9 * table["GFLOP_per_s"] / table["frames_per_s"]).between(27_000, 36_000).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.method)
def test_every_kind_has_a_fit_to_compare(kind):
    """Compiling them all takes minutes, so `scripts/check_agreement.py` does that."""
    probe = kind.probe(0)
    outcomes = jax.tree.leaves(jax.eval_shape(probe.program, probe.shared, probe.jobs[0]))
    assert outcomes
    assert all(outcome.dtype == np.float32 and outcome.size > 1 for outcome in outcomes)


def steps_too_far(fit, jobs, factor=1.03):
    """As a wrong gradient would."""
    traced = jobs[0].traced | {"learning_rate": np.float32(factor * jobs[0].traced["learning_rate"])}
    return fit([job._replace(traced=traced) for job in jobs])


def swaps_two_models(fit, jobs):
    return fit([*jobs[:-2], jobs[-1], jobs[-2]])


def loses_one_number(fit, jobs):
    learned, scores = fit(jobs)
    scores[-1, 0, 0] = np.nan
    return learned, scores


def cannot_compile(fit, jobs):
    raise jax.errors.JaxRuntimeError("UNIMPLEMENTED: no such kernel")


def rounds_coarsely(fit, jobs):
    if jax.config.jax_default_matmul_precision == "highest":
        return fit(jobs)
    with jax.default_matmul_precision("highest"):
        return steps_too_far(fit, jobs, factor=2)


def give_the_device(fault, monkeypatch):
    class FaultyFleet(Fleet):
        def map(self, program, shared, jobs, **names):
            return fault(functools.partial(super().map, program, shared, **names), jobs)

    monkeypatch.setattr(agreement, "Fleet", FaultyFleet)
    monkeypatch.setattr(agreement, "KINDS", [FRAME_CNN])


@pytest.mark.slow
def test_a_device_that_computes_wrongly_is_reported_first(cli, monkeypatch, no_figures):
    give_the_device(steps_too_far, monkeypatch)
    monkeypatch.setattr("miirjax.commands.bench.command.matrix_product_gflops", lambda: 1.0)
    status, output = cli("bench", *SPEED, "--skip", "pairs")
    run = miirjax.load_run("run")
    assert status == 0, output
    assert "does NOT agree with its own fits of one model at a time on J." in run.summary.split("matrix")[0]
    assert [finding.id for finding in run.findings] == ["device-disagrees"]
    assert run.tables["agreement"]["agrees"].tolist() == [False]
    assert "pairs" not in run.tables


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "finding"),
    [
        (swaps_two_models, "device-disagrees"),
        (loses_one_number, "device-disagrees"),
        (cannot_compile, "device-fails"),
        (rounds_coarsely, "device-precision"),
    ],
)
def test_each_fault_of_an_accelerator_is_named(fault, finding, monkeypatch):
    give_the_device(fault, monkeypatch)
    monkeypatch.setattr(agreement, "rounds_products", lambda: True)
    comparisons = agreement.compare_kinds(1, agreement.cpu_device())
    assert report.verdict(comparisons, "A100") == "This A100 does NOT agree with the CPU on J."
    assert [found.id for found in report.findings(comparisons)] == [finding]


@pytest.mark.slow
def test_bfloat16_products_are_no_fault():
    with bfloat16_products():
        comparison = agreement.compare(FRAME_CNN, 1, agreement.cpu_device())
    assert comparison.agrees
    assert comparison.as_run > 0.001 > comparison.in_float32


def test_without_a_cpu_backend_bench_says_what_to_do(cli, monkeypatch):
    local_devices = jax.local_devices

    def without_cpu(process_index=None, backend=None):
        if backend == "cpu":
            raise RuntimeError("Unknown backend cpu. Available backends are ['cuda']")
        return local_devices(process_index)

    monkeypatch.setattr(jax, "local_devices", without_cpu)
    status, output = cli("bench", *SPEED)
    assert status == 2
    assert "JAX_PLATFORMS=cuda,cpu" in output


def test_an_unknown_part_is_refused():
    with pytest.raises(miirjax.InputError, match="Did you mean 'pairs'"):
        miirjax.bench(skip=["pair"])
