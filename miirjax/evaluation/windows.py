"""How often a short window of EEG is matched with the right stretch of sound."""

import numpy as np
from jaxtyping import Bool, Float, Int

TASKS = ("identification", "another song", "the same song")
_TIE = 1e-6


def window_marks(
    observed: Float[np.ndarray, "trial component time"],
    expected: Float[np.ndarray, "sound component time"],
    heard: Int[np.ndarray, " trial"],
    rivals: Bool[np.ndarray, "trial sound"],
    songs: Int[np.ndarray, " sound"],
    size: int,
) -> Float[np.ndarray, "trial task"]:
    """The share of each trial's windows that are right in each of `TASKS`; NaN where there is no mismatch.

    Windows of `size` samples follow each other without overlap. To be identified, the heard sound must beat all
    `rivals` in that window. Otherwise it meets one mismatch at a time, and a tie counts half: each rival from another
    song in that window, or the heard sound in each other window.
    """
    eeg, sounds = _windows(observed, size), _windows(expected, size)
    marks, elsewhere = np.empty((len(eeg), len(TASKS))), ~np.eye(eeg.shape[1], dtype=bool)
    for row, (trial, own, others) in enumerate(zip(eeg, heard, rivals, strict=True)):
        r = np.einsum("wd,swd->sw", trial, sounds)
        marks[row] = (
            (r[own] > r[others]).all(axis=0).mean(),
            _wins(r[own] - r[others & (songs != songs[own])]),
            _wins((r[own, :, None] - trial @ sounds[own].T)[elsewhere]),
        )
    return marks


def _windows(signals: Float[np.ndarray, "item component time"], size: int) -> Float[np.ndarray, "item window value"]:
    """Centred and of unit length, so that a product is a correlation."""
    count = signals.shape[2] // size
    cut = signals[..., : count * size].reshape(*signals.shape[:2], count, size).swapaxes(1, 2).astype(float)
    flat = (cut - cut.mean(axis=3, keepdims=True)).reshape(len(signals), count, -1)
    return flat / np.linalg.norm(flat, axis=2, keepdims=True).clip(1e-30)


def _wins(margins: np.ndarray) -> float:
    return float(np.where(np.abs(margins) < _TIE, 0.5, margins > 0).mean()) if margins.size else np.nan
