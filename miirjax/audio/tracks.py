"""A user's own features of a stimulus: time series, and events with values."""

import dataclasses
from collections.abc import Mapping
from fractions import Fraction

import numpy as np
from jaxtyping import Float
from scipy import signal

from miirjax.recordings.account import Account

Curves = Float[np.ndarray, "column time"]

ONSETS = "onsets"
"""The feature that is 1 at every event."""


@dataclasses.dataclass(frozen=True, eq=False)
class Series:
    """Evenly sampled values, the first at the sound's start."""

    values: Float[np.ndarray, "column sample"]
    rate_hz: float

    @property
    def duration_s(self) -> float:
        return self.values.shape[1] / self.rate_hz

    def sampled(self, sfreq: float, from_s: float, n_times: int) -> Curves:
        """`n_times` values from `from_s` on. The last one is held if the series ends before."""
        values, ratio = self.values[:, round(from_s * self.rate_hz) :], Fraction(sfreq / self.rate_hz)
        if (ratio := ratio.limit_denominator(max(4096, int(self.rate_hz)))) != 1:
            # The filter's ripple would turn an offset into a tone.
            mean = values.mean(axis=1, keepdims=True)
            values = mean + signal.resample_poly(values - mean, *ratio.as_integer_ratio(), axis=1, padtype="edge")
        return np.pad(values[:, :n_times], ((0, 0), (0, max(n_times - values.shape[1], 0))), "edge")


@dataclasses.dataclass(frozen=True, eq=False)
class Events:
    """An impulse of some height at each time. No event is silence, so events never end."""

    values: Float[np.ndarray, "1 event"]
    times_s: Float[np.ndarray, " event"]
    duration_s = np.inf

    def sampled(self, sfreq: float, from_s: float, n_times: int) -> Curves:
        """An impulse between two samples is shared among them, which keeps its time and its size."""
        before, share = np.divmod((self.times_s - from_s) * sfreq, 1)
        places, heights = np.r_[before, before + 1], np.r_[1 - share, share] * np.tile(self.values[0], 2)
        inside = (places >= 0) & (places < n_times)
        return np.bincount(places[inside].astype(int), heights[inside], n_times)[None].astype(float)


Track = Series | Events


@dataclasses.dataclass(frozen=True, eq=False)
class Tracks:
    """The features of one stimulus by name. The columns of one feature share a penalty.

    Attributes:
        source: The file, or a phrase that stands for it in messages.
        rate_assumed: Nobody stated the rate of its series, so it is the trials'.
        unit_assumed: Nobody stated the unit of its times, so they are seconds.
        on_request: Those that are used only if they are asked for.
        account: How they were read.
    """

    source: str
    by_name: Mapping[str, Track]
    rate_assumed: bool = False
    unit_assumed: bool = False
    on_request: frozenset[str] = frozenset()
    account: Account | None = None

    @property
    def duration_s(self) -> float:
        return min(track.duration_s for track in self.by_name.values())
