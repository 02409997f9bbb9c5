"""Square tables that say how alike classes are: the encoder's constraints, or listeners' ratings."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.errors import InputError, listing
from miirjax.storage.tables import read_sheet

SimilarityTable: TypeAlias = str | os.PathLike | pd.DataFrame | Mapping[Any, Mapping[Any, float]]
Recorded = dict[str, dict[str, float]]


def recorded_table(table: SimilarityTable | None, classes: np.ndarray) -> Recorded | None:
    """The classes' part of a table, as a run records it. An empty cell takes the value across the diagonal."""
    if table is None:
        return None
    source = str(table) if isinstance(table, str | os.PathLike) else "The similarity table"
    frame = _read(Path(table).expanduser()) if isinstance(table, str | os.PathLike) else pd.DataFrame(table)
    names = [str(name) for name in classes]
    try:
        values = frame.iloc[_places(frame.index, names, source), _places(frame.columns, names, source)].to_numpy(float)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{source} must hold numbers only.") from None
    values = np.where(np.isnan(values), values.T, values)
    apart = ~np.eye(len(names), dtype=bool)
    if gaps := [f"{names[row]} and {names[column]}" for row, column in np.argwhere(np.triu(~np.isfinite(values), 1))]:
        raise InputError(f"{source} has no value for {listing(gaps, 4)}. Fill in the empty cells.")
    # Left empty, the diagonal says that nothing is as like a class as the class itself.
    values = np.where(np.isfinite(values), values, values[apart].max() + 1)
    if np.diag(values).mean() < values[apart].mean():
        raise InputError(
            f"{source} is lower on its diagonal than elsewhere, as distances are. Give higher values to classes "
            "that are more alike, or leave the diagonal empty."
        )
    return {name: dict(zip(names, column.tolist(), strict=True)) for name, column in zip(names, values.T, strict=True)}


def similarity_matrix(table: Any, classes: np.ndarray) -> Float[np.ndarray, "class class"]:
    """From what `recorded_table` returns."""
    return np.array([[table[str(column)][str(row)] for column in classes] for row in classes])


def _read(path: Path) -> pd.DataFrame:
    sheet = read_sheet(path)
    first, *others = sheet.cells.columns
    return pd.DataFrame({name: sheet.numbers(name, gaps=True) for name in others}, list(sheet.cells[first]))


def _places(headings: pd.Index, names: list[str], source: str) -> list[int]:
    """Where each class is among the rows or columns: by its text, or failing that by its number."""
    texts = [str(heading).strip() for heading in headings]
    found = [
        [place for place, text in enumerate(texts) if text == name]
        or [place for place, text in enumerate(texts) if _number(text) == _number(name)]
        for name in names
    ]
    if wrong := [name for name, places in zip(names, found, strict=True) if len(places) != 1]:
        raise InputError(
            f"{source} must have one row and one column for each of {listing(wrong)}. Name the classes in its "
            "first row and its first column."
        )
    return [places[0] for places in found]


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
