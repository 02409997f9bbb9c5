"""A check behind all readers: samples whose timestamps drift from their rate are resampled by those stamps."""

import dataclasses
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from scipy import ndimage

from miirjax.errors import warn
from miirjax.recordings.account import Account
from miirjax.recordings.clock import Clock, whole
from miirjax.recordings.events import LATE, Events
from miirjax.recordings.marks import Mark
from miirjax.recordings.mne_warnings import quiet_mne
from miirjax.recordings.stamps import Timing
from miirjax.storage import guards

# Less than one sample, because the fitted clock has an error of its own.
_MOST_DRIFT = 0.8


class Timed(NamedTuple):
    """All that counts in a recording's samples."""

    raw: mne.io.BaseRaw
    events: Events
    marks: list[Mark]


def on_time(path: Path, timed: Timed, clock: Clock, window: tuple[int, int], account: Account) -> Timed:
    """The recording as it is, unless a sample in the `window` of some event would be about one sample off its time."""
    if (timing := clock.timing) is None:
        return timed
    drift_s = _largest_drift_s(timing, clock.sfreq, timed.events, window)
    if drift_s * clock.sfreq <= _MOST_DRIFT:
        return timed
    drift = f"up to {1000 * drift_s:.1f} ms off their timestamps, which run at {timing.sfreq:.6g} Hz"
    if clock.even:
        warn(
            f"{path}: at {clock.sfreq:g} Hz the samples of a trial lie {drift}. They are taken as evenly spaced. "
            "If the timestamps are right, leave out --sfreq."
        )
        return timed
    account.add(
        "clock",
        f"The samples of a trial would lie {drift}. The recording is resampled by its timestamps to "
        f"{clock.sfreq:g} Hz; --sfreq {clock.sfreq:g} leaves it as it is.",
    )
    if len(timing.losses):
        lost_s = timing.times_s[timing.losses] - timing.times_s[timing.losses - 1] - 1 / timing.sfreq
        warn(
            f"{path} lacks {round(lost_s.sum() * timing.sfreq)} samples in {len(lost_s)} short dropouts, the longest "
            f"of {1000 * lost_s.max():.0f} ms. Straight lines are drawn across them."
        )
    return _resampled(path, timed, _Grid(timing, clock.sfreq))


def _largest_drift_s(timing: Timing, sfreq: float, events: Events, window: tuple[int, int]) -> float:
    n_times = len(timing.times_s)
    lateness_s = timing.times_s - timing.times_s[0] - np.arange(n_times) / sfreq
    edges = np.concatenate([[0], timing.breaks, [n_times]])
    inside = events.table[events.table["sample"].between(0, n_times - 1)]
    largest_s = 0.0
    for sample, late_s in zip(inside["sample"], inside[LATE], strict=True):
        stretch = np.searchsorted(edges, sample, "right")
        first = max(sample + min(window[0], 0), edges[stretch - 1])
        stop = min(sample + max(window[1], 1), edges[stretch])
        largest_s = max(largest_s, np.abs(lateness_s[first:stop] - lateness_s[sample] - late_s).max())
    return largest_s


class _Grid:
    """Even steps through each unbroken stretch, from the time of its first sample."""

    def __init__(self, timing: Timing, sfreq: float) -> None:
        self.timing = timing
        self.sfreq = sfreq
        self.stretches_s = np.split(timing.times_s, timing.breaks)
        self.lengths = np.array([round((times_s[-1] - times_s[0]) * sfreq) + 1 for times_s in self.stretches_s])
        self.firsts = np.cumsum(self.lengths) - self.lengths

    def moved(self, samples: ArrayLike, late_s: ArrayLike = 0.0) -> Int[np.ndarray, " event"]:
        """The grid's nearest sample to each old one. Those outside the recording stay as far outside."""
        times_s = self.timing.times_s
        inside = np.clip(samples, 0, len(times_s) - 1)
        stretch = np.searchsorted(self.timing.breaks, inside, "right")
        since_s = times_s[inside] + late_s - times_s[np.append(0, self.timing.breaks)[stretch]]
        steps = whole(since_s * self.sfreq).clip(0, self.lengths[stretch] - 1)
        return self.firsts[stretch] + steps + (np.asarray(samples) - inside)

    def signals(self, old: Float[np.ndarray, "channel time"]) -> Float[np.ndarray, "channel step"]:
        new = np.empty((len(old), self.lengths.sum()))
        parts = zip(np.split(old, self.timing.breaks, axis=1), np.split(new, self.firsts[1:], axis=1), strict=True)
        for times_s, (old_part, new_part) in zip(self.stretches_s, parts, strict=True):
            since_s = times_s - times_s[0]
            # The place of each sample if none had been lost.
            places = np.append(0, np.cumsum(whole(np.diff(since_s) * self.timing.sfreq).clip(1)))
            wanted = np.interp(np.arange(new_part.shape[1]) / self.sfreq, since_s, places)
            for old_row, new_row in zip(old_part, new_part, strict=True):
                new_row[:] = _interpolated(old_row, places, wanted)
        return new


def _interpolated(
    samples: Float[np.ndarray, " time"], places: Int[np.ndarray, " time"], wanted: Float[np.ndarray, " step"]
) -> Float[np.ndarray, " step"]:
    """A quintic spline, after straight lines across what was lost. NaN stays NaN, and a flat channel flat."""
    known = np.isfinite(samples)
    if not known.any():
        return np.full(len(wanted), np.nan)
    level = samples[known][0]
    filled = np.interp(np.arange(places[-1] + 1), places[known], samples[known] - level)
    values = level + ndimage.map_coordinates(filled, [wanted], order=5, mode="nearest")
    return values if known.all() else np.where(np.interp(wanted, places, ~known) > 0, np.nan, values)


def _resampled(path: Path, timed: Timed, grid: _Grid) -> Timed:
    guards.require_within(path, 8 * len(timed.raw.ch_names) * int(grid.lengths.sum()))
    with quiet_mne():
        raw = mne.io.RawArray(grid.signals(timed.raw.get_data()), timed.raw.info)
    table = timed.events.table
    table = table.assign(sample=grid.moved(table["sample"].to_numpy(), table[LATE].to_numpy()), **{LATE: 0.0})
    line = timed.events.line
    if line is not None:
        starts = grid.moved(line.starts)
        line = line._replace(starts=starts, lengths=np.diff(starts, append=raw.n_times))
    marks = [mark._replace(first=int(grid.moved(mark.first)), stop=int(grid.moved(mark.stop))) for mark in timed.marks]
    return Timed(raw, dataclasses.replace(timed.events, table=table, line=line), marks)
