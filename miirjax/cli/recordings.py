"""The command that turns recordings into trials."""

import inspect
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import miirjax
from miirjax.cli.options import flags_of, value_of
from miirjax.options.recordings import CleanUp, EventsAndLabels, PreparingOptions

# Where the shell differs from Python: it has no None, repeats --events, and always writes a folder.
_IN_THE_SHELL: dict[str, dict[str, Any]] = {
    "band": {"kind": tuple[float, float] | None},
    "baseline": {"kind": tuple[float, float] | None},
    "events": {"kind": tuple[str, ...], "default": ()},
    "out": {"default": Path("trials")},
}
_OPTIONS = [one._replace(**_IN_THE_SHELL.get(one.name, {})) for one in PreparingOptions.listed()]
_GROUPS = {
    one.name: title
    for part, title in ((EventsAndLabels, "Events and labels"), (CleanUp, "Clean-up"))
    for one in part.listed()
}
_FLAGS = [flag for one in _OPTIONS for flag in flags_of(one, _GROUPS.get(one.name))]
_HELP = "Files that MNE reads, XDF or text files, a folder of them, BIDS or a study."
_RECORDINGS = inspect.Parameter(
    "recordings", inspect.Parameter.VAR_POSITIONAL, annotation=Annotated[Path, Parameter(required=True, help=_HELP)]
)


def prepare(*recordings: Path, **typed: Any) -> None:
    given = {flag.name: flag.default for flag in _FLAGS} | typed
    miirjax.prepare(recordings, **{one.name: value_of(one, given) for one in _OPTIONS})
    print(f"\nTrials: {given['out']}\nQuality page: {given['out'] / 'quality.html'}")


prepare.__doc__ = PreparingOptions.__doc__
prepare.__signature__ = inspect.Signature([_RECORDINGS, *_FLAGS])  # type: ignore[attr-defined]
prepare.__annotations__ = {one.name: one.annotation for one in (_RECORDINGS, *_FLAGS)}

COMMANDS: tuple = (prepare,)
