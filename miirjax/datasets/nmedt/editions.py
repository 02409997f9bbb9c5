"""The cleaned songs, and the raw sessions. Their pipeline needs MNE, so it is imported when it is used."""

import functools
from pathlib import Path

from miirjax.datasets.contract import Jobs, RawEdition, ReadyEdition, Subjects
from miirjax.datasets.nmedt import cleaned
from miirjax.datasets.nmedt.settings import NmedtCleaning
from miirjax.datasets.nmedt.sisters import refuse_nmedh
from miirjax.datasets.study_files import matching, untouched


def _song_jobs(path: Path, subjects: Subjects) -> Jobs:
    cleaned.song_shapes(path)  # Damage to any file shows before long work.
    return {
        file.name: untouched(file.name, functools.partial(cleaned.read_song, file, stimulus, subjects))
        for stimulus, file in cleaned.song_files(path).items()
    }


def _sessions(folder: Path) -> dict[Path, tuple[str, int]]:
    """Each raw file's subject and session."""
    pattern = r"(\d\d)_([12])_raw\.mat"
    found = matching(folder, pattern) or matching(folder / "raw", pattern)
    return {file: (f"S{name[1]}", int(name[2])) for file, name in found.items()}


def _raw_jobs(
    path: Path, subjects: Subjects, settings: NmedtCleaning, seed: int, _scratch: Path | None
) -> tuple[Jobs, list[Path]]:
    from miirjax.datasets.nmedt import raw

    return raw.jobs(_sessions(path), path, subjects, settings, seed)


EDITIONS = (
    ReadyEdition("nmedt", cleaned.song_files, cleaned.read_cleaned, _song_jobs, rank=20),
    RawEdition("nmedt-raw", _sessions, NmedtCleaning(), _raw_jobs, rank=30),
)
LOOKALIKES = (refuse_nmedh,)
