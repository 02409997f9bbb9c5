"""Measure training speed on this machine, on random numbers."""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from miirjax.methods.frames.stretches import runs_at
from miirjax.methods.frames.workload import Workload
from miirjax.training.cache import without_cache
from miirjax.training.fleet import Fleet
from miirjax.training.rounds import lanes, trace_round

MATRIX_SIZE = 2048


def measure_fits(load: Workload, fleet: Fleet) -> dict[str, Any]:
    width, devices = fleet.in_flight or 1, fleet.devices or jax.device_count()
    started = time.perf_counter()
    with without_cache():
        traced = trace_round(load.program, load.steps, load.job, width, lanes(devices)[0])
        memory = traced.lower().compile().memory_analysis()
    compile_s = time.perf_counter() - started
    rate = frames_per_s(load, fleet, width * devices * max(1, 2 // width))
    return {
        "devices": devices,
        "in_flight": width,
        "frames_per_s": rate,
        "GFLOP_per_s": rate * _operations_per_frame(load) / 1e9,
        "compile_s": compile_s,
        "peak_MB": (memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes) / 1e6,
    }


def frames_per_s(load: Workload, fleet: Fleet, n_fits: int) -> float:
    jobs = [load.job] * n_fits
    seconds = best_seconds(lambda: fleet.map(load.program, load.steps, jobs, stage="", label="Timing"))
    return n_fits * load.frames / seconds


def best_seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    """The shortest of some calls, after one to warm up."""
    times = []
    for _ in range(1 + repeats):
        started = time.perf_counter()
        jax.block_until_ready(work())
        times.append(time.perf_counter() - started)
    return min(times[1:])


def _operations_per_frame(load: Workload) -> float:
    settings, job = load.program.settings, load.job
    runs = settings.batch_size // settings.run_frames
    batch = runs_at(job.train, settings.run_frames, settings.frame_hop, np.arange(runs))
    params, _ = load.program.initial(job.key)
    step = jax.jit(jax.grad(load.program.loss, has_aux=True)).lower(
        params, {}, load.steps, job, batch, np.ones(runs, bool), job.key
    )
    costs: Any = step.cost_analysis() or step.compile().cost_analysis()
    return costs["flops"] / (runs * settings.run_frames)


def matrix_product_gflops() -> float:
    """On all local devices together; a CPU's share one pool of threads."""
    devices = jax.local_devices()[: 1 if jax.default_backend() == "cpu" else None]
    matrices = [jax.device_put(np.ones((MATRIX_SIZE, MATRIX_SIZE), np.float32), device) for device in devices]
    return len(devices) * 2 * MATRIX_SIZE**3 / best_seconds(lambda: [m @ m for m in matrices]) / 1e9
