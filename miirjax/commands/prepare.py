"""`prepare`: continuous recordings to a trials folder with a quality page."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from miirjax.datasets.recognition import prepare_study, recognise
from miirjax.errors import InputError, listing
from miirjax.recordings.own_data import prepare_recordings
from miirjax.recordings.preparation import Preparation
from miirjax.recordings.prepare_options import PrepareOptions
from miirjax.report.quality import quality_page
from miirjax.runs.result import Result, write_report
from miirjax.settings import Overrides
from miirjax.trials import Trials, as_trials

File = str | os.PathLike

_FOR_STUDIES = ("subjects", "ica", "seed", "settings")


def prepare(
    recordings: File | Sequence[File],
    *,
    window: tuple[float, float] | None = None,
    channels: Sequence[str] | None = None,
    events: File | Sequence[File] | None = None,
    stimuli: Sequence[str | int] | None = None,
    labels: File | None = None,
    subjects: Sequence[str | int] | None = None,
    task: str | None = None,
    sfreq: float | None = None,
    unit: Literal["V", "mV", "uV", "nV"] | None = None,
    band: tuple[float | None, float | None] | None = None,
    resample: float | None = None,
    bad: Sequence[str] | None = None,
    interpolate: bool = False,
    montage: File | None = None,
    reference: Sequence[str] | None = None,
    ica: bool = False,
    eog: Sequence[str] | None = None,
    settings: Overrides | None = None,
    seed: int = 0,
    out: File | None = None,
) -> Trials:
    """Cut continuous recordings into trials, and print what was dropped, removed and lost.

    Args:
        recordings: EDF, BDF, BrainVision, EEGLAB, FIF, EGI or delimited text files, a folder of them, a BIDS
            folder, or the raw files' folder of a known study, which is prepared as its authors did.
        window: Start and stop in seconds from each event. The start is included and the stop is not.
        channels: The channels to keep, in this order. By default, those of EEG.
        events: An events file, a stimulus channel or marker column, or `annotations`: one, or one per recording.
        stimuli: The events that are trials. By default, all.
        labels: A CSV or Excel table of more columns. Its `audio` column attaches sound files.
        subjects: Whose the files are: one name, or one per recording. Of a BIDS or study folder, whom to prepare.
        task: The task to prepare, of a BIDS folder.
        sfreq: The sampling rate of text recordings. By default it comes from their timestamps.
        unit: The unit of the samples. By default, microvolts for text and what other files say.
        band: The band to keep, in hertz. None or 0 leaves a side open.
        resample: The sampling rate of the trials.
        bad: Channels to drop. `auto` also masks those far noisier than the rest.
        interpolate: Replace bad channels by spherical splines instead.
        montage: The name of an MNE montage, or a file of positions.
        reference: `average`, or the channels whose mean is the new reference.
        ica: Remove eye artefacts with extended Infomax ICA.
        eog: The channels that show the eyes. By default, those named EOG or else those on the forehead.
        settings: Changes to a known study's pipeline.
        seed: For ICA.
        out: The trials folder, which also gets `quality.html`. Without it nothing is written.
    """
    arguments: dict[str, Any] = {
        "window": _pair("window", window),
        "channels": _names(channels),
        "events": _paths(events),
        "stimuli": _names(stimuli),
        "labels": labels and os.fspath(labels),
        "subjects": _names(subjects),
        "task": task,
        "sfreq": sfreq,
        "unit": unit,
        "band": _pair("band", band),
        "resample": resample,
        "bad": _names(bad),
        "interpolate": interpolate,
        "montage": montage and os.fspath(montage),
        "reference": _names(reference),
        "ica": ica,
        "eog": _names(eog),
        "seed": seed,
    }
    defaults = {field.name: field.default for field in dataclasses.fields(PrepareOptions)}
    given = {name: value for name, value in arguments.items() if value is not None and value != defaults[name]}
    given |= {"settings": settings} if settings else {}
    paths = [Path(path).expanduser() for path in _paths(recordings)]
    folder = None if out is None else Path(out).expanduser()
    preparation = _prepare(paths, given, folder)
    trials = as_trials(preparation.trials, folder)
    record = {
        "arguments": {"recordings": listing(paths, 100), **given},
        "data": {"simulated": trials.simulated, "channels": listing(trials.channels, 300)},
    }
    result = Result("Quality of the prepared trials", **quality_page(preparation)._asdict(), record=record)
    # Cautions have been given as warnings already.
    everything, result.findings = result.findings, [one for one in result.findings if one.level == "note"]
    print(result)
    result.findings = everything
    if folder is not None and not (folder / "quality.html").exists():
        write_report(result, folder / "quality.html")
    return trials


def _prepare(paths: list[Path], given: dict[str, Any], out: Path | None) -> Preparation:
    if not paths:
        raise InputError("Give at least one recording.")
    if len(paths) == 1 and (study := recognise(paths[0])) and not (paths[0].is_file() and "window" in given):
        if others := [f"--{name}" for name in given if name not in _FOR_STUDIES]:
            raise InputError(
                f"{paths[0]} is recognised as {study}, which has its own pipeline. Leave out {listing(others)}, "
                "or name the files themselves to prepare them like any others."
            )
        return prepare_study(paths[0], out, **given)
    if "settings" in given:
        raise InputError("--set changes the pipeline of a known study, and this is none. See `miirjax prepare --help`.")
    if "window" not in given:
        raise InputError("Give --window START STOP: the seconds from each event that make a trial.")
    return prepare_recordings(paths, PrepareOptions(**given), out)


def _names(values: Sequence[object] | str | int | None) -> tuple[str, ...]:
    items = () if values is None else str(values).split(",") if isinstance(values, str | int) else values
    return tuple(filter(None, (str(item).strip() for item in items)))


def _paths(values: Any) -> tuple[str, ...]:
    items = () if values is None else [values] if isinstance(values, str | os.PathLike) else values
    try:
        return tuple(os.fspath(item) for item in items)
    except TypeError:
        raise InputError(f"Expected paths of files, not {type(values).__name__}. Save a Raw as FIF first.") from None


def _pair(name: str, values: Sequence[float | None] | None) -> tuple[float, float] | None:
    if values is None:
        return None
    try:
        low, high = (float(value or 0) for value in values)
    except (TypeError, ValueError):
        raise InputError(f"{name} takes two numbers, not {values!r}.") from None
    return low, high
