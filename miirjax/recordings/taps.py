"""A lab's own table of taps, with one row a tap."""

from pathlib import Path

import numpy as np
import pandas as pd

from miirjax.errors import InputError, listing, warn
from miirjax.storage.tables import fold, read_sheet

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


def read_tap_table(path: Path) -> pd.DataFrame:
    """`time_s` and whatever labels there are. `attrs` holds the provenance."""
    sheet = read_sheet(path, expect=_SPELLINGS["time_s"])
    time = sheet.column(*_SPELLINGS["time_s"])
    names = {heading: name for name, spellings in _SPELLINGS.items() if (heading := sheet.find(*spellings))}
    columns: dict[str, np.ndarray | pd.Series] = {
        names.get(heading, heading): sheet.numbers(heading, gaps=True)
        if names.get(heading) in _NUMBERS
        else sheet.labels(heading)
        for heading in sheet.cells
    }
    taps = pd.DataFrame(columns, index=sheet.cells.index)
    untimed, warnings = taps["time_s"].isna(), []
    if untimed.all():
        raise InputError(f"{path} has headings but no taps. Give a table with one row a tap.")
    if fold(time) == "tap" and not (taps["time_s"] % 1).any():
        raise InputError(f"The column '{time}' of {path} seems to count taps. Name the column of seconds time_s.")
    if untimed.any():
        warnings = [f"{path}: lines {listing(taps.index[untimed], 6)} have no time and are left out."]
        warn(warnings[0])
    taps = taps.assign(time_s=taps["time_s"] / (1000 if time == sheet.find(*_MILLISECONDS) else 1))[~untimed]
    taps.attrs = {"source": str(path.resolve()), "warnings": warnings}
    return taps
