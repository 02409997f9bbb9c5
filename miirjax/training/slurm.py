"""What SLURM's variables say about this task."""

import os
import re


def in_step() -> bool:
    """Whether `srun` started this process, or the shell that it runs in."""
    return {"SLURM_JOB_ID", "SLURM_STEP_NODELIST", "SLURM_NTASKS", "SLURM_PROCID", "SLURM_LOCALID"} <= set(os.environ)


def own_gpus() -> list[int] | None:
    """This task's share of the GPUs that it sees. An empty list takes all; None leaves the choice to JAX.

    JAX takes GPU number `SLURM_LOCALID`, which is right only if a node's tasks all see its GPUs, one for each.
    """
    if os.environ.get("JAX_LOCAL_DEVICE_IDS"):
        return None
    listed = os.environ.get("CUDA_VISIBLE_DEVICES") or os.environ.get("ROCR_VISIBLE_DEVICES")
    visible = len(listed.split(",")) if listed else 0
    tasks = _tasks_on_node()
    bound = str(visible) == os.environ.get("SLURM_GPUS_PER_TASK", "").rpartition(":")[2]
    if tasks == 1 or visible == 1 or bound or 0 < visible < tasks:
        return []
    if not (visible and tasks):
        return None
    each = visible // tasks
    place = int(os.environ["SLURM_LOCALID"])
    return list(range(place * each, (place + 1) * each))


def _tasks_on_node() -> int:
    """From a list such as `2(x3),1`; 0 if it is not known."""
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(tasks) for tasks, nodes in runs for _ in range(int(nodes or 1))]
    node = int(os.environ.get("SLURM_NODEID", "0"))
    return counts[node] if node < len(counts) else 0
