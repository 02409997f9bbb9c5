"""A lab's own taps: a table with a row or a list for each, an audio editor's labels, or a MIDI file."""

import dataclasses
import re
from pathlib import Path

import pandas as pd

from miirjax.errors import InputError, listing, warn
from miirjax.recordings.midi import read_midi_taps
from miirjax.storage import guards, numerals
from miirjax.storage.delimited import SPACES, Dialect, find_dialect, read_rows
from miirjax.storage.tables import MISSING, Sheet, fold, read_sheet

QUESTIONS = ("familiarity", "enjoyment")
"""The columns that rate a stimulus."""
TRIAL_KEYS = ("stimulus", "condition", "subject", "session", "run", "block", "repetition", "trial")
"""The columns that tell trials apart."""

_MILLISECONDS = ("time_ms", "time (ms)", "onset_ms")
_SPELLINGS: dict[str, tuple[str, ...]] = {name: (name,) for name in (*TRIAL_KEYS, *QUESTIONS)} | {
    "time_s": ("time_s", "time", "time (s)", "tap_time", "onset_s", "onset", *_MILLISECONDS, "timestamp", "tap"),
    "subject": ("subject", "participant", "subject_id", "participant_id"),
    "stimulus": ("stimulus", "song"),
    "tempo": ("tempo", "bpm", "tempo_bpm", "tempo (bpm)"),
}
_NUMBERS = ("time_s", "tempo", *QUESTIONS)
_TIMES = re.compile(r"(.*[._])?(rts?|times?|taps?|onsets?|timestamps?)(_m?s)?")
_SOUND = r"(?i).*\.(wav|flac|mp3|ogg|aiff?|m4a|midi?)"


def read_tap_table(path: Path) -> pd.DataFrame:
    """`time_s` and whatever labels there are. `attrs` holds the provenance."""
    warnings: list[str] = []
    if path.suffix.lower() in (".mid", ".midi", ".smf"):
        taps = read_midi_taps(path)
    else:
        taps, warnings = _from_sheet(_without_headings(path) or read_sheet(path, expect=_SPELLINGS["time_s"]))
    for warning in warnings:
        warn(warning)
    taps.attrs = {"source": str(path.resolve()), "warnings": warnings}
    return taps


def _from_sheet(sheet: Sheet) -> tuple[pd.DataFrame, list[str]]:
    path, listed = sheet.path, _column_of_lists(sheet)
    time = listed or sheet.column(*_SPELLINGS["time_s"])
    names = {heading: name for name, spellings in _SPELLINGS.items() if (heading := sheet.find(*spellings))}
    names = {heading: name for heading, name in names.items() if name != "time_s"} | {time: "time_s"}
    if listed:
        sheet = _unfolded(sheet, listed, names)
    columns = {
        names.get(heading, heading): sheet.numbers(heading, gaps=True)
        if names.get(heading) in _NUMBERS
        else sheet.labels(heading).array
        for heading in sheet.cells
    }
    taps = pd.DataFrame(columns, index=sheet.cells.index)
    if (untimed := taps["time_s"].isna()).all():
        raise InputError(f"{path} has headings but no taps. Give a table with one row a tap.")
    if fold(time) == "tap" and not (taps["time_s"] % 1).any():
        raise InputError(f"The column '{time}' of {path} seems to count taps. Name the column of seconds time_s.")
    warnings = [f"{path}: lines {listing(taps.index[untimed], 6)} have no time and are left out."] * bool(untimed.any())
    in_ms = time == sheet.find(*_MILLISECONDS) or fold(time).endswith("_ms")
    return taps.assign(time_s=taps["time_s"] / (1000 if in_ms else 1))[~untimed], warnings


def _without_headings(path: Path) -> Sheet | None:
    """Sonic Visualiser writes a time and a label, and Audacity a start, an end and a label."""
    guards.require_file(path)
    guards.require_within(path, path.stat().st_size, guards.MOST_TABLE_BYTES)
    with path.open("rb") as stream:
        if stream.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            return None
    dialect = find_dialect(path)
    # Audacity puts a label's frequencies on a line of their own.
    rows = {line: cells for line, cells in read_rows(path, dialect) if cells[0] != "\\"}
    if not rows or numerals.parse(next(iter(rows.values()))[0]) is None:
        return None
    if dialect.delimiter == "," and all(re.fullmatch(r"\d+(,\d+)?", ",".join(cells)) for cells in rows.values()):
        # One column, with decimal commas.
        rows, dialect = dict(read_rows(path, Dialect(dialect.encoding, "\n"))), Dialect(dialect.encoding, ";")
    cells = pd.DataFrame(list(rows.values()), list(rows), dtype=object).fillna("")
    cells.columns = ["time_s", *(f"column {place}" for place in range(2, cells.shape[1] + 1))]
    sheet = Sheet(path, cells, ";" if dialect.delimiter == SPACES else dialect.delimiter)
    if cells.shape[1] > 1 and all(text.isdecimal() for text in cells["time_s"]):
        raise InputError(f"{path} has no headings, and its first column seems to count. Head the seconds time_s.")
    return sheet


def _items(cell: str) -> list[str]:
    """Of a list as Python, NumPy or MATLAB writes it."""
    return [item.strip("'\"") for item in re.split(r"[\s,;]+", re.sub(r"np\.\w+|[\[\]()]", " ", cell)) if item]


def _column_of_lists(sheet: Sheet) -> str | None:
    """The column that has each trial's taps in one cell, as PsychoPy's `key_resp.rt` does."""

    def has_lists(heading: str) -> bool:
        lists = [_items(cell) for cell in sheet.cells[heading] if cell.startswith(("[", "("))]
        return any(len(items) > 2 and all(numerals.parse(item) is not None for item in items) for items in lists)

    found = [heading for heading in sheet.cells if has_lists(heading)]
    if (named := sheet.find(*_SPELLINGS["time_s"])) in found:
        return named
    timed = [heading for heading in found if _TIMES.fullmatch(fold(heading))]
    if len(candidates := timed or ([] if named else found)) > 1:
        raise InputError(f"{sheet.path} has lists of numbers in {listing(candidates)}. Name that of the taps time_s.")
    return candidates[0] if candidates else None


def _unfolded(sheet: Sheet, listed: str, names: dict[str, str]) -> Sheet:
    """A row for each tap. Each list is a trial, numbered by its line where no column tells the lists apart."""
    cells = sheet.cells.assign(**{listed: sheet.cells[listed].map(_items)})
    cells[listed] = cells[listed].map(lambda items: [i for i in items if i.lower() not in (*MISSING, "none")] or [""])
    tapped = cells[cells[listed].map(any)]
    sounds = [heading for heading in cells if heading != listed and tapped[heading].str.fullmatch(_SOUND).all()]
    if len(sounds) == 1 and "stimulus" not in names.values():
        names[sounds[0]] = "stimulus"
    keys = [heading for heading, name in names.items() if name in TRIAL_KEYS]
    if len(tapped) > 1 and (not keys or tapped.duplicated(keys).any()):
        free = next((name for name in ("trial", "repetition") if name not in names.values()), None)
        if free is None:
            raise InputError(f"{sheet.path} has several lists of taps for one trial. Give each its own 'trial'.")
        cells[free] = cells.index.astype(str)
    return dataclasses.replace(sheet, cells=cells.explode(listed))
