"""What MNE does not work out of a `.cnt` file: the width and events of Neuroscan's samples, and ANT's pauses."""

import inspect
import struct
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
from jaxtyping import Int

from miirjax.errors import InputError
from miirjax.recordings.account import Account
from miirjax.storage import guards

_SETUP_BYTES = 900
_CHANNEL_BYTES = 75
_TABLE_HEAD = struct.Struct("<Bii")
_EVENT_BYTES = {1: 8, 2: 19}
# In a larger file the header's place of the events has overflowed.
_MOST_BYTES = 2e9
_EXCERPT_BYTES = 1 << 20


class _Layout(NamedTuple):
    """`n_times` is what the header claims. `event_bytes` count from the first sample."""

    n_channels: int
    n_times: int
    first_byte: int
    data_bytes: int
    event_bytes: Int[np.ndarray, " event"]


def read_neuroscan(path: Path, account: Account) -> mne.io.BaseRaw:
    """The header does not say whether a sample has 16 bits or 32, and its count of samples is often 0 or wrong."""
    layout = _layout(path)
    counted = [width for width in (2, 4) if width * layout.n_channels * layout.n_times == layout.data_bytes]
    width = counted[0] if counted else _width(path, layout)
    how: dict[str, Any] = {"data_format": f"int{8 * width}"}
    if not counted:
        account.add(
            "array", f"The header does not count the samples rightly. By their values they have {8 * width} bits."
        )
        # MNE before 1.12 always counts them again.
        if (
            path.stat().st_size < _MOST_BYTES
            and "recompute_n_samples" in inspect.signature(mne.io.read_raw_cnt).parameters
        ):
            how["recompute_n_samples"] = True
    raw = mne.io.read_raw_cnt(path, **how)
    # MNE puts an event one sample before the one that it points to; EEGLAB and FieldTrip put it on that sample.
    pointed_to = layout.event_bytes // (width * layout.n_channels)
    placed = np.round(raw.annotations.onset * raw.info["sfreq"])
    if np.isin(placed[placed > 0] + 1, pointed_to).all():
        raw.annotations.onset += np.isin(placed + 1, pointed_to) / raw.info["sfreq"]
    return raw


def _layout(path: Path) -> _Layout:
    guards.require_complete(path, _SETUP_BYTES)
    size = path.stat().st_size
    with path.open("rb") as stream:
        setup = stream.read(_SETUP_BYTES)
        (n_channels,) = struct.unpack_from("<H", setup, 370)
        (n_times,) = struct.unpack_from("<i", setup, 864)
        (table_at,) = struct.unpack_from("<i", setup, 886)
        first_byte = _SETUP_BYTES + _CHANNEL_BYTES * n_channels
        if size >= _MOST_BYTES:
            return _Layout(n_channels, n_times, first_byte, size - first_byte, np.empty(0, int))
        if not n_channels or table_at <= first_byte:
            raise ValueError("its header is neither Neuroscan's nor ANT's")
        if setup.startswith(b"Version"):
            guards.require_complete(path, table_at + _TABLE_HEAD.size)
        stream.seek(table_at)
        kind, n_bytes, _ = _TABLE_HEAD.unpack(stream.read(_TABLE_HEAD.size))
        if kind not in _EVENT_BYTES:
            return _Layout(n_channels, n_times, first_byte, table_at - first_byte, np.empty(0, int))
        guards.require_complete(path, stream.tell() + n_bytes)
        table = stream.read(n_bytes)
    offsets = [struct.unpack_from("<i", table, at + 4)[0] for at in range(0, n_bytes - 7, _EVENT_BYTES[kind])]
    return _Layout(n_channels, n_times, first_byte, table_at - first_byte, np.array(offsets, int) - first_byte)


def _width(path: Path, layout: _Layout) -> int:
    """The upper half of a 32-bit sample moves only when the lower overflows. Two 16-bit samples move alike."""
    row_bytes = 4 * layout.n_channels
    n_rows = min(layout.data_bytes, _EXCERPT_BYTES) // row_bytes
    skipped_rows = (layout.data_bytes // row_bytes - n_rows) // 2
    halves = np.fromfile(path, "<i2", n_rows * row_bytes // 2, offset=layout.first_byte + skipped_rows * row_bytes)
    steps = np.abs(np.diff(halves.reshape(n_rows, layout.n_channels, 2).astype(int), axis=0))
    lower, upper = np.percentile(steps, 75, axis=(0, 1))
    return 4 if upper <= 1 or (lower > 5000 and upper < lower / 4) else 2


def read_ant(path: Path, account: Account) -> mne.io.BaseRaw:
    """With a break wherever the `.seg` file beside it begins a segment."""
    raw = mne.io.read_raw_ant(path)
    if (segments := path.with_suffix(".SEG" if path.suffix.isupper() else ".seg")).exists():
        firsts = _segment_starts(segments, int(raw.n_times))
        raw.annotations.append(raw.first_time + firsts / raw.info["sfreq"], 0, "boundary")
        account.add("clock", "The breaks between its segments are read from its .seg file.")
    else:
        account.add("clock", "No .seg file lies beside it, so it is taken to have no pauses.")
    return raw


def _segment_starts(path: Path, n_times: int) -> Int[np.ndarray, " pause"]:
    """Below a count, each segment but the first has a row: its day, its second and how many samples it has."""
    with guards.reading(path, "ANT's list of segments"):
        count, *rows = filter(str.strip, path.read_text("latin-1").splitlines())
        lengths = np.array([int(row.split()[2]) for row in rows], int)
        n_segments = int(count.partition("=")[2])
    firsts = n_times - np.cumsum(lengths[::-1])[::-1]
    if len(rows) not in (n_segments - 1, n_segments) or (firsts < 0).any():
        raise InputError(f"{path} lists segments that its recording does not have. Export both files again.")
    return firsts[firsts > 0]
