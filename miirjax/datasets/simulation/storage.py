"""Simulated pieces to one `Trials`, with a single piece in memory at a time."""

import contextlib
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from miirjax.datasets.study_files import gather
from miirjax.storage.folder import StoredPieces, make_folder, read_folder, write_folder, write_pieces
from miirjax.trial_data import TrialData

PLANTED = "planted"
"""Beside native files, the trials folder of the artefact-free signals that went into them."""


@contextlib.contextmanager
def scratch(out: Path | None) -> Iterator[Path | None]:
    """A temporary folder on the disk of `out`, if there is one."""
    if out is None:
        yield None
        return
    make_folder(out)
    with tempfile.TemporaryDirectory(prefix=".simulating-", dir=out, ignore_cleanup_errors=True) as name:
        yield Path(name)


def store(pieces: Iterable[TrialData], shape: tuple[int, int, int], out: Path | None) -> TrialData:
    with scratch(out) as work:
        if out is None or work is None:
            return gather(pieces, shape, "Give a folder to write them to with --out.")
        folders = [write_folder(piece, work / str(number)) for number, piece in enumerate(pieces)]
        return read_folder(write_pieces(StoredPieces(folders), out))
