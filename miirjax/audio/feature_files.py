"""Finding the files of the stimuli's features, and handing each to its reader."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from miirjax.audio import idyom
from miirjax.audio.feature_arrays import array_tracks, read_arrays
from miirjax.audio.feature_midi import midi_tracks
from miirjax.audio.feature_tables import read_table, stimulus_sheets, table_tracks
from miirjax.audio.reading import Reading
from miirjax.audio.tracks import Tracks
from miirjax.errors import InputError, listing, warn
from miirjax.recordings.account import Account
from miirjax.storage.tables import Sheet

_ARRAYS = (".npy", ".npz", ".mat")
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".dat")
_MIDI = (".mid", ".midi")
SUFFIXES = (*_ARRAYS, *_TABLES, *_MIDI)

_IDYOM_FILE = re.compile(r"\d+-.*-(nil|t)-.*")
_START_BYTES = 1 << 16


class Rows(NamedTuple):
    """One stimulus's part of a table that holds several."""

    sheet: Sheet
    stimulus: str


def read_tracks(given: Any, source: str, reading: Reading) -> Tracks:
    """The features in a file, an array, arrays by name, or a pandas table. `source` is what messages call it."""
    if isinstance(given, Tracks):
        return given
    if isinstance(given, Rows):
        return table_tracks(given.sheet, reading, Account(f"{given.sheet.path} ({given.stimulus})"))
    if isinstance(given, pd.DataFrame):
        cells = given.astype(str).mask(given.isna(), "").rename(columns=str)
        return table_tracks(Sheet(Path(source), cells, ","), reading, Account(source))
    if not isinstance(given, str | os.PathLike):
        return array_tracks(given, reading, Account(source))
    path = Path(given).expanduser()
    account = Account(str(path))
    if path.suffix.lower() in _MIDI:
        return midi_tracks(path, reading, account)
    if path.suffix.lower() in _TABLES:
        return table_tracks(read_table(path), reading, account)
    if path.suffix.lower() in _ARRAYS:
        return array_tracks(read_arrays(path, account), reading, account)
    raise InputError(f"{path} is no kind of feature file. Save it as one of: {listing(SUFFIXES)}.")


def feature_entries(path: Path) -> dict[str, Path | Rows]:
    """By file name, what a folder has for each stimulus; or the parts of one table that has them all."""
    if path.is_file() and path.suffix.lower() in _TABLES and (parts := _parts(path)):
        return dict(parts)
    if not path.is_dir():
        raise InputError(
            f"{path} is not a folder. Give --features a folder with one file for each stimulus, or one table with a "
            "column 'stimulus'."
        )
    files = sorted(p for p in path.iterdir() if p.suffix.lower() in SUFFIXES and not p.name.startswith((".", "~$")))
    files = _without_spare_dat(files)
    entries: dict[str, Path | Rows] = {}
    for file in files:
        parts = _parts(file) if file.suffix.lower() in _TABLES and _names_melodies(file) else {}
        # IDyOM names a file after the model, and puts all melodies into it.
        found: dict[str, Any] = parts if len(parts) > 1 or _IDYOM_FILE.fullmatch(file.name) else {}
        if twice := found.keys() & entries.keys():
            raise InputError(f"Several files in {path} describe {listing(sorted(twice), 4)}. Give --features one file.")
        entries |= found or {file.name: file}
    return entries


def _without_spare_dat(files: Sequence[Path]) -> list[Path]:
    """Any program's data may be called .dat, so such files are read only where there are no others."""
    others = [file for file in files if file.suffix.lower() != ".dat"]
    if others and (unread := [file for file in files if file not in others and _names_melodies(file)]):
        warn(f"{listing(unread, 3)} is skipped beside other feature files. To use IDyOM's output, give it alone.")
    return others or list(files)


def _names_melodies(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        start = stream.read(_START_BYTES).replace(b"\0", b"").lower()
    return re.search(idyom.MELODY.encode(), start) is not None


def _parts(file: Path) -> dict[str, Rows]:
    """Named as files would be, so that they are matched with the stimuli by the same rules."""
    return {f"{name}{file.suffix}": Rows(sheet, name) for name, sheet in stimulus_sheets(read_table(file)).items()}
