"""The one-channel excerpt, and the raw recordings. Their pipeline needs MNE, so it is imported when it is used."""

import functools
from pathlib import Path

from miirjax.datasets.contract import Jobs, RawEdition, ReadyEdition, Subjects
from miirjax.datasets.openmiir import excerpt, layout
from miirjax.datasets.openmiir.settings import OpenmiirCleaning
from miirjax.datasets.study_files import choose_subjects, untouched
from miirjax.errors import listing


def _excerpt_jobs(path: Path, subjects: Subjects) -> Jobs:
    whole = excerpt.read_excerpt(path)
    chosen = choose_subjects(whole.table["subject"], subjects, path)
    return {listing(chosen): untouched(listing(chosen), functools.partial(whole.select, where={"subject": chosen}))}


def _raw_jobs(
    path: Path, subjects: Subjects, settings: OpenmiirCleaning, seed: int, scratch: Path | None
) -> tuple[Jobs, list[Path]]:
    from miirjax.datasets.openmiir import raw

    return raw.jobs(path, subjects, settings, seed, scratch)


EDITIONS = (
    ReadyEdition("openmiir-excerpt", excerpt.excerpt_files, excerpt.read_excerpt, _excerpt_jobs, rank=10),
    RawEdition("openmiir", layout.recordings, OpenmiirCleaning(), _raw_jobs, rank=40),
)
