"""Labels that survive a spreadsheet.

`dataset.json` keeps every label as it was written. A cell of `trials.csv` that a spreadsheet has merely respelled
(`01` as `1`, `3/4` as `04-Mar`) gets that value back; any other change is the user's, and is kept.
"""

import datetime
import math
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from miirjax.errors import InputError, listing
from miirjax.files import from_cell, plain
from miirjax.storage.delimited import trim
from miirjax.storage.numerals import unclear_sign
from miirjax.storage.tables import MISSING, Sheet, as_column, fold

_TYPES = re.compile(r"u?int(8|16|32|64)|float(16|32|64)|bool|boolean", re.IGNORECASE)
_TRUTH = {
    **dict.fromkeys(("true", "wahr", "vrai", "verdadero", "vero", "waar"), True),
    **dict.fromkeys(("false", "falsch", "faux", "falso", "onwaar"), False),
}
_MONTHS = ("jan", "feb", "mar|mrz|mär", "apr", "may|mai", "jun", "jul", "aug", "sep", "oct|okt", "nov", "dec|dez")
_EXCEL_EPOCH = datetime.date(1899, 12, 30)


def describe_labels(table: pd.DataFrame) -> dict[str, Any]:
    """Each column's type and values, for `dataset.json`."""
    return {name: _described(column) for name, column in table.items()}


def _described(column: pd.Series) -> dict[str, Any]:
    kind = str(column.dtype) if _TYPES.fullmatch(str(column.dtype)) else "any"
    # JSON has no infinity.
    values = [str(value) if isinstance(value, float) and math.isinf(value) else value for value in column]
    return {"type": kind, "values": plain(values)}


def key_column(names: list[str]) -> str:
    """The heading of the column that numbers the trials: `trial`, unless a label has that name."""
    key = "trial"
    while key in map(fold, names):
        key = f"{key}_number"
    return key


def restore_labels(sheet: Sheet, stored: Mapping[str, Any], n_trials: int) -> pd.DataFrame:
    """The table in `trials.csv`, indexed and ordered by trial number."""
    key = sheet.column(key_column(list(stored)))
    numbers = _trial_numbers(sheet, key, n_trials)
    names = {sheet.find(trim(name)): name for name in stored}
    columns = {}
    for heading in sheet.cells.columns.drop(key):
        if heading in names:
            columns[names[heading]] = _restored(sheet, heading, numbers, stored[names[heading]])
        else:
            columns[heading] = sheet.labels(heading).set_axis(numbers)
    order = [name for name in stored if name in columns] + [name for name in columns if name not in stored]
    return pd.DataFrame(columns, numbers)[order].sort_index()


def ends_in_mid_row(sheet: Sheet, stored: Mapping[str, Any]) -> bool:
    """Whether the last cell is only the start of what was written there."""
    heading, key = sheet.cells.columns[-1], sheet.column(key_column(list(stored)))
    if heading not in stored:
        return False
    cell, value = sheet.cells[heading].iloc[-1], stored[heading]["values"][int(sheet.numbers(key)[-1])]
    return value is not None and str(value).startswith(cell) and not _respells(sheet, cell, value)


def _trial_numbers(sheet: Sheet, key: str, n_trials: int) -> list[int]:
    lines: dict[int, int] = {}
    for line, number in zip(sheet.cells.index, sheet.numbers(key), strict=True):
        if number % 1 or not 0 <= number < n_trials:
            raise InputError(
                f"{sheet.path}, line {line}: there is no trial {number:g}; the signals hold 0 to {n_trials - 1}. "
                f"Restore the column '{key}'."
            )
        if lines.setdefault(int(number), line) != line:
            raise InputError(f"{sheet.path}: trial {number:g} is on lines {lines[int(number)]} and {line}. Keep one.")
    return list(lines)


def _restored(sheet: Sheet, heading: str, numbers: list[int], stored: Mapping[str, Any]) -> pd.Series:
    written = stored["values"]
    if stored["type"].lower().startswith("float"):
        written = [value if value is None else float(value) for value in written]
    known = [value for value in written if value is not None]
    text = bool(known) and all(isinstance(value, str) for value in known)
    values, edits = [], {}
    for number, cell in zip(numbers, sheet.cells[heading], strict=True):
        if _respells(sheet, cell, written[number]):
            values.append(written[number])
            continue
        if cell not in edits:
            edits[cell] = _edited_text(sheet, cell, known) if text else _edited_value(sheet, cell)
        values.append(edits[cell])
    if any(isinstance(value, str) for value in edits.values()):
        values = [None if value is None else str(value) for value in values]
    column = as_column(values, numbers)
    if not edits and _TYPES.fullmatch(stored["type"]):
        return column.astype(stored["type"])
    return column


def _edited_text(sheet: Sheet, cell: str, known: list[str]) -> str | None:
    """A changed cell. `2` typed into a column of `01` and `02` is `02`."""
    if not cell or from_cell(cell) in known:
        return from_cell(cell) or None
    matches = [value for value in dict.fromkeys(known) if _respells(sheet, cell, value)]
    if len(matches) > 1:
        raise InputError(f"{sheet.path}: '{cell}' could be any of {listing(matches)}. Format the column as text.")
    return matches[0] if matches else from_cell(cell)


def _edited_value(sheet: Sheet, cell: str) -> object:
    if cell.lower() in MISSING or cell.lower() in _TRUTH:
        return _TRUTH.get(cell.lower())
    number = None if re.match(r"0\d+$", cell) else sheet.number(cell)
    return from_cell(cell) if number is None else int(number) if number.is_integer() else number


def _respells(sheet: Sheet, cell: str, value: object) -> bool:
    """Whether a cell is the value, as we or a spreadsheet would write it."""
    if value is None:
        return not cell
    text = trim(str(value))
    if _lines(text) in (_lines(cell), _lines(from_cell(cell))):
        return True
    if text.lower() in ("true", "false"):
        return _TRUTH.get(cell.lower()) is _TRUTH[text.lower()]
    # A code page has question marks for the letters that it lacks.
    if cell == text.encode("cp1252", "replace").decode("cp1252"):
        return True
    return _same_number(sheet, cell, text) or _same_date(cell, text)


def _lines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _same_number(sheet: Sheet, cell: str, text: str) -> bool:
    try:
        value = float(text)
    except ValueError:
        return False
    if re.fullmatch(r"[-+]?\d{1,15}", cell) and value.is_integer():
        return int(cell) == value
    # The written value settles whether 1,500 has a decimal comma.
    spelled = re.fullmatch(r"[-+]?\d+(?:[.,](\d+))?([eE][-+]?\d+)?", cell)
    if spelled:
        tolerance = 0.5 * 10.0 ** -len(spelled[1] or "") if spelled[2] and len(text) > len(cell) else 1e-7
        readings = [float(cell.replace(",", ".")), *([float(re.sub("[.,]", "", cell))] if unclear_sign(cell) else [])]
        return any(math.isclose(reading, value, rel_tol=tolerance, abs_tol=1e-9) for reading in readings)
    return sheet.number(cell) == value


def _same_date(cell: str, text: str) -> bool:
    """Whether the cell is the date that a spreadsheet makes of text such as 3/4, 1-2 or MAR1."""
    meant, shown = _date_parts(text), _date_parts(cell)
    if len(meant) < 2:
        return False
    if re.fullmatch(r"\d{5}", cell):
        day = _EXCEL_EPOCH + datetime.timedelta(int(cell))
        shown = [day.year % 100, day.month, day.day]
    elif len(shown) < 3 and not re.search(r"[^\W\d]", cell):
        return False
    if len(shown) == 3 and len(meant) == 2:
        year_first = re.match(r"\d{4}", cell)
        shown = shown[1:] if year_first else shown[:2]
    if _shape(cell) == _shape(text):
        return meant == shown
    return sorted(meant) == sorted(shown)


def _shape(text: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", text))


def _date_parts(text: str) -> list[int]:
    """Day, month and two-digit year in the order written; nothing if the text is no date."""
    parts = []
    for token in re.findall(r"\d+|[^\d\s./-]+", text.lower()):
        months = [number for number, names in enumerate(_MONTHS, 1) if re.match(names, token)]
        if not months and not (token.isdecimal() and len(token) in (1, 2, 4)):
            return []
        parts.append(months[0] if months else int(token) % 100)
    return parts if len(parts) <= 3 else []
