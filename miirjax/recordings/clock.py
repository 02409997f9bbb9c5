"""From times to samples, in a recording that may have pauses and timestamps of its own."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import ndimage

_LEAST_GAP_S = 0.1
_FURTHEST = 1e15


class Placed(NamedTuple):
    """The sample of each time. One that falls in a pause has the first sample after it."""

    samples: Int[np.ndarray, " event"]
    paused: Bool[np.ndarray, " event"]


@dataclasses.dataclass(frozen=True)
class Clock:
    """When the samples were taken.

    Attributes:
        breaks: The first sample after each pause of known length.
        resumed_s: When each of those was taken, from the first sample of all.
        stamps_s: Each sample's timestamp, if it has one.
        unit_s: The unit in which the file writes its timestamps.
    """

    sfreq: float
    n_times: int
    breaks: Int[np.ndarray, " pause"] = dataclasses.field(default_factory=lambda: np.empty(0, int))
    resumed_s: Float[np.ndarray, " pause"] = dataclasses.field(default_factory=lambda: np.empty(0))
    stamps_s: Float[np.ndarray, " time"] | None = None
    unit_s: float = 1.0

    @staticmethod
    def stamped(stamps_s: Float[np.ndarray, " time"], sfreq: float, unit_s: float = 1.0) -> "Clock":
        breaks = jumps(stamps_s)
        steady = np.concatenate([_steadied(stretch, sfreq) for stretch in np.split(stamps_s, breaks)])
        # A clock that was set back says nothing of how long the pause was.
        pauses_s = np.maximum(steady[breaks] - steady[breaks - 1] - 1 / sfreq, 0)
        return Clock(sfreq, len(stamps_s), breaks, breaks / sfreq + np.cumsum(pauses_s), steady, unit_s)

    def from_start(self, times_s: Float[np.ndarray, " event"]) -> Placed:
        """Place seconds since the first sample, pauses included."""
        firsts, firsts_s = np.append(0, self.breaks), np.append(0, self.resumed_s)
        stretch = np.searchsorted(self.resumed_s, times_s + 0.5 / self.sfreq, "right")
        samples = firsts[stretch] + whole((times_s - firsts_s[stretch]) * self.sfreq)
        stops = np.append(self.breaks, np.iinfo(np.int64).max)[stretch]
        return Placed(np.minimum(samples, stops), samples >= stops)

    def from_stamps(self, times_s: Float[np.ndarray, " event"]) -> Placed:
        """Place times that were read from the same clock as the timestamps."""
        assert self.stamps_s is not None
        stamps_s, half_s = self.stamps_s, 0.5 / self.sfreq
        early, late = times_s < stamps_s[0] - half_s, times_s > stamps_s[-1] + half_s
        outside = np.where(early, times_s - stamps_s[0], times_s - stamps_s[-1]) * self.sfreq
        samples = whole(np.where(early, outside, self.n_times - 1 + outside))
        paused = ~(early | late)
        for first, stretch in zip(np.append(0, self.breaks), np.split(stamps_s, self.breaks), strict=True):
            inside = (times_s >= stretch[0] - half_s) & (times_s <= stretch[-1] + half_s)
            samples[paused & (times_s > stretch[-1])] = first + len(stretch)
            samples[inside] = first + whole(np.interp(times_s[inside], stretch, np.arange(len(stretch))))
            paused &= ~inside
        return Placed(samples, paused)

    def covers(self, placed: Placed) -> int:
        """How many of the times lie within the recording."""
        return int(((placed.samples >= 0) & (placed.samples < self.n_times)).sum())


def whole(samples: Float[np.ndarray, " event"]) -> Int[np.ndarray, " event"]:
    return np.round(samples).clip(-_FURTHEST, _FURTHEST).astype(np.int64)


def rough_period(times: Float[np.ndarray, " time"]) -> float:
    """A first estimate that jitter and the odd gap do not move."""
    lag = max(1, min(len(times) // 4, 1000))
    return float(np.median(times[lag:] - times[:-lag])) / lag


def measured_rate(times_s: Float[np.ndarray, " time"], breaks: Int[np.ndarray, " pause"]) -> float:
    stretches = [stretch for stretch in np.split(times_s, breaks) if len(stretch) > 1]
    periods = [_mean_period(stretch) for stretch in stretches]
    return float(1 / np.average(periods, weights=[float(len(stretch)) ** 3 for stretch in stretches]))


def jumps(times_s: Float[np.ndarray, " time"]) -> Int[np.ndarray, " pause"]:
    """Jumps of the clock that last, unlike those of a packet that came late."""
    period = rough_period(times_s)
    drift, reach = times_s - times_s[0] - period * np.arange(len(times_s)), max(1, round(1 / period))
    found = np.flatnonzero(np.abs(np.diff(drift)) > _LEAST_GAP_S) + 1
    lasting = [np.median(drift[at : at + reach]) - np.median(drift[max(at - reach, 0) : at]) for at in found]
    return found[np.abs(lasting) > _LEAST_GAP_S]


def _mean_period(times: Float[np.ndarray, " time"]) -> float:
    """The period of an unbroken stretch, from samples half its length apart, without stray timestamps."""
    lag = len(times) // 2
    spans = times[lag:] - times[:-lag]
    usual = np.sort(spans)[len(spans) // 2]
    return float(spans[np.abs(spans - usual) <= abs(usual) / 2].mean()) / lag


def _steadied(stamps_s: Float[np.ndarray, " time"], sfreq: float) -> Float[np.ndarray, " time"]:
    """Without jitter, but still following drift and lost packets: a running median over two seconds."""
    regular = np.arange(len(stamps_s)) / sfreq
    size = 2 * min(round(sfreq), (len(stamps_s) - 1) // 2) + 1
    return np.maximum.accumulate(regular + ndimage.median_filter(stamps_s - regular, size, mode="mirror"))
