"""Events in a file of their own: MNE's, or a table."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.errors import InputError, listing, warn
from miirjax.recordings.clock import Clock, Placed, whole
from miirjax.recordings.events import Events, Opened
from miirjax.recordings.marks import Kind, cell_kind, name_kind
from miirjax.recordings.mne_warnings import quiet_mne, require_no_damage
from miirjax.recordings.names import match_name
from miirjax.recordings.prepare_options import PrepareOptions
from miirjax.recordings.text_recording import timestamps
from miirjax.storage import guards
from miirjax.storage.tables import MISSING, Sheet, read_sheet

NAME_COLUMNS = ("event", "marker", "trigger", "code")

_SECONDS = ("onset_s", "onset (s)", "onset_sec", "time_s", "time (s)", "time_sec")
_MILLISECONDS = ("onset_ms", "onset (ms)", "time_ms", "time (ms)")
_WITHOUT_UNIT = ("onset", "time")
# Beside another time, a latency is likely that of a response.
_LATENCY_S = ("latency_s", "latency (s)")
_LATENCY_MS = ("latency_ms", "latency (ms)")
_SAMPLES = ("sample", "onset_sample")
_FROM_ONE = "latency (samples)"
_STAMPS = ("timestamp", "timestamps", "time_stamp", "time_stamps", "lsl_timestamp", "unix_timestamp")
_TIMES = (*_SECONDS, *_MILLISECONDS, *_WITHOUT_UNIT, *_LATENCY_S, *_LATENCY_MS, *_SAMPLES, _FROM_ONE, *_STAMPS)
_NAMES = (*NAME_COLUMNS, "stimulus", "trial_type", "value", "description", "type", "label", "stim_file", "event_type")
_BESIDE = ("-eve.fif", "_eve.fif", "-eve.fif.gz", "-eve.txt", ".eve", "_events.tsv", "_events.csv", "_events.xlsx")


def is_events_file(path: Path) -> bool:
    return path.name.lower().endswith(_BESIDE)


def file_beside(recording: Path) -> Path | None:
    """The events file that MNE's or BIDS's naming gives a recording, if it exists."""
    name = Path(recording.name.removesuffix(".gz")).stem
    stems = (name, re.sub(r"[-_](raw|eeg)$", "", name))
    candidates = (recording.with_name(stem + ending) for stem in stems for ending in _BESIDE)
    return next((path for path in candidates if path.exists() or path.is_symlink()), None)


def read_events(path: Path, opened: Opened, options: PrepareOptions) -> Events:
    """Read an MNE events file, or a table with a time and a name in each row."""
    if path.name.lower().endswith((".fif", ".fif.gz", ".eve", "-eve.txt", "_eve.txt", ".lst")):
        with guards.reading(path, "an MNE events file"), quiet_mne() as caught:
            found = mne.read_events(path)
            require_no_damage(path, caught)
        return Events.at(path.name, found[:, 0] - opened.raw.first_samp, found[:, 2].tolist())
    sheet = read_sheet(path, expect=(*_TIMES, "latency"))
    timing = _time_column(sheet)
    names, naming, supplying = _event_names(sheet, options)
    if (untimed := sheet.cells[timing].str.lower().isin(MISSING)).any():
        warn(f"{path}: rows without a time are left out, on line {listing(sheet.cells.index[untimed])}.")
        sheet = dataclasses.replace(sheet, cells=sheet.cells[~untimed])
    spent = {timing, naming, sheet.find(*_SAMPLES), sheet.find("event")}
    labels = pd.DataFrame({name: sheet.labels(name) for name in sheet.cells if name not in spent}, sheet.cells.index)
    kinds, marked = _kinds(sheet, names[~untimed], options.stimuli)
    durations_s = np.zeros(len(kinds))
    if (duration := sheet.find("duration")) and "bad" in kinds:
        durations_s = np.nan_to_num(sheet.numbers(duration, gaps=True))
    starts, stops, unit = _placed(sheet, timing, opened.clock, durations_s)
    events = Events.among_marks(path.name, starts, stops.samples, marked, kinds, labels)
    unplaced = [(name, "has no time") for name in names[untimed]]
    named_by = " and ".join(f"'{heading}'" for heading in supplying)
    reading = f"its column '{timing}' gives their times in {unit}, and {named_by} their names; --event-column chooses"
    cause = events.if_outside
    if timing == sheet.find(*_WITHOUT_UNIT):
        cause = f"If '{timing}' is in milliseconds or samples, rename it 'onset_ms' or 'sample'. {cause}"
    return dataclasses.replace(events, unplaced=unplaced, reading=reading, if_outside=cause)


def _time_column(sheet: Sheet) -> str:
    """A column with a unit comes before one without. BIDS fixes that of `onset`."""
    if sheet.path.name.endswith("_events.tsv") and sheet.find("duration") and (onset := sheet.find("onset")):
        return onset
    bare = sheet.find(*_WITHOUT_UNIT)
    if bare and (stated := sheet.find(*_SECONDS, *_MILLISECONDS)):
        size_s = 1e-3 if stated == sheet.find(*_MILLISECONDS) else 1
        differences_s = size_s * timestamps(sheet, stated, gaps=True) - timestamps(sheet, bare, gaps=True)
        if (np.abs(differences_s) > 1e-3).any():
            warn(
                f"{sheet.path}: the times are those of '{stated}', which states its unit, and not of '{bare}'. "
                f"If '{bare}' holds the events' seconds, rename '{stated}'."
            )
    if not sheet.find(*_TIMES) and (heading := sheet.find("latency")):
        raise InputError(
            f"{sheet.path} does not state the unit of '{heading}'. Rename it 'latency (s)', 'latency (ms)' or, "
            f"for EEGLAB's samples from 1, '{_FROM_ONE}'."
        )
    return sheet.find(*_TIMES) or sheet.column("onset", *_SAMPLES)


def _placed(
    sheet: Sheet, timing: str, clock: Clock, durations_s: Float[np.ndarray, " row"]
) -> tuple[Placed, Placed, str]:
    """Where each row starts and stops, and in what unit. Times count from the first sample, or are on its clock."""
    if timing == sheet.find(*_SAMPLES, _FROM_ONE):
        first = int(timing == sheet.find(_FROM_ONE))
        samples = sheet.numbers(timing) - first
        never = np.zeros(len(samples), bool)
        stops = whole(samples + durations_s * clock.sfreq)
        return Placed(whole(samples), never), Placed(stops, never), f"samples from {first}"
    in_ms = timing == sheet.find(*_MILLISECONDS, *_LATENCY_MS)
    stamped = timing == sheet.find(*_STAMPS)
    unit = f"{'milliseconds' if in_ms else 'seconds'} from the first sample"
    values = timestamps(sheet, timing, gaps=False)
    place, times_s = clock.from_start, values * (1e-3 if in_ms else 1)
    counted = place(times_s)
    if clock.stamps_s is not None:
        stamps_s = times_s if in_ms else values * clock.unit_s
        own = clock.from_stamps(stamps_s)
        if clock.covers(own) + stamped > clock.covers(counted):
            place, times_s = clock.from_stamps, stamps_s
            unit = "the clock of the recording's timestamps"
        both_fit = clock.covers(own) == clock.covers(counted) > 0 and abs(clock.stamps_s[0]) > 1 / clock.sfreq
        if both_fit and not stamped and not timing.lower().startswith("onset"):
            warn(
                f"{sheet.path}: '{timing}' is counted from the first sample, whose timestamp is "
                f"{clock.stamps_s[0]:g} s. If it is on the recording's own clock, rename it 'timestamp'; if not, "
                "'onset'."
            )
    if stamped and len(values) and not clock.covers(place(times_s)):
        raise InputError(
            f"{sheet.path}: no '{timing}' lies within the recording, which has another clock or none. "
            "Give the seconds from its first sample in a column 'onset'."
        )
    return place(times_s), place(times_s + durations_s), unit


def _event_names(sheet: Sheet, options: PrepareOptions) -> tuple[pd.Series, str, list[str]]:
    """Each row's name, the column that is used up for it, and all the columns from which the names come."""

    def texts(heading: str) -> pd.Series:
        return sheet.labels(heading).astype(object).map(str, "ignore").astype(object)

    def n_chosen(names: pd.Series) -> int:
        return sum(match_name(given, names.dropna().unique()) is not None for given in options.stimuli)

    wanted = options.event_column
    headings = [sheet.column(wanted)] if wanted else [heading for name in _NAMES if (heading := sheet.find(name))]
    if not headings:
        raise InputError(
            f"{sheet.path} does not name its events. Add a column 'event' beside {listing(sheet.cells)}, "
            "or choose one of them with --event-column."
        )
    columns = {heading: texts(heading) for heading in headings}
    first = columns[headings[0]]
    supplying = headings[:1] if first.notna().any() else []
    for heading, column in columns.items():
        if (first.isna() & column.notna()).any():
            supplying.append(heading)
        first = first.where(first.notna(), column)
    naming, names = max((columns | {headings[0]: first}).items(), key=lambda item: n_chosen(item[1]))
    return names.where(names.notna(), "n/a"), naming, supplying if names is first and supplying else [naming]


def _kinds(sheet: Sheet, names: pd.Series, stimuli: Sequence[str]) -> tuple[list[Kind], list[str]]:
    """What each row is, and its name or else the cell that makes it a mark."""
    chosen = {match_name(given, names.unique()) for given in stimuli}
    marking = {cell: kind for cell in set(sheet.cells.to_numpy().flat) - chosen if (kind := cell_kind(cell)) != "event"}
    named = {name: "event" if name in chosen else name_kind(name) for name in names.unique()}
    kinds, marked = [], []
    for name, cells in zip(names, sheet.cells.to_numpy(), strict=True):
        cell = next((cell for cell in cells if cell in marking), None)
        kinds.append(marking[cell] if cell else named[name])
        marked.append(cell or name)
    return kinds, marked
