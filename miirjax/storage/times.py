"""Text files with one time a line: beats and taps."""

import re
from pathlib import Path

import numpy as np
from jaxtyping import Float

from miirjax.errors import InputError
from miirjax.storage import guards
from miirjax.storage.delimited import Dialect, find_dialect, read_rows

_SECONDS = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d{1,2})?", re.IGNORECASE | re.ASCII)


def read_times(path: Path) -> Float[np.ndarray, " event"]:
    """Seconds in rising order. Comments, and titles above the first number, are skipped."""
    guards.require_file(path)
    guards.require_within(path, path.stat().st_size, guards.MOST_TABLE_BYTES)
    times_s: list[float] = []
    for line, (cell, *_) in read_rows(path, Dialect(find_dialect(path).encoding, "\n")):
        text = cell.strip(",;\t\"' ")
        if _SECONDS.fullmatch(text):
            times_s.append(float(text.replace(",", ".")))
        elif text and not text.startswith("#") and (times_s or text[0].isdigit()):
            raise InputError(f"{path}, line {line}: '{cell}' is not one time in seconds. Correct it.")
    if not times_s:
        raise InputError(f"{path} holds no times. It should have one a line, in seconds.")
    return np.sort(times_s)
