"""`prepare`: continuous recordings to a trials folder with a quality page."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from miirjax.datasets.recognition import prepare_study, recognise, refuse_lookalikes
from miirjax.errors import InputError, listing
from miirjax.options import command
from miirjax.options.recordings import PreparingOptions
from miirjax.recordings.own_data import prepare_recordings
from miirjax.recordings.preparation import Preparation
from miirjax.recordings.prepare_options import PrepareOptions
from miirjax.recordings.sources import Given, as_given, describe
from miirjax.report.quality import quality_page
from miirjax.runs.result import Result, with_verdicts, write_report
from miirjax.trials import Trials, as_trials

File = str | os.PathLike

_LISTS = ("channels", "stimuli", "subjects", "bad", "reference", "eog")
_FOR_STUDIES = ("subjects", "ica", "seed", "settings")


@command(PreparingOptions)
def prepare(recordings: File | Given | Sequence[File | Given], options: PreparingOptions) -> Trials:
    """Cut continuous recordings into trials, and print what became of every event and channel.

    Args:
        recordings: Files that MNE reads, XDF or delimited text files, a folder of them, a BIDS folder, an
            `mne.io.Raw` or a list of them, or the raw files' folder of a known study, which is prepared as its
            authors did.
    """
    arguments = options.recorded() | {
        "window": _pair("window", options.window),
        "band": _pair("band", options.band),
        "notch": _numbers("notch", options.notch),
        "baseline": _baseline(options),
        "reject": _reject(options.reject),
        "events": _paths(options.events),
        "labels": options.labels and os.fspath(options.labels),
        "montage": options.montage and os.fspath(options.montage),
        "trigger_mask": _level("--trigger-mask", options.trigger_mask),
        "trigger_rest": "none" if options.trigger_rest == "none" else _level("--trigger-rest", options.trigger_rest),
        "settings": options.settings or None,
        **{name: _names(getattr(options, name)) for name in _LISTS},
    }
    defaults = {field.name: field.default for field in dataclasses.fields(PrepareOptions)}
    given = {name: value for name, value in arguments.items() if value is not None and value != defaults.get(name)}
    inputs = as_given(recordings)
    folder = None if options.out is None else Path(options.out).expanduser()
    preparation = _prepare(inputs, given, folder)
    trials = as_trials(preparation.trials, folder)
    record = {
        "arguments": {"recordings": listing(map(describe, inputs), 100), **given},
        "data": {"simulated": trials.simulated, "channels": listing(trials.channels, 300)},
    }
    page = quality_page(preparation)
    result = Result(
        "Quality of the prepared trials", tables=page.tables, charts=page.charts, findings=page.findings, record=record
    )
    with_verdicts(result, [page.verdict])
    # Cautions have been given as warnings already.
    everything, result.findings = result.findings, [one for one in result.findings if one.level == "note"]
    print(result)
    result.findings = everything
    if folder is not None and not (folder / "quality.html").exists():
        write_report(result, folder / "quality.html")
    return trials


def _prepare(inputs: list[Given], given: dict[str, Any], out: Path | None) -> Preparation:
    if not inputs:
        raise InputError("Give at least one recording.")
    paths = [one for one in inputs if isinstance(one, Path)]
    for path in paths:
        refuse_lookalikes(path)
    alone = len(inputs) == len(paths) == 1
    if alone and (study := recognise(paths[0])) and not (paths[0].is_file() and "window" in given):
        if others := [f"--{name.replace('_', '-')}" for name in given if name not in _FOR_STUDIES]:
            raise InputError(
                f"{paths[0]} is recognised as {study}, which has its own pipeline. Leave out {listing(others)}, "
                "or name the files themselves to prepare them like any others."
            )
        return prepare_study(paths[0], out, **given)
    if "settings" in given:
        raise InputError("--set changes the pipeline of a known study, and this is none. See `miirjax prepare --help`.")
    if "window" not in given:
        raise InputError("Give --window START STOP: the seconds from each event that make a trial.")
    return prepare_recordings(inputs, PrepareOptions(**given), out)


def _names(values: Sequence[object] | str | int | None) -> tuple[str, ...]:
    items = () if values is None else str(values).split(",") if isinstance(values, str | int) else values
    return tuple(filter(None, (str(item).strip() for item in items)))


def _level(flag: str, value: int | str | None) -> int | None:
    try:
        return None if value is None else int(str(value), 0)
    except ValueError:
        raise InputError(f"{flag} takes a whole number such as 255 or 0xFF, not '{value}'.") from None


def _paths(values: Any) -> tuple[str, ...]:
    items = () if values is None else [values] if isinstance(values, str | os.PathLike) else values
    try:
        return tuple(os.fspath(item) for item in items)
    except TypeError:
        raise InputError(
            f"events takes names or paths, not {type(values).__name__}. Save an array with mne.write_events, or put "
            "it in the Raw with mne.annotations_from_events."
        ) from None


def _numbers(name: str, values: Any) -> tuple[float, ...]:
    try:
        return () if values is None else tuple(float(value) for value in np.atleast_1d(values))
    except (TypeError, ValueError):
        raise InputError(f"--{name} takes numbers, not {values!r}.") from None


def _reject(value: Any) -> float | None:
    try:
        return None if value is None else float(value)
    except (TypeError, ValueError):
        raise InputError(f"--reject takes microvolts from peak to peak, such as 150, not {value!r}.") from None


def _baseline(options: PreparingOptions) -> tuple[float, float] | None:
    """As in MNE, None is the edge of the window."""
    pair = _pair("baseline", options.baseline)
    window = _pair("window", options.window)
    if options.baseline is None or pair is None or window is None:
        return pair
    start_s, stop_s = options.baseline
    return window[0] if start_s is None else pair[0], window[1] if stop_s is None else pair[1]


def _pair(name: str, values: Sequence[float | None] | None) -> tuple[float, float] | None:
    if values is None:
        return None
    try:
        low, high = (float(value or 0) for value in values)
    except (TypeError, ValueError):
        raise InputError(f"{name} takes two numbers, not {values!r}.") from None
    return low, high
