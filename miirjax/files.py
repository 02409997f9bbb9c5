"""Writing files so that a crash leaves the old one or the new one, and text stays text."""

import contextlib
import json
import math
import os
import re
from collections.abc import Iterator, Mapping, Set, ValuesView
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `path` only once it is complete."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    with atomic(path) as stream:
        stream.write(content)


def plain(value: Any) -> Any:
    """Convert to what JSON holds; numbers that are not finite become null."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Set):
        value = sorted(value, key=str)
    if isinstance(value, list | tuple | range | ValuesView):
        return [plain(item) for item in value]
    if hasattr(value, "__array__"):
        return plain(np.asarray(value).tolist())
    return None if value is pd.NA or value is pd.NaT else str(value)


def write_json(path: Path, content: Any) -> None:
    """One top-level key a line: readable, without a line for each number."""
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in plain(content).items()]
    write_bytes(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode())


def as_cell(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if risky else value


def from_cell(value: Any) -> Any:
    """Undo `as_cell`."""
    return value[1:] if isinstance(value, str) and value[:1] == "'" and _FORMULA.match(value) else value


def write_csv(path: Path, table: pd.DataFrame) -> None:
    safe = table.apply(lambda column: column if column.dtype.kind in "biuf" else column.map(as_cell))
    text = safe.rename(columns=as_cell).to_csv(index=False, lineterminator="\n")
    # Excel reads UTF-8 only behind a byte-order mark, which plain ASCII can do without.
    write_bytes(path, text.encode("ascii" if text.isascii() else "utf-8-sig"))
