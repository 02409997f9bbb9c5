"""Put jobs on devices. A round is one call of the compiled program; a lane is a mesh that runs rounds in turn."""

import functools
import itertools
import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Int, PyTree

from miirjax.errors import InputError
from miirjax.platforms import tuned_for
from miirjax.training import hosts, stored_programs
from miirjax.training.lapack import one_matrix_at_a_time
from miirjax.training.work import descends

FitOne = Callable[[PyTree, PyTree], PyTree]
"""Takes the data that all models share and one model's job. Equal, hashable callables compile once."""

Index = Int[np.ndarray, " model"]

_SHARED = PartitionSpec()
_BY_MODEL = PartitionSpec("model")
# XLA's limit on the calls that run at once on one CPU device.
_CALLS_PER_CPU_DEVICE = 32
# Keep a fit on its own core, and keep the optimisation barriers, which XLA otherwise drops before it fuses loops.
_CPU_OPTIONS = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander"}
# XLA's older code generator compiles in little over half the time. Its loops are a sixth slower, which a descent feels,
# and a fit that spends its time in matrix products and LAPACK does not. XLA refuses an option that it does not know.
QUICK_TO_COMPILE = {"xla_cpu_use_fusion_emitters": False} if jax.__version__.startswith("0.10.") else {}
_WAKE_EVERY_S = 0.05
# XLA's CPU devices use an array in place if it starts at a multiple of this, and otherwise each copy it.
_ALIGNMENT_BYTES = 64


def chosen_devices(count: int | None) -> list[Any]:
    """`count` devices, or all, in equal shares from the processes. With one device, each process works on its own."""
    devices = jax.devices()
    processes = jax.process_count()
    if count is None:
        return devices
    if not 1 <= count <= len(devices):
        raise InputError(f"--devices must be from 1 to {len(devices)} here, not {count}.")
    if count == 1:
        return jax.local_devices()[:1]
    if count % processes:
        raise InputError(f"--devices counts those of all {processes} processes: give 1 or a multiple of {processes}.")
    return [device for process in range(processes) for device in jax.local_devices(process)[: count // processes]]


def lanes(count: int | None) -> list[Mesh]:
    """The lanes of `count` devices, or of all.

    Accelerators and hosts form one mesh. The cores of one process each get a lane, since the devices of a CPU mesh
    all wait for a round's slowest fit. Those lanes name the same device, which JAX runs from several threads at
    once, so that they share one compiled program and one copy of the data.
    """
    devices = chosen_devices(count)
    if devices[0].platform != "cpu" or len({device.process_index for device in devices}) > 1:
        return [Mesh(np.array(devices), ("model",))]
    return [Mesh(np.array([devices[lane // _CALLS_PER_CPU_DEVICE]]), ("model",)) for lane in range(len(devices))]


def trace_round(fit_one: FitOne, shared: PyTree, job: PyTree, width: int, mesh: Mesh) -> Any:
    """The program of a round of `width` models a device, from the shapes of its arguments alone."""
    arguments = _shapes(shared, job, width, mesh)
    forms = _spread(fit_one, mesh)
    traced = forms.quick_to_run.trace(*arguments)
    return traced if descends(traced.jaxpr) else forms.quick_to_compile.trace(*arguments)


class RoundProgram(NamedTuple):
    """A round's program, which may still have to be compiled.

    Attributes:
        outputs: Their shapes.
        identity: The same object for as long as the program is the same.
    """

    outputs: PyTree
    compile: Callable[[], Any]
    identity: Any


def round_program(fit_one: FitOne, shared: PyTree, job: PyTree, width: int, mesh: Mesh) -> RoundProgram:
    """From an earlier run, or else from `trace_round`."""
    on_first_cpu = list(mesh.devices.flat) == jax.devices()[:1] and jax.default_backend() == "cpu"
    entry = stored_programs.entry_for((fit_one, _shapes(shared, job, width, mesh))) if on_first_cpu else None
    if found := entry and stored_programs.load(entry):
        return RoundProgram(found.out_info, lambda: found, found)
    traced = trace_round(fit_one, shared, job, width, mesh)

    def compile_program() -> Any:
        lowered = traced.lower()
        return stored_programs.compile_and_store(entry, lowered.compile) if entry else lowered.compile()

    return RoundProgram(traced.out_info, compile_program, traced.jaxpr)


def _shapes(shared: PyTree, job: PyTree, width: int, mesh: Mesh) -> tuple[PyTree, PyTree]:
    def described(tree: PyTree, leading: tuple[int, ...], spec: PartitionSpec) -> PyTree:
        def describe(leaf: Any) -> jax.ShapeDtypeStruct:
            dtype = jax.dtypes.result_type(leaf)
            return jax.ShapeDtypeStruct((*leading, *np.shape(leaf)), dtype, sharding=NamedSharding(mesh, spec))

        return jax.tree.map(describe, tree)

    return described(shared, (), _SHARED), described(job, (width * mesh.size,), _BY_MODEL)


def run_rounds(
    fit_one: FitOne,
    shared: PyTree,
    jobs: Sequence[PyTree],
    todo: Index,
    waiting: Callable[[], None],
    width: int,
    meshes: Sequence[Mesh],
) -> Iterator[tuple[Index, PyTree]]:
    """Yield rounds as they finish. A lane that is free takes the next one."""
    size = width * meshes[0].size
    first = jobs[int(todo[0])]
    loaded = {
        mesh: (round_program(fit_one, shared, first, width, mesh).compile(), _place(shared, mesh, _SHARED))
        for mesh in dict.fromkeys(meshes)
    }
    free: queue.SimpleQueue[Mesh] = queue.SimpleQueue()
    for mesh in meshes:
        free.put(mesh)
    # The caller may have set this for its own thread alone.
    x64 = jax.config.values["jax_enable_x64"]

    def run(index: Index, stacked: PyTree) -> tuple[Index, PyTree]:
        mesh = free.get()
        try:
            program, data = loaded[mesh]
            with jax.enable_x64(x64):
                return index, hosts.to_host(program(data, _place(stacked, mesh, _BY_MODEL)))
        finally:
            free.put(mesh)

    def start(index: Index) -> futures.Future:
        chosen = [jobs[int(number)] for number in np.resize(index, size)]
        return workers.submit(run, index, jax.tree.map(lambda *leaves: np.stack(leaves), *chosen))

    rounds = (todo[place : place + size] for place in range(0, len(todo), size))
    workers = futures.ThreadPoolExecutor(len(meshes))
    pending: list[futures.Future] = []
    try:
        # Each lane has a round in reserve, so that none idles while this thread saves a checkpoint.
        while pending := pending + [start(index) for index in itertools.islice(rounds, 2 * len(meshes) - len(pending))]:
            finished = futures.wait(pending, _WAKE_EVERY_S, futures.FIRST_COMPLETED).done
            for future in [future for future in pending if future in finished]:
                pending.remove(future)
                yield future.result()
            waiting()
    except hosts.DEVICE_ERRORS:
        # The caller may try narrower rounds, which need the memory that the running ones hold.
        workers.shutdown(cancel_futures=True)
        raise
    finally:
        workers.shutdown(wait=False, cancel_futures=True)


class _Forms(NamedTuple):
    """One function under two sets of compiler options. They share their tracing."""

    quick_to_run: Any
    quick_to_compile: Any


@functools.lru_cache(maxsize=32)
def _spread(fit_one: FitOne, mesh: Mesh) -> _Forms:
    """Each device maps `fit_one` over its share of the jobs."""

    def on_device(shared: PyTree, jobs: PyTree) -> PyTree:
        if len(jax.tree.leaves(jobs)[0]) > 1:
            return jax.vmap(fit_one, (None, 0))(shared, jobs)
        # Without a batch axis, products stay plain matrix products and loops keep a scalar condition.
        return jax.tree.map(lambda a: a[None], fit_one(shared, jax.tree.map(lambda a: a[0], jobs)))

    platform = mesh.devices.flat[0].platform

    def tuned(shared: PyTree, jobs: PyTree) -> PyTree:
        with tuned_for(platform):
            return on_device(shared, jobs)

    program = one_matrix_at_a_time(tuned) if platform == "cpu" else tuned
    mapped = jax.shard_map(program, mesh=mesh, in_specs=(_SHARED, _BY_MODEL), out_specs=_BY_MODEL, check_vma=False)
    if platform != "cpu":
        return _Forms(jax.jit(mapped), jax.jit(mapped))
    return _Forms(
        quick_to_run=jax.jit(mapped, keep_unused=True, compiler_options=_CPU_OPTIONS),
        quick_to_compile=jax.jit(mapped, keep_unused=True, compiler_options=_CPU_OPTIONS | QUICK_TO_COMPILE),
    )


def _place(tree: PyTree, mesh: Mesh, spec: PartitionSpec) -> PyTree:
    local = mesh.local_devices
    shares_memory = spec == _SHARED and len(local) > 1 and local[0].platform == "cpu"

    def place(leaf: Any) -> jax.Array:
        array = _aligned(leaf) if shares_memory else np.asarray(leaf)
        return jax.make_array_from_callback(array.shape, NamedSharding(mesh, spec), lambda part: array[part])

    return jax.tree.map(place, tree)


def _aligned(leaf: Any) -> np.ndarray:
    """One copy, in the type that JAX computes with, that all CPU devices can use in place."""
    array = np.asarray(leaf)
    dtype = np.dtype(jax.dtypes.result_type(np.asarray(leaf)))
    room = np.empty(array.size * dtype.itemsize + _ALIGNMENT_BYTES, np.uint8)
    copy = np.ndarray(array.shape, dtype, room, -room.ctypes.data % _ALIGNMENT_BYTES)
    copy[...] = array
    return copy
