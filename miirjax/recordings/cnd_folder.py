"""Which files make up a data set in the Continuous-event Neural Data format, CND."""

import re
from pathlib import Path
from typing import NamedTuple

from miirjax.errors import InputError, listing
from miirjax.recordings.collection import in_natural_order

_SUBJECT_FILE = re.compile(r"(?P<prefix>(?!\.).*?)dataSub(?:ject)?[-_]?(?P<subject>.*)\.mat", re.IGNORECASE)
_STIMULUS_FILE = re.compile(r"dataStim[-_]?(?P<subject>.*)\.mat", re.IGNORECASE)


class SubjectFiles(NamedTuple):
    """`processed` is a copy under a prefix such as `pre_`, which the format's own scripts save."""

    subject: str
    neural: Path
    stimuli: Path | None
    processed: bool
    skipped: list[Path]


def cnd_subjects(path: Path) -> list[SubjectFiles]:
    """The subjects of a CND folder, of the folder that holds it, or of one subject's file. Empty for any other path."""
    if path.is_file():
        if _STIMULUS_FILE.fullmatch(path.name):
            raise InputError(f"{path} holds only the stimuli of a CND data set. Give its folder, {path.parent}.")
        return _with_stimuli([path]) if _SUBJECT_FILE.fullmatch(path.name) else []
    if files := _subject_files(path):
        return _with_stimuli(files)
    inner = [folder for folder in sorted(path.glob("*")) if "cnd" in folder.name.lower() and _subject_files(folder)]
    if len(inner) > 1:
        raise InputError(f"{path} holds several CND folders: {listing(inner)}. Give one of them.")
    return cnd_subjects(inner[0]) if inner else []


def _subject_files(folder: Path) -> list[Path]:
    return in_natural_order(file for file in folder.glob("*") if _SUBJECT_FILE.fullmatch(file.name))


def _with_stimuli(files: list[Path]) -> list[SubjectFiles]:
    names = {file: name for file in files if (name := _SUBJECT_FILE.fullmatch(file.name))}
    prefixes = sorted({name["prefix"] for name in names.values()})
    if len(prefixes) > 1 and prefixes[0]:
        pattern = files[0].with_name(f"{prefixes[0]}dataSub*.mat")
        raise InputError(f"{files[0].parent} holds several versions of the EEG. Name one, as in {pattern}.")
    skipped = [file for file, name in names.items() if name["prefix"] != prefixes[0]]
    stimuli = {
        name["subject"]: file for file in files[0].parent.iterdir() if (name := _STIMULUS_FILE.fullmatch(file.name))
    }
    return [
        SubjectFiles(
            subject=name["subject"] or "1",
            neural=file,
            stimuli=stimuli.get(name["subject"]) or stimuli.get(""),
            processed=bool(name["prefix"]),
            skipped=skipped,
        )
        for file, name in names.items()
        if file not in skipped
    ]
