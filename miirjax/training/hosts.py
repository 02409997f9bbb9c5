"""Several processes working on one run. Each runs the same program; the first does the writing."""

import contextlib
import json
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jaxtyping import PyTree

from miirjax.errors import InputError

DEVICE_ERRORS = (jax.errors.JaxRuntimeError, MemoryError, ValueError)
"""How a failure on a device arrives. JAX raises `ValueError` for one that it finds while it dispatches a call."""


def connect(coordinator: str | None = None, processes: int | None = None, process_id: int | None = None) -> None:
    """Join the other processes of a run. Call it once, before any other use of JAX.

    Without arguments, SLURM jobs and TPU slices are detected. Otherwise give the `HOST:PORT` of process 0,
    the number of processes, and this one's number from 0.
    """
    if processes is not None and process_id is not None and not 0 <= process_id < processes:
        raise InputError(f"--process-id counts from 0 and must be below --processes ({processes}).")
    try:
        jax.distributed.initialize(coordinator, processes, process_id)
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"Could not join the other processes: {error} Outside SLURM and TPU slices, "
            "give --coordinator HOST:PORT, --processes and --process-id."
        ) from None


def is_writer() -> bool:
    return jax.process_index() == 0


def from_writer(arrays: PyTree) -> PyTree:
    """The writer's arrays, on every process. The others pass arrays of the same shapes."""
    if jax.process_count() == 1:
        return arrays
    with _exchanging():
        shared = multihost_utils.broadcast_one_to_all(arrays)
    return jax.tree.map(lambda new, old: np.array(new, old.dtype), shared, arrays)


def message_from_writer(message: Any) -> Any:
    """The writer's JSON value, on every process."""
    encoded = np.frombuffer(json.dumps(message).encode(), np.uint8)
    size = int(from_writer(np.array(len(encoded), np.int32)))
    return json.loads(from_writer(np.resize(encoded, size)).tobytes())


def to_host(arrays: PyTree) -> PyTree:
    """Sharded arrays, whole, as NumPy on every process."""
    if jax.process_count() == 1:
        return jax.device_get(arrays)
    return multihost_utils.process_allgather(arrays, tiled=True)


def lost(work: str, error: Exception) -> ConnectionError:
    return ConnectionError(f"{work} failed, probably because a process was lost: {error}")


@contextlib.contextmanager
def _exchanging() -> Iterator[None]:
    try:
        yield
    except DEVICE_ERRORS as error:
        raise lost("An exchange between processes", error) from error
