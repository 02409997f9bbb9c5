"""Refuse splits whose training and test windows share samples."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, UInt64

from miirjax.errors import InputError
from miirjax.evaluation.splits import Fold, rows_by_value
from miirjax.trials import Trials

_PROBE_STEPS = 16
_PROBE_SAMPLES = _PROBE_STEPS + 2

Seconds = float | Float[np.ndarray, " trial"]
Samples = Int[np.ndarray, " trial"]


def require_separate(trials: Trials, folds: list[Fold], start_s: Seconds = 0.0, duration_s: Seconds = np.inf) -> None:
    """Give the trials as they were loaded: filtering hides copied samples. Only the stretch that models see counts."""
    starts = np.floor((np.broadcast_to(start_s, len(trials)) - trials.start_s) * trials.sfreq + 1e-6).clip(0)
    stops = np.minimum(trials.lengths, np.round(starts + duration_s * trials.sfreq)).astype(int)
    bounds = starts.astype(int), stops
    pairs = np.array([*_by_time(trials, *bounds), *_by_content(trials, *bounds)], int).reshape(-1, 2)
    for fold in folds if len(pairs) else ():
        crossing = (np.isin(pairs, fold.train) & np.isin(pairs[:, ::-1], fold.test)).any(axis=1)
        if crossing.any():
            first, second = trials.table.index[pairs[crossing][0]]
            raise InputError(
                f"Trials {first} and {second} of {trials.source} share samples, and fold '{fold.name}' would train on "
                "one and test on the other. Cut windows that do not overlap, or use a --split that keeps "
                "overlapping windows together, such as leave-out:recording."
            )


def _by_time(trials: Trials, starts: Samples, stops: Samples) -> Iterator[tuple[int, int]]:
    """Pairs whose times in one recording overlap by a sample or more."""
    if not {"recording", "onset_s"} <= set(trials.table):
        return
    onsets = np.round(pd.to_numeric(trials.table["onset_s"], errors="coerce").to_numpy(float) * trials.sfreq)
    begins, ends = onsets + starts, onsets + stops
    for rows in trials.table.groupby(["subject", "recording"]).indices.values():
        rows = rows[np.isfinite(begins[rows])]
        rows = rows[np.argsort(begins[rows])]
        # One sample of slack, for onsets rounded at another rate.
        reach = np.searchsorted(begins[rows], ends[rows] - 1)
        yield from ((row, other) for place, row in enumerate(rows) for other in rows[place + 1 : reach[place]])


def _by_content(trials: Trials, starts: Samples, stops: Samples) -> Iterator[tuple[int, int]]:
    """Pairs in which one trial's start is a copy of samples in another, for tables that give no times."""
    for rows in rows_by_value(trials.labels("subject")).values():
        channel = int(trials.mask[rows].sum(axis=0).argmax())
        usable = rows[trials.mask[rows, channel] & ((stops - starts)[rows] >= _PROBE_SAMPLES)]
        yield from _copies({row: trials.signals[row, channel, starts[row] : stops[row]] for row in usable})


def _copies(signals: dict[int, Float[np.ndarray, " time"]]) -> Iterator[tuple[int, int]]:
    """A copy may differ in offset and gain, as baseline correction and z-scoring leave it."""
    openings: dict[int, list[int]] = {}
    for row, signal in signals.items():
        # A saturated or silent start matches others by accident.
        if len(np.unique(_shape(signal[:_PROBE_SAMPLES]))) > 3:
            openings.setdefault(int(_hashes(signal[:_PROBE_SAMPLES])[0]), []).append(row)
    known = pd.Index(np.array(list(openings), np.uint64))
    for row, signal in signals.items():
        hashes = _hashes(signal)
        for place in np.flatnonzero(known.get_indexer(hashes) >= 0).tolist():
            for other in openings[int(hashes[place])]:
                shared = min(len(signal) - place, len(signals[other]))
                if other != row and np.corrcoef(signal[place:][:shared], signals[other][:shared])[0, 1] > 1 - 1e-9:
                    yield row, other


def _shape(signal: Float[np.ndarray, " time"]) -> UInt64[np.ndarray, " step"]:
    """Each step's size against the next one's, coarsely enough that rounding errors seldom change it."""
    steps = np.diff(signal)
    sizes = np.abs(steps[:-1]) + np.abs(steps[1:])
    # The odd numbers keep the simple ratios of quantised samples away from the edges of the bins.
    return (steps[:-1] / np.where(sizes > 0, sizes, 1) * 314.159 + 1000.377).astype(np.uint64)


def _hashes(signal: Float[np.ndarray, " time"]) -> UInt64[np.ndarray, " start"]:
    """A hash of the probe that starts at each sample."""
    hashes, span = _shape(signal), 1
    while span < _PROBE_STEPS:
        hashes = hashes[:-span] * np.uint64(0x9E3779B97F4A7C15 + 2 * span) + hashes[span:]
        span *= 2
    return hashes
