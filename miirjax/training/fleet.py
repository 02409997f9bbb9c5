"""Map a pure fit over many models: across devices and hosts, in bounded memory, resumably."""

import collections
import dataclasses
import functools
import importlib
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import psutil
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Int, PyTree
from threadpoolctl import ThreadpoolController

from miirjax.errors import InputError
from miirjax.progress import progress, say
from miirjax.training import hosts
from miirjax.training.cache import use_compilation_cache
from miirjax.training.checkpoints import flatten, save_models, saved_models

FitOne = Callable[[PyTree, PyTree], PyTree]
"""Takes the data that all models share and one model's job. Equal, hashable callables compile once."""

Index = Int[np.ndarray, " model"]

_SAVE_EVERY_S = 3.0
_MEMORY_SHARE = 0.5
_MOST_IN_FLIGHT = 1024
_ROUNDS_QUEUED = 3
# Keep a fit on its own core, and keep the optimisation barriers, which XLA otherwise drops before it fuses loops.
_CPU_OPTIONS = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander"}


@dataclasses.dataclass(frozen=True)
class Fleet:
    """Where models run and are kept. None of this changes a result.

    Attributes:
        checkpoints: The folder for finished models; None keeps them in memory only.
        in_flight: Models that one device trains at once; None follows from the platform and its memory.
        devices: How many devices to use; None takes all.
    """

    checkpoints: Path | None = None
    in_flight: int | None = None
    devices: int | None = None

    def __post_init__(self) -> None:
        if self.in_flight is not None and self.in_flight < 1:
            raise InputError(f"--in-flight must be at least 1, not {self.in_flight}.")
        if self.devices is not None and not 1 <= self.devices <= jax.device_count():
            raise InputError(f"--devices must be from 1 to {jax.device_count()} here, not {self.devices}.")

    def within(self, name: str) -> "Fleet":
        """The same fleet, with its checkpoints in a subfolder."""
        return dataclasses.replace(self, checkpoints=self.checkpoints and self.checkpoints / name)

    def map(self, fit_one: FitOne, shared: PyTree, jobs: Sequence[PyTree], *, stage: str, label: str) -> PyTree:
        """Run `fit_one(shared, job)` for every job, and stack the results as NumPy arrays.

        Args:
            jobs: Trees of arrays with equal shapes. They are read a round at a time, so may be `LazyJobs`.
            stage: A name for the checkpoints, unique within the run and safe in a path.
            label: What the progress display calls the work.
        """
        use_compilation_cache()
        mesh = Mesh(np.array(jax.devices()[: self.devices]), ("model",))
        shared = _place(shared, NamedSharding(mesh, PartitionSpec()))
        width = self.in_flight or _widest(fit_one, shared, jobs, mesh)
        width = min(width, -(-len(jobs) // mesh.size))
        shapes = jax.eval_shape(spread(fit_one, mesh), shared, _round(jobs, np.arange(1), width, mesh))
        ledger = _Ledger(shapes, len(jobs), self.checkpoints and self.checkpoints / stage)
        if ledger.done.any():
            say(f"{label}: resuming with {ledger.done.sum()} of {len(jobs)} already done")

        # Each core has a model of its own, so LAPACK's threads would only get in each other's way.
        with progress(label, int((~ledger.done).sum())) as advance, _thread_pools().limit(limits=1, user_api="blas"):

            def waiting() -> None:
                advance(0)
                ledger.save_if_due()

            try:
                while not ledger.done.all():
                    try:
                        for index, models in _rounds(fit_one, shared, jobs, ~ledger.done, waiting, width, mesh):
                            ledger.add(index, models)
                            advance(len(index))
                    except (jax.errors.JaxRuntimeError, MemoryError) as error:
                        width = _narrower(width, error, label)
            finally:
                ledger.save()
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


@functools.lru_cache(maxsize=32)
def spread(fit_one: FitOne, mesh: Mesh) -> Any:
    """The compiled program of a round: each device maps `fit_one` over its share of the jobs."""

    def on_device(shared: PyTree, jobs: PyTree) -> PyTree:
        if len(jax.tree.leaves(jobs)[0]) > 1:
            return jax.vmap(fit_one, (None, 0))(shared, jobs)
        # Without a batch axis, products stay plain matrix products and loops keep a scalar condition.
        return jax.tree.map(lambda a: a[None], fit_one(shared, jax.tree.map(lambda a: a[0], jobs)))

    specs = (PartitionSpec(), PartitionSpec("model"))
    mapped = jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=specs[1], check_vma=False)
    return jax.jit(mapped, compiler_options=_CPU_OPTIONS if mesh.local_devices[0].platform == "cpu" else None)


def compile_round(fit_one: FitOne, shared: PyTree, jobs: Sequence[PyTree], width: int, mesh: Mesh) -> Any:
    """A round of `width` models a device, compiled but not run."""
    return spread(fit_one, mesh).lower(shared, _round(jobs, np.arange(1), width, mesh)).compile()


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
        self.done = hosts.from_writer(self.done)
        if self.done.any():
            self.models = hosts.from_writer(self.models)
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


def _rounds(
    fit_one: FitOne,
    shared: PyTree,
    jobs: Sequence[PyTree],
    wanted: np.ndarray,
    waiting: Callable[[], None],
    width: int,
    mesh: Mesh,
) -> Iterator[tuple[Index, PyTree]]:
    """Yield finished rounds. Later ones are queued, so a device that finishes early goes straight on."""
    todo, size = np.flatnonzero(wanted), width * mesh.size
    depth = _ROUNDS_QUEUED if jax.process_count() == 1 else 1
    queue: collections.deque = collections.deque()
    for start in range(0, len(todo), size):
        index = todo[start : start + size]
        queue.append((index, spread(fit_one, mesh)(shared, _round(jobs, index, width, mesh))))
        while len(queue) >= depth or (queue and start + size >= len(todo)):
            index, models = queue.popleft()
            _wait(models, waiting)
            yield index, hosts.to_host(models)


@functools.cache
def _thread_pools() -> ThreadpoolController:
    importlib.import_module("scipy.linalg")  # JAX's LAPACK is SciPy's, and must be loaded to be found.
    return ThreadpoolController()


def _wait(models: PyTree, waiting: Callable[[], None]) -> None:
    """Poll, because a blocking wait would not notice Ctrl-C until the round ends."""
    leaf, pause_s = jax.tree.leaves(models)[0], 0.0002
    while not leaf.is_ready():
        waiting()
        time.sleep(pause_s)
        pause_s = min(pause_s * 1.5, 0.02)


def _round(jobs: Sequence[PyTree], index: Index, width: int, mesh: Mesh) -> PyTree:
    """A round's jobs on their devices, repeated to fill every place."""
    chosen = [jobs[int(number)] for number in np.resize(index, width * mesh.size)]
    return _place(jax.tree.map(lambda *a: np.stack(a), *chosen), NamedSharding(mesh, PartitionSpec("model")))


def _place(tree: PyTree, sharding: NamedSharding) -> PyTree:
    def place(leaf: Any) -> jax.Array:
        array = np.asarray(leaf)
        return jax.make_array_from_callback(array.shape, sharding, lambda part: array[part])

    return jax.tree.map(place, tree)


def _widest(fit_one: FitOne, shared: PyTree, jobs: Sequence[PyTree], mesh: Mesh) -> int:
    """One model at a time stays in a CPU's cache; an accelerator takes as many as its memory holds."""
    device = mesh.local_devices[0]
    if device.platform == "cpu":
        return 1
    program = compile_round(fit_one, shared, jobs, 1, mesh)
    return int(hosts.from_writer(np.array(models_that_fit(program, device), np.int32)))


def models_that_fit(program: Any, device: Any) -> int:
    """How many copies of a one-model program fit in a share of the device's free memory."""
    stats, usage = device.memory_stats(), program.memory_analysis()
    free = stats["bytes_limit"] - stats["bytes_in_use"] if stats else psutil.virtual_memory().available
    each = usage.temp_size_in_bytes + _ROUNDS_QUEUED * usage.output_size_in_bytes
    return int(np.clip(_MEMORY_SHARE * free // max(each, 1), 1, _MOST_IN_FLIGHT))


def _narrower(width: int, error: Exception, label: str) -> int:
    """Half the models in flight after running out of memory; any other error passes through."""
    text = str(error).lower()
    if not (isinstance(error, MemoryError) or "resource_exhausted" in text or "out of memory" in text):
        raise error
    if width == 1:
        raise InputError(
            f"{label} ran out of memory with one model a device. Use fewer --devices, a smaller "
            "batch_size, or less data (--channels, --where). Finished models are kept."
        ) from error
    if jax.process_count() > 1:
        raise InputError(
            f"{label} ran out of memory. Run it again with --in-flight {width // 2}. Finished models are kept."
        ) from error
    say(f"{label}: out of memory with {width} models in flight; going on with {width // 2}")
    return width // 2
