"""Whose a file of epochs is, and from which session, by its name and header."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

_BIDS_SUBJECT = re.compile(r"(?<![a-z])sub-([a-z0-9]+)", re.IGNORECASE)
# The clearer words come first. A P300 is nobody.
_NUMBERED_SUBJECTS = [
    re.compile(rf"(?<![a-z])(?!p[1-6]00(?!\d))(?:{words})[-_ ]?\d+", re.IGNORECASE)
    for words in ("subject|subj|sub|participant|pp|vp", "p|s")
]
_PART = re.compile(r"(?<![a-z])(?:(run|block|session|ses|sess|part|day)[-_ ]?\d+|(ses|task|run)-[a-z0-9]+)", re.I)
_ENDING = re.compile(r"[-_. ]*(epo(chs?)?)?\.(fif|fif\.gz|set)$", re.IGNORECASE)
_ENTITIES = {"ses": "session", "task": "task", "run": "run"}
_NOBODY = ("", "0", "x", "n/a", "none", "anonymous", "mne_anonymize")


class Named(NamedTuple):
    """A subject, and where the name was found."""

    subject: str
    basis: str


def stated_subject(path: Path | None, subject_info: Mapping[str, Any] | None) -> Named | None:
    """`sub-07` in the file's name or its folders, or else the header's subject, or else a name such as `S07`."""
    if path is not None and (found := _BIDS_SUBJECT.search(path.name)):
        return Named(found[1], "the file's name")
    for folder in () if path is None else path.absolute().parents[:3]:
        if found := _BIDS_SUBJECT.fullmatch(folder.name):
            return Named(found[1], "the folder's name")
    for field in ("his_id", "id"):
        stated = str((subject_info or {}).get(field)).strip()
        if stated.casefold() not in _NOBODY:
            return Named(stated.removeprefix("sub-"), f"subject_info['{field}']")
    if path is not None and (numbered := numbered_subject(path)):
        return Named(numbered, "the file's name")
    return None


def numbered_subject(path: Path) -> str | None:
    """Such as `S07` or `participant12`, in the file's name or else as that of its folder."""
    in_name = [pattern.search(path.name) for pattern in _NUMBERED_SUBJECTS]
    as_folder = [pattern.fullmatch(path.absolute().parent.name) for pattern in _NUMBERED_SUBJECTS]
    return next((found[0] for found in (*in_name, *as_folder) if found), None)


def guessed_subject(path: Path) -> str:
    """The file's name without its run, block or session; if that leaves nothing, the name of its folder."""
    rest = _PART.sub("", _ENDING.sub("", path.name)).strip("-_. ")
    return rest or path.absolute().parent.name


def bids_labels(path: Path) -> dict[str, str]:
    """The session, task and run in a name such as `sub-01_ses-2_task-listen_epo.fif`."""
    found = re.findall(r"(?<![a-zA-Z])(ses|task|run)-([a-zA-Z0-9]+)", path.name)
    return {_ENTITIES[entity]: value for entity, value in found}
