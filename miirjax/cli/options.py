"""Options that commands share, and the one way a command calls its Python twin."""

import csv
import dataclasses
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

import miirjax
from miirjax.errors import InputError

Data = Annotated[Path, Parameter(help="A trials folder, an .npz or MNE epochs file, or a known dataset's folder.")]
Target = Annotated[str, Parameter(help="The column to predict.")]
Pool = Annotated[bool, Parameter(help="Fit one model on all subjects instead of one for each.")]
Seed = Annotated[int, Parameter(help="The first random seed.")]
Seeds = Annotated[int, Parameter(help="How many seeds to run. All are reported; none is selected.")]
Out = Annotated[Path | None, Parameter(help="The run folder. By default, one under runs/ named for the command.")]
Where = Annotated[tuple[str, ...], Parameter(help='Use only these trials: COLUMN=V1,V2 or COLUMN="A, B". Repeatable.')]
Cue = Annotated[
    Literal["skip", "keep"] | None,
    Parameter(help="Whether cued trials keep their cue. The recipe decides by default."),
]


@Parameter(name="*")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Selection:
    channels: Annotated[str | None, Parameter(help="Use only these channels: A,B.")] = None
    where: Where = ()

    def arguments(self) -> dict[str, Any]:
        channels = None if self.channels is None else comma_list(self.channels)
        return {"channels": channels, "where": assignments("--where", self.where) or None}


@Parameter(name="*")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Method:
    recipe: Annotated[Literal["default", "published"], Parameter(help="The best we know, or what the authors did.")] = (
        "default"
    )
    set: Annotated[
        tuple[str, ...],
        Parameter(help="Change a setting: NAME=V1[,V2...]. Several values make a grid. Repeatable."),
    ] = ()

    def arguments(self) -> dict[str, Any]:
        return {"recipe": self.recipe, "settings": assignments("--set", self.set) or None}


@Parameter(name="*", group="Devices and hosts")
@dataclasses.dataclass(frozen=True, kw_only=True)
class Hardware:
    devices: Annotated[int | None, Parameter(help="How many devices to use. By default, all.")] = None
    in_flight: Annotated[int | None, Parameter(help="Models that each device trains at once.")] = None
    distributed: Annotated[bool, Parameter(help="Join the other hosts of a SLURM job or TPU slice.")] = False
    coordinator: Annotated[str | None, Parameter(help="HOST:PORT of process 0, to join hosts by hand.")] = None
    processes: Annotated[int | None, Parameter(help="The number of processes, with --coordinator.")] = None
    process_id: Annotated[int | None, Parameter(help="This process's number from 0, with --coordinator.")] = None

    def arguments(self) -> dict[str, Any]:
        """Join the other hosts, if there are any, and return what the protocol still needs."""
        by_hand = (self.coordinator, self.processes, self.process_id)
        if self.distributed or by_hand != (None, None, None) or _launched_on_many_hosts():
            miirjax.connect(*by_hand)
        return {"devices": self.devices, "in_flight": self.in_flight}


# Defaults for the commands' signatures.
EVERYTHING, DEFAULT_METHOD, ALL_DEVICES = Selection(), Method(), Hardware()


def launch(
    function: Callable[..., Any],
    *inputs: Path,
    out: Path | None,
    options: tuple[Selection | Method | Hardware, ...] = (),
    **arguments: Any,
) -> None:
    """Call a protocol, print its result, and say where the report is."""
    for group in options:
        arguments |= group.arguments()
    if out is None:
        # The same command gets the same folder, so that repeating it resumes it.
        decisive = sorted(item for item in arguments.items() if item[0] not in ("devices", "in_flight"))
        digest = hashlib.sha256(repr(([path.resolve() for path in inputs], decisive)).encode()).hexdigest()
        names = [
            function.__name__.replace("_", "-"),
            *(path.resolve().stem for path in inputs[:1]),
            digest[:6],
        ]
        out = Path("runs") / "-".join(names)
    result = function(*inputs, out=out, **arguments)
    if result.folder is not None:
        print(f"{result}\n\nReport: {result.folder / 'report.html'}")


def comma_list(text: str) -> list[str]:
    """Items between commas. Double quotes keep together one that has a comma of its own."""
    items = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))
    return [item.strip() for item in items if item.strip()]


def assignments(flag: str, texts: tuple[str, ...]) -> dict[str, list[str]]:
    """Parse repeated `NAME=V1,V2`."""
    parsed: dict[str, list[str]] = {}
    for text in texts:
        name, _, values = text.partition("=")
        if not name.strip() or not comma_list(values):
            raise InputError(f"{flag} takes NAME=VALUE or NAME=V1,V2, not '{text}'.")
        parsed.setdefault(name.strip(), []).extend(comma_list(values))
    return parsed


def _launched_on_many_hosts() -> bool:
    tasks, workers = os.environ.get("SLURM_STEP_NUM_TASKS", "1"), os.environ.get("TPU_WORKER_HOSTNAMES", "")
    return tasks != "1" or "," in workers
