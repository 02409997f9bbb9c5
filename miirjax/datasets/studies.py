"""The studies whose files are recognised by their content, and how each is loaded and prepared."""

import dataclasses
import functools
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from miirjax.datasets.nmedt import cleaned
from miirjax.datasets.nmedt import raw as nmedt_raw
from miirjax.datasets.openmiir import excerpt, layout
from miirjax.datasets.rhythm import reader as rwanda
from miirjax.datasets.study_files import choose_subjects
from miirjax.errors import InputError, listing
from miirjax.recordings.preparation import Job, Preparation, Quality, prepare_pieces
from miirjax.settings import Overrides, override
from miirjax.trials import Trials

_FINDERS = {
    "openmiir-excerpt": excerpt.excerpt_files,
    "nmedt": cleaned.song_files,
    "nmedt-raw": nmedt_raw.recordings,
    "openmiir": layout.recordings,
    "rhythm": rwanda.subject_folders,
}
_LOADERS = {"openmiir-excerpt": excerpt.read_excerpt, "nmedt": cleaned.read_cleaned, "rhythm": rwanda.read_rwanda}


def recognise(path: Path) -> str | None:
    """The study that a folder belongs to. Cleaned NMED-T comes before raw, and may be one song's file."""
    return next((study for study, find in _FINDERS.items() if find(path)), None)


def load_study(path: Path, study: str) -> Trials:
    if study not in _LOADERS:
        raise InputError(
            f"{path} holds raw recordings, which take minutes each to clean. "
            f"Run `miirjax prepare {path} --out DIR` once, and use DIR."
        )
    return _LOADERS[study](path)


def prepare_study(
    path: Path,
    out: Path | None,
    *,
    subjects: Sequence[str] | None = None,
    ica: bool = False,
    seed: int = 0,
    settings: Overrides | None = None,
) -> Preparation:
    """Run a study's own pipeline, one recording at a time.

    Args:
        subjects: Only these; OpenMIIR's P05 is included only if named.
        ica: Fit ICA even where the authors published a solution. Raw recordings get ICA by default.
        settings: What `--set` gives: the fields of `Settings` in `openmiir.raw` and `nmedt.raw`.
    """
    study = recognise(path)
    if study is None:
        raise InputError(f"{path} is not the folder of a known study. Give its recordings and a --window.")
    if study in _LOADERS:
        if ica or settings:
            raise InputError(f"{path} is stored as its authors used it. Leave out --ica and --set.")
        return prepare_pieces(_plain_jobs(path, study, subjects), out, {"study": study, "subjects": subjects or ()})
    from miirjax.datasets.openmiir import raw as openmiir_raw

    overrides = ({"ica": "fit"} if ica else {}) | dict(settings or {})
    with tempfile.TemporaryDirectory() as scratch:
        chosen: Any = override((openmiir_raw if study == "openmiir" else nmedt_raw).Settings(), overrides)
        if study == "openmiir":
            jobs, files = openmiir_raw.jobs(path, subjects, chosen, seed, out and Path(scratch))
        else:
            jobs, files = nmedt_raw.jobs(path, subjects, chosen, seed)
        sizes = {file.name: file.stat().st_size for file in files}
        return prepare_pieces(jobs, out, {"study": study, "seed": seed, "files": sizes} | dataclasses.asdict(chosen))


def _plain_jobs(path: Path, study: str, subjects: Sequence[str] | None) -> dict[str, Job]:
    if study == "nmedt":
        cleaned.song_shapes(path)
        files = cleaned.song_files(path)
        readers = {file.name: functools.partial(cleaned.read_song, file, n, subjects) for n, file in files.items()}
    elif study == "rhythm":
        folders = rwanda.subject_folders(path)
        chosen = choose_subjects(folders, subjects, path)
        return {folders[name].name: functools.partial(rwanda.read_subject, folders[name], name) for name in chosen}
    else:
        whole = excerpt.read_excerpt(path)
        chosen = choose_subjects(whole.table["subject"], subjects, path)
        readers = {listing(chosen): functools.partial(whole.select, where={"subject": chosen})}
    return {name: functools.partial(lambda name: (readers[name](), Quality(name)), name) for name in readers}
