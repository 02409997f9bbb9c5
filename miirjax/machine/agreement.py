"""Compare the engine's fits on the devices with the same fits on the CPU, one model at a time."""

import math
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from miirjax.errors import InputError
from miirjax.methods.probes import KINDS, Kind, Probe
from miirjax.platforms import tuned_for
from miirjax.progress import tracked
from miirjax.report.bench import IN_FLIGHT, Comparison
from miirjax.training.fleet import Fleet

# The reference is small, and a compiler that does less has less to get wrong.
_PLAIN_COMPILER = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}


def cpu_device() -> Any:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        raise InputError(
            "bench compares this device with the CPU, but JAX was started without its CPU backend. Add cpu to "
            "JAX_PLATFORMS, as in JAX_PLATFORMS=cuda,cpu, or leave the comparison out with --skip check."
        ) from None


def compare_kinds(devices: int, cpu: Any) -> list[Comparison]:
    # A CPU's cores all run one program on one device.
    checked = devices if rounds_products() else 1
    return [compare(kind, checked, cpu) for kind in tracked(KINDS, "Checking")]


def rounds_products() -> bool:
    """Accelerators multiply matrices in TF32 or bfloat16 unless they are asked for more."""
    return jax.default_backend() != "cpu"


def compare(kind: Kind, devices: int, cpu: Any, seed: int = 0) -> Comparison:
    """Only in full float32 can a fault be told from rounding, but runs use the device's own precision."""
    probe = kind.probe(seed)
    places = np.arange(IN_FLIGHT * devices) % len(probe.jobs)
    jobs = [probe.jobs[place] for place in places]
    fleet = Fleet(in_flight=IN_FLIGHT, devices=devices)
    with jax.default_matmul_precision("highest"):
        expected = _one_at_a_time(probe, cpu)

    def worst_difference() -> float:
        found = fleet.map(probe.program, probe.shared, jobs, stage="check", label=f"Checking {kind.method}")
        differences = [
            relative_difference(outcomes[number], wanted)
            for number, place in enumerate(places)
            for outcomes, wanted in zip(jax.tree.leaves(found), jax.tree.leaves(expected[place]), strict=True)
        ]
        return max(differences)

    try:
        with jax.default_matmul_precision("highest"):
            in_float32 = worst_difference()
        as_run = worst_difference() if rounds_products() else in_float32
    except (jax.errors.JaxRuntimeError, NotImplementedError) as error:
        return Comparison(kind.name, kind.method, math.nan, math.nan, error=repr(error))
    return Comparison(kind.name, kind.method, in_float32, as_run)


def _one_at_a_time(probe: Probe, cpu: Any) -> list[PyTree]:
    """Without the engine, so that a fault of its own shows too."""
    program = jax.jit(probe.program, compiler_options=_PLAIN_COMPILER)
    with jax.default_device(cpu), tuned_for("cpu"):
        return [jax.device_get(program(*jax.device_put((probe.shared, job), cpu))) for job in probe.jobs]


def relative_difference(found: np.ndarray, expected: np.ndarray) -> float:
    """The length of the difference as a share of the expected length; infinite if a value is not a number."""
    if not (np.isfinite(found).all() and np.isfinite(expected).all()):
        return math.inf
    return float(np.linalg.norm(found.astype(float) - expected) / np.linalg.norm(expected))
