"""Taps, ratings and demographics. Each reader takes its file or the study's folder."""

import os
import re
import tempfile
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from miirjax.datasets.nmedt import design
from miirjax.datasets.study_files import first_match, matching, origin
from miirjax.errors import InputError, listing, warn
from miirjax.recordings.taps import QUESTIONS
from miirjax.storage import guards
from miirjax.storage.matlab import as_list, read_variables, require_variables
from miirjax.storage.times import read_times

RATINGS, DEMOGRAPHICS = "behavioralRatings.mat", "participantInfo.mat"
FIELDS = {"age": "age", "nYearsTraining": "training_years", "weeklyListening": "listening_h_per_week"}
_TAP_TEXT, _TAP_MAT = r"(\d{3})_(0[1-9]|10)\.txt", r"TapIt\.mat"

Taps = dict[tuple[str, int], np.ndarray]


def read_tapping(path: str | os.PathLike) -> pd.DataFrame:
    """One row a tap: `subject`, `stimulus`, `tempo` and `time_s` from the start of the excerpt.

    `path` may also be `TapIt.zip` or the folder of text files. `attrs` holds the provenance.
    """
    source = _tap_source(Path(path).expanduser())
    taps = _zipped_taps(source) if source.suffix.lower() == ".zip" else _unpacked_taps(source)
    tables = [
        pd.DataFrame({"subject": subject, "stimulus": song, "tempo": design.SONGS[song].tempo, "time_s": times_s})
        for (subject, song), times_s in sorted(taps.items())
    ]
    if not any(map(len, tables)):
        raise InputError(f"{source} holds no taps of NMED-T's participants. Download TapIt.zip again.")
    subjects, songs = (sorted(set(keys)) for keys in zip(*taps, strict=True))
    if absent := [f"{s} to song {song}" for s in subjects for song in songs if not len(taps.get((s, song), ()))]:
        warn(f"{source} has no taps of {listing(absent)}.")
    table = pd.concat(tables, ignore_index=True)
    table.attrs = origin("nmedt", source) | {"source": str(source.resolve())}
    return table


def read_ratings(path: str | os.PathLike) -> pd.DataFrame:
    """One row for each subject and stimulus: `familiarity` and `enjoyment`, from 1 to 9."""
    file = _file(Path(path), RATINGS)
    shape = require_variables(file, "behavioralRatings")["behavioralRatings"]
    if shape[1:] != (len(design.SONGS), len(QUESTIONS)) or shape[0] > len(design.SUBJECTS):
        raise InputError(f"{file} holds {shape} ratings, not NMED-T's (20, 10, 2). Download it again.")
    ratings = np.reshape(read_variables(file, "behavioralRatings")["behavioralRatings"], (-1, len(QUESTIONS)))
    if not np.isin(ratings, range(1, 10)).all():
        raise InputError(f"{file} holds ratings other than 1 to 9. Download it again.")
    rows = pd.MultiIndex.from_product([design.SUBJECTS[: shape[0]], design.SONGS], names=["subject", "stimulus"])
    return pd.DataFrame(ratings.astype(int), rows, list(QUESTIONS)).reset_index()


def read_demographics(path: str | os.PathLike) -> pd.DataFrame:
    """One row a subject: `age`, `training_years` and `listening_h_per_week`."""
    file = _file(Path(path), DEMOGRAPHICS)
    people = read_variables(file, "participantInfo")["participantInfo"]
    with guards.reading(file, "NMED-T's participant table"):
        numbers = {name: np.array(people[field], float, ndmin=1) for field, name in FIELDS.items()}
        return pd.DataFrame({"subject": as_list(people["id"])} | numbers)


def with_behaviour(table: pd.DataFrame, folder: Path) -> pd.DataFrame:
    """Add the ratings and demographics that lie in a folder."""
    if first_match(folder, RATINGS):
        table = table.merge(read_ratings(folder), "left", on=["subject", "stimulus"])
    if first_match(folder, DEMOGRAPHICS):
        table = table.merge(read_demographics(folder).drop_duplicates("subject"), "left", on="subject")
    return table


def _file(path: Path, name: str) -> Path:
    path = path.expanduser()
    return (first_match(path, name) or path / name) if path.is_dir() else path


def _tap_source(path: Path) -> Path:
    if not path.is_dir() or matching(path, _TAP_TEXT):
        return path
    for pattern in (_TAP_MAT, "TapIt", r"TapIt\.zip"):
        if found := first_match(path, pattern):
            return _tap_source(found)
    raise InputError(f"{path} has no TapIt.zip, TapIt.mat or tap files such as 002_01.txt. Give NMED-T's folder.")


def _unpacked_taps(source: Path) -> Taps:
    if not source.is_dir():
        return _mat_taps(source)
    taps = {}
    for path, name in matching(source, _TAP_TEXT).items():
        # The text files also cover two people who are absent from the EEG.
        if (subject := f"S{int(name[1]):02d}") in design.SUBJECTS:
            taps[subject, 20 + int(name[2])] = read_times(path) if path.stat().st_size else np.empty(0)
    return taps


def _mat_taps(path: Path) -> Taps:
    shape = require_variables(path, "allTappedResponse")["allTappedResponse"]
    if shape[1:] != (len(design.SONGS),) or shape[0] > len(design.SUBJECTS):
        raise InputError(f"{path} holds {shape} trials of tapping, not NMED-T's (20, 10). Download it again.")
    cells = as_list(read_variables(path, "allTappedResponse")["allTappedResponse"])
    keys = [(subject, song) for song in design.SONGS for subject in design.SUBJECTS[: shape[0]]]
    with guards.reading(path, "NMED-T's taps"):
        return {key: np.array(cell, float, ndmin=1) for key, cell in zip(keys, cells, strict=True)}


def _zipped_taps(path: Path) -> Taps:
    """Only members with a known name are unpacked, and never under the folders that the archive gives them."""
    kind = "a zip archive"
    with guards.open_archive(path, kind, guards.MOST_TABLE_BYTES) as archive, tempfile.TemporaryDirectory() as scratch:
        with guards.reading(path, kind):
            for member in archive.namelist():
                if re.fullmatch(f"{_TAP_TEXT}|{_TAP_MAT}", name := PurePosixPath(member).name, re.IGNORECASE):
                    Path(scratch, name).write_bytes(archive.read(member))
        try:
            return _unpacked_taps(_tap_source(Path(scratch)))
        except InputError as error:
            raise InputError(str(error).replace(scratch, str(path))) from None
