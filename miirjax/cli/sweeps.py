"""Commands for frame classifiers."""

import time
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import miirjax
from miirjax.cli import options
from miirjax.cli.options import ALL_DEVICES, DEFAULT_METHOD, EVERYTHING, Hardware, Method, Selection, launch
from miirjax.errors import InputError

Model = Annotated[str, Parameter(help="Configurations from A to J, such as J or I,J.")]


def sweep(
    data: options.Data,
    /,
    *,
    target: options.Target,
    model: Model = "J",
    split: Annotated[str, Parameter(help="within-trial, or leave-out:COLUMN.")] = "within-trial",
    pool: options.Pool = False,
    pool_by: Annotated[str | None, Parameter(help="Fit one model on each value of this column.")] = None,
    cue: options.Cue = None,
    seed: options.Seed = 0,
    seeds: options.Seeds = 1,
    out: options.Out = None,
    selection: Selection = EVERYTHING,
    method: Method = DEFAULT_METHOD,
    hardware: Hardware = ALL_DEVICES,
) -> None:
    """Train a frame classifier for every subject, fold, seed and setting."""
    launch(
        miirjax.sweep,
        data,
        out=out,
        options=(hardware, selection, method),
        target=target,
        model=model,
        split=split,
        pool=pool_by or pool,
        cue=cue,
        seed=seed,
        seeds=seeds,
    )


def cross_trial(
    data: options.Data,
    /,
    *,
    target: options.Target,
    model: Model = "J",
    cue: options.Cue = None,
    seed: options.Seed = 0,
    seeds: options.Seeds = 1,
    out: options.Out = None,
    selection: Selection = EVERYTHING,
    method: Method = DEFAULT_METHOD,
    hardware: Hardware = ALL_DEVICES,
) -> None:
    """Hold out every pair of one trial from each of two classes."""
    shared = (hardware, selection, method)
    launch(
        miirjax.cross_trial, data, out=out, options=shared, target=target, model=model, cue=cue, seed=seed, seeds=seeds
    )


def demo(*, out: options.Out = None) -> None:
    """Run a per-subject sweep and 144 held-out pairs on simulated EEG."""
    launch(miirjax.demo, out=out)


def bench(
    *,
    model: Model = "C,H,J",
    devices: Annotated[str, Parameter(help="Device counts to try, such as 1,4. By default, one and all.")] = "",
    in_flight: Annotated[str, Parameter(help="Numbers of models a device to try, such as 1,16.")] = "",
    out: options.Out = None,
    method: Method = DEFAULT_METHOD,
) -> None:
    """Measure training speed on this machine."""
    counts = {"devices": _whole_numbers("--devices", devices), "in_flight": _whole_numbers("--in-flight", in_flight)}
    # A measurement is there to be repeated, so each gets a folder of its own.
    out = out or Path("runs") / time.strftime("bench-%Y%m%d-%H%M%S")
    launch(miirjax.bench, out=out, options=(method,), model=model, **counts)


def _whole_numbers(flag: str, text: str) -> list[int]:
    try:
        return [int(item) for item in options.comma_list(text)]
    except ValueError:
        raise InputError(f"{flag} takes whole numbers such as 1,4, not '{text}'.") from None


COMMANDS = (demo, sweep, cross_trial, bench)
