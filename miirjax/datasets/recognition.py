"""Recognise a study's files by their content, and load or prepare them as its folder says."""

import dataclasses
import tempfile
from pathlib import Path

from miirjax.datasets.contract import RawEdition, ReadyEdition, Subjects
from miirjax.datasets.studies import import_part, studies_with
from miirjax.errors import InputError
from miirjax.recordings.preparation import Preparation, prepare_pieces
from miirjax.settings import Overrides, override
from miirjax.trial_data import TrialData


def editions() -> dict[str, ReadyEdition | RawEdition]:
    """Every study's editions by name, in the order in which they are tried."""
    found = [edition for study in studies_with("editions") for edition in import_part(study, "editions").EDITIONS]
    return {edition.name: edition for edition in sorted(found, key=lambda edition: edition.rank)}


def recognise(path: Path) -> str | None:
    """The name of the edition that a folder or file belongs to."""
    return next((name for name, edition in editions().items() if edition.find(path)), None)


def refuse_lookalikes(path: Path) -> None:
    """Refuse by name the files of a dataset that could be taken for a known study's."""
    for study in studies_with("editions"):
        for refuse in getattr(import_part(study, "editions"), "LOOKALIKES", ()):
            refuse(path)


def load_study(path: Path, study: str) -> TrialData:
    if isinstance(edition := editions()[study], RawEdition):
        raise InputError(
            f"{path} holds raw recordings, which take minutes each to clean. "
            f"Run `miirjax prepare {path} --out DIR` once, and use DIR."
        )
    return edition.read(path)


def prepare_study(
    path: Path,
    out: Path | None,
    *,
    subjects: Subjects = None,
    ica: bool = False,
    seed: int = 0,
    settings: Overrides | None = None,
) -> Preparation:
    """Run a study's own pipeline, one recording at a time.

    Args:
        subjects: Only these; whom the authors left out is included only if named.
        ica: Fit ICA even where the authors published a solution. Raw recordings get ICA by default.
        settings: What `--set` gives: the fields of the edition's settings.
    """
    study = recognise(path)
    if study is None:
        raise InputError(f"{path} is not the folder of a known study. Give its recordings and a --window.")
    if isinstance(edition := editions()[study], ReadyEdition):
        if ica or settings:
            raise InputError(f"{path} is stored as its authors used it. Leave out --ica and --set.")
        return prepare_pieces(edition.jobs(path, subjects), out, {"study": study, "subjects": subjects or ()})
    chosen = override(edition.settings, ({"ica": "fit"} if ica else {}) | dict(settings or {}))
    with tempfile.TemporaryDirectory() as scratch:
        jobs, files = edition.jobs(path, subjects, chosen, seed, out and Path(scratch))
        sizes = {file.name: file.stat().st_size for file in files}
        return prepare_pieces(jobs, out, {"study": study, "seed": seed, "files": sizes} | dataclasses.asdict(chosen))
