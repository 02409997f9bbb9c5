"""Recognise what a path holds and read it as `Trials`."""

import os
from pathlib import Path

from miirjax.datasets.recognition import load_study, recognise
from miirjax.errors import InputError
from miirjax.storage import guards
from miirjax.storage.folder import read_folder
from miirjax.storage.npz import read_npz
from miirjax.trial_data import TrialData
from miirjax.trials import Trials, as_trials

_EPOCHS_SUFFIXES = (".fif", ".fif.gz", ".set")


def load(path: str | os.PathLike) -> Trials:
    """Read a trials folder, an `.npz` file, epochs from MNE, EEGLAB or FieldTrip, or the folder of a known dataset."""
    path = Path(path).expanduser()
    if not path.is_dir():
        guards.require_file(path)
    return as_trials(_read(path), path)


def _read(path: Path) -> TrialData:
    if (path / "dataset.json").is_file():
        return read_folder(path)
    if path.suffix.lower() == ".npz":
        return read_npz(path)
    if study := recognise(path):
        return load_study(path, study)
    if path.is_file() and path.name.lower().endswith(_EPOCHS_SUFFIXES):
        from miirjax.recordings.epochs import read_epochs

        return read_epochs(path)
    if path.is_file() and path.suffix.lower() == ".mat":
        from miirjax.recordings.fieldtrip import read_fieldtrip

        return read_fieldtrip(path)
    raise _unknown(path)


def _unknown(path: Path) -> InputError:
    if (path / ".unfinished").is_dir():
        return InputError(f"{path} is not finished. Run the same `miirjax prepare` again to resume it.")
    if (path / "signals.npy").exists():
        return InputError(f"{path} has lost its dataset.json. Restore it, or prepare the trials again.")
    if path.name in ("signals.npy", "trials.csv", "dataset.json"):
        return InputError(f"{path} is one part of a trials folder. Give the folder, {path.parent}.")
    if (path / "results.json").is_file():
        return InputError(f"{path} is a run folder, not data. Give the data that the run was made from.")
    return InputError(
        f"{path} is not a trials folder, an .npz file, an MNE epochs file or a known dataset. "
        "Cut a continuous recording into trials with `miirjax prepare`."
    )
