"""A recording in delimited text: a row a sample, a column a channel, and perhaps timestamps and markers."""

import dataclasses
import itertools
import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.errors import InputError, listing, warn
from miirjax.recordings.clock import Clock, Placed, jumps, measured_rate, rough_period
from miirjax.recordings.events import Events, Opened, from_line
from miirjax.recordings.mne_warnings import quiet_mne
from miirjax.recordings.prepare_options import PrepareOptions
from miirjax.storage import guards
from miirjax.storage.delimited import Dialect, find_dialect, read_rows
from miirjax.storage.tables import MISSING, Sheet, fold, read_samples
from miirjax.storage.units import VOLTS, Scale, volts_in

_TIME = re.compile(r"(lsl_|unix_?)?(time_?stamps?|times?|seconds|t)(_?[(\[]?(m?s|sec)[)\]]?|:\d+hz)?")
_MARKER = re.compile(
    r"(markers?|triggers?|trig|events?|stim|stimulus|status|sti|labels?)_?(\d*|channel|code|id|value(int)?)"
)
_WITH_UNIT = re.compile(r"(.+?)[ _]*[(\[]([mµμun]?V)[)\]]", re.IGNORECASE)
_COUNTER = re.compile(r"(sample|packet)?_?(index|counter|number)|samples?")
_OPENVIBE = ("Event Id", "Event Date", "Event Duration")
_LEAST_HZ, _MOST_HZ = 30, 30_000


def read_text_recording(path: Path, options: PrepareOptions, marker: str | None) -> Opened:
    """The samples as written, with the events of each marker column or of the one named."""
    sheet, stated_hz = _read_sheet(path)
    sheet, inserted = _without_inserted_rows(sheet)
    clocks = [name for name in sheet.cells if _TIME.fullmatch(fold(name))]
    markers = [name for name in sheet.cells if _MARKER.fullmatch(fold(name)) or name in inserted]
    chosen = markers if marker is None else [sheet.column(marker)]
    others = [name for name in sheet.cells if name not in (*clocks, *markers, *chosen, *_OPENVIBE)]
    columns = [name for name in others if _is_channel(sheet, name)]
    if not columns or len(sheet.cells) < 2:
        raise InputError(f"{path} has no samples of EEG, only {listing(sheet.cells)}. Check that it is a recording.")
    clock, notes = _timing(sheet, clocks, options.sfreq, stated_hz)
    if unused := [name for name in others if name not in columns]:
        notes.append(f"Columns that hold no signal are left out: {listing(unused)}.")
    names, units = zip(*(_name_and_unit(sheet, column) for column in columns), strict=True)
    with quiet_mne():
        samples = np.array([sheet.numbers(name, gaps=True) for name in columns])
        kinds = ["misc" if _is_bookkeeping(row) else "eeg" for row in samples]
        raw = mne.io.RawArray(samples, mne.create_info(names, clock.sfreq, kinds))
    scales = {name: Scale(volts_in(unit, VOLTS["uV"]), 1.0) for name, unit in zip(raw.ch_names, units, strict=True)}
    events = [inserted.get(name) or _marked(sheet, name, clock, options) for name in chosen]
    return Opened(raw, scales, clock, markers=events, notes=notes)


def _read_sheet(path: Path) -> tuple[Sheet, float | None]:
    """The table, and the rate if OpenBCI's comments give it. They also stand in for headings in its older files."""
    guards.require_file(path)
    with path.open("rb") as stream:
        if b"%OpenBCI" not in stream.read(256).replace(b"\0", b""):
            return read_samples(path), None
    lines = read_rows(path, Dialect(find_dialect(path).encoding, "\n"))
    comments = "\n".join(cells[0] for _, cells in itertools.islice(lines, 20))
    rate = re.search(r"%\s*Sample Rate = (\d+\.?\d*)", comments)
    sheet = read_samples(path, ragged=True)
    if sheet.find("column 2"):
        # The boards have 4, 8 or 16 channels, and three more of acceleration.
        stated, width = re.search(r"Number of channels = (\d+)", comments), sheet.cells.shape[1]
        n_channels = int(stated[1]) if stated else 16 if width > 16 else 8 if width > 10 or width == 9 else 4
        names = ["Sample Index", *(f"EXG Channel {number}" for number in range(n_channels))]
        names += [f"Other {number}" for number in range(1, width - n_channels)]
        last = sheet.cells.iloc[:, -1]
        if last.dtype.kind in "fiu" and last.min() > 1e11:
            names[-1] = "Timestamp"
        sheet = dataclasses.replace(sheet, cells=sheet.cells.set_axis(names[:width], axis=1))
    return sheet, float(rate[1]) if rate and float(rate[1]) else None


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


def _marked(sheet: Sheet, column: str, clock: Clock, options: PrepareOptions) -> Events:
    """An event wherever the marker changes to something other than nothing, zero, or a -1 at which it idles."""

    def name(cell: object) -> str:
        text = str(cell)
        number = sheet.number(text)
        if text.lower() in MISSING or number == 0:
            return ""
        return text if number is None else str(int(number) if number.is_integer() else number)

    source = f"the column {column}"
    if column == _OPENVIBE[0] and _OPENVIBE[1] in sheet.cells and clock.stamps_s is not None:
        return _dated(sheet, source, clock)
    if _is_line(sheet.cells[column], options):
        return from_line(source, sheet.cells[column].to_numpy(np.int64), clock.sfreq, options, first_counts=True)
    codes, cells = pd.factorize(sheet.cells[column], use_na_sentinel=False)
    names = np.array([name(cell) for cell in cells], object)[codes]
    if np.mean(names == "-1") > 0.9 and not (names == "").any():
        names[names == "-1"] = ""
    samples = np.flatnonzero((names != "") & (names != np.append("", names[:-1])))
    found = names[samples].tolist()
    return Events.named(source, Placed(samples, np.zeros(len(samples), bool)), found, options.stimuli)


def _is_line(cells: pd.Series, options: PrepareOptions) -> bool:
    """Whether a column holds the levels of a trigger line, rather than a marker in single rows."""
    if cells.dtype.kind not in "fiu" or not ((cells >= 0) & (cells < 2**53) & (cells % 1 == 0)).all():
        return False
    lasting = ((cells != 0) & (cells.diff() == 0)).sum() >= (cells != 0).sum() / 2
    return bool(lasting or options.trigger_mask or options.trigger_rest is not None)


def _dated(sheet: Sheet, source: str, clock: Clock) -> Events:
    """OpenViBE lists the events of a block of samples in one row, between colons, each with its own time."""
    ids, dates = (sheet.cells[name].astype(object).fillna("").map(str) for name in _OPENVIBE[:2])
    with guards.reading(sheet.path, "an OpenViBE recording"):
        rows = zip(ids[ids != ""].str.split(":"), dates[ids != ""].str.split(":"), strict=True)
        events = [(name.removesuffix(".0"), float(date)) for row in rows for name, date in zip(*row, strict=True)]
    samples, paused = clock.from_stamps(np.array([date for _, date in events]))
    return Events.at(source, samples, [name for name, _ in events], paused=paused)


def _timing(
    sheet: Sheet, clocks: list[str], given_hz: float | None, stated_hz: float | None
) -> tuple[Clock, list[str]]:
    """When the samples were taken, and what to tell."""
    sfreq = given_hz or stated_hz
    notes = [f"The sampling rate is {stated_hz:g} Hz, from the comments."] if stated_hz and not given_hz else []
    if not clocks or (found := _seconds(sheet, clocks[0])) is None:
        if sfreq is None:
            cause = f"the column '{clocks[0]}' gives no steady rate" if clocks else "there is no column 'timestamps'"
            if sheet.find("column 1") and sheet.find("column 2"):
                cause = "no row of headings matches the columns (add any that is missing; none may hold the separator)"
            raise InputError(f"{sheet.path}: {cause}. Give the sampling rate with --sfreq.")
        return Clock(sfreq, len(sheet.cells)), notes
    times_s, unit_s = found
    gaps = jumps(times_s)
    measured = measured_rate(times_s, gaps)
    if not sfreq and not _LEAST_HZ - 1 < measured < _MOST_HZ:
        raise InputError(f"{sheet.path}: the column '{clocks[0]}' gives {measured:.3g} Hz. Give the rate with --sfreq.")
    if not sfreq:
        notes = [f"The sampling rate is {round(measured)} Hz, from the timestamps."]
    elif abs(measured / sfreq - 1) > 0.01:
        origin = "--sfreq" if given_hz else "the rate in the comments"
        warn(f"{sheet.path}: {origin} is {sfreq:g} Hz, but the timestamps give {measured:.1f} Hz.")
    if len(gaps):
        warn(f"{sheet.path}: the timestamps jump at line {listing(sheet.cells.index[gaps])}; no trial spans a jump.")
    return Clock.stamped(times_s, sfreq or float(round(measured)), unit_s), notes


def timestamps(sheet: Sheet, column: str, gaps: bool) -> Float[np.ndarray, " row"]:
    """Numbers as they are, and clock times as seconds since 1970. With `gaps`, what cannot be read is NaN."""
    cells = sheet.cells[column]
    if cells.dtype.kind in "fiu" or cells.empty or ":" not in cells.iloc[0]:
        return sheet.numbers(column, gaps=gaps)
    clock = pd.to_datetime(cells.str.replace(",", "."), format="mixed", errors="coerce", utc=True)
    if not gaps and clock.isna().any():
        raise InputError(f"{sheet.path}, line {clock.isna().idxmax()}: '{column}' must be a time. Correct it.")
    return (clock - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()


def _seconds(sheet: Sheet, column: str) -> tuple[Float[np.ndarray, " time"], float] | None:
    """Timestamps in seconds, and the unit that they are written in; None if they give no rate of EEG."""
    times = timestamps(sheet, column, gaps=True)
    known = np.flatnonzero(np.isfinite(times))
    if len(known) < 2:
        return None
    times = np.interp(np.arange(len(times)), known, times[known])
    if (period := rough_period(times)) < 0:
        raise InputError(f"{sheet.path}: the column '{column}' runs backwards. Sort the rows by time.")
    in_ms = "ms" in fold(column)
    # Steps of exactly one may count samples as well as milliseconds.
    if not in_ms and (np.diff(times) == 1).all():
        return None
    units_s = (1e-3,) if in_ms else (1.0, 1e-3, 1e-6)
    return next(((times * unit, unit) for unit in units_s if 1 / _MOST_HZ < period * unit <= 1 / _LEAST_HZ), None)
