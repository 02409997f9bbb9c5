"""Several files or sets of epochs as one data set: which files they are, whose each is, and in what order."""

import collections
import itertools
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from miirjax.errors import InputError, listing
from miirjax.recordings.account import Account
from miirjax.recordings.subjects import bids_labels, guessed_subject, numbered_subject, stated_subject
from miirjax.storage.joining import join_unlike
from miirjax.trial_data import ONLY_SUBJECT, TrialData

_EPOCHS = re.compile(r"(?!\.).*epo.*\.fif(\.gz)?", re.IGNORECASE)
_MAYBE_EPOCHS = re.compile(r"(?!\.).*(\.set|(?<!raw|eeg|meg|eve|ica|ave|cov)\.fif(\.gz)?)", re.IGNORECASE)
# MNE splits a large file, and reads the later parts with the first.
_LATER_PART = re.compile(r"-\d+(?=\.fif)|(?<=_split-)(?!0*1_)\d+")
_DEEPEST_FOLDER = 3
_SHARE_OF_A_COPY = 0.9


class Piece(NamedTuple):
    """The trials of one file or object. `subject` is what the user says, whatever they hold."""

    trials: TrialData
    name: str
    path: Path | None = None
    subject: object = None


def epoch_files(folder: Path) -> list[Path]:
    """The files named as epochs in a folder or else in its subjects' folders; or else any FIF or EEGLAB file in it."""
    for depth in range(_DEEPEST_FOLDER + 1):
        named = [path for path in folder.glob("*/" * depth + "*.fif*") if _EPOCHS.fullmatch(path.name)]
        if found := named or [path for path in folder.iterdir() if _MAYBE_EPOCHS.fullmatch(path.name)]:
            return in_natural_order(path for path in found if not _is_later_part(path))
    return []


def in_natural_order(paths: Iterable[Path]) -> list[Path]:
    """With run2 before run10."""
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)))


def _is_later_part(path: Path) -> bool:
    first = _LATER_PART.sub(lambda number: "" if number[0].startswith("-") else "01", path.name)
    return first != path.name and path.with_name(first).exists()


def collected(pieces: Sequence[Piece]) -> TrialData:
    """The pieces in the order given. Where a subject has several, `order` runs on and `recording` names each."""
    if not pieces:
        raise InputError("There are no data to read: the list is empty.")
    if len(pieces) == 1 and pieces[0].subject is None:
        return pieces[0].trials
    paths = [piece.path.resolve() for piece in pieces if piece.path]
    if twice := [path for path, count in collections.Counter(paths).items() if count > 1]:
        raise InputError(f"{listing(twice)} is given twice. Give each file once.")
    account = Account("the data")
    subjects = _subjects(pieces, account)
    tables = [
        piece.trials.table.assign(subject=subject) if subject is not None else piece.trials.table
        for piece, subject in zip(pieces, subjects, strict=True)
    ]
    _caution_of_copies(pieces, tables, account)
    labelled = []
    trials_before: collections.Counter = collections.Counter()
    for piece, table, recording in zip(pieces, tables, _recording_names(pieces), strict=True):
        labels = {"recording": recording} | (bids_labels(piece.path) if piece.path else {})
        table = table.assign(**{name: value for name, value in labels.items() if name not in table})
        if "order" in table and pd.api.types.is_numeric_dtype(table["order"]):
            earlier = table["subject"].map(trials_before)
            # An order that the user has counted through all of a subject's files stays.
            if (table["order"] < earlier).any():
                table = table.assign(order=table["order"] + earlier)
            for subject, last in table.groupby("subject")["order"].max().items():
                trials_before[subject] = last + 1
        labelled.append(piece.trials.replace(table=table))
    joined = join_unlike(labelled)
    counts = joined.table["subject"].value_counts(sort=False)
    account.add("column", f"Subjects (trials): {listing((f'{name} ({count})' for name, count in counts.items()), 40)}.")
    return account.added_to(joined)


def _subjects(pieces: Sequence[Piece], account: Account) -> list[object]:
    """The subject of each piece; None where its own column holds."""
    subjects: list[object] = []
    guessed = []
    for number, piece in enumerate(pieces, 1):
        if piece.subject is not None or not _has_no_subject(piece):
            subjects.append(piece.subject)
        elif piece.path and (named := stated_subject(piece.path, None)):
            subjects.append(named.subject)
        else:
            subjects.append(guessed_subject(piece.path) if piece.path else f"S{number}")
            guessed.append(f"{Path(piece.name).name} as {subjects[-1]}")
    remedy = "If that is wrong, name the files as in sub-01_run-2-epo.fif, or give the metadata a column 'subject'."
    if guessed:
        account.caution(f"Nothing says whose the data are, so they are taken so: {listing(guessed, 6)}. {remedy}")
    by_header = [piece for piece in pieces if piece.path and piece.subject is None]
    headers = {subject for piece in by_header for subject in piece.trials.table["subject"]}
    names = {numbered_subject(piece.path) for piece in by_header if piece.path}
    if len(headers) == 1 < len(names) and all(subject is None for subject in subjects):
        account.caution(f"All files say that they are of subject {listing(headers)}, unlike their names. {remedy}")
    return subjects


def _has_no_subject(piece: Piece) -> bool:
    """Whether all that it has is the name that any trials get by default."""
    stated = piece.trials.provenance.get("subject_from")
    return not stated and bool((piece.trials.table["subject"] == ONLY_SUBJECT).all())


def _recording_names(pieces: Sequence[Piece]) -> list[str]:
    names = [Path(piece.name).name for piece in pieces]
    if len(set(names)) == len(names) or not all(piece.path for piece in pieces):
        return names
    whole = [Path(piece.name).resolve() for piece in pieces]
    return [path.relative_to(os.path.commonpath(whole)).as_posix() for path in whole]


def _caution_of_copies(pieces: Sequence[Piece], tables: Sequence[pd.DataFrame], account: Account) -> None:
    """A folder often holds each subject's epochs before and after clean-up, with the same events at the same times."""
    columns = ["subject", "stimulus", "onset_s"]
    events = {
        piece.name: set(table[columns].itertuples(index=False))
        for piece, table in zip(pieces, tables, strict=True)
        if set(columns) <= set(table)
    }
    copies = [
        f"{Path(first).name} and {Path(second).name}"
        for first, second in itertools.combinations(events, 2)
        if len(events[first] & events[second]) >= _SHARE_OF_A_COPY * min(len(events[first]), len(events[second]))
    ]
    if copies:
        account.caution(
            f"{listing(copies, 3)} have the same subject and the same events at the same times. If they are versions "
            "of one recording, give only one, or models are tested on their training."
        )
