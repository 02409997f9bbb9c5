"""Find out how a delimited text file was saved, and split it into rows."""

import codecs
import csv
import dataclasses
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path

from miirjax.errors import InputError, warn

Row = tuple[int, list[str]]
"""A line number from 1, and the cells that start on that line."""

SPACES = " "
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_LINES = 200
_SPACED_NUMBERS = re.compile(r"([-+]?\d+([.,]\d+)?([eE][-+]?\d+)?( +|$)){2,}")
# Western words have few accents in a row. The second form is an accented letter in UTF-8.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|\xc3[\xa0-\xbf]")
_QUOTED_AMONG_SPACES = re.compile(r'(?<![^ ])"[^"]*"(?= )')
_EXCEL_HINT = re.compile(r'"?sep=(.)"?', re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Dialect:
    """`delimiter` is `SPACES` for any run of them, and a line break where there is only one column."""

    encoding: str
    delimiter: str


def find_dialect(path: Path) -> Dialect:
    encoding = _find_encoding(path)
    lines = list(
        itertools.islice(filter(None, (line.strip(" \r\n") for line in _lines(path, encoding))), _SAMPLE_LINES)
    )
    if lines and (hint := _EXCEL_HINT.fullmatch(lines[0])):
        return Dialect(encoding, hint[1])
    return Dialect(encoding, _find_delimiter(lines))


def read_rows(path: Path, dialect: Dialect) -> Iterator[Row]:
    """The rows that are not empty, their cells trimmed."""
    lines = _lines(path, dialect.encoding)
    if dialect.delimiter == SPACES:
        lines = (line.strip() + "\n" for line in lines)
    reader = _reader(lines, dialect.delimiter)
    line = 1
    try:
        for cells in reader:
            trimmed = [trim(cell) for cell in cells]
            if any(trimmed) and not (line == 1 and trimmed[0].lower().startswith("sep=")):
                yield line, trimmed
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}. Look there for a quotation mark left open.") from None


def trim(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.strip().strip("\ufeff\u200b\x1a").strip())


def _reader(lines: Iterable[str], delimiter: str) -> "csv.Reader":  # type: ignore[name-defined]
    return csv.reader(lines, delimiter="\0" if delimiter == "\n" else delimiter, skipinitialspace=True)


def _lines(path: Path, encoding: str) -> Iterator[str]:
    try:
        with path.open(encoding=encoding) as stream:
            yield from stream
    except UnicodeError:
        raise InputError(f"{path} is truncated or mixes text encodings. Save it again as CSV in UTF-8.") from None


def _find_encoding(path: Path) -> str:
    with path.open("rb") as stream:
        start = stream.read(4096)
        for mark, encoding in _MARKS:
            if start.startswith(mark):
                return encoding
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
            return "utf-16-le" if odd > even else "utf-16-be"
        if even or odd:
            raise InputError(f"{path} is not a text file. Save it as CSV or .xlsx.")
        stream.seek(0)
        try:
            for _ in codecs.iterdecode(iter(lambda: stream.read(1 << 20), b""), "utf-8"):
                pass
        except UnicodeError:
            stream.seek(0)
            if _NOT_WESTERN.search(stream.read(1 << 24)):
                raise InputError(
                    f"{path} is neither UTF-8 nor Windows-1252, or mixes the two. Save it as CSV UTF-8."
                ) from None
            warn(f"{path} is not UTF-8 and is read as Windows-1252. If letters look wrong, save it as CSV UTF-8.")
            return "cp1252"
    return "utf-8"


def _find_delimiter(lines: list[str]) -> str:
    # Between spaces, a comma in quotation marks divides nothing.
    lines = [_QUOTED_AMONG_SPACES.sub("_", line) for line in lines]

    def widths(delimiter: str) -> list[int]:
        try:
            return [len(cells) for cells in _reader(lines, delimiter)]
        except csv.Error:
            return []

    if sum(bool(_SPACED_NUMBERS.fullmatch(line)) for line in lines) > len(lines) / 2:
        return SPACES
    # The comma comes last: it ties with the true delimiter where it is the decimal mark.
    split = {delimiter: sum(width > 1 for width in widths(delimiter)) for delimiter in "\t;|,"}
    best = max(split, key=split.__getitem__)
    if split[best] and split[best] >= len(widths(best)) / 3:
        return best
    spaced = widths(SPACES)
    return SPACES if len(set(spaced)) == 1 and spaced[0] > 1 else "\n"
