"""The flags that join a command to the same command on other hosts."""

import contextlib
import os
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from miirjax.cli.options import flag
from miirjax.errors import InputError

# The others hear of a refusal only once they have loaded their data, but of a signal at once.
_AFTER_REFUSAL_S, _AFTER_SIGNAL_S = 120.0, 10.0

GROUP = "Devices and hosts"
FLAGS = (
    flag("distributed", bool, False, "Join the other hosts of a SLURM job or TPU slice.", group=GROUP),
    flag("coordinator", str | None, None, "HOST:PORT of process 0, to join hosts by hand.", group=GROUP),
    flag("processes", int | None, None, "The number of processes, with --coordinator.", group=GROUP),
    flag("process_id", int | None, None, "This process's number from 0, with --coordinator.", group=GROUP),
    flag("join_timeout", float, 300.0, "Seconds to wait for the other processes to start.", group=GROUP),
    flag("independent", bool, False, "Join no others: each task of a job does a run of its own.", group=GROUP),
)


@contextlib.contextmanager
def joined(flags: Mapping[str, Any]) -> Iterator[None]:
    """Work with the other hosts, if there are any."""
    by_hand = (flags["coordinator"], flags["processes"], flags["process_id"])
    asked = flags["distributed"] or by_hand != (None, None, None)
    if asked and flags["independent"]:
        raise InputError("--independent joins no others. Leave out --distributed, --coordinator and its numbers.")
    if not asked and (flags["independent"] or not _launched_on_many_hosts()):
        yield
        return
    from miirjax.training import hosts

    hosts.connect(*by_hand, timeout_s=flags["join_timeout"])
    with hosts.failing_together():
        yield


def leave(status: int) -> None:
    """Take leave of the other hosts, without loading JAX if there were none."""
    # After a failure of the system, the others may be gone already.
    if status != 1 and (hosts := sys.modules.get("miirjax.training.hosts")):
        hosts.leave(_AFTER_REFUSAL_S if status == 2 else _AFTER_SIGNAL_S)


def _launched_on_many_hosts() -> bool:
    tasks, workers = os.environ.get("SLURM_STEP_NUM_TASKS", "1"), os.environ.get("TPU_WORKER_HOSTNAMES", "")
    return tasks != "1" or "," in workers
