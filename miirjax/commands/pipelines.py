"""Find the command behind a finished run, to refit it or use its models."""

import os
from collections.abc import Iterable
from types import ModuleType

from miirjax.commands import decode, sweep
from miirjax.commands.trf import with_responses
from miirjax.errors import InputError, listing
from miirjax.runs.result import Result, read_run, with_models

_PIPELINES = {"sweep": sweep, "cross-trial": sweep, "decode": decode}


def pipeline_of(run: Result, purpose: str, others: Iterable[str] = ()) -> ModuleType:
    """A module with `recorded_options`, `run_folds`, `prepared`, `refit`, `apply_saved` and `open_fitted`.

    `others` are further commands that the purpose takes, for the message.
    """
    command = run.record.get("command")
    if command not in _PIPELINES:
        taken = listing([*_PIPELINES, *others])
        advice = " Run one value alone, with --where." if str(command).endswith("--by") else ""
        raise InputError(f"{run.folder} is a run of {command}, and {purpose} takes a run of {taken}.{advice}")
    return _PIPELINES[command]


def load_run(folder: str | os.PathLike) -> Result:
    """Read the result in a run folder."""
    result = read_run(folder)
    if result.record.get("command") in ("trf", "trf --by"):
        return with_responses(result)
    pipeline = _PIPELINES.get(result.record.get("command", ""))
    return with_models(result, pipeline.open_fitted if pipeline else None)
