"""Find the protocol behind a finished run, to refit it or apply its models."""

import importlib
import os
from types import ModuleType

from miirjax.errors import InputError, listing
from miirjax.runs.fitted import Fitted
from miirjax.runs.result import Result, read_run, with_models

_PROTOCOLS = {"sweep": "sweep", "cross-trial": "sweep", "decode": "decode"}


def load_run(folder: str | os.PathLike) -> Result:
    """Read the result in a run folder."""
    result = read_run(folder)
    return with_models(result, _open_fitted if result.record.get("command") in _PROTOCOLS else None)


def _open_fitted(run: Result, *wanted: object) -> Fitted:
    return pipeline_of(run, "fitted").open_fitted(run, *wanted)


def pipeline_of(run: Result, purpose: str) -> ModuleType:
    """A module with `run_folds`, `prepared`, `refit` and `apply_saved`."""
    command = run.record.get("command")
    if command not in _PROTOCOLS:
        raise InputError(f"{run.folder} is a run of {command}, and {purpose} takes a run of {listing(_PROTOCOLS)}.")
    return importlib.import_module(f"miirjax.commands.{_PROTOCOLS[command]}")


def module_argument(run: Result, module: object) -> dict[str, object]:
    """A user's network is code, which a run folder does not hold, so it must be given again."""
    if "module" in run.record["settings"] and module is None:
        raise InputError(f"The run in {run.folder} trained your own Flax module. Pass it as module= from Python.")
    if "module" not in run.record["settings"] and module is not None:
        raise InputError(f"The run in {run.folder} trained no module of yours. Leave out module=.")
    return {} if module is None else {"module": module}
