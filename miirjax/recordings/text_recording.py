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
from miirjax.recordings.account import Account
from miirjax.recordings.clock import LEAST_HZ, MOST_HZ, Clock, Placed, stamped_clock
from miirjax.recordings.events import Events, Opened, from_line
from miirjax.recordings.mne_warnings import quiet_mne
from miirjax.recordings.prepare_options import PrepareOptions
from miirjax.recordings.stamps import fit_stamps, rough_period
from miirjax.storage import guards
from miirjax.storage.delimited import Dialect, find_dialect, read_rows
from miirjax.storage.tables import MISSING, Sheet, fold, read_samples
from miirjax.storage.units import scale_of

_TIME = re.compile(r"(lsl_|unix_?)?(time_?stamps?|times?|seconds|t)(_?[(\[]?(m?s|sec)[)\]]?|:\d+hz)?")
_MARKER = re.compile(
    r"(markers?|triggers?|trig|events?|stim|stimulus|status|sti|labels?)_?(\d*|channel|code|id|value(int)?)"
)
_WITH_UNIT = re.compile(r"(.+?)[ _]*[(\[]([mµμun]?V)[)\]]", re.IGNORECASE)
_COUNTER = re.compile(r"(sample|packet)?_?(index|counter|number)|samples?")
_OPENVIBE = ("Event Id", "Event Date", "Event Duration")
_IN_SECONDS = re.compile(r".*[_(\[](s|sec)[)\]]?|(.*_)?seconds")
_UNITS_S = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6}
# Seconds since 1970, from 2008 to 2039.
_DATES_S = (1.2e9, 2.2e9)
_USUAL_RATES_HZ = np.array([100, 125, 128, 160, 200, 250, 256, 300, 400, 500, 512, 600, 1000, 1024, 1200, 2000, 2048])


def read_text_recording(path: Path, options: PrepareOptions, marker: str | None, account: Account) -> Opened:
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
    clock = _clock(sheet, clocks, options.sfreq, stated_hz, account)
    account.skip("Columns that hold no signal are left out", [name for name in others if name not in columns])
    names, units = zip(*(_name_and_unit(sheet, column) for column in columns), strict=True)
    with quiet_mne():
        samples = np.array([sheet.numbers(name, gaps=True) for name in columns])
        raw = mne.io.RawArray(samples, mne.create_info(names, clock.sfreq, "eeg"))
    scales = {name: scale_of(unit) for name, unit in zip(raw.ch_names, units, strict=True)}
    events = [inserted.get(name) or _marked(sheet, name, clock, options) for name in chosen]
    return Opened(raw, scales, clock, markers=events)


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
    placed = clock.from_stamps(np.array([date for _, date in events]))
    return Events.at(source, placed.samples, [name for name, _ in events], None, placed.paused, placed.late_s)


def _clock(sheet: Sheet, clocks: list[str], given_hz: float | None, stated_hz: float | None, account: Account) -> Clock:
    """When the samples were taken. A column of times with a unit comes before one without."""
    column = next((name for name in clocks if _stated_unit(sheet, name)), clocks[0] if clocks else None)
    account.skip("Columns of times that are not used", [name for name in clocks if name != column])
    if column is None or (found := _seconds(sheet, column, given_hz or stated_hz)) is None:
        if (sfreq := given_hz or stated_hz) is None:
            cause = f"the column '{column}' gives no steady rate" if column else "there is no column 'timestamps'"
            if sheet.find("column 1") and sheet.find("column 2"):
                cause = "no row of headings matches the columns (add any that is missing; none may hold the separator)"
            raise InputError(f"{sheet.path}: {cause}. Give the sampling rate with --sfreq.")
        account.add("rate", f"The sampling rate is {sfreq:g} Hz, from {'--sfreq' if given_hz else 'the header'}.")
        return Clock(sfreq, len(sheet.cells))
    times_s, unit = found
    timing = fit_stamps(times_s)
    account.add("column", f"The timestamps are those of the column '{column}', in {unit}.")
    if not (given_hz or stated_hz):
        if not LEAST_HZ - 1 < timing.sfreq < MOST_HZ:
            raise InputError(
                f"{sheet.path}: the column '{column}' gives {timing.sfreq:.3g} Hz. Give the rate with --sfreq."
            )
        is_guess = unit != "seconds" and not _stated_unit(sheet, column)
        if is_guess and np.abs(timing.sfreq / _USUAL_RATES_HZ - 1).min() > 0.005:
            warn(
                f"{sheet.path}: '{column}' is taken as {unit}, which gives the unusual rate of {timing.sfreq:.0f} Hz. "
                "If it is in seconds, the file has too few rows a second to be raw EEG."
            )
    if len(timing.breaks):
        lines = listing(sheet.cells.index[timing.breaks])
        warn(f"{sheet.path}: the timestamps jump at line {lines}; no trial spans a jump.")
    return stamped_clock(sheet.path, timing, stated_hz, given_hz, account, _UNITS_S[unit])


def timestamps(sheet: Sheet, column: str, gaps: bool) -> Float[np.ndarray, " row"]:
    """Numbers as they are, and clock times as seconds since 1970. With `gaps`, what cannot be read is NaN."""
    cells = sheet.cells[column]
    if not _are_clock_times(cells):
        return sheet.numbers(column, gaps=gaps)
    clock = pd.to_datetime(cells.str.replace(",", "."), format="mixed", errors="coerce", utc=True)
    if not gaps and clock.isna().any():
        raise InputError(f"{sheet.path}, line {clock.isna().idxmax()}: '{column}' must be a time. Correct it.")
    return (clock - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()


def _are_clock_times(cells: pd.Series) -> bool:
    return cells.dtype.kind not in "fiu" and not cells.empty and ":" in cells.iloc[0]


def _stated_unit(sheet: Sheet, column: str) -> str | None:
    """What the heading or a row of units says."""
    written = fold(sheet.units.get(column, "")).strip("[]()")
    if "ms" in fold(column) or written == "ms":
        return "milliseconds"
    return "seconds" if _IN_SECONDS.fullmatch(fold(column)) or written in ("s", "sec") else None


def _seconds(sheet: Sheet, column: str, sfreq: float | None) -> tuple[Float[np.ndarray, " time"], str] | None:
    """Timestamps in seconds, and the unit that they are written in; None if they give no rate of EEG."""
    times = timestamps(sheet, column, gaps=True)
    known = np.flatnonzero(np.isfinite(times))
    if len(known) < 2:
        return None
    times = np.interp(np.arange(len(times)), known, times[known])
    if (period := rough_period(times)) < 0:
        raise InputError(f"{sheet.path}: the column '{column}' runs backwards. Sort the rows by time.")
    are_clock_times = _are_clock_times(sheet.cells[column])
    stated = "seconds" if are_clock_times else _stated_unit(sheet, column)
    evident = stated or ("seconds" if _DATES_S[0] < np.median(times) < _DATES_S[1] else None)
    if evident and (apart_s := period * _UNITS_S[evident]) > 1 / LEAST_HZ:
        if sfreq and abs(apart_s * sfreq - 1) < 0.1:
            return times * _UNITS_S[evident], evident
        if are_clock_times or not sfreq:
            raise _too_few_rows(sheet, column, apart_s)
    # Steps of exactly one may count samples as well as milliseconds.
    if stated != "milliseconds" and (np.diff(times) == 1).all():
        return None
    for unit in [stated] if stated else _UNITS_S:
        if 1 / MOST_HZ < period * _UNITS_S[unit] <= 1 / LEAST_HZ:
            return times * _UNITS_S[unit], unit
    return None


def _too_few_rows(sheet: Sheet, column: str, apart_s: float) -> InputError:
    pace = "one row a second" if round(apart_s, 1) == 1 else f"one row every {apart_s:.3g} s"
    otherwise = "" if _are_clock_times(sheet.cells[column]) else " If the column has another unit, correct its heading."
    return InputError(
        f"{sheet.path} has {pace}, by its column '{column}'. That is not raw EEG, which has at least {LEAST_HZ} "
        "samples a second. Record or export every sample; in Mind Monitor, set the recording interval to Constant."
        + otherwise
    )
