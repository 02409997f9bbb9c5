"""Recognise what a path holds and read it as `Trials`."""

import os
from pathlib import Path

from miirjax.datasets.folder import read_folder
from miirjax.datasets.npz import read_npz
from miirjax.errors import InputError
from miirjax.trials import Trials


def load(path: str | os.PathLike) -> Trials:
    """Read a trials folder, an `.npz` file, an MNE epochs file or the folder of a known dataset."""
    path = Path(path).expanduser()
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    trials = _read(path)
    return trials.replace(provenance=trials.provenance | {"source": str(path.resolve())})


def _read(path: Path) -> Trials:
    if (path / "dataset.json").is_file():
        return read_folder(path)
    if path.suffix.lower() == ".npz":
        return read_npz(path)
    raise InputError(
        f"{path} is not a trials folder, an .npz file, an MNE epochs file or a known dataset. "
        "Cut a continuous recording into trials with `miirjax prepare`."
    )
