"""The commands that are made from the options of their Python functions."""

import contextlib
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import miirjax
from miirjax import options
from miirjax.cli import folders, hosts
from miirjax.cli.options import flags_of, value_of
from miirjax.options.parts import OnDevices
from miirjax.options.trf import TrfOptions


def _path(name: str, help: str) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.POSITIONAL_ONLY, annotation=Annotated[Path, Parameter(help=help)])


_DATA_HELP = "A trials folder, .npz or -epo.fif files, a folder of those, a CND folder, or a known dataset's folder."
_DATA = inspect.Parameter(
    "data", inspect.Parameter.VAR_POSITIONAL, annotation=Annotated[Path, Parameter(required=True, help=_DATA_HELP)]
)
_RUN = _path("run", "The run folder of sweep, cross-trial or decode; for audit also of retrieve or reconstruct.")
_TAPS = _path("data", "NMED-T's folder, or a table with one row a tap.")


def shell_command(
    name: str,
    declared: type[options.Options],
    *inputs: inspect.Parameter,
    folder: Callable[[str, Sequence[Path], options.Options], Path] | None = folders.hashed,
) -> Callable[..., None]:
    """The command that calls `miirjax.NAME`, prints its result, and says where the report is.

    Args:
        declared: Its options. Their docstring is its help.
        inputs: The paths that come before them.
        folder: Where the run goes without `--out`. None for a command that makes no run, and returns its files.
    """
    listed = [one for one in declared.listed() if one.about.flag]
    on_devices = issubclass(declared, OnDevices)
    groups = {one.name: hosts.GROUP for one in OnDevices.listed() if on_devices}
    flags = [flag for one in listed for flag in flags_of(one, groups.get(one.name))] + list(hosts.FLAGS) * on_devices
    signature = inspect.Signature([*inputs, *flags])

    def command(*paths: Path, **typed: Any) -> None:
        given = {flag.name: flag.default for flag in flags} | typed
        arguments = {one.name: value_of(one, given) for one in listed}
        with hosts.joined(given) if on_devices else contextlib.nullcontext():
            if folder and "out" in arguments and arguments["out"] is None:
                arguments["out"] = folder(name.replace("_", "-"), paths, declared(**arguments))
            result = getattr(miirjax, name)(*_gathered(paths, len(inputs)), **arguments)
        if folder is None:
            print(*result, sep="\n")
        elif "out" not in arguments:
            print(result)
        # Of several hosts, only the one that wrote the folder speaks.
        elif result.folder is not None:
            print(f"{result}\n\nReport: {result.folder / 'report.html'}")

    command.__name__, command.__doc__ = name, declared.__doc__
    command.__signature__ = signature  # type: ignore[attr-defined]
    command.__annotations__ = {one.name: one.annotation for one in signature.parameters.values()}
    return command


def _gathered(paths: Sequence[Path], n_inputs: int) -> Sequence[Path | list[Path]]:
    """The last input takes all the paths that are left."""
    if len(paths) <= n_inputs:
        return paths
    return [*paths[: n_inputs - 1], list(paths[n_inputs - 1 :])]


COMMANDS = (
    shell_command("demo", options.DemoOptions),
    shell_command("sweep", options.SweepOptions, _DATA),
    shell_command("cross_trial", options.CrossTrialOptions, _DATA),
    shell_command("bench", options.BenchOptions, folder=folders.dated),
    shell_command("decode", options.DecodeOptions, _DATA),
    shell_command("components", options.ComponentsOptions, _DATA),
    shell_command("tempo", options.TempoOptions, _DATA),
    shell_command("erp", options.ErpOptions, _DATA),
    shell_command("ssep", options.SsepOptions, _DATA),
    shell_command("tapping", options.TappingOptions, _TAPS),
    shell_command("retrieve", options.RetrieveOptions, _DATA),
    shell_command("reconstruct", options.ReconstructOptions, _DATA),
    shell_command("trf", TrfOptions, _DATA),
    shell_command("isc", options.IscOptions, _DATA),
    shell_command("info", options.InfoOptions, _DATA),
    shell_command("figures", options.FiguresOptions, _path("run", "Any run folder."), folder=None),
    shell_command("audit", options.AuditOptions, _RUN, folder=folders.inside_run),
    shell_command("predict", options.PredictOptions, _RUN, _DATA),
)
