"""When samples were taken, from timestamps that jitter, come in packets and skip the samples that were lost.

The stamps are fitted by a straight line, a step wherever samples were lost, and as much slow wander as they show.
*Lateness* is how far a stamp lies behind a straight line, in samples.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import ndimage

Times = Float[np.ndarray, " time"]
Places = Int[np.ndarray, " step"]
"""The first sample after each step of the clock."""

_LEAST_BREAK_S = 0.1
_LEAST_STEP = 0.6
_SEARCH_BLOCKS_S = (0.25, 0.25, 1.0, 1.0, 3.0)
_LEVEL_S = 2.0
_WANDER_BLOCKS_S = (np.inf, 32.0, 8.0)
_SPREADS_IN_MAD = 1.4826


class Timing(NamedTuple):
    """What timestamps say.

    Attributes:
        times_s: When each sample was taken.
        sfreq: The rate between the breaks and losses.
        breaks: Where the clock jumps by over 0.1 s.
        losses: Where it steps forward by less.
        scatter_s: All but one stamp in twenty lie this near to `times_s`.
    """

    times_s: Times
    sfreq: float
    breaks: Places
    losses: Places
    scatter_s: float


def fit_stamps(stamps_s: Times) -> Timing:
    """The stamps must advance on the whole."""
    breaks = _jumps(stamps_s)
    steps = np.union1d(breaks, _plain_losses(stamps_s, breaks))
    for block_s in _SEARCH_BLOCKS_S:
        steps = _with_hidden_losses(stamps_s, steps, breaks, block_s)
    sfreq = _rate_between(stamps_s, steps)
    lateness = _lateness(stamps_s, sfreq)
    level = lateness - _staircase(lateness, steps, sfreq)
    jitter = level - _wander(level, sfreq)
    stretches = np.split(stamps_s - jitter / sfreq, breaks)
    times_s = np.concatenate([np.maximum.accumulate(stretch) for stretch in stretches])
    return Timing(times_s, sfreq, breaks, np.setdiff1d(steps, breaks), _scatter(jitter) / sfreq)


def rough_period(times: Times, most_apart: int = 1000) -> float:
    """A first estimate that jitter and the odd gap do not move."""
    lag = max(1, min(len(times) // 4, most_apart))
    return float(np.median(times[lag:] - times[:-lag])) / lag


def _jumps(stamps_s: Times) -> Places:
    """Jumps of the clock that last, unlike those of a packet that came late."""
    period_s = rough_period(stamps_s)
    late_s = _lateness(stamps_s, 1 / period_s) * period_s
    reach = max(1, round(1 / period_s))
    places = np.flatnonzero(np.abs(np.diff(late_s)) > _LEAST_BREAK_S) + 1
    lasting_s = [np.median(late_s[at : at + reach]) - np.median(late_s[max(at - reach, 0) : at]) for at in places]
    return places[np.abs(lasting_s) > _LEAST_BREAK_S]


def _plain_losses(stamps_s: Times, breaks: Places) -> Places:
    """Steps that stand clear of the jitter, however many: every stamp after one is later than every stamp before."""
    none = np.empty(0, int)
    period_s = rough_period(stamps_s, most_apart=4)
    if period_s < rough_period(stamps_s) / 2:  # The samples of a packet share one stamp.
        return none
    lateness = _lateness(stamps_s, 1 / period_s)
    half = max(1, round(0.25 / period_s))
    latest_before = ndimage.maximum_filter1d(lateness, 2 * half + 1, mode="nearest", origin=half)[:-1]
    earliest_after = ndimage.minimum_filter1d(lateness, 2 * half + 1, mode="nearest", origin=-half)[1:]
    places = np.setdiff1d(np.flatnonzero(earliest_after - latest_before > _LEAST_STEP) + 1, breaks)
    if not len(places):
        return none
    # Stamps made as packets arrive can rise like teeth too, but only lost samples come in whole numbers.
    steps = np.union1d(places, breaks)
    sfreq = _rate_between(stamps_s, steps)
    sizes = _step_sizes(_lateness(stamps_s, sfreq), steps, sfreq)[np.isin(steps, places)]
    is_whole = (np.abs(sizes - sizes.round()) < 0.15) & (sizes > _LEAST_STEP)
    return places if is_whole.mean() > 0.8 else none


def _with_hidden_losses(stamps_s: Times, steps: Places, breaks: Places, block_s: float) -> Places:
    """Add the steps that only the medians of blocks show, and drop any that do not last."""
    sfreq = _rate_between(stamps_s, steps)
    lateness = _lateness(stamps_s, sfreq)
    level = lateness - _staircase(lateness, steps, sfreq)
    least = max(_LEAST_STEP, _scatter(level - _smoothed(level, _LEVEL_S * sfreq)) / 3)
    tilt = _tilt(level, max(1, round(sfreq)), least)
    places = np.union1d(steps, _rises(level - tilt, max(1, round(block_s * sfreq)), least))
    # A step is judged as far as its neighbours, so without a false one another may turn out false.
    while not (lasting := np.isin(places, breaks) | (_step_sizes(lateness - tilt, places, sfreq) > least)).all():
        places = places[lasting]
    return places


def _tilt(level: Times, block: int, least: float) -> Times:
    """The slope between the steps that are yet to be found, which have turned the line."""
    rises = np.diff(_block_medians(level, block))
    if len(rises) < 3:
        return np.zeros(len(level))
    usual = np.sort(rises)[len(rises) // 2]
    is_level = np.abs(rises - usual) <= max(1.5 * least, 3 * _spread(rises))
    return np.arange(len(level)) * rises[is_level].mean() / block


def _rises(level: Times, block: int, least: float) -> Places:
    medians = _block_medians(level, block)
    # A step may lie within a block, so the blocks on either side of it are compared.
    rises = medians[2:] - medians[:-2]
    if len(rises) < 5:
        return np.empty(0, int)
    is_peak = rises == ndimage.maximum_filter1d(rises, 3)
    places = []
    for first in np.flatnonzero(is_peak & (rises > max(least, 5 * _spread(rises)))):
        low = medians[first]
        high = medians[first + 2]
        around = level[first * block : (first + 3) * block].clip(low, high)
        places.append(first * block + np.cumsum(around - (low + high) / 2)[:-1].argmin() + 1)
    return np.array(places, int)


def _step_sizes(lateness: Times, steps: Places, sfreq: float) -> Float[np.ndarray, " step"]:
    reach = max(1, round(_LEVEL_S * sfreq))
    stretches = itertools.pairwise(np.split(lateness, steps))
    return np.array([np.median(after[:reach]) - np.median(before[-reach:]) for before, after in stretches])


def _staircase(lateness: Times, steps: Places, sfreq: float) -> Times:
    rises = np.zeros(len(lateness))
    rises[steps] = _step_sizes(lateness, steps, sfreq)
    return np.cumsum(rises)


def _wander(level: Times, sfreq: float) -> Times:
    """The smoothest curve that the medians of two seconds do not contradict."""
    finest = _smoothed(level, _LEVEL_S * sfreq)
    bends = np.diff(_block_medians(level, max(1, round(_LEVEL_S * sfreq))), 2)
    noise = _spread(bends) / np.sqrt(6) if len(bends) else 0
    tolerance = max(0.2, 4 * noise, _scatter(level - finest) / 4)
    curves = (_smoothed(level, block_s * sfreq) for block_s in _WANDER_BLOCKS_S)
    return next((curve for curve in curves if np.abs(curve - finest).max() < tolerance), finest)


def _smoothed(level: Times, block: float) -> Times:
    """Straight lines between the medians of blocks of about that many samples."""
    blocks = np.array_split(level, max(1, int(len(level) / max(block, 1))))
    lengths = np.array([len(one) for one in blocks])
    return np.interp(np.arange(len(level)), np.cumsum(lengths) - lengths / 2, [np.median(one) for one in blocks])


def _block_medians(values: Times, block: int) -> Float[np.ndarray, " block"]:
    return np.median(values[: len(values) // block * block].reshape(-1, block), axis=1)


def _lateness(stamps_s: Times, sfreq: float) -> Times:
    return (stamps_s - stamps_s[0]) * sfreq - np.arange(len(stamps_s))


def _spread(values: np.ndarray) -> float:
    return _SPREADS_IN_MAD * float(np.median(np.abs(values - np.median(values))))


def _scatter(jitter: Times) -> float:
    return float(np.percentile(np.abs(jitter), 95))


def _rate_between(stamps_s: Times, steps: Places) -> float:
    stretches = [stretch for stretch in np.split(stamps_s, steps) if len(stretch) > 1]
    periods_s = [_mean_period(stretch) for stretch in stretches]
    period_s = np.average(periods_s, weights=[float(len(stretch)) ** 3 for stretch in stretches]) if stretches else 0
    return float(1 / (period_s if period_s > 0 else rough_period(stamps_s)))


def _mean_period(times: Times) -> float:
    """The period of an unbroken stretch, from samples half its length apart, without stray timestamps."""
    lag = len(times) // 2
    spans = times[lag:] - times[:-lag]
    usual = np.sort(spans)[len(spans) // 2]
    return float(spans[np.abs(spans - usual) <= abs(usual) / 2].mean()) / lag
