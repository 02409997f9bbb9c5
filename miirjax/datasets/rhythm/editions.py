"""The recordings as their authors keep them: a folder for each subject."""

import functools
from pathlib import Path

from miirjax.datasets.contract import Jobs, ReadyEdition, Subjects
from miirjax.datasets.rhythm.reader import read_rwanda, read_subject, subject_folders
from miirjax.datasets.study_files import choose_subjects


def _jobs(path: Path, subjects: Subjects) -> Jobs:
    folders = subject_folders(path)
    chosen = choose_subjects(folders, subjects, path)
    return {folders[name].name: functools.partial(read_subject, folders[name], name) for name in chosen}


EDITIONS = (ReadyEdition("rhythm", subject_folders, read_rwanda, _jobs),)
