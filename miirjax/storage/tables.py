"""The one reader of tables: CSV, other delimited text and Excel workbooks, as people save them."""

import dataclasses
import datetime
import functools
import itertools
import re
import statistics
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.errors import InputError, listing, unknown, warn
from miirjax.files import from_cell
from miirjax.storage import guards, numerals
from miirjax.storage.delimited import SPACES, Dialect, Row, find_dialect, read_rows, trim

MISSING = ("", "n/a", "na", "nan", "#n/a", "null")
"""How an absent number is spelled, in lower case."""

Expected = Sequence[str] | Callable[[str], bool]
"""Headings, or a test of one."""

_HEAD_ROWS = 100
_MOST_CELLS = 20_000_000
_UNIT = re.compile(r"[\[(]?(-|[mµμun]?[sV]|sec|Hz|bpm)?[\])]?", re.IGNORECASE)
_COLUMN_TYPE = re.compile(r"STRING|INTEGER|LONG|FLOAT|SINGLE|DOUBLE|BOOLEAN|DATE|TIME|VARIANT|")
_EXCEL_ERROR = re.compile(r"#(DIV/0!|VALUE!|REF!|NAME\?|NUM!)")


@dataclasses.dataclass(frozen=True)
class Sheet:
    """A table as it was written. `cells` is text, empty where a cell is; its index is the line number.

    `units` has the row of units, by heading. A file that is not `headed` has been given its headings.
    """

    path: Path
    cells: pd.DataFrame
    delimiter: str = ""
    units: Mapping[str, str] = dataclasses.field(default_factory=dict)
    headed: bool = True

    def find(self, *names: str) -> str | None:
        """The heading of the first of these columns that exists, whatever its letter case or spacing."""
        for name in names:
            matches = [heading for heading in self.cells if fold(heading) == fold(name)]
            if name in matches:
                return name
            if len(matches) > 1:
                raise InputError(f"{self.path} has the columns {listing(matches)}. Keep one '{name}'.")
            if matches:
                return matches[0]
        return None

    def column(self, *names: str) -> str:
        """Like `find`, for a column that must exist."""
        if (heading := self.find(*names)) is None:
            raise unknown("column", "' or '".join(names), self.cells, str(self.path))
        return heading

    def numbers(self, heading: str, *, gaps: bool = False) -> Float[np.ndarray, " row"]:
        """A column that must hold numbers. With `gaps`, empty cells are NaN."""
        cells = self.cells[heading]
        values = (cells if cells.dtype.kind in "fiu" else cells.map(self.number)).to_numpy(float, na_value=np.nan)
        for line, text in cells[~np.isfinite(values)].items():
            if not gaps or (isinstance(text, str) and text.lower() not in MISSING and self.number(text) is None):
                raise InputError(f"{self.path}, line {line}: '{heading}' must be a number, not '{text}'. Correct it.")
        return values

    def labels(self, heading: str) -> pd.Series:
        """A column as numbers or truth values where that loses nothing, else as text: `01` stays `01`."""
        cells = self.cells[heading]
        texts = [text for text in cells.unique() if text.lower() not in MISSING]
        if errors := [text for text in texts if _EXCEL_ERROR.fullmatch(text)]:
            warn(f"{self.path}: '{heading}' is read as text, since a formula in it gave {errors[0]}.")
        if texts and {text.lower() for text in texts} <= {"true", "false"}:
            return as_column([{"true": True, "false": False}.get(text.lower()) for text in cells], cells.index)
        if texts and all(numerals.is_quantity(text) for text in texts):
            values = {text: self.number(text) for text in texts}
            if len(set(values.values()) - {None}) == len(texts):
                whole = all(value is not None and value.is_integer() for value in values.values())
                numbers = [values.get(text) for text in cells]
                return as_column([int(n) if whole and n is not None else n for n in numbers], cells.index)
        return as_column([None if text in ("", "n/a") else from_cell(text) for text in cells], cells.index)

    def number(self, text: str) -> float | None:
        """A cell's value, by this file's decimal mark; None if it is no number."""
        if not (sign := numerals.unclear_sign(text)):
            return numerals.parse(text)
        if sign not in self._decimal_marks:
            raise InputError(
                f"{self.path}: '{text}' may have a decimal mark or a thousands separator. "
                "Save the numbers with decimal points and without separators."
            )
        return numerals.parse(text, self._decimal_marks[sign])

    @functools.cached_property
    def _decimal_marks(self) -> dict[str, str]:
        columns = (cells.iloc[:2000] for _, cells in self.cells.items() if cells.dtype.kind not in "fiu")
        return numerals.decimal_marks({text for cells in columns for text in cells}, self.delimiter)


def read_sheet(path: Path, expect: Expected = ()) -> Sheet:
    """Read a table with headings; of a workbook, the first sheet that has any of the headings in `expect`.

    Titles above the headings and empty rows are skipped, and a column without a heading is `column N`.
    """
    guards.require_file(path)
    guards.require_within(path, path.stat().st_size, guards.MOST_TABLE_BYTES)
    with path.open("rb") as stream:
        start = stream.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as .xlsx or CSV.")
    if start == b"PK\x03\x04":
        sheets, delimiter = _workbook_rows(path), ""
    else:
        dialect = find_dialect(path)
        sheets, delimiter = [list(read_rows(path, dialect))], dialect.delimiter
    if not any(sheets):
        raise InputError(f"{path} holds no table. Check that it is the right file.")
    rows = max(filter(None, sheets), key=lambda rows: _expected_row(rows, expect) is not None)
    rows = _without_column_flags(rows)
    rows = _uncommented(rows, delimiter, expect)
    top = _expected_row(rows, expect)
    top = _first_full_row(rows) if top is None else top
    headings, body = rows[top][1], [row for row in rows[top + 1 :] if row[1] != rows[top][1]]
    units = dict(zip(headings, body.pop(0)[1], strict=False)) if body and _are_units(body[0][1]) else {}
    for line, cells in body:
        if delimiter and any(cells[len(headings) :]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under {len(headings)} headings. "
                "Add the missing heading, or put quotation marks round cells that contain the separator."
            )
        if delimiter and len(cells) < len(headings) and "\n" in cells[-1]:
            raise InputError(f"{path}, line {line}: a quotation mark is left open. Close or remove it.")
    width = max(len(cells) for _, cells in rows[top:])
    guards.require_within(path, width * len(body) * 8, guards.MOST_TABLE_BYTES)
    cells = pd.DataFrame([_padded(cells, width) for _, cells in body], [line for line, _ in body], range(width), object)
    return dataclasses.replace(_with_headings(path, cells, _padded(headings, width), delimiter), units=units)


def read_headless(path: Path, below_titles: bool = False) -> Sheet | None:
    """A table whose first row starts with a number, under the headings `column N`; None for any other."""
    guards.require_file(path)
    guards.require_within(path, path.stat().st_size, guards.MOST_TABLE_BYTES)
    with path.open("rb") as stream:
        start = stream.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        return None
    if start == b"PK\x03\x04":
        rows = dict(next(filter(None, _workbook_rows(path)), []))
        delimiter = ""
    else:
        dialect = find_dialect(path)
        # Audacity puts a label's frequencies on a line of their own.
        rows = {line: cells for line, cells in read_rows(path, dialect) if cells[0] != "\\"}
        delimiter = ";" if dialect.delimiter == SPACES else dialect.delimiter
        if delimiter == "," and all(re.fullmatch(r"\d+(,\d+)?", ",".join(cells)) for cells in rows.values()):
            # One column, with decimal commas.
            rows = dict(read_rows(path, Dialect(dialect.encoding, "\n")))
            delimiter = ";"
    if below_titles:
        rows = dict(itertools.dropwhile(lambda row: numerals.parse(row[1][0]) is None, rows.items()))
    if not rows or numerals.parse(next(iter(rows.values()))[0]) is None:
        return None
    first_row = next(iter(rows.values()))
    # A title, such as a date or a piece's number, may stand above the headings.
    if any(row[0] and numerals.parse(row[0]) is None and len(row) > len(first_row) for row in list(rows.values())[:3]):
        return None
    cells = pd.DataFrame(list(rows.values()), list(rows), dtype=object).fillna("")
    cells.columns = [f"column {place}" for place in range(1, cells.shape[1] + 1)]
    return Sheet(path, cells, delimiter, headed=False)


def read_samples(path: Path, ragged: bool = False) -> Sheet:
    """Read delimited text with one row a sample, fast. Headings are optional, and clean columns are numbers.

    In a `ragged` file only some rows have the last columns.
    """
    guards.require_file(path)
    guards.require_within(path, path.stat().st_size)
    dialect = find_dialect(path)
    head = list(itertools.islice(read_rows(path, dialect), _HEAD_ROWS))
    first, headings = _first_sample(path, head, dialect.delimiter)
    width = max(len(headings), (max if ragged else statistics.mode)([len(cells) for _, cells in head[first:]]))
    cells = _parsed(path, dialect, head[first:], width)
    for name, column in cells.items():
        if column.dtype.kind not in "fiu":
            cells[name] = column.fillna("").astype(str).map(trim).astype(object)
    filled = cells.notna() & (cells != "")
    cells = cells[filled.any(axis=1) & (cells[0] != (headings[0] if headings and headings[0] else None))]
    if len(cells) > 1 and (filled.mean() > 0.9)[~filled.loc[cells.index[-1]]].any():
        warn(f"{path} is truncated: its last row, line {cells.index[-1]}, is incomplete and left out.")
        cells = cells[:-1]
    # OpenBCI gives all its spare columns one heading.
    spare = itertools.count(1)
    headings = [f"{name} {next(spare)}" if name in ("Other", "Not Used") else name for name in headings]
    units = dict(zip(headings, head[first - 1][1], strict=False)) if first and _are_units(head[first - 1][1]) else {}
    return dataclasses.replace(_with_headings(path, cells, _padded(headings, width), dialect.delimiter), units=units)


def _parsed(path: Path, dialect: Dialect, head: list[Row], width: int) -> pd.DataFrame:
    """The file from the first row of `head` on, by pandas' fast parser, which is given room to notice long rows."""
    texts = [cell for _, cells in head for cell in cells]
    comma = any("," in text for text in texts) and not any("." in text for text in texts)
    with guards.reading(path, "a text recording"):
        cells = pd.read_csv(
            path,
            sep={SPACES: r"\s+", "\n": ";"}.get(dialect.delimiter, dialect.delimiter),
            encoding=dialect.encoding,
            skiprows=head[0][0] - 1,
            names=range(max(width, *(len(cells) for _, cells in head)) + 1),
            decimal="," if comma and dialect.delimiter == ";" else ".",
            keep_default_na=False,
            na_values=[""],
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
    cells.index += head[0][0]
    if (long := cells.iloc[:, width:].notna().any(axis=1)).any():
        raise InputError(
            f"{path}, line {long.idxmax()}: more than the {width} cells of other rows. Correct it or, if a column "
            "such as Marker begins there, add its heading to the others."
        )
    return cells.iloc[:, :width]


def fold(name: str) -> str:
    """A name without the differences that nobody means: letter case, spacing, composed accents."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


def as_column(values: Sequence[object], index: Iterable[int] | None = None) -> pd.Series:
    """Python values as a column; whole numbers and truth values stay what they are beside None."""
    kinds = {type(value) for value in values}
    gappy = {int: "Int64", bool: "boolean"}.get(next(iter(kinds - {type(None)}), str)) if len(kinds) == 2 else None
    return pd.Series(values, index, gappy if type(None) in kinds else None)


def _are_units(cells: list[str]) -> bool:
    return sum(map(bool, cells)) > 1 and all(_UNIT.fullmatch(cell) for cell in cells)


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _without_column_flags(rows: list[Row]) -> list[Row]:
    """E-Prime writes rows of each column's type, role and level above the headings."""
    top = _first_full_row(rows)
    types = rows[top][1]
    if "STRING" not in types or not all(_COLUMN_TYPE.fullmatch(cell) for cell in types):
        return rows
    for place in range(top + 1, len(rows)):
        cells = list(filter(None, rows[place][1]))
        is_flags = "VARIABLE" in cells or "EXPNAME" in cells or all(numerals.parse(cell) is not None for cell in cells)
        if not is_flags and len(set(cells)) == len(cells):
            return rows[place:]
    return rows


def _uncommented(rows: list[Row], delimiter: str, expect: Expected) -> list[Row]:
    """NumPy writes headings as a comment, whose sign would shift them by a column."""
    for place, (line, cells) in enumerate(rows[:_HEAD_ROWS]):
        if not cells[0].startswith("# " if delimiter != SPACES else "#"):
            break
        bare = [cells[0].lstrip("# "), *cells[1:]] if cells[0] != "#" else cells[1:]
        below = rows[place + 1][1] if place + 1 < len(rows) else [""]
        if (
            len(bare) == len(below)
            and numerals.parse(below[0]) is not None
            and _expected_row([(line, bare)], expect) == 0
        ):
            return [(line, bare), *rows[place + 1 :]]
    return rows


def _expected_row(rows: list[Row], expect: Expected) -> int | None:
    def is_expected(cell: str) -> bool:
        return expect(cell) if callable(expect) else fold(cell) in map(fold, expect)

    found = [place for place, (_, cells) in enumerate(rows[:_HEAD_ROWS]) if any(map(is_expected, cells))]
    # A title may be one of the expected words.
    return next((place for place in found if sum(map(bool, rows[place][1])) > 1), found[0] if found else None)


def _first_full_row(rows: list[Row]) -> int:
    counts = [sum(map(bool, cells)) for _, cells in rows[:_HEAD_ROWS]]
    return next(place for place, count in enumerate(counts) if count > max(counts) / 2)


def _first_sample(path: Path, head: list[Row], delimiter: str) -> tuple[int, list[str]]:
    """Where the rows of numbers begin, and the headings above them."""
    counts = [sum(numerals.parse(cell) is not None for cell in cells) for _, cells in head]
    if not any(counts):
        raise InputError(f"{path} has no rows of numbers. A text recording has a row a sample and a column a channel.")
    usual = float(np.median([count for count in counts if count]))
    first = next(place for place, count in enumerate(counts) if count > usual / 2)
    if counts[first] < usual and sum(map(bool, head[first][1])) > counts[first] and not first:
        first += 1  # Channels named by numbers, beside named columns.
    width = statistics.mode(np.flatnonzero(list(map(bool, cells)))[-1] + 1 for _, cells in head[first:])
    for _, cells in reversed(head[:first]):
        cells = cells[1:] if cells[0] in ("#", "%") else [cells[0].lstrip("#% "), *cells[1:]]
        if width <= len(cells) and sum(map(bool, cells)) > width / 2 and not _are_units(cells):
            # Names with spaces in them cannot be matched to columns that spaces divide.
            return first, [] if delimiter == SPACES and len(cells) > max(len(row) for _, row in head[first:]) else cells
    return first, []


def _with_headings(path: Path, cells: pd.DataFrame, headings: list[str], delimiter: str) -> Sheet:
    names = [from_cell(heading) or f"column {place}" for place, heading in enumerate(headings, 1)]
    if twins := {name for name in names if names.count(name) > 1}:
        raise InputError(f"{path} has more than one column named {listing(sorted(twins))}. Rename one.")
    used = [
        bool(heading) or (cells[place].notna() & (cells[place] != "")).any() for place, heading in enumerate(headings)
    ]
    return Sheet(path, cells.set_axis(names, axis=1).loc[:, used], delimiter)


def _workbook_rows(path: Path) -> list[list[Row]]:
    import openpyxl

    guards.open_archive(path, "an Excel workbook", guards.MOST_TABLE_BYTES).close()
    sheets, n_cells, uncalculated = [], 0, []
    with guards.reading(path, "an Excel workbook"), path.open("rb") as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        books = (openpyxl.load_workbook(stream, read_only=True, data_only=only).worksheets for only in (True, False))
        for sheet, as_typed in zip(*books, strict=True):
            if sheet.sheet_state != "visible":
                continue
            sheet.reset_dimensions()
            as_typed.reset_dimensions()
            rows = []
            for line, (shown, typed) in enumerate(zip(sheet.rows, as_typed.rows, strict=True), 1):
                if (n_cells := n_cells + len(shown) + 1) > _MOST_CELLS:
                    raise InputError(f"{path} has more than {_MOST_CELLS:,} cells. Save only the table, as CSV.")
                if any(cells := [_cell_text(cell.value) for cell in shown]):
                    rows.append((line, cells))
                # A formula whose result is empty text has the type of text.
                uncalculated += [
                    source.coordinate
                    for cell, source in zip(shown, typed, strict=True)
                    if source.data_type == "f" and cell.value is None and cell.data_type == "n"
                ]
            sheets.append(rows)
    if uncalculated:
        warn(
            f"The formulas in {listing(uncalculated)} of {path} were never calculated, and are read as empty. "
            "Open the workbook in a spreadsheet program and save it."
        )
    return sheets


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else trim(str(value))
