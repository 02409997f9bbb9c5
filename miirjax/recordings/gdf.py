"""A GDF file that ends with its samples. The table of events is optional, but MNE's reader of GDF 1 needs one."""

import io
import struct
from pathlib import Path

import mne
import numpy as np

from miirjax.storage import guards

_BYTES_BY_TYPE = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 8, 8: 8, 16: 4, 17: 8}
# Mode 1, a rate of three bytes, and no events.
_EMPTY_TABLE = b"\x01" + bytes(7)


def read_gdf(path: Path) -> mne.io.BaseRaw:
    if (end := _end_of_samples(path)) is not None:
        guards.require_within(path, end)
        guards.require_complete(path, end)
        if path.stat().st_size == end and _is_first_version(path):
            return mne.io.read_raw_gdf(io.BytesIO(path.read_bytes() + _EMPTY_TABLE), preload=True)
    return mne.io.read_raw_gdf(path)


def _is_first_version(path: Path) -> bool:
    with path.open("rb") as stream:
        return float(stream.read(8)[4:]) < 1.9


def _end_of_samples(path: Path) -> int | None:
    """None if the header does not tell."""
    with path.open("rb") as stream:
        header = stream.read(256)
        if not header.startswith(b"GDF"):
            return None
        guards.require_complete(path, 256)
        if _is_first_version(path):
            (header_bytes,) = struct.unpack_from("<q", header, 184)
        else:
            header_bytes = 256 * struct.unpack_from("<H", header, 184)[0]
        (n_records,) = struct.unpack_from("<q", header, 236)
        (n_signals,) = struct.unpack_from("<H", header, 252)
        guards.require_complete(path, 256 * (n_signals + 1))
        stream.seek(256 + 216 * n_signals)
        counts, types = np.frombuffer(stream.read(8 * n_signals), "<u4").reshape(2, -1).tolist()
    if n_records < 0 or not set(types) <= set(_BYTES_BY_TYPE):
        return None
    return header_bytes + n_records * sum(n * _BYTES_BY_TYPE[kind] for n, kind in zip(counts, types, strict=True))
