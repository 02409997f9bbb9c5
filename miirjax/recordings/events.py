"""The events of a recording, and those that lie within its file: annotations and trigger channels."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from itertools import compress

import mne
import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from miirjax.errors import unknown
from miirjax.recordings.clock import Clock, Placed
from miirjax.recordings.marks import Kind, Mark, annotation_kind, breaks_at, name_kind
from miirjax.recordings.prepare_options import PrepareOptions
from miirjax.recordings.triggers import Line, Runs, read_triggers, runs_of
from miirjax.storage.units import Scale

ANNOTATIONS = "annotations"
PAUSED = "_paused"
LATE = "_late_s"
OUTSIDE = "lies outside the recording"

_NEW_EPOCH = 1 << 16


@dataclasses.dataclass(frozen=True)
class Events:
    """Events in order of time.

    Attributes:
        table: `sample` (from 0), `event` (text), `PAUSED`, `LATE` (as in `Placed`) and any labels of the source.
        marks: What the source says of breaks and bad stretches.
        unplaced: The name of each event that has no sample, and why.
        line: The trigger line that they were read from, in the way that `reading` says and despite `doubts`.
        if_outside: The likely cause, and the remedy, if most of them lie outside the recording.
    """

    source: str
    table: pd.DataFrame
    marks: Sequence[Mark] = ()
    unplaced: Sequence[tuple[str, str]] = ()
    line: Runs | None = None
    reading: str = ""
    doubts: Sequence[str] = ()
    if_outside: str = (
        "The recording may be truncated. If it was cut from a longer one and kept that one's events, those within it "
        "are misplaced too: give its own with --events."
    )

    def lie_outside(self, n_times: int) -> pd.Series:
        return ~self.table["sample"].between(0, n_times - 1)

    def mostly_outside(self, n_times: int) -> str | None:
        """Words that say so, if over half of them lie outside the recording."""
        n_unread = sum(reason == OUTSIDE for _, reason in self.unplaced)
        n_outside = int(self.lie_outside(n_times).sum()) + n_unread
        n_events = len(self.table) + n_unread
        if 2 * n_outside <= n_events:
            return None
        return f"{n_outside} of the {n_events} events of {self.source} lie outside the recording"

    @staticmethod
    def at(
        source: str,
        samples: ArrayLike,
        names: Sequence[object],
        labels: pd.DataFrame | None = None,
        paused: ArrayLike = False,
        late_s: ArrayLike = 0.0,
    ) -> "Events":
        table = pd.DataFrame({"sample": np.asarray(samples, np.int64), "event": [str(name) for name in names]})
        table[PAUSED] = paused
        table[LATE] = late_s
        if labels is not None:
            table = table.join(labels.reset_index(drop=True))
        return Events(source, table.sort_values("sample", kind="stable", ignore_index=True))

    @staticmethod
    def among_marks(
        source: str,
        starts: Placed,
        stops: Int[np.ndarray, " row"],
        names: Sequence[str],
        kinds: Sequence[Kind],
        labels: pd.DataFrame | None = None,
    ) -> "Events":
        """From rows of which some are marks."""
        kept = np.array([kind == "event" for kind in kinds], bool)
        rows = zip(kinds, names, starts.samples.tolist(), stops.tolist(), strict=True)
        marks = [Mark(kind, name, first, max(stop, first + 1)) for kind, name, first, stop in rows if kind != "event"]
        labels = None if labels is None else labels[kept].dropna(axis=1, how="all")
        late_s = np.broadcast_to(starts.late_s, len(kept))[kept]
        events = Events.at(
            source, starts.samples[kept], list(compress(names, kept)), labels, starts.paused[kept], late_s
        )
        return dataclasses.replace(events, marks=marks)

    @staticmethod
    def named(
        source: str, placed: Placed, names: list[str], stimuli: Sequence[str], labels: pd.DataFrame | None = None
    ) -> "Events":
        """From markers without durations, of which those not among `stimuli` may be marks."""
        kinds: list[Kind] = ["event" if name in stimuli else name_kind(name) for name in names]
        return Events.among_marks(source, placed, placed.samples, names, kinds, labels)


@dataclasses.dataclass(frozen=True)
class Annotations:
    """A file's own notes, in seconds from its first sample. `n_outside` more lie beyond its samples."""

    onsets_s: Float[np.ndarray, " note"] = dataclasses.field(default_factory=lambda: np.empty(0))
    durations_s: Float[np.ndarray, " note"] = dataclasses.field(default_factory=lambda: np.empty(0))
    names: Sequence[str] = ()
    n_outside: int = 0


@dataclasses.dataclass(frozen=True)
class Opened:
    """What a reader makes of a file. `markers` are its columns or streams of events, the likeliest first."""

    raw: mne.io.BaseRaw
    scales: Mapping[str, Scale]
    clock: Clock
    annotations: Annotations = Annotations()
    markers: Sequence[Events] = ()


def annotated(opened: Opened, is_stimulus: Callable[[str], bool]) -> Events:
    """The annotations. One that `is_stimulus` is an event whatever it is called."""
    notes, clock = opened.annotations, opened.clock
    by_name = {name: annotation_kind(name) for name in set(notes.names)}
    by_name |= {name: "event" for name, kind in by_name.items() if kind != "event" and is_stimulus(name)}
    kinds = [by_name[name] for name in notes.names]
    # EEGLAB puts a boundary half way between two samples.
    onsets_s = notes.onsets_s + np.array([kind == "break" for kind in kinds]) * 0.1 / clock.sfreq
    stops = clock.from_start(onsets_s + notes.durations_s).samples
    events = Events.among_marks("the annotations", clock.from_start(onsets_s), stops, notes.names, kinds)
    return dataclasses.replace(events, unplaced=[("(unread)", OUTSIDE)] * notes.n_outside)


def triggered(opened: Opened, wanted: str | None, options: PrepareOptions) -> list[Events]:
    """The events of each stimulus channel, or of the one channel that is `wanted`."""
    raw = opened.raw
    if wanted is None:
        # Neuromag's and MNE's summary channels come before those that carry one bit each.
        names = [raw.ch_names[pick] for pick in mne.pick_types(raw.info, stim=True, exclude=())]
        names = [name for name in names if name in ("STI101", "STI 014")][:1] or names
    elif not (names := [name for name in raw.ch_names if name.casefold() == wanted.casefold()]):
        raise unknown("events file or channel", wanted, [ANNOTATIONS, "start", *reversed(raw.ch_names)])
    return [from_line(f"the channel {name}", _codes(opened, name), raw.info["sfreq"], options) for name in names]


def from_line(source: str, line: Line, sfreq: float, options: PrepareOptions, first_counts: bool = False) -> Events:
    """`first_counts` if a code in the first sample is an event, and not what was left on the line."""
    padded = np.append(0, line) if first_counts else line
    found = read_triggers(padded, sfreq, options.trigger_mask, options.trigger_rest)
    events = Events.at(source, found.samples - first_counts, found.codes.tolist())
    return dataclasses.replace(events, line=runs_of(line), reading=found.reading, doubts=found.doubts)


def biosemi_pauses(opened: Opened) -> list[Mark]:
    """BioSemi raises bit 16 of its status channel each time that saving resumes."""
    lines = (_levels(opened, name) & _NEW_EPOCH for name in opened.raw.ch_names if name.lower() == "status")
    return [mark for line in lines for mark in breaks_at(np.flatnonzero(np.diff(line) > 0) + 1)]


def _levels(opened: Opened, name: str) -> Line:
    line = np.abs(np.nan_to_num(opened.raw.get_data([opened.raw.ch_names.index(name)])[0]))
    # A reader that took the channel for EEG has turned its codes into volts.
    return (line / opened.scales[name].applied if line.max() < 0.5 else line).round().astype(np.int64)


def _codes(opened: Opened, name: str) -> Line:
    line = _levels(opened, name)
    if name.lower() == "status":
        # BioSemi's triggers are the low 16 bits, of which the upper 8 stay high if nothing is wired to them.
        line &= 0xFFFF & ~(np.bitwise_and.reduce(line) & 0xFF00)
    return line
