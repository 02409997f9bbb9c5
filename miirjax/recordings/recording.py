"""One continuous recording: open it, check what came of that and what is asked of it, and give an account."""

import contextlib
import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path

import mne
import numpy as np
from jaxtyping import Int

from miirjax.errors import InputError, listing, warn
from miirjax.recordings import channels, cleaning, event_files, events, formats, marks
from miirjax.recordings.account import Account
from miirjax.recordings.bids import apply_sidecars
from miirjax.recordings.names import match_name
from miirjax.recordings.prepare_options import PrepareOptions
from miirjax.recordings.retiming import Timed, on_time
from miirjax.recordings.sources import Source
from miirjax.recordings.text_recording import read_text_recording
from miirjax.recordings.xdf import read_xdf
from miirjax.storage import guards
from miirjax.storage.units import VOLTS, Scale

_START = "start"
_UNIT_NAMES = {"V": "volts", "mV": "millivolts", "uV": "microvolts", "nV": "nanovolts"}


@dataclasses.dataclass(frozen=True)
class Recording:
    """An open recording.

    Attributes:
        marks: Its breaks and bad stretches, from every source.
        kept: The channels of its trials.
        eog: Those that ICA compares with.
        left_out: Why others, which the file does not tell from EEG, are not taken as such.
    """

    source: Source
    raw: mne.io.BaseRaw
    scales: Mapping[str, Scale]
    events: events.Events
    marks: list[marks.Mark]
    kept: list[str]
    eog: list[str]
    left_out: dict[str, str]
    account: Account

    @property
    def breaks(self) -> Int[np.ndarray, " pause"]:
        return marks.break_samples(self.marks, self.raw.n_times)


def open_recording(source: Source, options: PrepareOptions) -> Recording:
    """Read the header and the events, and check the options against them."""
    path, wanted = source.path, source.events if isinstance(source.events, str) else None
    named = wanted if wanted and wanted.lower() not in (events.ANNOTATIONS, _START) else None
    account = Account(source.name)
    opened = _open(source, options, named, account)
    with guards.reading(path, "a recording", reader="MNE") if source.raw is None else contextlib.nullcontext():
        try:
            kept, eog, by_kind = _choose_channels(opened.raw, options, named)
            options.check_rate(opened.raw.info["sfreq"])
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        channels.check_kept(path, opened.raw, kept, by_kind, chosen=bool(options.channels))
        (chosen, *others), notes = _find_events(source, opened, options, named, account)
        found = [*marks.breaks_at(opened.clock.breaks), *events.biosemi_pauses(opened)]
    found = list(dict.fromkeys([*found, *(mark for one in (notes, chosen, *opened.markers) for mark in one.marks)]))
    _tell_units(account, {name: opened.scales[name] for name in kept}, options)
    _tell_events(account, chosen, others)
    _check_events(source, opened, chosen, notes, account)
    if titles := dict.fromkeys(mark.name for mark in found if marks.may_be_a_title(mark)):
        warn(f"{path}: {listing(titles)} is taken to mark bad data or a break. Name any stimulus in --stimuli.")
    window = options.window_samples(opened.clock.sfreq)
    timed = on_time(path, Timed(opened.raw, chosen, found), opened.clock, window, account)
    marks.annotate(timed.raw, timed.marks)
    return Recording(source, timed.raw, opened.scales, timed.events, timed.marks, kept, eog, by_kind.left_out, account)


def _open(source: Source, options: PrepareOptions, marker: str | None, account: Account) -> events.Opened:
    path = source.path
    is_file = source.raw is None
    if is_file and formats.suffix(path) == ".xdf":
        return read_xdf(path, options, marker, account)
    if options.stream:
        raise InputError(f"--stream chooses within an XDF file, and {path} is none. Leave it out.")
    if is_file and formats.is_text(path):
        return read_text_recording(path, options, marker, account)
    opened = formats.open_file(path, account) if is_file else formats.open_raw(source.raw, account)
    if options.sfreq and options.sfreq != opened.raw.info["sfreq"]:
        raise InputError(f"{path} gives its own rate, {opened.raw.info['sfreq']:g} Hz. Change it with --resample.")
    if source.bids:
        apply_sidecars(source.bids, opened.raw, positions=options.montage is None)
    return opened


def _tell_units(account: Account, scales: Mapping[str, Scale], options: PrepareOptions) -> None:
    if options.unit:
        account.add("unit", f"The samples are in {_UNIT_NAMES[options.unit]}, by --unit.")
        return
    names_by_reading: dict[str, list[str]] = {}
    for name, scale in scales.items():
        unit = next((_UNIT_NAMES[key] for key, size in VOLTS.items() if math.isclose(size, scale.stated)), None)
        reading = {
            "file": f"are in {unit or f'steps of {scale.stated:g} V'}, as the file states",
            "custom": f"have no stated unit and are taken as {unit}; --unit chooses",
            "mne": "are in volts, as MNE gives them",
        }[scale.origin]
        names_by_reading.setdefault(reading, []).append(name)
    for reading, names in names_by_reading.items():
        whose = f" of {listing(names)}" if len(names_by_reading) > 1 else ""
        account.add("unit", f"The samples{whose} {reading}.")


def _tell_events(account: Account, chosen: events.Events, others: list[events.Events]) -> None:
    reading = f": {chosen.reading}" if chosen.reading else ""
    account.add("events", f"The events are those of {chosen.source}{reading}.")
    for one in others:
        if _differ(one, chosen):
            account.add("skipped", f"The {len(one.table)} of {one.source} are not used; --events chooses.")


def _check_events(
    source: Source, opened: events.Opened, chosen: events.Events, notes: events.Events, account: Account
) -> None:
    """`notes` are the file's own annotations, which may be the `chosen` events."""
    n_times = opened.clock.n_times
    for doubt in chosen.doubts:
        warn(f"{source.path}, {chosen.source}: {doubt}. The quality page draws the line.")
    if outside := chosen.mostly_outside(n_times):
        warn(f"{source.path}: {outside}. {chosen.if_outside}")
    if source.events and chosen is not notes and notes.mostly_outside(n_times):
        account.add(
            "skipped", "Most of the file's own annotations lie outside its samples; it is part of a longer one."
        )
    elif opened.annotations.n_outside and not (outside and chosen is notes):
        warn(f"{source.path} may be truncated: {opened.annotations.n_outside} of its events lie outside its samples.")


def _find_events(
    source: Source, opened: events.Opened, options: PrepareOptions, named: str | None, account: Account
) -> tuple[list[events.Events], events.Events]:
    """The sources that have events, the one to use first; and the annotations, whose marks count in any case."""
    wanted = source.events.lower() if isinstance(source.events, str) else None
    file = None if wanted else source.events
    if not source.events and source.raw is None:
        file = event_files.file_beside(source.path)
    found = [event_files.read_events(Path(file), opened, options)] if file else []
    stimuli = [*options.stimuli, *(name for one in found for name in one.table["event"].unique())]
    notes = events.annotated(opened, lambda name: any(match_name(given, [name]) for given in stimuli))
    if wanted == _START:
        found = [events.Events.at("the start of each file", [0], [source.name])]
    elif wanted == events.ANNOTATIONS:
        found = [notes]
    elif named:
        found = list(opened.markers) or events.triggered(opened, named, options)
    elif not file:
        lines = events.triggered(opened, None, options)
        asked = options.trigger_mask or options.trigger_rest is not None
        found = [*opened.markers, *lines, notes] if asked else [*opened.markers, notes, *lines]
    if not (found := [one for one in found if len(one.table)]):
        if not file and (outside := notes.mostly_outside(opened.clock.n_times)):
            raise InputError(f"{source.path}: {outside}. {notes.if_outside}")
        spare = [name for name in opened.raw.ch_names if name not in cleaning.all_eeg(opened.raw)]
        skipped = "".join(f" {entry.text}" for entry in account.entries if entry.topic == "skipped")
        raise InputError(
            f"{file or source.path} has no events.{skipped} Name an events file, channel or marker column with --events"
            f"{f' (the channels that are not EEG are {listing(spare)})' * bool(spare)}, give --events start if "
            f"each file is one trial, or leave the recording out{' with --task' * ('task' in source.labels)}."
        )
    if options.event_column and not file:
        raise InputError(f"--event-column is for a table of events, and {source.path} has none. Give it with --events.")
    if found[0].line is None and (options.trigger_mask or options.trigger_rest is not None):
        raise InputError(
            f"--trigger-mask and --trigger-rest are for a trigger line, but the events of {source.path} are those of "
            f"{found[0].source}. Name the line with --events, or leave them out."
        )
    return found, notes


def _differ(other: events.Events, chosen: events.Events) -> bool:
    return not other.table["sample"].isin(chosen.table["sample"]).all()


def _choose_channels(
    raw: mne.io.BaseRaw, options: PrepareOptions, trigger: str | None
) -> tuple[list[str], list[str], channels.Sorted]:
    chosen, eog = channels.spelled(raw, options.channels), channels.spelled(raw, options.eog)
    by_kind = channels.set_kinds(raw, chosen, eog, trigger)
    eeg, bad = cleaning.all_eeg(raw), named_bad(raw, options)
    if not (kept := [name for name in chosen or eeg if options.interpolate or name not in bad]):
        raise InputError(f"No EEG channel is left among {listing(raw.ch_names)}. Name some with --channels.")
    channels.place(raw, options.montage)
    # A reference must be cleaned like the EEG, or subtracting it would bring back what was filtered out.
    channels.make_eeg(raw, [name for name in channels.spelled(raw, options.named_reference) if name not in eog])
    if options.interpolate and cleaning.positions(raw.info, eeg) is None:
        raise InputError("Interpolation needs the channels' positions. Give them with --montage.")
    return kept, (eog or channels.eye_channels(raw)) if options.ica else [], by_kind


def named_bad(raw: mne.io.BaseRaw, options: PrepareOptions) -> list[str]:
    return [name for name in raw.ch_names if name.casefold() in map(str.casefold, options.named_bad)]
