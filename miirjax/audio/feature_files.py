"""Reading a stimulus's features from arrays, tables of events and MIDI."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.audio.tracks import ONSETS, Events, Series, Track, Tracks
from miirjax.errors import InputError, listing
from miirjax.storage import guards, matlab
from miirjax.storage.tables import MISSING, Sheet, fold, read_sheet
from miirjax.storage.times import read_times

_TABLES, _MIDI = (".csv", ".tsv", ".txt", ".xlsx"), (".mid", ".midi")
SUFFIXES = (".npy", ".npz", ".mat", *_TABLES, *_MIDI)

_RATES = ("sfreq", "fs", "sr", "srate", "rate_hz")
_SECONDS_IN = {
    f"{name}{unit}": seconds
    for name in ("onset", "onsets", "time", "times", "start")
    for unit, seconds in {"_s": 1, "_(s)": 1, "_sec": 1, "": 1, "_ms": 1e-3, "_(ms)": 1e-3}.items()
}
_ENDS = ("offset", "end", "stop")
_MOST_SEPARATE_COLUMNS = 8
_SLOWEST_SERIES_HZ = 20


def read_tracks(given: Any, source: str, rate_hz: float | None, trials_hz: float) -> Tracks:
    """The features in a file, an array, arrays by name, or a pandas table.

    Args:
        source: What messages call it.
        rate_hz: The rate of time series as the user stated it. Without one, a file's own counts, or else `trials_hz`.
    """
    if isinstance(given, pd.DataFrame):
        return _from_sheet(Sheet(Path(source), given.astype(str).mask(given.isna(), "").rename(columns=str), ","))
    if isinstance(given, str | os.PathLike):
        path = Path(given).expanduser()
        if path.suffix.lower() in _MIDI:
            return _from_midi(path)
        if path.suffix.lower() in _TABLES:
            return _from_table(path)
        given, source = _arrays_in(path), str(path)
    named = dict(given) if isinstance(given, Mapping) else _named(given, source)
    for name in [name for name in named if fold(str(name)) in _RATES]:
        own_hz = np.ravel(named.pop(name))
        if own_hz.size != 1 or own_hz.dtype.kind not in "fiu" or not 0 < own_hz[0] < np.inf:
            raise InputError(f"{source}: {name} must be one positive number of samples a second.")
        if rate_hz is not None and not np.isclose(rate_hz, own_hz[0]):
            raise InputError(f"{source} says {name} = {own_hz[0]:g}, not {rate_hz:g} Hz. Leave out --features-hz.")
        rate_hz = float(own_hz[0])
    series = {
        str(name): Series(_columns(values, f"'{name}' in {source}"), rate_hz or trials_hz)
        for name, values in named.items()
        if np.size(values) > 1
    }
    if not series:
        raise InputError(f"{source} holds no time series. Save each feature as an array of numbers.")
    if np.ptp(sizes := [one.values.shape[1] for one in series.values()]) > max(2, 0.02 * max(sizes)):
        found = listing(f"{name} {size}" for name, size in zip(series, sizes, strict=True))
        raise InputError(f"The arrays in {source} differ in length ({found}). Keep only features, all at one rate.")
    return Tracks(source, series, rate_assumed=rate_hz is None)


def _arrays_in(path: Path) -> Any:
    """One array, or the numeric ones by name."""
    if path.suffix.lower() == ".mat":
        found = matlab.read_variables(path, *matlab.variable_shapes(path))
        fields = [
            field for item in found.items() for field in (item[1].items() if isinstance(item[1], dict) else [item])
        ]
        return {name: value for name, value in fields if _numeric(value)}
    if path.suffix.lower() == ".npz":
        guards.open_archive(path, "an .npz file").close()
        with guards.reading(path, "an .npz file"), np.load(path) as archive:
            return {name: value for name, value in archive.items() if _numeric(value)}
    if path.suffix.lower() != ".npy":
        raise InputError(f"{path} is no kind of feature file. Save it as one of: {listing(SUFFIXES)}.")
    with guards.reading(path, "an .npy file"):
        return np.array(np.load(path, mmap_mode="r"))


def _numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray | np.number | int | float) and np.asarray(value).dtype.kind in "biufc"


def _named(values: Any, source: str) -> dict[str, np.ndarray]:
    """A few columns are features of their own; many are one, as the bands of a spectrogram are."""
    columns = _columns(values, source)
    if not 1 < len(columns) <= _MOST_SEPARATE_COLUMNS:
        return {"feature": columns}
    return {f"feature {number}": column for number, column in enumerate(columns, 1)}


def _columns(values: Any, source: str) -> Float[np.ndarray, "column sample"]:
    """Time is the longer axis."""
    try:
        array = np.squeeze(values)
    except ValueError:
        raise InputError(f"The rows of {source} differ in length. Give each feature a value at every sample.") from None
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or not array.size:
        raise InputError(
            f"{source} must hold real numbers as (time,), (time, column) or (column, time), not {array.dtype} of "
            f"shape {array.shape}."
        )
    if not np.isfinite(array).all():
        raise InputError(f"{source} has NaN or infinite values. Replace them, for example by 0.")
    array = np.atleast_2d(array).astype(float)
    return array.T if len(array) > array.shape[1] else array


def _from_table(path: Path) -> Tracks:
    try:
        times_s = read_times(path)
    except InputError:
        return _from_sheet(read_sheet(path, list(_SECONDS_IN)))
    # One column, as beat trackers write it. Its heading may still give another unit, or show that it has no times.
    sheet = read_sheet(path, list(_SECONDS_IN))
    if sheet.find(*_SECONDS_IN) or (sheet.cells.iloc[:, 1:] != "").any(axis=None):
        return _from_sheet(sheet)
    written = [number for text in sheet.cells.iloc[:, 0] if (number := sheet.number(text)) is not None]
    if (np.diff(written) < 0).any():
        raise InputError(f"{path} has one column, which does not rise as times do. Add a column 'time' in seconds.")
    return _events(str(path), times_s, {})


def _from_sheet(sheet: Sheet) -> Tracks:
    if (heading := sheet.find(*_SECONDS_IN)) is None:
        raise InputError(
            f"{sheet.path} has no column of times, only {listing(sheet.cells)}. Name it 'onset' or 'time' if it is in "
            "seconds, or 'onset_ms'."
        )
    times_s = sheet.numbers(heading) * _SECONDS_IN[fold(heading)]
    # Other times, the numbers of the rows and columns of text are no features.
    values = {
        name: sheet.numbers(name, gaps=True)
        for name, cells in sheet.cells.items()
        if fold(name) not in _SECONDS_IN
        and fold(name).split("_")[0] not in _ENDS
        and not name.startswith("column ")
        and _mostly_numbers(sheet, cells)
    }
    steps_s = np.diff(times_s)
    step_s = steps_s.mean() if len(steps_s) > 1 else np.inf
    if values and 0 < step_s <= 1.001 / _SLOWEST_SERIES_HZ and np.abs(steps_s - step_s).max() < 0.25 * step_s:
        grid_s = np.arange(round(times_s[-1] / step_s) + 1) * step_s
        curves = {name: np.interp(grid_s, times_s, sheet.numbers(name))[None] for name in values}
        return Tracks(str(sheet.path), {name: Series(curve, 1 / step_s) for name, curve in curves.items()})
    return _events(str(sheet.path), times_s, values)


def _mostly_numbers(sheet: Sheet, cells: pd.Series) -> bool:
    """Gaps do not count, however many there are and however they are spelled."""
    filled = cells[~cells.str.lower().isin(MISSING)].iloc[:100]
    return 2 * sum(sheet.number(text) is not None for text in filled) > len(filled)


def _from_midi(path: Path) -> Tracks:
    import mido

    with guards.reading(path, "a MIDI file"):
        messages = list(mido.MidiFile(path, clip=True))
    times_s = np.cumsum([message.time for message in messages])
    notes = [place for place, message in enumerate(messages) if message.type == "note_on" and message.velocity]
    pitch, velocity = (np.array([getattr(messages[place], name) for place in notes]) for name in ("note", "velocity"))
    return _events(str(path), times_s[notes], {"pitch": pitch, "velocity": velocity})


def _events(source: str, times_s: np.ndarray, values: Mapping[str, np.ndarray]) -> Tracks:
    """An empty cell, such as the first note's surprise, gives no impulse."""
    if not len(times_s):
        raise InputError(f"{source} holds no events. Check that it is the right file.")
    heights = {ONSETS: np.ones(len(times_s)), **values}
    tracks: dict[str, Track] = {
        name: Events(np.where(np.isfinite(own), own, 0.0)[None], times_s) for name, own in heights.items()
    }
    return Tracks(source, tracks)
