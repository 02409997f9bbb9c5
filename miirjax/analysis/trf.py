"""The fits of `trf`: one for each listener and condition, with its songs dealt into folds."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from miirjax.analysis.identification import Listening
from miirjax.errors import InputError, listing
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.splits import Fold, Rows, rows_by_value
from miirjax.inputs.cutting import filtered
from miirjax.methods.responses import Listener, TrfSettings

_LEAST_SONGS = 3


class Fit(NamedTuple):
    """One listener's trials of one condition. `condition` is empty unless conditions are fitted apart.

    Attributes:
        song_sets: For each fold, a number that other listeners' folds of the same songs have too.
    """

    listener: str
    condition: str
    rows: Rows
    fold: Int[np.ndarray, " row"]
    song_sets: Int[np.ndarray, " fold"]


def plan_fits(listening: Listening, chosen: TrfSettings) -> tuple[list[Fit], list[Finding]]:
    """A song, in all its versions, lies in one fold."""
    trials = listening.trials
    design = listening.design
    column = design.songs.name
    names, songs = np.unique(trials.labels(column), return_inverse=True)
    listeners = rows_by_value(trials.labels("subject"))
    for listener, rows in listeners.items():
        if len(own := np.unique(songs[rows])) < _LEAST_SONGS:
            raise InputError(
                f"Subject {listener} of {trials.source} heard only {listing(names[own])} ({column}). It takes three to "
                "fit, choose penalties and test. Leave the subject out, or cut long pieces into stimuli of their own."
            )

    def fits(conditions: np.ndarray) -> list[Fit]:
        return [
            Fit(listener, str(condition), rows, *_deal(songs[rows], chosen))
            for listener, own in listeners.items()
            for condition, rows in rows_by_value(conditions, own).items()
        ]

    pooled = fits(np.full(len(trials), ""))
    if not (chosen.by_condition and design.conditions):
        return pooled, []
    apart = fits(np.array([str(cell) for cell in trials.table[design.conditions.name]]))
    if not (few := [fit for fit in apart if len(fit.song_sets) < _LEAST_SONGS]):
        return apart, []
    evidence = (
        f"The conditions are fitted as one, because subject {few[0].listener} heard fewer than three songs in "
        f"'{few[0].condition}'. A response may come from one condition alone."
    )
    remedy = "Choose trials with --where, or pool on purpose with --set by_condition=false."
    return pooled, [Finding("pooled-conditions", evidence, remedy)]


def _deal(songs: Int[np.ndarray, " row"], chosen: TrfSettings) -> tuple[np.ndarray, np.ndarray]:
    """Each row's fold, and each fold's set of songs."""
    own, codes = np.unique(songs, return_inverse=True)
    sets, fold = np.unique(songs % chosen.folds, return_inverse=True)
    # Listeners who missed some songs must still hold out the same ones together.
    if chosen.over_songs and len(own) > chosen.folds and len(sets) >= _LEAST_SONGS:
        return fold, sets
    return codes % chosen.folds, own[: chosen.folds] % chosen.folds


def held_out_folds(fits: list[Fit]) -> list[Fold]:
    return [
        Fold(fit.listener, f"{fit.listener}+{number}", fit.rows[fit.fold != number], fit.rows[fit.fold == number])
        for fit in fits
        for number in range(len(fit.song_sets))
    ]


def listener_job(
    listening: Listening, fit: Fit, chosen: TrfSettings, size: tuple[int, int, int], factor: float
) -> Listener:
    """Made when its turn comes, so that the filtered EEG of all listeners is never in memory."""
    own = filtered(listening.trials.select(fit.rows), chosen.band_hz, chosen.sfreq)
    eeg = np.zeros(size, np.float32)
    kept = own.signals[..., : size[2]]
    np.multiply(kept, factor, out=eeg[: len(own), :, : kept.shape[2]])
    parts = own.lengths.clip(0, size[2]), listening.heard[fit.rows], fit.fold, own.mask
    return Listener(eeg, *(np.pad(part, [(0, size[0] - len(own)), (0, 0)][: part.ndim]) for part in parts))
