"""Features from a table: a row for each event, or for each sample of a time series."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd

from miirjax.audio import idyom
from miirjax.audio.reading import Reading
from miirjax.audio.time_axis import RATES, Column, rises, time_axis, time_columns
from miirjax.audio.timed_rows import timed_tracks
from miirjax.audio.tracks import ONSETS, Tracks
from miirjax.errors import InputError, listing
from miirjax.recordings.account import Account
from miirjax.storage import numerals
from miirjax.storage.tables import MISSING, Sheet, fold, read_headless, read_sheet
from miirjax.storage.time_headings import time_heading, unit_named
from miirjax.storage.times import read_times

_ENDS = ("offset", "end", "stop")
_STIMULUS_COLUMNS = (idyom.MELODY, "stimulus", "song")


def read_table(path: Path) -> Sheet:
    """A table without headings gets them: its first column is the time."""
    try:
        times = read_times(path)
    except InputError:
        sheet = read_headless(path) or read_sheet(path, _names_times)
        if sheet.headed and numerals.parse(sheet.cells.columns[0]) is not None:
            # What stands below a title is no row of headings.
            sheet = read_headless(path, below_titles=True) or sheet
        return sheet if sheet.headed else _headed(sheet)
    # One column, as beat trackers write it. Its heading may still give another unit, or show that it has no times.
    sheet = read_headless(path) or read_sheet(path, _names_times)
    if (sheet.cells.iloc[:, 1:] != "").any(axis=None):
        return sheet if sheet.headed else _headed(sheet)
    heading = time_heading(sheet.cells.columns[0])
    # A list that is merely headed `beats` has their seconds.
    if heading and (heading.word or heading.unit != "beats"):
        return sheet
    written = [number for text in sheet.cells.iloc[:, 0] if (number := sheet.number(text)) is not None]
    if (np.diff(written) < 0).any():
        raise InputError(f"{path} has one column, which does not rise as times do. Add a column 'time' in seconds.")
    return Sheet(path, pd.DataFrame({"onset": map(repr, times.tolist())}, dtype=object), ",", headed=False)


def _names_times(heading: str) -> bool:
    return time_heading(heading) is not None


def _headed(sheet: Sheet) -> Sheet:
    first, *others = sheet.cells
    times = sheet.numbers(first)
    if not rises(times) or ((np.diff(times) == 1).all() and others and not times[0] % 1):
        raise InputError(
            f"{sheet.path} has no headings, and its first column does not look like times. Add a row of headings, "
            "with onset_s or onset_ms above the times."
        )
    names = {first: "time"}
    if others and _mostly_numbers(sheet, sheet.cells[others[0]]):
        # An audio editor's labels have a start and an end.
        second = sheet.numbers(others[0], gaps=True)
        if rises(second) and (second >= times).all():
            names[others.pop(0)] = "end"
    names |= {name: f"feature {number}" if others[1:] else "feature" for number, name in enumerate(others, 1)}
    return dataclasses.replace(sheet, cells=sheet.cells.rename(columns=names))


def stimulus_sheets(sheet: Sheet) -> dict[str, Sheet]:
    """The rows of each stimulus, of a table that names them. Empty for any other."""
    named = {idyom.dotted(heading): heading for heading in sheet.cells}
    column = next((named[name] for name in _STIMULUS_COLUMNS if name in named), None)
    if column is None:
        return {}
    return {
        str(name): dataclasses.replace(sheet, cells=cells) for name, cells in sheet.cells.groupby(column, sort=False)
    }


def table_tracks(sheet: Sheet, reading: Reading, account: Account) -> Tracks:
    if not sheet.headed:
        account.add("clock", "There are no headings, so the first column is taken for the times.")
    _require_one_stimulus(sheet)
    columns = {
        name: sheet.numbers(name, gaps=True)
        for name, cells in sheet.cells.items()
        if not name.startswith("column ") and _mostly_numbers(sheet, cells)
    }
    headings = time_columns(columns, {name: unit_named(text) for name, text in sheet.units.items()})
    if not len(sheet.cells):
        raise InputError(f"{sheet.path} holds no events. Check that it is the right file.")
    if not headings:
        for name in filter(_names_times, set(sheet.cells) - set(columns)):
            sheet.numbers(name)  # Names the first cell that is no number.
        raise InputError(
            f"{sheet.path} has no column of times, only {listing(sheet.cells)}. Name it by its unit: onset_s, "
            "onset_ms, onset_samples or onset_beats."
        )
    rate = next((name for name in columns if fold(name) in RATES and _is_one_rate(columns[name])), None)
    rate_hz = float(columns[rate][0]) if rate else reading.rate_hz
    expectations = idyom.is_idyom(sheet.cells)
    axis = idyom.tick_axis(columns, headings, account) if expectations and not reading.unit else None
    axis = axis or time_axis(columns, headings, rate_hz, reading, account)
    if not np.isfinite(axis.times_s).all():
        line = sheet.cells.index[~np.isfinite(axis.times_s)][0]
        raise InputError(f"{sheet.path}, line {line}: the time must be a number, and is missing. Correct it.")

    ends = [name for name in columns if fold(name).split("_")[0] in _ENDS]
    account.skip("Ends, which are no features", ends)
    account.skip("Columns without numbers or a heading", (name for name in sheet.cells if name not in columns))
    values = {name: column[None] for name, column in columns.items() if name not in (*axis.used, *ends)}
    tracks = timed_tracks(axis, values, reading, account)
    usual = [ONSETS, *idyom.expectation_columns(values)] if expectations else list(tracks)
    on_request = frozenset(tracks) - set(usual)
    return Tracks(account.source, tracks, unit_assumed=axis.unit_assumed, on_request=on_request, account=account)


def _require_one_stimulus(sheet: Sheet) -> None:
    melodies = [name for name in sheet.cells if idyom.dotted(name) in (idyom.MELODY, "melody.id")]
    for name in melodies:
        if sheet.cells[name].nunique() > 1:
            raise InputError(
                f"{sheet.path} holds several melodies in '{name}': {listing(sheet.cells[name].unique(), 4)}. Give "
                f"--features the file itself, with the stimuli named in a column {idyom.MELODY}."
            )


def _is_one_rate(values: Column) -> bool:
    return bool(values[0] > 0 and np.ptp(values) == 0)


def _mostly_numbers(sheet: Sheet, cells: pd.Series) -> bool:
    """Gaps do not count, however many there are and however they are spelled."""
    filled = cells[~cells.str.lower().isin(MISSING)].iloc[:100]
    return 2 * sum(sheet.number(text) is not None for text in filled) > len(filled)
