"""The events of a recording: from its annotations, a stimulus channel or a file beside it."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from itertools import compress
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from jaxtyping import Int
from numpy.typing import ArrayLike

from miirjax.errors import InputError, listing, unknown, warn
from miirjax.recordings.mne_warnings import quiet_mne, require_no_damage
from miirjax.storage import guards
from miirjax.storage.tables import MISSING, Sheet, read_sheet
from miirjax.storage.units import Scale

BREAK = "EDGE boundary"
"""MNE's name for the place where a recording was paused or joined; its filters do not reach across one."""
NAME_COLUMNS = ("event", "marker", "trigger", "code")

_BREAKS = re.compile(r"(edge|bad)[ _]boundary|edge|boundary|new segment/.*", re.IGNORECASE)
_SECONDS = ("onset", "onset_s", "onset (s)", "time", "time_s", "time (s)")
_SAMPLES = ("sample", "onset_sample")
_NAMES = (*NAME_COLUMNS, "stimulus", "trial_type", "value", "description", "type", "label", "stim_file")
_BESIDE = ("-eve.fif", "_eve.fif", "-eve.fif.gz", "-eve.txt", ".eve", "_events.tsv", "_events.csv", "_events.xlsx")


@dataclasses.dataclass(frozen=True)
class Events:
    """Events in order of time. `table` has `sample` (from 0), `event` (text) and any labels of the source."""

    source: str
    table: pd.DataFrame

    @staticmethod
    def at(source: str, samples: ArrayLike, names: Sequence[object], labels: pd.DataFrame | None = None) -> "Events":
        table = pd.DataFrame({"sample": np.asarray(samples, np.int64), "event": [str(name) for name in names]})
        if labels is not None:
            table = table.join(labels.reset_index(drop=True))
        return Events(source, table.sort_values("sample", kind="stable", ignore_index=True))


def events_within(raw: mne.io.BaseRaw, wanted: str | None, scales: Mapping[str, Scale]) -> list[Events]:
    """The events in the annotations and then in each stimulus channel, or in the one source that is `wanted`."""
    if wanted is None:
        # Neuromag's and MNE's summary channels come before those that carry one bit each.
        stims = [raw.ch_names[pick] for pick in mne.pick_types(raw.info, stim=True, exclude=())]
        stims = [name for name in stims if name in ("STI101", "STI 014")][:1] or stims
        return [_annotated(raw), *(_triggered(raw, name, scales[name]) for name in stims)]
    if wanted.lower() == "annotations":
        return [_annotated(raw)]
    for name in raw.ch_names:
        if name.casefold() == wanted.casefold():
            return [_triggered(raw, name, scales[name])]
    raise unknown("events file or channel", wanted, ["annotations", *reversed(raw.ch_names)])


def name_breaks(raw: mne.io.BaseRaw) -> None:
    """Give every format's mark of a discontinuity the name that MNE's filters know."""
    if breaks := {name: BREAK for name in set(raw.annotations.description) if _BREAKS.fullmatch(name)}:
        raw.annotations.rename(breaks)


def annotation_samples(raw: mne.io.BaseRaw) -> Int[np.ndarray, " annotation"]:
    return np.round((raw.annotations.onset - raw.first_time) * raw.info["sfreq"]).astype(np.int64)


def is_events_file(path: Path) -> bool:
    return path.name.lower().endswith(_BESIDE)


def file_beside(recording: Path) -> Path | None:
    """The events file that MNE's or BIDS's naming gives a recording, if it exists."""
    name = Path(recording.name.removesuffix(".gz")).stem
    stems = (name, re.sub(r"[-_](raw|eeg)$", "", name))
    candidates = (recording.with_name(stem + ending) for stem in stems for ending in _BESIDE)
    return next((path for path in candidates if path.exists() or path.is_symlink()), None)


def read_events(path: Path, raw: mne.io.BaseRaw) -> Events:
    """Read an MNE events file, or a table with `onset` in seconds or `sample` from 0, and the event's name.

    Rows that mark a break or a bad stretch become annotations of `raw`.
    """
    if path.name.lower().endswith((".fif", ".fif.gz", ".eve", "-eve.txt", "_eve.txt", ".lst")):
        with guards.reading(path, "an MNE events file"), quiet_mne() as caught:
            events = mne.read_events(path)
            require_no_damage(path, caught)
        return Events.at(path.name, events[:, 0] - raw.first_samp, events[:, 2].tolist())
    sheet = read_sheet(path, expect=_SECONDS + _SAMPLES)
    timing = sheet.find(*_SECONDS) or sheet.column("onset", *_SAMPLES)
    sfreq = raw.info["sfreq"]
    if (untimed := sheet.cells[timing].str.lower().isin(MISSING)).any():
        warn(f"{path}: rows without a time are left out, on line {listing(sheet.cells.index[untimed])}.")
        sheet = dataclasses.replace(sheet, cells=sheet.cells[~untimed])
    samples = np.round(sheet.numbers(timing) * (sfreq if sheet.find(*_SECONDS) else 1)).clip(-1e15, 1e15)
    names, naming = _event_names(sheet)
    spent = {timing, naming, sheet.find(*_SAMPLES), sheet.find("event")}
    labels = pd.DataFrame({name: sheet.labels(name) for name in sheet.cells if name not in spent}, sheet.cells.index)
    kept = np.array([_is_event(name) for name in names], bool)
    if not kept.all():
        duration = sheet.find("duration")
        durations_s = np.nan_to_num(sheet.numbers(duration, gaps=True))[~kept] if duration else 0
        raw.annotations.append(raw.first_time + samples[~kept] / sfreq, durations_s, np.array(names)[~kept])
    return Events.at(path.name, samples[kept], list(compress(names, kept)), labels[kept].dropna(axis=1, how="all"))


def _event_names(sheet: Sheet) -> tuple[list[str], str]:
    """Each row's name, from the first column that has one, and the heading of the first such column."""
    headings = [heading for name in _NAMES if (heading := sheet.find(name))]
    if not headings:
        raise InputError(f"{sheet.path} does not name its events. Add a column 'event' beside {listing(sheet.cells)}.")
    columns = [[None if pd.isna(value) else str(value) for value in sheet.labels(name).tolist()] for name in headings]
    return [next(filter(None, names), "n/a") for names in zip(*columns, strict=True)], headings[0]


def _is_event(name: str) -> bool:
    return not (re.match(r"bad$|bad[_ ]", name, re.IGNORECASE) or _BREAKS.fullmatch(name))


def marks_bad(name: str) -> bool:
    """Whether an annotation marks a stretch as unusable."""
    return not _is_event(name) and not _BREAKS.fullmatch(name)


def _annotated(raw: mne.io.BaseRaw) -> Events:
    kept = np.array([_is_event(name) for name in raw.annotations.description], bool)
    return Events.at("the annotations", annotation_samples(raw)[kept], raw.annotations.description[kept].tolist())


def _triggered(raw: mne.io.BaseRaw, name: str, scale: Scale) -> Events:
    line = np.abs(np.nan_to_num(raw.get_data([raw.ch_names.index(name)])[0]))
    # A reader that took the channel for EEG has turned its codes into volts.
    line = (line / scale.applied if line.max() < 0.5 else line).round().astype(np.int64)
    if name.lower() == "status":
        # BioSemi's triggers are the low 16 bits, of which the upper 8 stay high if nothing is wired to them.
        line &= 0xFFFF & ~(np.bitwise_and.reduce(line) & 0xFF00)
    samples = np.flatnonzero(np.diff(line, prepend=-1))
    codes, lengths = line[samples], np.diff(samples, append=len(line))
    # Lines do not all rise at once: one sample of 1 on the way to 3 is the start of the 3.
    early = np.flatnonzero((lengths[:-1] == 1) & (lengths[1:] > 1) & (codes[:-1] > 0) & (codes[:-1] & ~codes[1:] == 0))
    early = early[(early > 0) & (codes[early] & ~codes[early - 1] > 0)]
    samples, codes = np.delete(samples, early + 1), np.delete(codes, early)
    # A pulse begins when a line goes high; a step that only releases lines is the end of one.
    begins = codes[1:] > 0 if _are_held(codes) else codes[1:] & ~codes[:-1] > 0
    return Events.at(f"the channel {name}", samples[1:][begins], codes[1:][begins].tolist())


def _are_held(codes: Int[np.ndarray, " step"]) -> bool:
    """Whether each code stays until the next. Between pulses a channel rests, at 0 or at one other level."""
    counts = np.unique(codes[codes > 0], return_counts=True)[1]
    return bool(codes[1:-1].all() and counts.max(initial=0) < 0.45 * counts.sum())
