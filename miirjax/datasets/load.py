"""Recognise what a path or an object holds and read it as `Trials`."""

import glob
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import GeneratorType
from typing import TYPE_CHECKING, Any, TypeAlias, Union

from miirjax.datasets.recognition import load_study, recognise, refuse_lookalikes
from miirjax.errors import InputError
from miirjax.progress import tracked
from miirjax.recordings.cnd_folder import cnd_subjects
from miirjax.recordings.collection import Piece, collected, epoch_files, in_natural_order
from miirjax.storage import guards
from miirjax.storage.folder import read_folder
from miirjax.storage.npz import read_npz
from miirjax.trial_data import TrialData
from miirjax.trials import Trials, as_trials

if TYPE_CHECKING:
    import mne

OneSource: TypeAlias = Union[Trials, str, os.PathLike, "mne.BaseEpochs"]
Data: TypeAlias = OneSource | Sequence[OneSource] | Mapping[Any, OneSource]

_EPOCHS_SUFFIXES = (".fif", ".fif.gz", ".set")


def load(path: Data) -> Trials:
    """Read trials from wherever they are.

    Args:
        path: A trials folder, an `.npz` file, `mne.Epochs`, an epochs file of MNE, EEGLAB or FieldTrip, a folder of
            epochs files, a CND folder, or the folder of a known dataset. A list of these is joined, as is a dict from
            each subject to one of them.
    """
    if isinstance(path, Trials):
        return path
    if isinstance(path, str | os.PathLike):
        return _load_path(Path(path).expanduser())
    if isinstance(path, Mapping):
        pieces = [_piece(item, str(subject))._replace(subject=subject) for subject, item in path.items()]
        return as_trials(collected(pieces))
    items = list(path) if isinstance(path, Sequence | GeneratorType | map) else [path]
    paths = [Path(item).expanduser() for item in items if isinstance(item, str | os.PathLike)]
    if len(paths) == len(items) == 1:
        return _load_path(paths[0])
    if len(paths) == len(items):
        return as_trials(_read_files(paths), paths)
    names = [f"item {number}" for number in range(1, len(items) + 1)] if len(items) > 1 else ["the epochs"]
    return as_trials(collected([_piece(item, name) for item, name in zip(items, names, strict=True)]))


def _load_path(path: Path) -> Trials:
    # The Windows shell leaves wildcards to the program.
    if not path.exists() and (matches := glob.glob(str(path))):  # noqa: PTH207
        return load(in_natural_order(map(Path, matches)))
    return as_trials(_read(path), path)


def _piece(item: OneSource, name: str) -> Piece:
    if isinstance(item, Trials):
        return Piece(item, name)
    if isinstance(item, str | os.PathLike):
        path = Path(item).expanduser()
        return Piece(_read(path), str(path), path)
    from miirjax.recordings.epochs import epochs_piece

    return epochs_piece(item, name)


def _read_files(paths: Sequence[Path]) -> TrialData:
    if paths and all(path.is_file() and cnd_subjects(path) for path in paths):
        from miirjax.recordings.cnd import read_cnd

        return read_cnd([subject for path in paths for subject in cnd_subjects(path)])
    return collected([_piece(path, str(path)) for path in tracked(paths, "Reading files")])


def _read(path: Path) -> TrialData:
    if not path.is_dir():
        guards.require_file(path)
    if (path / "dataset.json").is_file():
        return read_folder(path)
    if path.suffix.lower() == ".npz":
        return read_npz(path)
    refuse_lookalikes(path)
    if study := recognise(path):
        return load_study(path, study)
    if path.is_file() and path.name.lower().endswith(_EPOCHS_SUFFIXES):
        from miirjax.recordings.epochs import read_epochs

        return read_epochs(path)
    if subjects := cnd_subjects(path):
        from miirjax.recordings.cnd import read_cnd

        return read_cnd(subjects)
    if path.is_file() and path.suffix.lower() == ".mat":
        from miirjax.recordings.fieldtrip import read_fieldtrip

        return read_fieldtrip(path)
    if path.is_dir() and (files := epoch_files(path)):
        return _read_files(files)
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
    for ending in ("*.npz", "*.mat"):
        if any(path.glob(ending)):
            return InputError(f"{path} is no known dataset. If its files hold trials, name them: {path / ending}.")
    return InputError(
        f"{path} is not a trials folder, an .npz file, an MNE epochs file or a known dataset. "
        "Cut a continuous recording into trials with `miirjax prepare`."
    )
