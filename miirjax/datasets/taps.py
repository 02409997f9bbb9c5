"""Taps with their ratings: NMED-T's, or a lab's own table with one row a tap."""

from pathlib import Path

import numpy as np
import pandas as pd

from miirjax.datasets.nmedt.behaviour import QUESTIONS, read_tapping, with_behaviour
from miirjax.datasets.tables import read_sheet
from miirjax.errors import InputError

_SPELLINGS = {
    "time_s": ("time_s", "time", "time (s)", "onset", "tap"),
    "subject": ("subject", "participant"),
    "stimulus": ("stimulus", "song"),
    "tempo": ("tempo", "bpm"),
    "trial": ("trial",),
    **{question: (question,) for question in QUESTIONS},
}
_NUMBERS = ("time_s", "tempo", *QUESTIONS)


def read_taps(path: Path) -> pd.DataFrame:
    """One row a tap, with `time_s` and whatever labels there are. `attrs` holds the provenance."""
    if path.suffix.lower() == ".npz" or (path / "dataset.json").is_file():
        raise InputError(f"{path} holds EEG trials, not taps. Give NMED-T's folder, or a table with one row a tap.")
    if path.is_dir() or path.suffix.lower() in (".zip", ".mat"):
        taps = read_tapping(path)
        rated = with_behaviour(taps, path if path.is_dir() else path.parent)
        rated.attrs = taps.attrs
        return rated
    sheet = read_sheet(path, expect=_SPELLINGS["time_s"])
    sheet.column(*_SPELLINGS["time_s"])
    names = {heading: name for name, spellings in _SPELLINGS.items() if (heading := sheet.find(*spellings))}
    columns: dict[str, np.ndarray | pd.Series] = {
        names.get(heading, heading): sheet.numbers(heading, gaps=names[heading] != "time_s")
        if names.get(heading) in _NUMBERS
        else sheet.labels(heading)
        for heading in sheet.cells
    }
    if not len(sheet.cells):
        raise InputError(f"{path} has headings but no taps. Give a table with one row a tap.")
    taps = pd.DataFrame(columns, index=sheet.cells.index)
    taps.attrs = {"source": str(path.resolve())}
    return taps
