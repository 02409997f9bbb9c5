"""The inputs of each listener's response functions, and the tests over listeners."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from miirjax.analysis import identification
from miirjax.analysis.identification import Listening
from miirjax.audio.features import envelope, onset_strength
from miirjax.errors import InputError, listing
from miirjax.evaluation.familywise import familywise_p
from miirjax.evaluation.splits import Fold, Rows, rows_by_value
from miirjax.inputs.cutting import filtered
from miirjax.methods.responses import Listener, Stimuli, TrfSettings, draw_null
from miirjax.options.trf import TrfOptions
from miirjax.progress import tracked
from miirjax.report import trf as report
from miirjax.trials import Trials

_LEAST_SONGS = 3


def feature_layout(listening: Listening) -> tuple[list[str], list[str], tuple[int, ...]]:
    """The names of the features and of their columns, and each column's feature."""
    counts = [("audio envelope", 1), ("audio onsets", 1)] * bool(listening.waves) + list(listening.columns.items())
    inputs = [name if count == 1 else f"{name} {n + 1}" for name, count in counts for n in range(count)]
    return [name for name, _ in counts], inputs, tuple(b for b, (_, count) in enumerate(counts) for _ in range(count))


def deal_songs(listening: Listening, listeners: dict[str, Rows], most: int) -> Int[np.ndarray, " trial"]:
    """Each trial's fold. A song, in all its versions, lies in one."""
    column = identification.song_column(listening)
    songs, fold = listening.trials.labels(column), np.zeros(len(listening.trials), int)
    for name, rows in listeners.items():
        own, codes = np.unique(songs[rows], return_inverse=True)
        if len(own) < _LEAST_SONGS:
            raise InputError(
                f"Subject {name} of {listening.trials.source} heard only {listing(own)} ({column}). It takes three to "
                "fit, choose penalties and test. Leave the subject out, or cut long pieces into stimuli of their own."
            )
        fold[rows] = codes % most
    return fold


def listener_folds(listeners: dict[str, Rows], fold: Int[np.ndarray, " trial"]) -> list[Fold]:
    return [
        Fold(name, f"{name}+{number}", np.setdiff1d(rows, test), test)
        for name, rows in listeners.items()
        for number, test in rows_by_value(fold, rows).items()
    ]


def stimulus_features(
    listening: Listening, chosen: TrfSettings, options: TrfOptions
) -> tuple[Stimuli, Float[np.ndarray, " input"]]:
    """The features, band-passed like the EEG, and the size that each was divided by to suit float32."""
    sfreq, trials = chosen.sfreq, listening.trials
    lengths = np.zeros(len(listening.sounds), int)
    np.maximum.at(lengths, listening.heard, (trials.lengths * sfreq / trials.sfreq + 1e-6).astype(int))
    curves = []
    for place, length in enumerate(tracked(lengths.tolist(), "Features")):
        own = list(identification.own_curves(listening, place, sfreq, length))
        if listening.waves:
            wave = listening.waves[place]
            own = [envelope(wave, sfreq, cutoff_hz=sfreq)[None], onset_strength(wave, sfreq), *own]
        curve = identification.stacked(own)[:, :length]
        curves.append(np.pad(curve - curve.mean(axis=1, keepdims=True), ((0, 0), (0, lengths.max() - curve.shape[1]))))
    bands, sizes = np.array(feature_layout(listening)[2]), np.abs(curves).max(axis=(0, 2))
    spreads = np.array([sizes[bands == band].max() or 1.0 for band in bands])
    features = filtered(Trials(curves / spreads[:, None], sfreq, lengths=lengths), chosen.band_hz).signals
    null = draw_null(options.null, identification.sound_songs(listening), lengths, options.seed)
    return Stimuli(features, lengths, *null, chosen.penalties), spreads


def listener_job(
    listening: Listening, rows: Rows, fold: np.ndarray, chosen: TrfSettings, size: tuple[int, int, int], factor: float
) -> Listener:
    """Made when its turn comes, so that the filtered EEG of all listeners is never in memory."""
    own, eeg = filtered(listening.trials.select(rows), chosen.band_hz, chosen.sfreq), np.zeros(size, np.float32)
    kept = own.signals[..., : size[2]]
    np.multiply(kept, factor, out=eeg[: len(rows), :, : kept.shape[2]])
    parts = own.lengths.clip(0, size[2]), listening.heard[rows], fold[rows], own.mask
    return Listener(eeg, *(np.pad(part, [(0, size[0] - len(rows)), (0, 0)][: part.ndim]) for part in parts))


def tested_outcome(
    listeners: list[str],
    names: list[str],
    inputs: list[str],
    lags_s: Float[np.ndarray, " lag"],
    weights: Float[np.ndarray, "listener input channel lag"],
    fitted: dict[str, Any],
) -> report.Outcome:
    r, baseline = fitted["r"][:, 0], np.concatenate([fitted["r_null"][:, None], fitted["r"][:, 1:]], axis=1)
    if np.isnan(weights).all(axis=(1, 2, 3)).any():
        raise InputError("The penalty is too small for features that are so alike. Raise it with --set penalty=.")

    def tests(gains: np.ndarray) -> np.ndarray:
        return np.concatenate([familywise_p(part) for part in (gains[:, :1], gains[:, 1:]) if part.size])

    # Penalties shrink one listener's weights far more than another's, so the test is of the responses' shapes.
    shapes = weights / np.linalg.norm(weights, axis=3, keepdims=True).clip(1e-300)
    gains, effects = r[:, None] - baseline, [report.ALL, *names][: baseline.shape[1]]
    p = tests(report.known_mean(gains, 2)), tests(gains), familywise_p(shapes, two_sided=True)
    return report.Outcome(listeners, effects, inputs, lags_s, r, baseline, weights, fitted["penalties"], *p)
