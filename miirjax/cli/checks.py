"""Commands that look at data or at a finished run."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import miirjax
from miirjax.cli import options
from miirjax.cli.options import ALL_DEVICES, EVERYTHING, Hardware, Selection, assignments, launch

RunFolder = Annotated[Path, Parameter(help="The run folder of sweep, cross-trial or decode.")]


def info(data: options.Data, /, *, selection: Selection = EVERYTHING) -> None:
    """Describe a data set: sizes, channels, subjects and labels."""
    print(miirjax.info(data, **selection.arguments()))


def audit(
    run: RunFolder,
    /,
    *,
    permutations: Annotated[int, Parameter(help="How many times to shuffle the labels.")] = 99,
    data: Annotated[Path | None, Parameter(help="The run's data, if they have moved.")] = None,
    seed: Annotated[int, Parameter(help="The seed of the shuffles.")] = 0,
    out: Annotated[Path | None, Parameter(help="The audit's folder. By default, RUN/audit.")] = None,
    hardware: Hardware = ALL_DEVICES,
) -> None:
    """Refit a run under controls, and say what its accuracy supports."""
    out = out or run / "audit"
    launch(miirjax.audit, run, out=out, options=(hardware,), permutations=permutations, data=data, seed=seed)


def predict(run: RunFolder, data: options.Data, /, *, where: options.Where = (), out: options.Out = None) -> None:
    """Apply a run's saved models to new trials."""
    launch(miirjax.predict, run, data, out=out, where=assignments("--where", where) or None)


COMMANDS = (info, audit, predict)
