"""What MNE does not check or read of an EDF or BDF file: its length, and the times of its records."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from miirjax.errors import InputError
from miirjax.recordings.clock import Clock
from miirjax.recordings.events import Annotations
from miirjax.storage import guards

# An onset, perhaps a duration, and texts that each end in the byte 20.
_NOTE = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")

_TIME = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?")
# Nihon Kohden leaves out the NUL between a record's time and the onset of a note.
_RUN_ON = re.compile(rb"\x14\x14" + _TIME.pattern + rb"\x14[^\0]")


class _Note(NamedTuple):
    """A record's own time has no text."""

    onset_s: float
    duration_s: float
    text: str


class Layout(NamedTuple):
    """`notes` has the range of bytes, within a record, of each channel of annotations."""

    header_bytes: int
    record_bytes: int
    notes: list[slice]
    discontinuous: bool


def checked_layout(path: Path) -> Layout:
    """MNE reads a file that was cut short as a shorter recording."""
    with path.open("rb") as stream:
        header = stream.read(256)
        guards.require_complete(path, 256)
        n_records, n_signals = (int(field.split(b"\0")[0]) for field in (header[236:244], header[252:256]))
        guards.require_complete(path, header_bytes := 256 * (n_signals + 1))
        labels = [stream.read(16) for _ in range(n_signals)]
        stream.seek(256 + 216 * n_signals)
        sizes = [int(stream.read(8).split(b"\0")[0]) for _ in range(n_signals)]
    edges = [(2 if path.suffix.lower() == ".edf" else 3) * int(edge) for edge in np.cumsum([0, *sizes])]
    # A recording that was never closed claims -1 records.
    guards.require_within(path, n_records * edges[-1])
    guards.require_complete(path, header_bytes + n_records * edges[-1])
    notes = [slice(*edges[place : place + 2]) for place, label in enumerate(labels) if b"DF Annotations" in label]
    return Layout(header_bytes, edges[-1], notes, header[193:197] == b"DF+D")


def mne_misreads(path: Path, layout: Layout) -> bool:
    """Whether the file has pauses, or notes that run on."""
    if layout.discontinuous:
        return True
    return any(_RUN_ON.search(_records(path, layout)[:, part].tobytes()) for part in layout.notes)


def read_timing(path: Path, layout: Layout, sfreq: float, n_times: int) -> tuple[Clock, Annotations]:
    """The pauses of a file, and its annotations, of which MNE drops those after a pause's worth."""
    records = _records(path, layout)
    n_records = len(records)
    starts_s = []
    notes: list[_Note] = []
    for number, record in enumerate(records, 1):
        if not (found := [note for part in layout.notes for note in _notes(record[part].tobytes())]):
            raise InputError(f"{path} times its records, but record {number} has no time. Export it again.")
        starts_s.append(found[0].onset_s)
        notes += [note for note in found if note.text]
    per_record, times_s = n_times // n_records, np.array(starts_s) - starts_s[0]
    pauses_s = np.diff(times_s) - per_record / sfreq
    # Times are often written to the millisecond only.
    least_s = max(0.5 / sfreq, 1.5e-3)
    if (pauses_s < -least_s).any():
        raise InputError(f"{path}: record {pauses_s.argmin() + 2} starts before the last has ended. Export it again.")
    resumed = np.flatnonzero(pauses_s > least_s) + 1
    annotations = Annotations(
        np.array([note.onset_s for note in notes]) - starts_s[0],
        np.array([note.duration_s for note in notes]),
        [note.text for note in notes],
    )
    return Clock(sfreq, n_times, resumed * per_record, times_s[resumed]), annotations


def _records(path: Path, layout: Layout) -> np.ndarray:
    n_records = (path.stat().st_size - layout.header_bytes) // layout.record_bytes
    return np.memmap(path, np.uint8, "r", layout.header_bytes, (n_records, layout.record_bytes))


def _notes(stored: bytes) -> Iterator[_Note]:
    """In what begins as a record's time, a text that reads as a time and is not the last begins another note."""
    for onset, duration, texts in _NOTE.findall(stored):
        parts = texts.removesuffix(b"\x14").split(b"\x14")
        for place, part in enumerate(parts, 1):
            if not parts[0] and place < len(parts) and (time := _TIME.fullmatch(part)):
                onset, duration = time.groups()
            else:
                yield _Note(float(onset), float(duration or 0), _text(part))


def _text(stored: bytes) -> str:
    name = stored.partition(b"@@")[0]  # MNE appends the channel that an annotation is about.
    try:
        return name.decode()
    except UnicodeError:
        return name.decode("latin-1")
