"""Trials from a NumPy archive."""

import zipfile
from pathlib import Path

import numpy as np

from miirjax.errors import InputError, listing
from miirjax.trials import Trials


def read_npz(path: Path) -> Trials:
    """Read `signals`, `sfreq`, optional `channels` and `lengths`, and one label column per other array."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive)
    except (ValueError, OSError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not a readable .npz file: {error}") from None
    for name in ("signals", "sfreq"):
        if name not in arrays:
            raise InputError(f"{path} has no array '{name}', only {listing(arrays)}. Save it under that name.")
    arrays = {name: np.char.decode(a, "utf-8") if a.dtype.kind == "S" else a for name, a in arrays.items()}
    signals, sfreq = arrays.pop("signals"), arrays.pop("sfreq")
    channels, lengths = arrays.pop("channels", None), arrays.pop("lengths", None)
    table = {name: array for name, array in arrays.items() if array.shape == signals.shape[:1]}
    try:
        return Trials(signals, sfreq.item(), table, channels=channels, lengths=lengths)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
