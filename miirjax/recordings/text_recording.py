"""A recording in delimited text: a row a sample, a column a channel, and perhaps timestamps and markers."""

import dataclasses
import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from miirjax.errors import InputError, listing, warn
from miirjax.recordings.events import BREAK, Events
from miirjax.recordings.mne_warnings import quiet_mne
from miirjax.storage.tables import MISSING, Sheet, fold, read_samples
from miirjax.storage.units import VOLTS, Scale, volts_in

_TIME = re.compile(r"(lsl_|unix_?)?(time_?stamps?|times?|seconds|t)(_?[(\[]?(m?s|sec)[)\]]?|:\d+hz)?")
_MARKER = re.compile(
    r"(markers?|triggers?|trig|events?|stim|stimulus|status|sti|labels?)_?(\d*|channel|code|id|value(int)?)"
)
_WITH_UNIT = re.compile(r"(.+?)[ _]*[(\[]([mµμun]?V)[)\]]", re.IGNORECASE)
_COUNTER = re.compile(r"(sample|packet)?_?(index|counter|number)|samples?")
_LEAST_GAP_S = 0.1
_LEAST_HZ, _MOST_HZ = 30, 30_000


def read_text_recording(
    path: Path, sfreq: float | None, marker: str | None
) -> tuple[mne.io.RawArray, dict[str, Scale], list[Events], list[str]]:
    """The samples as written, their scales, the events of each marker column or of the one named, and what to tell."""
    sheet, inserted = _without_inserted_rows(read_samples(path))
    clocks = [name for name in sheet.cells if _TIME.fullmatch(fold(name))]
    markers = [name for name in sheet.cells if _MARKER.fullmatch(fold(name)) or name in inserted]
    chosen = markers if marker is None else [sheet.column(marker)]
    others = [name for name in sheet.cells if name not in (*clocks, *markers, *chosen)]
    columns = [name for name in others if _is_channel(sheet, name)]
    if not columns or len(sheet.cells) < 2:
        raise InputError(f"{path} has no samples of EEG, only {listing(sheet.cells)}. Check that it is a recording.")
    sfreq, gaps, notes = _timing(sheet, clocks, sfreq)
    if unused := [name for name in others if name not in columns]:
        notes.append(f"Columns that hold no signal are left out: {listing(unused)}.")
    names, units = zip(*(_name_and_unit(sheet, column) for column in columns), strict=True)
    with quiet_mne():
        samples = np.array([sheet.numbers(name, gaps=True) for name in columns])
        kinds = ["misc" if _is_bookkeeping(row) else "eeg" for row in samples]
        raw = mne.io.RawArray(samples, mne.create_info(names, sfreq, kinds))
        raw.set_annotations(mne.Annotations(gaps / sfreq, 0, BREAK))
    scales = {name: Scale(volts_in(unit, VOLTS["uV"]), 1.0) for name, unit in zip(raw.ch_names, units, strict=True)}
    return raw, scales, [inserted.get(name) or _marked(sheet, name) for name in chosen], notes


def _without_inserted_rows(sheet: Sheet) -> tuple[Sheet, dict[str, Events]]:
    """Mind Monitor writes each event on a row of its own, which is no sample."""
    if "Elements" not in sheet.cells or sheet.cells["Elements"].dtype.kind in "fiu":
        return sheet, {}
    names = sheet.cells["Elements"]
    events = Events.at("the column Elements", (names == "").cumsum()[names != ""], names[names != ""].tolist())
    return dataclasses.replace(sheet, cells=sheet.cells[names == ""]), {"Elements": events}


def _name_and_unit(sheet: Sheet, column: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(column)
    return (match[1], match[2]) if match else (column, sheet.units.get(column, ""))


def _is_bookkeeping(samples: Float[np.ndarray, " time"]) -> bool:
    """Whether a column is a running label, a counter or a clock. As EEG, each could give the answer away."""
    known = samples[np.isfinite(samples)]
    steps = np.diff(known)
    label = 0 < np.count_nonzero(steps) < len(samples) / 20 and (known % 1 == 0).all()
    counter = np.count_nonzero(steps == 1) > 0.9 * len(samples)
    return bool(label or counter or (steps.any() and (steps >= 0).all()))


def _is_channel(sheet: Sheet, name: str) -> bool:
    cells = sheet.cells[name]
    if _COUNTER.fullmatch(fold(name)):
        return False
    if cells.dtype.kind in "fiu":
        # The row numbers that pandas and R write have no heading.
        return not (name.startswith("column ") and (cells.diff()[1:] == 1).all())
    texts = [text for text in cells[:1000] if text.lower() not in MISSING]
    return sum(sheet.number(text) is not None for text in texts) >= len(texts) / 10


def _marked(sheet: Sheet, column: str) -> Events:
    """An event wherever the marker changes to something other than nothing, zero, or a -1 at which it idles."""

    def name(cell: object) -> str:
        text = str(cell)
        number = sheet.number(text)
        if text.lower() in MISSING or number == 0:
            return ""
        return text if number is None else str(int(number) if number.is_integer() else number)

    codes, cells = pd.factorize(sheet.cells[column], use_na_sentinel=False)
    names = np.array([name(cell) for cell in cells], object)[codes]
    if np.mean(names == "-1") > 0.9 and not (names == "").any():
        names[names == "-1"] = ""
    samples = np.flatnonzero((names != "") & (names != np.append("", names[:-1])))
    return Events.at(f"the column {column}", samples, names[samples].tolist())


def _timing(sheet: Sheet, clocks: list[str], sfreq: float | None) -> tuple[float, Int[np.ndarray, " gap"], list[str]]:
    """The sampling rate, the rows before which samples are missing, and what to tell."""
    times_s = _seconds(sheet, clocks[0]) if clocks else None
    if times_s is None:
        if sfreq is None:
            cause = f"the column '{clocks[0]}' gives no steady rate" if clocks else "there is no column 'timestamps'"
            if sheet.find("column 1") and sheet.find("column 2"):
                cause = "no row of headings matches the columns (headings cannot contain the separator)"
            raise InputError(f"{sheet.path}: {cause}. Give the sampling rate with --sfreq.")
        return sfreq, np.empty(0, int), []
    gaps = _gaps(times_s)
    stretches = [stretch for stretch in np.split(times_s, gaps) if len(stretch) > 1]
    periods = [_mean_period(stretch) for stretch in stretches]
    measured = 1 / np.average(periods, weights=[float(len(stretch)) ** 3 for stretch in stretches])
    if not sfreq and not _LEAST_HZ - 1 < measured < _MOST_HZ:
        raise InputError(f"{sheet.path}: the column '{clocks[0]}' gives {measured:.3g} Hz. Give the rate with --sfreq.")
    notes = [] if sfreq else [f"The sampling rate is {round(measured)} Hz, from the timestamps."]
    if sfreq and abs(measured / sfreq - 1) > 0.01:
        warn(f"{sheet.path}: --sfreq is {sfreq:g} Hz, but the timestamps give {measured:.1f} Hz.")
    if len(gaps):
        warn(f"{sheet.path}: the timestamps jump at line {listing(sheet.cells.index[gaps])}; no trial spans a jump.")
    return sfreq or float(round(measured)), gaps, notes


def _seconds(sheet: Sheet, column: str) -> Float[np.ndarray, " time"] | None:
    """Timestamps in seconds, milliseconds, microseconds or as clock times; None if they give no rate of EEG."""
    cells = sheet.cells[column]
    if cells.dtype.kind in "fiu" or ":" not in cells.iloc[0]:
        times = sheet.numbers(column, gaps=True)
    else:
        clock = pd.to_datetime(cells.str.replace(",", "."), format="mixed", errors="coerce", utc=True)
        times = (clock - clock.min()).dt.total_seconds().to_numpy()
    known = np.flatnonzero(np.isfinite(times))
    if len(known) < 2:
        return None
    times = np.interp(np.arange(len(times)), known, times[known] - times[known[0]])
    if (period := _period(times)) < 0:
        raise InputError(f"{sheet.path}: the column '{column}' runs backwards. Sort the rows by time.")
    in_ms = "ms" in fold(column)
    # Steps of exactly one may count samples as well as milliseconds.
    if not in_ms and (np.diff(times) == 1).all():
        return None
    units_s = (1e-3,) if in_ms else (1.0, 1e-3, 1e-6)
    return next((times * unit for unit in units_s if 1 / _MOST_HZ < period * unit <= 1 / _LEAST_HZ), None)


def _period(times: Float[np.ndarray, " time"]) -> float:
    """A first estimate that jitter and the odd gap do not move."""
    lag = max(1, min(len(times) // 4, 1000))
    return float(np.median(times[lag:] - times[:-lag])) / lag


def _mean_period(times: Float[np.ndarray, " time"]) -> float:
    """The period of an unbroken stretch, from samples half its length apart, without stray timestamps."""
    lag = len(times) // 2
    spans = times[lag:] - times[:-lag]
    usual = np.sort(spans)[len(spans) // 2]
    return float(spans[np.abs(spans - usual) <= abs(usual) / 2].mean()) / lag


def _gaps(times_s: Float[np.ndarray, " time"]) -> Int[np.ndarray, " gap"]:
    """Jumps of the clock that last, unlike those of a packet that came late."""
    period = _period(times_s)
    drift, reach = times_s - period * np.arange(len(times_s)), round(1 / period)
    jumps = np.flatnonzero(np.abs(np.diff(drift)) > _LEAST_GAP_S) + 1
    lasting = [np.median(drift[at : at + reach]) - np.median(drift[max(at - reach, 0) : at]) for at in jumps]
    return jumps[np.abs(lasting) > _LEAST_GAP_S]
