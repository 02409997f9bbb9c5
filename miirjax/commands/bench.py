"""Measure training speed on this machine, on random numbers."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pandas as pd

from miirjax.errors import InputError, require_choice
from miirjax.methods.frames.classifier import ClassifierJob, FrameClassifier, Scaling
from miirjax.methods.frames.configurations import configuration
from miirjax.methods.frames.settings import OVERHANG_STEPS, FrameSettings
from miirjax.methods.frames.stretches import Stretches, list_runs
from miirjax.options import BenchOptions, command
from miirjax.progress import tracked
from miirjax.report.bench import speed_chart, speed_table
from miirjax.runs.result import Result
from miirjax.runs.run import Run, execute
from miirjax.settings import RECIPES, override, static_part, traced_values
from miirjax.training.cache import without_cache
from miirjax.training.fleet import Fleet
from miirjax.training.randomness import identity_key
from miirjax.training.rounds import lanes, trace_round

_MATRIX_SIZE = 2048


@dataclasses.dataclass(frozen=True)
class Workload:
    """A real fit, validation included, on random sequences as long as the rhythm study's."""

    program: FrameClassifier
    steps: np.ndarray
    job: ClassifierJob

    @property
    def frames(self) -> int:
        """Training frames in one fit."""
        return int(self.job.train.frames.sum()) * self.program.settings.epochs


def workload(settings: FrameSettings, sequences: int = 48, sequence_s: float = 24.0) -> Workload:
    size = int(settings.steps_in(round(sequence_s * settings.max_sfreq)))
    if size // 6 < settings.frame:
        raise InputError(f"The benchmark's validation sequences hold frames of up to {size // 6} steps. Lower frame.")
    steps = np.random.default_rng(0).standard_normal((sequences * size + OVERHANG_STEPS, settings.n_bins), np.float32)

    def stretches(length: int) -> Stretches:
        frames = np.full(sequences, (length - settings.frame) // settings.frame_hop + 1)
        return Stretches(size * np.arange(sequences), frames, np.arange(sequences) % 2).padded(sequences)

    train, scored = stretches(size), stretches(size // 6)
    program = FrameClassifier(static_part(settings), 2)
    capacity = int(scored.count_runs(program.scored_run_frames))
    program = dataclasses.replace(
        program, capacity=int(train.count_runs(settings.run_frames)), scored_capacity=(capacity, capacity)
    )
    scaling = Scaling(np.zeros(settings.n_bins, np.float32), np.ones(settings.n_bins, np.float32))
    return Workload(
        program, steps, ClassifierJob(identity_key(0), traced_values(settings), scaling, {}, train, scored, scored)
    )


@command(BenchOptions)
def bench(options: BenchOptions) -> Result:
    """Frames a second, GFLOP/s, compile time and memory for each model, device count and number in flight."""
    require_choice("recipe", options.recipe, RECIPES)
    names = options.model.split(",") if isinstance(options.model, str) else list(options.model)
    changes = {"epochs": 2, **(options.settings or {})}
    chosen = {name: override(configuration(name, options.recipe), changes) for name in names}
    counts = sorted(set(options.devices or (1, jax.device_count())))
    widths = sorted(set(options.in_flight or ((1, 4) if jax.default_backend() == "cpu" else (16, 256))))
    cases = [(name, Fleet(None, width, count)) for name in names for count in counts for width in widths]

    def work(_: Run) -> Result:
        peak, loads = _matrix_product_gflops(), {name: workload(one) for name, one in chosen.items()}
        rows = [{"model": name} | measure_fits(loads[name], fleet) for name, fleet in tracked(cases, "Measuring")]
        table = pd.DataFrame(rows).assign(of_matrix_product_pct=lambda t: 100 * t["GFLOP_per_s"] / peak)
        return Result(
            "Training speed",
            summary=f"A {_MATRIX_SIZE}×{_MATRIX_SIZE} float32 matrix product reaches {peak:.0f} GFLOP/s here.",
            tables=[speed_table(table)],
            charts=[speed_chart(table)],
            record={"matrix_product_gflops": peak},
        )

    arguments = dataclasses.replace(options, model=names, devices=counts, in_flight=widths).recorded()
    resolved = {name: vars(one) for name, one in chosen.items()}
    return execute(work, command="bench", arguments=arguments, settings=resolved, data={}, out=options.out)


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
    batch = list_runs(job.train, settings.run_frames, settings.frame_hop, runs)
    params, _ = load.program.initial(job.key)
    step = jax.jit(jax.grad(load.program.loss, has_aux=True)).lower(
        params, {}, load.steps, job, batch, np.ones(runs, bool), job.key
    )
    costs: Any = step.cost_analysis() or step.compile().cost_analysis()
    return costs["flops"] / (runs * settings.run_frames)


def _matrix_product_gflops() -> float:
    """On all local devices together; a CPU's share one pool of threads."""
    devices = jax.local_devices()[: 1 if jax.default_backend() == "cpu" else None]
    matrices = [jax.device_put(np.ones((_MATRIX_SIZE, _MATRIX_SIZE), np.float32), device) for device in devices]
    return len(devices) * 2 * _MATRIX_SIZE**3 / best_seconds(lambda: [m @ m for m in matrices]) / 1e9
