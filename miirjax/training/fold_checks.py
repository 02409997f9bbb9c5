"""What a script's data and folds must be, before any fit."""

from collections.abc import Iterable

import jax
import numpy as np
from jaxtyping import Float, Int, PyTree

from miirjax.errors import InputError, listing, warn
from miirjax.training.inner_folds import TrainingFold

# A recording changes at nearly every sample, unlike a train of onsets, which may end in silence.
_LEAST_CHANGING = 0.9
_LEAST_PADDING = 3


def training_rows(fold: TrainingFold, n_rows: int) -> Int[np.ndarray, " row"]:
    rows = np.asarray(fold.train)
    place = f"Fold '{fold.name}' of {fold.group}"
    if not len(rows):
        raise InputError(f"{place} has no trial to train on.")
    # JAX would silently read the nearest row instead of one that does not exist.
    if rows.dtype.kind not in "iu" or not ((rows >= 0) & (rows < n_rows)).all():
        raise InputError(f"{place} must list rows from 0 to {n_rows - 1}. Make the folds from these same trials.")
    if np.isin(fold.test, rows).any():
        raise InputError(f"{place} tests trials that it trains on. Methods take whole trials: use leave-out:COLUMN.")
    return rows


def require_seeds(seeds: Iterable[int]) -> list[int]:
    listed = list(seeds) if isinstance(seeds, Iterable) else []
    whole = all(isinstance(seed, int | np.integer) for seed in listed)
    if not listed or not whole or len(set(listed)) < len(listed):
        raise InputError(f"seeds must be different whole numbers, such as range(5), not {seeds!r}.")
    return [int(seed) for seed in listed]


def require_finite(data: PyTree, rows: Int[np.ndarray, " row"]) -> None:
    for path, array in jax.tree.leaves_with_path(data):
        if broken := [row for row in rows if not np.isfinite(array[row]).all()]:
            place = f" in data{jax.tree_util.keystr(path)}" if path else ""
            raise InputError(
                f"Trials {listing(broken)} have NaN or infinite samples{place}. Repair them, or leave them out of "
                "the folds; fit_folds leaves out those labelled -1."
            )


def warn_of_padding(data: PyTree, rows: Int[np.ndarray, " row"]) -> None:
    """Where each stimulus has its own length, a model names it from where the padding starts."""
    for array in jax.tree.leaves(data):
        if array.dtype.kind != "f" or not _holds_signals(array):
            continue
        lengths = {_unpadded_length(array[row]) for row in rows}
        if len(lengths) > 1:
            warn(
                f"The trials are padded at their ends, and hold from {min(lengths)} to {max(lengths)} samples. A model "
                "can tell them apart by length alone. Cut them to one length, as methods.preprocess(trials) does."
            )


def _holds_signals(array: np.ndarray) -> bool:
    return array.ndim >= 2 and array.shape[-1] > 4 * _LEAST_PADDING


def _unpadded_length(trial: Float[np.ndarray, "... time"]) -> int:
    """Padding stays flat when a trial is centred or scaled."""
    n_times = trial.shape[-1]
    if not (trial[..., -_LEAST_PADDING:] == trial[..., -1:]).all():
        return n_times
    changes = (trial[..., 1:] != trial[..., :-1]).reshape(-1, n_times - 1).any(axis=0)
    length = int(np.flatnonzero(changes).max(initial=-1)) + 1
    recorded = length > 2 * _LEAST_PADDING and changes[:length].mean() >= _LEAST_CHANGING
    return length if recorded else n_times
