"""From times to samples, in a recording that may have pauses and timestamps of its own."""

import dataclasses
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from miirjax.errors import warn
from miirjax.recordings.account import Account
from miirjax.recordings.stamps import Timing

LEAST_HZ = 30
MOST_HZ = 30_000

_FURTHEST = 1e15
_MISLABELLED = 0.05


class Placed(NamedTuple):
    """The sample of each time, which is `late_s` after that sample's stamp. One in a pause has the first after it."""

    samples: Int[np.ndarray, " event"]
    paused: Bool[np.ndarray, " event"]
    late_s: Float[np.ndarray, " event"] | float = 0.0


@dataclasses.dataclass(frozen=True)
class Clock:
    """When the samples were taken.

    Attributes:
        breaks: The first sample after each pause of known length.
        resumed_s: When each of those was taken, from the first sample of all.
        timing: What the samples' timestamps say, if they have any.
        unit_s: The unit in which the file writes its timestamps.
        even: Whether the samples between breaks are taken to lie `1 / sfreq` apart, whatever any stamps say.
    """

    sfreq: float
    n_times: int
    breaks: Int[np.ndarray, " pause"] = dataclasses.field(default_factory=lambda: np.empty(0, int))
    resumed_s: Float[np.ndarray, " pause"] = dataclasses.field(default_factory=lambda: np.empty(0))
    timing: Timing | None = None
    unit_s: float = 1.0
    even: bool = True

    @property
    def stamps_s(self) -> Float[np.ndarray, " time"] | None:
        """Each sample's timestamp, without jitter."""
        return None if self.timing is None else self.timing.times_s

    def from_start(self, times_s: Float[np.ndarray, " event"]) -> Placed:
        """Place seconds since the first sample, pauses included."""
        firsts = np.append(0, self.breaks)
        firsts_s = np.append(0, self.resumed_s)
        if self.stamps_s is not None and not self.even:
            shifts_s = np.repeat(firsts_s - self.stamps_s[firsts], np.diff(firsts, append=self.n_times))
            return self._among(self.stamps_s + shifts_s, times_s)
        stretch = np.searchsorted(self.resumed_s, times_s + 0.5 / self.sfreq, "right")
        samples = firsts[stretch] + whole((times_s - firsts_s[stretch]) * self.sfreq)
        stops = np.append(self.breaks, np.iinfo(np.int64).max)[stretch]
        return Placed(np.minimum(samples, stops), samples >= stops)

    def from_stamps(self, times_s: Float[np.ndarray, " event"]) -> Placed:
        """Place times that were read from the same clock as the timestamps."""
        assert self.stamps_s is not None
        return self._among(self.stamps_s, times_s)

    def covers(self, placed: Placed) -> int:
        """How many of the times lie within the recording."""
        return int(((placed.samples >= 0) & (placed.samples < self.n_times)).sum())

    def _among(self, stamps_s: Float[np.ndarray, " time"], times_s: Float[np.ndarray, " event"]) -> Placed:
        half_s = 0.5 / self.sfreq
        early = times_s < stamps_s[0] - half_s
        late = times_s > stamps_s[-1] + half_s
        outside = np.where(early, times_s - stamps_s[0], times_s - stamps_s[-1]) * self.sfreq
        samples = whole(np.where(early, outside, self.n_times - 1 + outside))
        paused = ~(early | late)
        late_s = np.zeros(len(times_s))
        for first, stretch in zip(np.append(0, self.breaks), np.split(stamps_s, self.breaks), strict=True):
            inside = (times_s >= stretch[0] - half_s) & (times_s <= stretch[-1] + half_s)
            samples[paused & (times_s > stretch[-1])] = first + len(stretch)
            samples[inside] = first + whole(np.interp(times_s[inside], stretch, np.arange(len(stretch))))
            late_s[inside] = times_s[inside] - stamps_s[samples[inside]]
            paused &= ~inside
        return Placed(samples, paused, late_s)


def stamped_clock(
    path: Path, timing: Timing, stated_hz: float | None, given_hz: float | None, account: Account, unit_s: float = 1.0
) -> Clock:
    """The clock of samples with timestamps, at the rate that the user gives, or the file states, or the stamps show."""
    sfreq = given_hz or stated_hz or float(round(timing.sfreq))
    origin = "--sfreq" if given_hz else "the header" if stated_hz else "the timestamps"
    plausible = LEAST_HZ - 1 < timing.sfreq < MOST_HZ
    even = bool(given_hz) or not plausible
    mismatch = abs(timing.sfreq / sfreq - 1)
    if (given_hz or stated_hz) and mismatch > 0.01:
        warn(f"{path}: by {origin} the rate is {sfreq:g} Hz, but the timestamps give {timing.sfreq:.1f} Hz.")
    if mismatch > _MISLABELLED and not even:
        sfreq = float(round(timing.sfreq))
        origin = "the timestamps"
    account.add("rate", f"The sampling rate is {sfreq:g} Hz, from {origin}.")
    if timing.scatter_s * sfreq > 0.25:
        account.add(
            "clock",
            f"The timestamps scatter by {1000 * timing.scatter_s:.2g} ms round the steady clock that is fitted to "
            "them. If samples were lost, the times near them may be off by more than a sample.",
        )
    times_s = timing.times_s
    breaks = timing.breaks
    # A clock that was set back says nothing of how long the pause was.
    pauses_s = np.maximum(times_s[breaks] - times_s[breaks - 1], 1 / sfreq)
    firsts = np.append(0, breaks)[:-1]
    spans_s = (breaks - 1 - firsts) / sfreq if even else times_s[breaks - 1] - times_s[firsts]
    return Clock(sfreq, len(times_s), breaks, np.cumsum(spans_s + pauses_s), timing, unit_s, even)


def whole(samples: Float[np.ndarray, " event"]) -> Int[np.ndarray, " event"]:
    return np.round(samples).clip(-_FURTHEST, _FURTHEST).astype(np.int64)
