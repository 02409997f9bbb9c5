"""Trials from a NumPy archive."""

from pathlib import Path

import numpy as np

from miirjax.errors import InputError, listing, warn
from miirjax.storage import guards
from miirjax.storage.units import check_units
from miirjax.trial_data import TrialData

_KIND = "an .npz file"
_MEANINGFUL = ("signals", "sfreq", "channels", "lengths", "subject")
_FOR_ALL_TRIALS = ("subject", "stimulus", "condition", "tempo", "meter", "cue_s")


def read_npz(path: Path) -> TrialData:
    """Read `signals`, `sfreq`, optional `channels` and `lengths`, and one label column per other array."""
    arrays = _read_arrays(path)
    for name in ("signals", "sfreq"):
        if name not in arrays:
            raise InputError(f"{path} has no array '{name}', only {listing(arrays)}. Save it under that name.")
    signals, sfreq = arrays.pop("signals"), arrays.pop("sfreq")
    if sfreq.dtype.kind not in "fiu" or len(np.unique(sfreq)) != 1:
        raise InputError(f"{path}: sfreq must be one number, not {listing(np.unique(sfreq))}. Save trials at one rate.")
    layout = {name: _vector(arrays.pop(name)) for name in ("channels", "lengths") if name in arrays}
    if signals.ndim != 3:
        raise InputError(
            f"{path}: signals must have the shape (trial, channel, time), not {signals.shape}. "
            "Give a single channel an axis of its own: signals[:, None]."
        )
    if "channels" not in layout and signals.shape[1] > signals.shape[2]:
        warn(f"{path} has {signals.shape[1]} channels of {signals.shape[2]} samples. Check that time is the last axis.")
    table = _label_columns(path, arrays, len(signals))
    try:
        trials = TrialData(signals, sfreq.flat[0], table, **layout)  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return check_units(trials, path)


def _read_arrays(path: Path) -> dict[str, np.ndarray]:
    arrays = {}
    with guards.open_archive(path, _KIND) as archive, guards.reading(path, _KIND):
        for member in archive.infolist():
            if not member.filename.endswith(".npy") or member.filename.startswith("__MACOSX"):
                continue
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as stream:
                dtype, n_bytes = guards.array_header(stream)
                if dtype.hasobject:
                    raise InputError(
                        f"{path}: '{name}' holds pickled Python objects, which are never loaded. Save text as "
                        "np.array(values, dtype=str), and pad unequal trials into one array with `lengths`."
                    )
                guards.require_within(path, n_bytes)
                guards.require_complete(path, n_bytes, member.file_size)
                stream.seek(0)
                array = np.lib.format.read_array(stream, allow_pickle=False)
            name = name.lower() if name.lower() in _MEANINGFUL else name
            if name in arrays:
                raise InputError(f"{path} has two arrays named '{name}'. Keep one.")
            arrays[name] = np.char.decode(array, "utf-8") if array.dtype.kind == "S" else array
    return arrays


def _label_columns(path: Path, arrays: dict[str, np.ndarray], n_trials: int) -> dict[str, np.ndarray]:
    table = {}
    for name, array in arrays.items():
        column = _vector(array)
        if column.shape == (n_trials,) and column.dtype.kind != "V":
            table[name] = column.astype(column.dtype.newbyteorder("="))
        elif name in _FOR_ALL_TRIALS and array.size == 1:
            table[name] = column.repeat(n_trials)
        elif name == "subject":
            raise InputError(f"{path}: subject has the shape {array.shape}. Give one for each of {n_trials} trials.")
        elif name in ("start_s", "tmin"):
            warn(f"{path}: '{name}' is ignored, and trials start at 0 s. Save Trials(..., start_s=) as a folder.")
        elif array.size > 1:
            warn(f"{path}: '{name}' is ignored, since it has the shape {array.shape} and there are {n_trials} trials.")
    return table


def _vector(array: np.ndarray) -> np.ndarray:
    """MATLAB's rows and columns as plain vectors."""
    return np.atleast_1d(array.squeeze())
