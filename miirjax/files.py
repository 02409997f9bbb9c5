"""Writing files so that a crash leaves the old one or the new one, and text stays text."""

import contextlib
import errno
import json
import math
import os
import re
import shutil
import sys
from collections.abc import Iterator, Mapping, Set, ValuesView
from pathlib import Path
from typing import IO, Any

import filelock
import numpy as np
import pandas as pd

from miirjax.errors import InputError, warn

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_NO_LOCKS = (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS)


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


def copy_folder(source: Path, target: Path, *, durable: bool = False) -> None:
    """Copy contents without permissions, which some file systems refuse. `durable` waits until they are on disk."""
    target.mkdir(exist_ok=True)
    for path in list(source.iterdir()):
        if path.is_dir():
            copy_folder(path, target / path.name, durable=durable)
            continue
        with path.open("rb") as old, (target / path.name).open("wb") as new:
            shutil.copyfileobj(old, new)
            if durable:
                new.flush()
                os.fsync(new.fileno())


@contextlib.contextmanager
def locked(lock: Path, refusal: str) -> Iterator[None]:
    """Hold a lock file, or raise `refusal` if another process does. Where there are no locks, warn and go on."""
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(lock).acquire(timeout=0))
        except (OSError, NotImplementedError) as error:
            if cause := _why_no_locks(lock):
                warn(f"{lock.parent} is on a file system without locks ({cause}). Run one command at a time there.")
            elif isinstance(error, filelock.Timeout):
                raise InputError(refusal) from None
            else:
                raise
        yield


def _why_no_locks(lock: Path) -> str | None:
    """Some versions of filelock report every failure as a lock that is taken, so the system is asked itself."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        with lock.open("ab") as stream:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return os.strerror(error.errno) if error.errno in _NO_LOCKS else None
    return None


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
        array = np.asarray(value)
        return array.tolist() if array.dtype.kind in "biuf" and np.isfinite(array).all() else plain(array.tolist())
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
