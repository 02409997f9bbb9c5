"""Checks that name what is wrong with a file before a reader stumbles over it."""

import contextlib
import math
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from miirjax.errors import InputError

GIB = 1 << 30
MOST_ARRAY_BYTES = 16 * GIB
"""The most that one file may ask to have in memory."""
MOST_TABLE_BYTES = GIB // 4
MOST_ARCHIVE_MEMBERS = 10_000

_STAND_INS = {
    b"version https://git-lfs": "a Git LFS pointer, not the data. Fetch the data with `git lfs pull`",
    b"/annex/objects/": "a git-annex pointer, not the data. Fetch the data with `datalad get` or `git annex get`",
    b"<!doctype html": "a web page, not the data. Download the file itself",
    b"<html": "a web page, not the data. Download the file itself",
}


def require_file(path: Path) -> None:
    """Refuse a file that is missing, empty, unreadable or only stands in for the data."""
    if path.is_symlink() and not path.exists():
        raise InputError(f"{path} links to a file that is not there. In a DataLad dataset, run `datalad get`.")
    if not path.is_file():
        raise InputError(f"{path} {'is not a file' if path.exists() else 'does not exist'}. Check the path.")
    try:
        with path.open("rb") as stream:
            start = stream.read(256)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None
    if not start:
        raise InputError(f"{path} is empty. Copy or download it again.")
    for mark, meaning in _STAND_INS.items():
        if start.lstrip().lower().startswith(mark):
            raise InputError(f"{path} is {meaning}.")


def require_within(path: Path, claimed_bytes: float, most_bytes: int = MOST_ARRAY_BYTES) -> None:
    """Refuse a file whose header or directory claims more than a limit."""
    if claimed_bytes > most_bytes:
        raise InputError(
            f"{path} claims to hold {claimed_bytes / GIB:,.2f} GiB, and the limit is {most_bytes / GIB:g} GiB. "
            "If the file is not damaged, split it into smaller ones."
        )


def require_complete(path: Path, expected_bytes: int, found_bytes: int | None = None) -> None:
    """Refuse a file that is shorter than its header says."""
    found_bytes = path.stat().st_size if found_bytes is None else found_bytes
    if found_bytes < expected_bytes:
        raise InputError(
            f"{path} is truncated: it has {found_bytes:,} of {expected_bytes:,} bytes. Copy or download it again."
        )


@contextlib.contextmanager
def reading(path: Path, kind: str, reader: str | None = None) -> Iterator[None]:
    """Check a file, then blame it for whatever another library's reader raises. `kind` is like 'an EDF file'.

    Name the `reader` if it is known to fail on sound files too.
    """
    if not path.is_dir():
        require_file(path)
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Readers answer damage with every kind of exception.
        needed = re.search(r"module (\w+)[^,]* is needed", str(error))
        if package := needed[1] if needed else error.name if isinstance(error, ModuleNotFoundError) else None:
            raise InputError(f"Reading {path} needs another package. Run `pip install {package}`.") from None
        cause = " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__
        if reader:
            raise InputError(
                f"{reader} cannot open {path} as {kind} ({cause}). It may be a variant that {reader} does not know. "
                "Export it from the program that recorded it, as EDF+, BDF or BrainVision."
            ) from error
        raise InputError(
            f"{path} cannot be read as {kind}; it may be truncated or damaged ({cause}). Copy or export it again."
        ) from error


def open_archive(path: Path, kind: str, most_bytes: int = MOST_ARRAY_BYTES) -> zipfile.ZipFile:
    """Open a zip archive whose unpacked size is within a limit."""
    with reading(path, kind):
        archive = zipfile.ZipFile(path)
    try:
        if len(archive.infolist()) > MOST_ARCHIVE_MEMBERS:
            raise InputError(f"{path} holds more than {MOST_ARCHIVE_MEMBERS:,} files. Check that it is the right one.")
        require_within(path, sum(member.file_size for member in archive.infolist()), most_bytes)
    except InputError:
        archive.close()
        raise
    return archive


def array_header(stream: IO[bytes]) -> tuple[np.dtype, int]:
    """The type of an `.npy` stream, and the size in bytes that the whole stream must have."""
    major, _ = np.lib.format.read_magic(stream)
    read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(stream)
    return dtype, stream.tell() + math.prod(shape) * max(dtype.itemsize, 1)
