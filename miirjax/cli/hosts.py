"""The flags that join a command to the same command on other hosts."""

import os
from collections.abc import Mapping
from typing import Any

import miirjax
from miirjax.cli.options import flag

GROUP = "Devices and hosts"
FLAGS = (
    flag("distributed", bool, False, "Join the other hosts of a SLURM job or TPU slice.", group=GROUP),
    flag("coordinator", str | None, None, "HOST:PORT of process 0, to join hosts by hand.", group=GROUP),
    flag("processes", int | None, None, "The number of processes, with --coordinator.", group=GROUP),
    flag("process_id", int | None, None, "This process's number from 0, with --coordinator.", group=GROUP),
)


def join(flags: Mapping[str, Any]) -> None:
    """Join the other hosts, if there are any."""
    by_hand = (flags["coordinator"], flags["processes"], flags["process_id"])
    if flags["distributed"] or by_hand != (None, None, None) or _launched_on_many_hosts():
        miirjax.connect(*by_hand)


def _launched_on_many_hosts() -> bool:
    tasks, workers = os.environ.get("SLURM_STEP_NUM_TASKS", "1"), os.environ.get("TPU_WORKER_HOSTNAMES", "")
    return tasks != "1" or "," in workers
