"""What `retrieve` reports beyond whole trials: short windows, and the timing of each trial."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.analysis.identification import Identifier, Listening, by_trial, candidate_scores, competing, sound_songs
from miirjax.audio.features import SFREQ
from miirjax.errors import InputError, listing
from miirjax.evaluation.group import Sample
from miirjax.evaluation.windows import TASKS, window_marks

_WINDOWS_S = (1, 2, 5, 10, 20, 30, 60)
_SHORTEST_S = 0.25


def window_sizes(given: Sequence[float] | None, listening: Listening) -> list[int]:
    """In samples, from short to long."""
    most_s = listening.window / SFREQ
    try:
        seconds = [s for s in _WINDOWS_S if s <= most_s] if given is None else list(map(float, np.ravel(given)))
    except ValueError:
        raise InputError(f"--windows takes seconds, such as 1,2,5, not {listing(np.ravel(given or ()))}.") from None
    if wrong := [s for s in seconds if not _SHORTEST_S <= s <= most_s]:
        raise InputError(f"--windows must be from {_SHORTEST_S} s to the {most_s:g} s compared, not {wrong[0]:g}.")
    return sorted({round(s * SFREQ) for s in seconds})


def window_accuracies(
    identifier: Identifier, sides: Iterable[tuple[np.ndarray, np.ndarray]], sizes: Sequence[int]
) -> pd.DataFrame:
    """`sides` are each fold's observed and expected components. A trial counts once, with its share of windows."""
    listening, folds, tested = identifier.listening, identifier.folds, identifier.tested
    labels = pd.factorize(np.array([sound.label for sound in listening.sounds], object))[0]
    rivals, songs = competing(listening) & (labels != labels[listening.heard, None]), sound_songs(listening)
    marks = np.full((len(listening.trials), len(sizes), len(TASKS)), np.nan)
    for fold, (observed, expected) in zip(folds, sides, strict=True):
        own = observed[: len(fold.test)], expected, listening.heard[fold.test], rivals[fold.test], songs
        for place, size in enumerate(sizes):
            marks[fold.test, place] = window_marks(*own, size)
    sample, chances = _sample(identifier), (1 / len(set(labels[listening.heard[tested]])), 0.5, 0.5)
    rows = [
        {"task": task, "window_s": size / SFREQ, "windows_a_trial": listening.window // size}
        | _accuracy(sample, marks[tested, place, number], chance)
        for number, (task, chance) in enumerate(zip(TASKS, chances, strict=True))
        for place, size in enumerate(sizes)
        if not np.isnan(marks[tested, place, number]).any()
    ]
    return pd.DataFrame(rows)


def timing_estimates(identifier: Identifier, fitted: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The shift and tempo at which each tested trial best matches the sound that it heard."""
    listening, tested = identifier.listening, identifier.tested
    shift, tempo = (
        by_trial(identifier.folds, fitted[name])[np.arange(len(tested)), listening.heard[tested]].astype(float)
        for name in ("shift", "tempo")
    )
    return pd.DataFrame(
        {
            "trial": listening.trials.table.index[tested],
            "subject": listening.trials.labels("subject")[tested],
            "true": listening.trials.labels(listening.target)[tested],
            "shift_s": (shift / SFREQ).round(4),
            "tempo_factor": tempo.round(4),
        }
    )


def tolerance_gain(identifier: Identifier, fitted: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """The accuracy of the same models with and without tolerance, and the difference, paired within listeners."""
    listening, sample = identifier.listening, _sample(identifier)
    true, right = listening.trials.labels(listening.target)[identifier.tested], {}
    for name, key in {"rigid": "rigid", "tolerant": "scores"}.items():
        scores = candidate_scores(listening, by_trial(identifier.folds, fitted[key]), identifier.tested)
        right[name] = 1.0 * (scores.to_numpy().argmax(axis=1) == scores.columns.get_indexer(true))
    gain = sample.over_listeners(right["tolerant"] - right["rigid"], 0)
    percentages = {name: sample.weights @ marks for name, marks in right.items()}
    percentages |= {"gain": gain.mean, "low": gain.low, "high": gain.high}
    return pd.DataFrame([{f"{name}_pct": 100 * share for name, share in percentages.items()} | {"p": gain.p}])


def _sample(identifier: Identifier) -> Sample:
    return Sample.in_folds(identifier.design, identifier.folds, identifier.tested)


def _accuracy(sample: Sample, marks: Float[np.ndarray, " trial"], chance: float) -> dict[str, object]:
    mean, low, high, p = sample.accuracy(marks, chance)
    shares = {"accuracy": mean, "low": low, "high": high, "chance": chance}
    return {
        "trials": len(marks),
        **{f"{name}_pct": 100 * own for name, own in shares.items()},
        "p": p,
        "over": sample.over,
    }
