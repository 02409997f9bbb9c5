"""What the studies' readers share: finding files, choosing subjects, and telling simulated files from real ones."""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from miirjax.cores import free_memory_bytes
from miirjax.errors import InputError, unknown, warn
from miirjax.recordings.preparation import Quality, RecordingJob
from miirjax.storage import guards
from miirjax.storage.joining import outline
from miirjax.trial_data import TrialData

Prepared = TypeVar("Prepared", bound=TrialData | None)

SIMULATION_RECORD = "simulated.json"


def matching(folder: Path, pattern: str) -> dict[Path, re.Match[str]]:
    """The entries of a folder whose whole name matches, whatever its letter case, in order."""
    entries = sorted(folder.iterdir()) if folder.is_dir() else []
    return {path: match for path in entries if (match := re.fullmatch(pattern, path.name, re.IGNORECASE))}


def first_match(folder: Path, pattern: str) -> Path | None:
    return next(iter(matching(folder, pattern)), None)


def choose_subjects(found: Iterable[str], wanted: Sequence[str] | None, where: Path | str) -> list[str]:
    """The wanted subjects, who may be given by number alone; by default all."""
    by_number = {int(name[1:]): name for name in found}
    if not wanted:
        return sorted(by_number.values())
    chosen = set()
    for name in wanted.split(",") if isinstance(wanted, str) else wanted:
        number = re.fullmatch(r"[a-z]*(\d+)", str(name).strip(), re.IGNORECASE)
        if not number or int(number[1]) not in by_number:
            raise unknown("subject", name, sorted(by_number.values()), str(where))
        chosen.add(by_number[int(number[1])])
    return sorted(chosen)


def origin(dataset: str, file: Path) -> dict[str, Any]:
    """The provenance of a study's file, which is a simulator's if its record lies in a folder just above."""
    for record in (folder / SIMULATION_RECORD for folder in file.absolute().parents[:3]):
        if record.is_file():
            with guards.reading(record, "the record of a simulation"):
                stored = json.loads(record.read_bytes())
                if stored["dataset"] == dataset:
                    return stored
    return {"dataset": dataset}


def with_cautions(trials: Prepared, quality: Quality) -> tuple[Prepared, Quality]:
    """Warn of a recording's cautions now, and in every report made from its trials."""
    for caution in quality.cautions:
        warn(caution)
    if trials is not None and quality.cautions:
        trials.provenance["warnings"] = [*trials.provenance.get("warnings", ()), *quality.cautions]
    return trials, quality


def untouched(name: str, read: Callable[[], TrialData]) -> RecordingJob:
    """The job of trials that need no cleaning."""
    return lambda: (read(), Quality(name))


def gather(pieces: Iterable[TrialData], shape: tuple[int, int, int], advice: str) -> TrialData:
    """Join pieces with the same channels as they arrive, so that only one is in memory beside the result."""
    if (n_bytes := 4 * int(np.prod(shape))) > free_memory_bytes():
        raise InputError(f"The trials take {n_bytes / guards.GIB:.1f} GiB, more memory than is free. {advice}")
    signals, placed, row = np.zeros(shape, np.float32), [], 0
    for piece in pieces:
        place = signals[row : row + len(piece), :, : piece.signals.shape[2]]
        place[:] = piece.signals
        placed.append(piece.replace(signals=place))
        row += len(piece)
    return outline(placed).replace(signals=signals[:row, :, : max(piece.signals.shape[2] for piece in placed)])
