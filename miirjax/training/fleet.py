"""Map a pure fit over many models: across devices and hosts, in bounded memory, resumably."""

import dataclasses
import functools
import importlib
import time
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import PyTree
from threadpoolctl import ThreadpoolController

from miirjax.cores import free_memory_bytes
from miirjax.errors import InputError
from miirjax.progress import progress, say
from miirjax.training import hosts
from miirjax.training.cache import use_compilation_cache
from miirjax.training.checkpoints import flatten, save_models, saved_models
from miirjax.training.pace import Pace
from miirjax.training.rounds import (
    FitOne,
    Index,
    RoundProgram,
    chosen_devices,
    lanes,
    round_program,
    run_rounds,
    trace_round,
)
from miirjax.training.work import estimate

_SAVE_EVERY_S = 3.0
_MEMORY_SHARE = 0.5
_HOST_MEMORY_SHARE = 0.9
_MOST_IN_FLIGHT = 1024
# By program. Asking XLA takes as long as several epochs of a small fit.
_memory_needs: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()


@dataclasses.dataclass(frozen=True)
class Fleet:
    """Where models run and are kept. None of this changes a result.

    Attributes:
        checkpoints: The folder for finished models; None keeps them in memory only. Of several processes, all
            name one or none does; only the writer opens it.
        in_flight: Models that one device trains at once; None follows from the platform, its memory and the work.
        devices: How many devices to use; None takes all.
        kept: Collects each stage's results by name, for a run whose models are to be looked at afterwards.
    """

    checkpoints: Path | None = None
    in_flight: int | None = None
    devices: int | None = None
    kept: dict[str, PyTree] | None = dataclasses.field(default=None, compare=False)

    def __post_init__(self) -> None:
        if self.in_flight is not None and self.in_flight < 1:
            raise InputError(f"--in-flight must be at least 1, not {self.in_flight}.")
        if self.devices is not None:
            chosen_devices(self.devices)

    def within(self, name: str) -> "Fleet":
        """The same fleet, with its checkpoints in a subfolder."""
        return dataclasses.replace(self, checkpoints=self.checkpoints and self.checkpoints / name, kept=None)

    def map(self, fit_one: FitOne, shared: PyTree, jobs: Sequence[PyTree], *, stage: str, label: str) -> PyTree:
        """Run `fit_one(shared, job)` for every job, and stack the results as NumPy arrays.

        Args:
            jobs: Trees of arrays with equal shapes. They are read a round at a time, so may be `LazyJobs`.
            stage: A name for the checkpoints, unique within the run and safe in a path.
            label: What the progress display calls the work.
        """
        use_compilation_cache()
        meshes = lanes(self.devices)
        if meshes[0].is_multi_process:
            hosts.require_joined()
        n_devices = sum(mesh.size for mesh in meshes)
        per_device = -(-len(jobs) // n_devices)
        pace = None
        # One model at a time stays in a CPU's cache.
        width = min(self.in_flight or 1, per_device)
        if self.in_flight is None and _is_accelerator(meshes[0]):
            pace = _pace(fit_one, shared, jobs[0], meshes[0])
            width = _least_of_hosts("models in flight", pace.first_width(per_device), meshes[0])
        program = round_program(fit_one, shared, jobs[0], width, meshes[0])
        ledger = _Ledger(program.outputs, len(jobs), self.checkpoints and self.checkpoints / stage)
        if ledger.done.any():
            say(f"{label}: resuming with {ledger.done.sum()} of {len(jobs)} already done")
        if len(meshes) > 1 and not ledger.done.all():
            meshes = _within_memory(meshes[: len(jobs)], program, label)

        # Each core has a model of its own, so LAPACK's threads would only get in each other's way.
        with progress(label, int((~ledger.done).sum())) as advance, _thread_pools().limit(limits=1, user_api="blas"):

            def waiting() -> None:
                advance(0)
                ledger.save_if_due()

            def run(todo: Index, width: int) -> None:
                for index, models in run_rounds(fit_one, shared, jobs, todo, waiting, width, meshes):
                    ledger.add(index, models)
                    advance(len(index))

            def run_first_round(todo: Index, width: int, pace: Pace) -> int:
                """Returns the width for the others, which the time of this one may correct."""
                program.compile()
                started = time.monotonic()
                run(todo[: width * n_devices], width)
                # The host that began last has waited for no other's compiler.
                took_s = _least_of_hosts("the time of a round", time.monotonic() - started, meshes[0])
                better = pace.corrected_width(width, took_s, -(-len(todo) // n_devices) - width)
                if better != width:
                    say(f"{label}: a round took {took_s:.0f} s with {width} models in flight; going on with {better}")
                return better

            try:
                while not ledger.done.all():
                    todo = np.flatnonzero(~ledger.done)
                    try:
                        if pace is None:
                            run(todo, width)
                        else:
                            width = run_first_round(todo, width, pace)
                    except hosts.DEVICE_ERRORS as error:
                        width = _narrower(width, error, label, meshes[0].is_multi_process)
                    pace = None
            finally:
                ledger.save()
        if self.kept is not None:
            self.kept[stage] = ledger.models
        return ledger.models


@dataclasses.dataclass(frozen=True)
class LazyJobs(Sequence):
    """Jobs built on demand, so that memory does not grow with their number."""

    size: int
    build: Callable[[int], PyTree]

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, index: Any) -> PyTree:
        return self.build(range(self.size)[index])


class _Ledger:
    """The results so far, and which of them are not on disk yet."""

    def __init__(self, shapes: PyTree, count: int, folder: Path | None) -> None:
        self.models = jax.tree.map(lambda s: np.zeros((count, *s.shape[1:]), s.dtype), shapes)
        self.done = np.zeros(count, bool)
        self._folder = folder if hosts.is_writer() else None
        for index, arrays in saved_models(self._folder) if self._folder else ():
            for name, array in flatten(self.models).items():
                if array.size:
                    array[index] = arrays[name]
            self.done[index] = True
        if folder and hosts.messages_from_all("saved models", bool(self.done.any()))[0]:
            self.done, self.models = hosts.from_writer((self.done, self.models))
        self._saved = self.done.copy()
        self._saved_at = time.monotonic()

    def add(self, index: Index, models: PyTree) -> None:
        for array, new in zip(jax.tree.leaves(self.models), jax.tree.leaves(models), strict=True):
            array[index] = new[: len(index)]
        self.done[index] = True
        self.save_if_due()

    def save_if_due(self) -> None:
        # Losing a host ends this process without unwinding, so nothing may wait in memory.
        if jax.process_count() > 1 or time.monotonic() - self._saved_at >= _SAVE_EVERY_S:
            self.save()

    def save(self) -> None:
        index = np.flatnonzero(self.done & ~self._saved)
        if self._folder and len(index) and not (self._folder / f"{index.min():06d}").exists():
            save_models(self._folder, index, jax.tree.map(lambda a: a[index], self.models))
        self._saved[index] = True
        self._saved_at = time.monotonic()


@functools.cache
def _thread_pools() -> ThreadpoolController:
    importlib.import_module("scipy.linalg")  # JAX's LAPACK is SciPy's, and must be loaded to be found.
    return ThreadpoolController()


def _is_accelerator(mesh: Mesh) -> bool:
    return mesh.local_devices[0].platform != "cpu"


def _pace(fit_one: FitOne, shared: PyTree, job: PyTree, mesh: Mesh) -> Pace:
    one_model = trace_round(fit_one, shared, job, 1, mesh)
    most = models_that_fit(one_model.lower().compile(), mesh.local_devices[0])
    return Pace(estimate(one_model.jaxpr), _least_of_hosts("the room for models", most, mesh))


def _least_of_hosts(topic: str, value: Any, mesh: Mesh) -> Any:
    """The hosts of a mesh must all run the same program."""
    return min(hosts.messages_from_all(topic, value)) if mesh.is_multi_process else value


def models_that_fit(program: Any, device: Any) -> int:
    """How many copies of a one-model program fit in a share of the device's free memory."""
    stats = device.memory_stats()
    free = stats["bytes_limit"] - stats["bytes_in_use"] if stats else free_memory_bytes()
    return int(np.clip(_MEMORY_SHARE * free // _working_bytes(program.memory_analysis()), 1, _MOST_IN_FLIGHT))


def _within_memory(cores: list[Mesh], program: RoundProgram, label: str) -> list[Mesh]:
    """The cores that there is memory for. Beyond it the system kills the process, with no error to catch."""
    if program.identity not in _memory_needs:
        _memory_needs[program.identity] = program.compile().memory_analysis()
    usage = _memory_needs[program.identity]
    free = free_memory_bytes()
    each = _working_bytes(usage)
    count = max(int(_HOST_MEMORY_SHARE * free - usage.argument_size_in_bytes) // each, 1)
    if count < len(cores):
        say(f"{label}: using {count} of {len(cores)} cores; each needs {each / 1e6:,.0f} of {free / 1e6:,.0f} MB free")
    return cores[:count]


def _working_bytes(usage: Any) -> int:
    return max(usage.temp_size_in_bytes + usage.output_size_in_bytes, 1)


def _narrower(width: int, error: Exception, label: str, across_hosts: bool) -> int:
    """Half the models in flight after running out of memory; any other error ends the run."""
    text = str(error).lower()
    if not (isinstance(error, MemoryError) or "resource_exhausted" in text or "out of memory" in text):
        if across_hosts and not isinstance(error, InputError):
            raise hosts.lost(label, error) from error
        raise error
    if width == 1:
        raise InputError(
            f"{label} ran out of memory with one model a device. Use fewer --devices, a smaller "
            "batch_size, or less data (--channels, --where). Finished models are kept."
        ) from error
    if across_hosts:
        raise InputError(
            f"{label} ran out of memory. Run it again with --in-flight {width // 2}. Finished models are kept."
        ) from error
    say(f"{label}: out of memory with {width} models in flight; going on with {width // 2}")
    return width // 2
