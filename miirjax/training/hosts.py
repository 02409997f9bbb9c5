"""Several processes working on one run. Each runs the same program; the first does the writing.

Messages go through JAX's coordinator, where waiting can be interrupted and a process can leave word that it failed.
Arrays go from device to device. A process's number is always `jax.process_index()`: the coordinator has numbers too,
but on a TPU slice they are in another order.
"""

import atexit
import collections
import contextlib
import itertools
import json
import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent import futures
from typing import Any

import jax
import numpy as np
from jax._src.distributed import global_state
from jax.experimental import multihost_utils
from jaxtyping import PyTree

from miirjax import __version__
from miirjax.errors import InputError, listing
from miirjax.progress import say
from miirjax.training import slurm

DEVICE_ERRORS = (jax.errors.JaxRuntimeError, MemoryError, ValueError)
"""How a failure on a device arrives. JAX raises `ValueError` for one that it finds while it dispatches a call."""

_SEPARATELY = "To run each task on its own, add --independent (in Python, leave out connect)."
_QUIET_S = 3.0
_LONGEST_PAUSE_S = 0.5
# JAX aborts the process when its own time runs out, so it must never get there.
_JAX_TIMEOUT_S = 10**6

_turns = itertools.count()


def connect(
    coordinator: str | None = None,
    processes: int | None = None,
    process_id: int | None = None,
    *,
    timeout_s: float = 300.0,
) -> None:
    """Join the other processes of a run. Call it once, before any other use of JAX.

    Without arguments, SLURM jobs and TPU slices are detected. Otherwise give the `HOST:PORT` of process 0,
    the number of processes, and this one's number from 0. It waits `timeout_s` seconds for the others.
    """
    if processes is not None and process_id is not None and not 0 <= process_id < processes:
        raise InputError(f"--process-id counts from 0 and must be below --processes ({processes}).")
    if coordinator is not None and not coordinator.rpartition(":")[2].isdigit():
        raise InputError(f"--coordinator takes HOST:PORT, such as node1:7700, not '{coordinator}'.")
    if not 0 < timeout_s < _JAX_TIMEOUT_S:
        raise InputError(f"--join-timeout takes seconds, above 0 and below {_JAX_TIMEOUT_S:,}, not {timeout_s:g}.")
    # The service takes SIGTERM for itself, and then lets the process run on.
    jax.config.update("jax_enable_preemption_service", False)
    in_step = slurm.in_step()
    joining = _in_background(
        lambda: jax.distributed.initialize(
            coordinator,
            processes,
            process_id,
            local_device_ids=slurm.own_gpus() if in_step else None,
            cluster_detection_method="slurm" if in_step else None,
            initialization_timeout=_JAX_TIMEOUT_S,
        )
    )
    quiet_s = min(_QUIET_S, timeout_s / 2)
    if not _ends(joining, quiet_s):
        say(f"Waiting up to {timeout_s:g} s for {_awaited()}. {_SEPARATELY}")
    if not _ends(joining, timeout_s - quiet_s):
        # At exit JAX would wait to take leave of those who never came.
        global_state.client = None
        raise InputError(
            f"Gave up after {timeout_s:g} s of waiting for {_awaited()}. Start the command in every task (a shell "
            f"from srun --pty is only one of them), or allow longer with --join-timeout. {_SEPARATELY}"
        )
    try:
        joining.result()
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"Could not join the other processes: {error} Outside SLURM and TPU slices, "
            "give --coordinator HOST:PORT, --processes and --process-id."
        ) from None
    counts = collections.Counter(device.process_index for device in jax.devices())
    atexit.register(_leave_word, "its program ended")
    if len(set(counts.values())) > 1:
        raise InputError(
            f"The processes have {listing(counts.values())} devices, and need the same number. "
            f"Give each task equal cores or GPUs, or set JAX_NUM_CPU_DEVICES. {_SEPARATELY}"
        )


def leave(within_s: float) -> None:
    """Give the others time to end too: JAX aborts those that outlive process 0."""
    if global_state.client is not None:
        _ends(_in_background(jax.distributed.shutdown), within_s)


def is_writer() -> bool:
    return jax.process_index() == 0


def joined() -> bool:
    return global_state.client is not None


def require_joined() -> None:
    """On a TPU slice JAX sees every host unasked, but without the coordinator they cannot compare their data."""
    if jax.process_count() > 1 and not joined():
        raise InputError(
            f"JAX sees {jax.process_count()} hosts that have not joined, so they could mix different data unnoticed. "
            "Run the command on every host with --distributed and without --independent (in Python, call "
            "miirjax.connect() before any other use of JAX)."
        )


def messages_from_all(topic: str, message: Any = None) -> list[Any]:
    """Wait until every process has come to this point, and return their JSON values in order."""
    require_joined()
    if global_state.client is None:
        return [message]
    folder = _post({"topic": topic, "message": message})
    pause_s = 0.001
    while True:
        with _exchanging():
            entries = global_state.client.key_value_dir_get(folder)
        posted = {int(key.rpartition("/")[2]): json.loads(value) for key, value in entries}
        for process, one in sorted(posted.items()):
            if "failure" in one:
                kind = InputError if one["by_input"] else ConnectionError
                raise _known_to_all(kind(f"Process {process} stopped: {one['failure']}"))
        if len(posted) == jax.process_count():
            break
        time.sleep(pause_s := min(2 * pause_s, _LONGEST_PAUSE_S))
    if len(topics := dict.fromkeys(one["topic"] for _, one in sorted(posted.items()))) > 1:
        raise InputError(f"The processes run different commands: they came to {listing(topics)}. {_SEPARATELY}")
    return [posted[process]["message"] for process in sorted(posted)]


def require_same(facts: Mapping[str, Any]) -> None:
    """Refuse on every process unless all have the same JSON values under the same names, and the same versions."""
    versions = {"the version of miirjax": __version__, "the version of JAX": jax.__version__}
    precision = {"the precision of products": jax.config.values["jax_default_matmul_precision"]}
    first, *others = messages_from_all("the start of a run", versions | precision | dict(facts))
    for process, other in enumerate(others, 1):
        found = [
            f"{name} is {first.get(name, 'absent')} in process 0 and {other.get(name, 'absent')} in process {process}"
            for name in first | other
            if json.dumps(first.get(name), sort_keys=True) != json.dumps(other.get(name), sort_keys=True)
        ]
        if found:
            raise InputError(f"The processes share one run, but differ: {listing(found, 4)}. {_SEPARATELY}")


@contextlib.contextmanager
def failing_together() -> Iterator[None]:
    """An error in here is also raised by the other processes, when they next wait for a message."""
    try:
        yield
    except BaseException as error:
        if not hasattr(error, "known_to_all"):
            cause = str(error) if isinstance(error, InputError | OSError) else type(error).__name__
            _leave_word(cause, by_input=isinstance(error, InputError))
            _known_to_all(error)
        raise


def from_writer(arrays: PyTree) -> PyTree:
    """The writer's arrays, on every process. The others pass arrays of the same shapes."""
    if jax.process_count() == 1:
        return arrays
    with _exchanging():
        shared = multihost_utils.broadcast_one_to_all(arrays)
    return jax.tree.map(lambda new, old: np.array(new, old.dtype), shared, arrays)


def to_host(arrays: PyTree) -> PyTree:
    """Sharded arrays, whole, as NumPy on every process."""
    if all(array.is_fully_addressable for array in jax.tree.leaves(arrays)):
        return jax.device_get(arrays)
    return multihost_utils.process_allgather(arrays, tiled=True)


def lost(work: str, error: Exception) -> ConnectionError:
    return ConnectionError(f"{work} failed, probably because a process was lost: {error}")


def _post(content: Mapping[str, Any]) -> str:
    """Take this process's next turn, and return the folder of everyone's messages for it."""
    folder = f"miirjax/{next(_turns)}/"
    assert global_state.client is not None
    with _exchanging():
        global_state.client.key_value_set(f"{folder}{jax.process_index()}", json.dumps(content))
    return folder


def _leave_word(cause: str, by_input: bool = False) -> None:
    if global_state.client is not None:
        with contextlib.suppress(ConnectionError):
            _post({"failure": cause, "by_input": by_input})


def _known_to_all(error: BaseException) -> BaseException:
    """An error costs each process one turn, so that a script that catches it goes on in step."""
    vars(error)["known_to_all"] = True
    return error


def _awaited() -> str:
    if global_state.coordinator_address is None:
        return "the cluster to name its processes"
    job = f" of SLURM job {os.environ['SLURM_JOB_ID']}" if slurm.in_step() else ""
    return f"all {global_state.num_processes} processes{job} to meet at {global_state.coordinator_address}"


def _in_background(call: Callable[[], object]) -> futures.Future:
    """JAX's waits hear no signal and cannot be cancelled, so they get a thread that can be left behind."""
    outcome: futures.Future = futures.Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome


def _ends(outcome: futures.Future, within_s: float) -> bool:
    # In short waits, since Windows does not interrupt one for Ctrl-C.
    steps = math.ceil(within_s / _LONGEST_PAUSE_S)
    return any(futures.wait([outcome], within_s / steps).done for _ in range(steps))


@contextlib.contextmanager
def _exchanging() -> Iterator[None]:
    try:
        yield
    except DEVICE_ERRORS as error:
        raise lost("An exchange between processes", error) from error
