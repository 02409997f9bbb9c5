"""From one stimulus's trials to spectra under several spatial filters, with the evidence for a peak in each bin."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import gammaincc

from miirjax.analysis.mixing import Repeats, cancels, centred_trial, correlated_filter, principal_filter, summarise
from miirjax.analysis.neighbours import GAP_BINS, Neighbours, choose_neighbours, expected_bins, first_passed_bin
from miirjax.dsp.peaks import power_spectrum
from miirjax.evaluation.splits import rows_by_value
from miirjax.inputs.columns import require_duration
from miirjax.settings import setting
from miirjax.trials import Trials

MEAN, PRINCIPAL, CORRELATED = "mean", "principal", "correlated"

Filters = dict[str, Float[np.ndarray, " channel"]]

_SONG_START_S, _SONG_DURATION_S = 15.0, 240.0
_NEIGHBOURHOOD_HZ = 0.1
_NEIGHBOURS = (5, 20)
_MANY_TRIALS = 10
_NEAR_BINS = 3


@dataclasses.dataclass(frozen=True)
class SsepSettings:
    start_s: float | None = setting(
        None, "Where the window starts. With none, 15 in trials of 255 s or more, else 0.", least=0
    )
    duration_s: float | None = setting(
        None, "The window. With none, 240 in trials of 255 s or more, else the stimulus's shortest trial.", above=0
    )
    high_pass_hz: float | None = setting(0.3, "The filter against drift. It is skipped for filtered data.", above=0)
    taper: float = setting(0.1, "The share of the window under cosine ramps.", least=0, below=0.26)
    neighbours: int | None = setting(
        None,
        "The bins on each side that a peak is tested against. With none, 0.1 Hz, within 5 to 20 bins.",
        least=2,
        below=201,
    )
    tolerance: float = setting(
        0.007, "How far from an expected frequency a peak may lie, as a share of it.", least=0, below=0.2
    )
    alpha: float = setting(0.05, "The corrected p-value below which a peak is significant.", above=0, below=1)
    filters: Literal["all", "published"] = setting(
        "all", "The spatial filters tried. The published ones are the mean and the principal component."
    )


@dataclasses.dataclass(frozen=True)
class Average:
    """A stimulus's phase-locked response, and its scatter over listeners, or over trials if there is one listener."""

    signal: Float[np.ndarray, "channel time"]
    repeats: Repeats
    between: Literal["subjects", "trials"]


@dataclasses.dataclass(frozen=True)
class Spectra:
    """Mean power under each filter, and the summed `surprise` of the `count` spectra behind it.

    `lenient` is the surprise without the demand that a peak be narrow. `mean_power` is that of the channel mean, which
    is drawn even where too little of it is left to be among the `filters`.
    """

    filters: list[str]
    hz: Float[np.ndarray, " bin"]
    power: Float[np.ndarray, "filter bin"]
    surprise: Float[np.ndarray, "filter bin"]
    lenient: Float[np.ndarray, "filter bin"]
    count: int
    neighbours: Neighbours
    mean_power: Float[np.ndarray, " bin"]

    @property
    def testable(self) -> np.ndarray:
        """The bins that have all their neighbours."""
        return np.flatnonzero(np.isfinite(self.surprise[0]))

    def near(self, hz: float, tolerance: float) -> np.ndarray:
        """The testable bins within a share of a frequency, or half a bin if that is more."""
        return self.testable[np.abs(self.hz[self.testable] - hz) <= max(tolerance * hz, 0.5001 * self.hz[1])]

    def p_at(self, name: str, hz: float) -> float:
        """The uncorrected p-value of the nearest bin under one filter; 1 where there is no test."""
        if name not in self.filters or not len(bins := self.near(hz, 0)):
            return 1.0
        return float(gammaincc(self.count, float(self.lenient[self.filters.index(name), bins[0]])))

    def peaks(self, windows: Sequence[np.ndarray], tests: float = 1) -> pd.DataFrame:
        """The strongest peak in each window, with its p corrected for its bins, the filters and so many `tests`."""
        floor = self.neighbours.background(self.power)
        rows = []
        for bins in windows:
            best, place = np.unravel_index(self.surprise[:, bins].argmax(), (len(self.filters), len(bins)))
            at = (best, bins[place])
            p = min(1.0, gammaincc(self.count, float(self.surprise[at])) * tests * len(bins) * len(self.filters))
            snr_db = 10 * np.log10(self.power[at] / floor[at]) if floor[at] else np.nan
            rows.append((self.hz[at[1]], self.filters[best], np.sqrt(self.power[at]), snr_db, p))
        return pd.DataFrame(rows, columns=["peak_hz", "filter", "amplitude", "snr_db", "p"])

    def scan(self, alpha: float, looks: float) -> pd.DataFrame:
        """Every significant peak, wherever it lies, if this search is one of so many `looks`."""
        tests, reach = looks * len(self.testable), GAP_BINS + 1
        evidence = np.nan_to_num(self.surprise)
        strongest, best = evidence.max(axis=0), evidence.argmax(axis=0)
        strong = gammaincc(self.count, strongest.astype(float)) * tests * len(self.filters) < alpha
        # A bin on a slope or a shoulder can also stand above the mean of its neighbours.
        tops = [
            np.array([n])
            for n in np.flatnonzero(strong)
            if strongest[n - reach : n + reach + 1].argmax() == reach
            and self.power[best[n], n - reach : n + reach + 1].argmax() == reach
        ]
        return self.peaks(tops, tests)


def window(trials: Trials, chosen: SsepSettings) -> tuple[int, int]:
    """The first sample and the one after the last: four minutes from 15 s of whole songs, else all there is."""
    shortest_s = trials.lengths.min() / trials.sfreq
    whole_songs = shortest_s >= _SONG_START_S + _SONG_DURATION_S and chosen.duration_s is None
    start_s = _SONG_START_S * whole_songs if chosen.start_s is None else chosen.start_s
    least = 4 * (GAP_BINS + (chosen.neighbours or _NEIGHBOURS[0]) + 2)
    remedy = "Leave them out with --where, or change start_s, duration_s or neighbours with --set."
    require_duration(trials, start_s + max(chosen.duration_s or 0, least / trials.sfreq), remedy)
    duration_s = chosen.duration_s or (_SONG_DURATION_S if whole_songs else np.inf)
    start = int(start_s * trials.sfreq)
    return start, int(min(trials.lengths.min(), start + max(duration_s * trials.sfreq, least)))


def average(trials: Trials, chosen: SsepSettings) -> Average:
    """Average each listener's trials, then the listeners."""
    span, sets = window(trials, chosen), list(rows_by_value(trials.labels("subject")).values())
    many = len(sets) > 1
    sets = sets if many else list(np.arange(len(trials))[:, None])
    means = (np.mean([centred_trial(trials, row, *span) for row in rows], axis=0) for rows in sets)
    signal, repeats = summarise(means)
    usable = np.mean([trials.mask[rows].mean(axis=0) for rows in sets], axis=0, dtype=np.float32)
    return Average(signal / np.where(usable > 0, usable, 1)[:, None], repeats, "subjects" if many else "trials")


def locked_filters(groups: Sequence[Repeats], place: int, chosen: SsepSettings) -> Filters:
    """The filters for one stimulus's average. The correlated one comes from the other stimuli."""
    filters = _shared_filters(groups)
    if PRINCIPAL in filters and chosen.filters == "all" and (weights := correlated_filter(groups, place)) is not None:
        filters[CORRELATED] = weights
    return filters


def power_filters(groups: Sequence[Repeats], channels: Sequence[str], chosen: SsepSettings) -> Filters:
    """The filters for trials that share no phase. No component can be learnt from them, so each channel is tried."""
    filters = _shared_filters([group._replace(average=group.within) for group in groups])
    if len(channels) > 1 and chosen.filters == "all":
        filters |= {f"channel {name}": row for name, row in zip(channels, np.eye(len(channels)), strict=True)}
    return filters


def spectra_of(
    signals: Iterable[Float[np.ndarray, "channel time"]],
    filters: Filters,
    sfreq: float,
    chosen: SsepSettings,
    expected_hz: Sequence[float] = (),
) -> Spectra:
    """The spectra of one average, or of trials one at a time. `expected_hz` and their harmonics are no noise."""
    weights = np.array(list(filters.values()), np.float32)
    weights = np.vstack([weights, np.full_like(weights[0], 1 / weights.shape[1])])
    count = 0
    power: np.ndarray = np.zeros(1, np.float32)
    evidence: np.ndarray = np.zeros(1, np.float32)
    for signal in signals:
        if not count:
            hz = np.fft.rfftfreq(signal.shape[1], 1 / sfreq)
            expected = expected_bins(hz, expected_hz)
            each_side = chosen.neighbours or int(np.clip(_NEIGHBOURHOOD_HZ / hz[1], *_NEIGHBOURS))
            passed = first_passed_bin(hz, np.asarray(power_spectrum(signal, chosen.taper)).sum(axis=0), expected)
            neighbours = choose_neighbours(expected, each_side, passed)
            near = choose_neighbours(expected, min(_NEAR_BINS, each_side), passed)
            nearest = choose_neighbours(expected, 1, passed)
        own = np.asarray(power_spectrum(weights @ signal, chosen.taper))
        wide_and_near = np.stack([against.surprise(own) for against in (neighbours, near, nearest)])
        count, power, evidence = count + 1, power + own, evidence + wide_and_near
    # Over several trials the top of a broad hill, such as alpha, also beats its neighbours, but not the near ones.
    wide, of_near, of_nearest = evidence
    least = wide if count == 1 else np.minimum(wide, of_nearest if count >= _MANY_TRIALS else of_near)
    power /= count
    return Spectra(list(filters), hz, power[:-1], least[:-1], wide[:-1], count, neighbours, power[-1])


def _shared_filters(groups: Sequence[Repeats]) -> Filters:
    within = np.sum([group.within for group in groups], axis=0)
    filters = {MEAN: np.full(len(within), 1 / len(within))}
    if len(within) > 1:
        filters[PRINCIPAL] = principal_filter(groups)
    return {name: weights for name, weights in filters.items() if not cancels(weights, within)}
