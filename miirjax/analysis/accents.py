"""Does the EEG hold anything of the bar, beyond the same response to every beat?

A bar's accents are what is left of it without the mean of its beats. Under beats alone they are noise, as likely to
have one sign as the other; a response to the meter repeats them from bar to bar.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Complex, Float, Int
from scipy.ndimage import map_coordinates

from miirjax.evaluation.splits import Rows
from miirjax.evaluation.statistics import bonferroni, permutation_p
from miirjax.inputs.columns import Fusion
from miirjax.trials import Trials

# The first beat is a downbeat, but its large response is that to the sound's start.
_START_S = 1.0
_HIGHEST_HZ = 15
_FLIPS = 1999
# Beats fall between samples in a pattern of their own, which a cruder interpolation would turn into accents.
_SPLINE_ORDER = 5

Accents = Complex[np.ndarray, "bar harmonic"]


def bar_tests(
    signals: Float[np.ndarray, "trial time"],
    trials: Trials,
    stimuli: Fusion,
    beats: Sequence[Float[np.ndarray, " beat"]],
    meters: Int[np.ndarray, " trial"],
) -> pd.DataFrame:
    """For each condition, its number of bars and the p that they hold no more than their beats."""
    by_condition = defaultdict(list)
    for names, rows in zip(stimuli.names.itertuples(index=False), stimuli.rows, strict=True):
        for meter in np.unique(meters[rows]):
            own = rows[meters[rows] == meter]
            by_condition[" / ".join(map(str, names[1:]))].append(_accents(signals, trials, own, beats, meter))
    tests = pd.DataFrame(
        {
            "condition": list(by_condition),
            "bars": [sum(map(len, accents)) for accents in by_condition.values()],
            "p": bonferroni(np.array([_repeating_p(accents) for accents in by_condition.values()])),
        }
    )
    return tests if len(tests) > 1 else tests.drop(columns="condition")


def _accents(
    signals: Float[np.ndarray, "trial time"],
    trials: Trials,
    rows: Rows,
    beats: Sequence[Float[np.ndarray, " beat"]],
    meter: int,
) -> Accents:
    """Each bar of one stimulus, over all its trials: the harmonics of the bar that are not those of the beat."""
    beat_s = np.median([np.median(np.diff(beats[row])) for row in rows])
    size = max(round(beat_s * trials.sfreq), 1)
    since_beat = np.arange(size) * beat_s * trials.sfreq / size
    by_bar = defaultdict(list)
    for row in rows:
        whole = beats[row][: len(beats[row]) // meter * meter].reshape(-1, meter) * trials.sfreq
        ends = whole[:, -1] + beat_s * trials.sfreq
        earliest = max(beats[row][0] + _START_S, _START_S / 2) * trials.sfreq
        numbers = np.flatnonzero((whole[:, 0] >= earliest) & (ends < trials.lengths[row] - 1))
        times = np.c_[(whole[numbers, :, None] + since_beat).reshape(len(numbers), meter * size), ends[numbers]]
        bars = map_coordinates(signals[row, : trials.lengths[row]], [times], float, _SPLINE_ORDER, mode="mirror")
        # Drift would be the same ramp in neighbouring bars.
        bars -= (bars[:, -1:] - bars[:, :1]) * np.linspace(0, 1, bars.shape[1])
        for number, bar in zip(numbers, bars[:, :-1], strict=True):
            by_bar[number].append(bar)
    summed = np.array([np.sum(own, axis=0) / np.sqrt(len(own)) for own in by_bar.values()]).reshape(-1, meter * size)
    spectra = np.fft.rfft(summed)
    harmonics = np.arange(spectra.shape[1])
    return spectra[:, (harmonics % meter != 0) & (harmonics <= _HIGHEST_HZ * meter * beat_s)]


def _repeating_p(stimuli: Sequence[Accents]) -> float:
    """Whole bars change sign, since listeners share whatever else a bar of the music evokes."""
    rng = np.random.default_rng(0)
    repeating = np.zeros(1 + _FLIPS)
    for accents in stimuli:
        # Every harmonic counts alike, so that slow noise does not drown the rest.
        scaled = accents / np.linalg.norm(accents, axis=0).clip(1e-300)
        signs = np.vstack([np.ones(len(scaled)), rng.choice([-1.0, 1.0], (_FLIPS, len(scaled)))])
        repeating += np.square(np.abs(signs @ scaled)).sum(axis=1)
    return permutation_p(repeating[0] - 1e-9, repeating[1:])
