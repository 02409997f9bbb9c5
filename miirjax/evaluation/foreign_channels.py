"""Findings for a channel that holds something other than EEG, such as the sound itself, and gives the answer away."""

import re
from collections.abc import Sequence

import numpy as np
import scipy
from jaxtyping import Float, Int

from miirjax.audio.files import RATE_HZ, Wave
from miirjax.errors import listing
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.splits import Fold
from miirjax.evaluation.statistics import binomial_p
from miirjax.recordings.electrodes import not_electrodes
from miirjax.trials import Trials

Features = Float[np.ndarray, "trial feature"]

_REMEDY = "Check what was plugged in there, and run again with only the EEG in --channels."
_SIGNIFICANCE = 0.001
_MOST_FOLDS, _MOST_TRIALS = 12, 12
_BANDS = 32
_CURVE_HZ = 32
_LAGS = range(-4, 13)
_CLOSE, _TIMES_THE_USUAL, _DEVIATIONS = 0.6, 3.0, 6.0
_UNNAMED = re.compile(r"ch\d+")


def carrying_the_result(trials: Trials, target: str, folds: Sequence[Fold]) -> list[Finding]:
    """Whether a channel that is not an electrode's tells the classes apart on its own, and as well as any electrode."""
    if not (foreign := not_electrodes(trials.channels)):
        return []
    classes = np.unique(trials.labels(target), return_inverse=True)[1]
    folds = folds[:: -(-len(folds) // _MOST_FOLDS)]

    def score(name: str) -> tuple[float, float]:
        return _alone(trials, trials.channels.index(name), classes, folds)

    scores = {name: score(name) for name in foreign}
    if not (telling := {name: share for name, (share, p) in scores.items() if p < _SIGNIFICANCE / len(foreign)}):
        return []
    best = max((score(name)[0] for name in trials.channels if name not in foreign), default=0.0)
    if not (carriers := [f"{name} ({share:.0%})" for name, share in telling.items() if share >= best]):
        return []
    evidence = f"Channels that are not named for an electrode give {target} away on their own: {listing(carriers)}."
    electrodes = f" With the same simple classifier, the best electrode scores {best:.0%}." * (best > 0)
    return [Finding("foreign-channel", evidence + electrodes, _REMEDY)]


def _alone(
    trials: Trials, channel: int, classes: Int[np.ndarray, " trial"], folds: Sequence[Fold]
) -> tuple[float, float]:
    """The balanced accuracy and p-value of nearest class means, on one channel's waveform, size or spectrum."""
    signals = np.nan_to_num(trials.signals[:, channel, : trials.lengths.min()].astype(float))
    usable, outcomes = trials.mask[:, channel], []
    half = signals.shape[1] // 2
    divided = any(fold.within_trial for fold in folds) and half > 1
    sides = (signals[:, :half], signals[:, half : 2 * half]) if divided else (signals, signals)
    for learned, tested in zip(*map(_views, sides), strict=True):
        guesses = np.full(len(classes), -1)
        for fold in folds:
            train, test = (np.asarray(rows)[usable[rows]] for rows in (fold.train, fold.test))
            if len(known := np.unique(classes[train])) > 1:
                means = np.stack([learned[train[classes[train] == one]].mean(axis=0) for one in known])
                guesses[test] = known[(tested[test] @ means.T - (means**2).sum(axis=1) / 2).argmax(axis=1)]
        outcomes.append(_against_chance(classes[guesses >= 0], guesses[guesses >= 0]))
    return max(share for share, _ in outcomes), min(p for _, p in outcomes) * len(outcomes)


def _views(signals: Float[np.ndarray, "trial time"]) -> tuple[Features, Features, Features]:
    """A sound may repeat exactly, or keep only its loudness over time, or only its pitch."""
    centred = signals - signals.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(centred)) ** 2
    bands = np.add.reduceat(power, np.arange(0, power.shape[1], -(-power.shape[1] // _BANDS)), axis=1)
    return signals, np.abs(centred), np.log(bands + 1e-12 * (bands.max() or 1))


def _against_chance(true: Int[np.ndarray, " trial"], guesses: Int[np.ndarray, " trial"]) -> tuple[float, float]:
    if len(present := np.unique(true)) < 2:
        return 0.0, 1.0
    balanced = np.mean([np.mean(guesses[true == one] == one) for one in present])
    # What these same guesses would score if they were dealt out at random.
    chance = sum(np.mean(true == one) * np.mean(guesses == one) for one in present)
    return float(balanced), binomial_p((guesses == true).sum(), len(true), chance)


def following_the_audio(trials: Trials, waves: Sequence[Wave], heard: Int[np.ndarray, " trial"]) -> list[Finding]:
    """Whether a channel follows the loudness of the audio in single trials, as scalp EEG cannot.

    An electrode's must also stand out from the others. `heard` is each trial's position in `waves`.
    """
    if all(map(_UNNAMED.fullmatch, trials.channels)):
        return []
    total, n_steps = np.zeros((2, len(trials.channels), len(_LAGS))), np.zeros(len(trials.channels))
    for row in range(0, len(trials), -(-len(trials) // _MOST_TRIALS)):
        curves = _curves(trials.signals[row, :, : trials.lengths[row]], trials.sfreq)
        loudness = _curves(np.asarray(waves[heard[row]])[None], RATE_HZ)[1, 0]
        if (n := min(curves.shape[2], len(loudness))) >= _CURVE_HZ:
            shifted = np.stack([np.roll(_changes(loudness[:n]), lag) for lag in _LAGS], axis=1)
            total += _changes(np.nan_to_num(curves[..., :n])) @ shifted * trials.mask[row, :, None]
            n_steps += n * trials.mask[row]
    r = np.abs(total).max(axis=(0, 2)) / np.maximum(n_steps, 1)
    foreign = np.isin(trials.channels, not_electrodes(trials.channels))
    usual = np.sort(r[~foreign])[(np.sum(~foreign) - 1) // 2] if (~foreign).any() else 0
    close = (r > _CLOSE) & (r * np.sqrt(n_steps) > _DEVIATIONS) & (foreign | (r > _TIMES_THE_USUAL * usual))
    if not close.any():
        return []
    named = listing(f"{trials.channels[place]} (r = {r[place]:.2f})" for place in np.flatnonzero(close))
    evidence = f"In single trials, these channels follow the audio far more closely than EEG can: {named}."
    return [Finding("audio-channel", evidence, _REMEDY)]


def _curves(signals: Float[np.ndarray, "channel time"], sfreq: float) -> Float[np.ndarray, "2 channel step"]:
    """The level, which shows a recorded envelope, and the size, which shows recorded sound; both at `_CURVE_HZ`."""
    centred = signals - signals.mean(axis=1, keepdims=True)
    starts = (np.arange(max(1, int(signals.shape[1] / sfreq * _CURVE_HZ))) * sfreq / _CURVE_HZ).astype(int)
    counts = np.maximum(np.diff(starts, append=signals.shape[1]), 1)
    return np.stack([np.add.reduceat(values, starts, axis=1) / counts for values in (centred, np.abs(centred))])


def _changes(curves: Float[np.ndarray, "... step"]) -> Float[np.ndarray, "... step"]:
    """Standardised, and without trends slower than a second, which any two curves may share by chance."""
    quick = curves - scipy.ndimage.uniform_filter1d(curves, _CURVE_HZ, axis=-1)
    spread = quick.std(axis=-1, keepdims=True)
    return (quick - quick.mean(axis=-1, keepdims=True)) / np.where(spread > 0, spread, np.inf)
