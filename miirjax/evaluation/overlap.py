"""Refuse splits whose training and test windows share samples."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import Float, UInt64

from miirjax.errors import InputError
from miirjax.evaluation.splits import Fold, Rows, rows_by_value
from miirjax.trials import Trials

_PROBE_SAMPLES = 16


def require_separate(trials: Trials, folds: list[Fold]) -> None:
    """Give the trials as they were loaded: filtering hides copied samples."""
    pairs = np.array([*_by_time(trials), *_by_content(trials)], int).reshape(-1, 2)
    for fold in folds if len(pairs) else ():
        crossing = (np.isin(pairs, fold.train) & np.isin(pairs[:, ::-1], fold.test)).any(axis=1)
        if crossing.any():
            first, second = trials.table.index[pairs[crossing][0]]
            raise InputError(
                f"Trials {first} and {second} of {trials.source} share samples, and fold '{fold.name}' would train on "
                "one and test on the other. Cut windows that do not overlap, or use a --split that keeps "
                "overlapping windows together, such as leave-out:recording."
            )


def _by_time(trials: Trials) -> Iterator[tuple[int, int]]:
    """Pairs whose times in one recording overlap by a sample or more."""
    if not {"recording", "onset_s"} <= set(trials.table):
        return
    starts = np.round(pd.to_numeric(trials.table["onset_s"], errors="coerce").to_numpy(float) * trials.sfreq)
    for rows in trials.table.groupby(["subject", "recording"]).indices.values():
        rows = rows[np.isfinite(starts[rows])]
        rows = rows[np.argsort(starts[rows])]
        # One sample of slack, for onsets rounded at another rate.
        reach = np.searchsorted(starts[rows], starts[rows] + trials.lengths[rows] - 1)
        yield from ((row, other) for place, row in enumerate(rows) for other in rows[place + 1 : reach[place]])


def _by_content(trials: Trials) -> Iterator[tuple[int, int]]:
    """Pairs in which one trial's start is a copy of samples in another, for tables that give no times."""
    for rows in rows_by_value(trials.labels("subject")).values():
        channel = int(trials.mask[rows].sum(axis=0).argmax())
        yield from _copies(trials, rows[trials.mask[rows, channel] & (trials.lengths[rows] >= _PROBE_SAMPLES)], channel)


def _copies(trials: Trials, rows: Rows, channel: int) -> Iterator[tuple[int, int]]:
    signals = {row: trials.signals[row, channel, : trials.lengths[row]] for row in rows}
    openings: dict[int, list[int]] = {}
    for row, signal in signals.items():
        # A saturated or silent start matches others by accident.
        if len(np.unique(signal[:_PROBE_SAMPLES])) > 3:
            openings.setdefault(int(_hashes(signal[:_PROBE_SAMPLES])[0]), []).append(row)
    known = pd.Index(np.array(list(openings), np.uint64))
    for row, signal in signals.items():
        hashes = _hashes(signal)
        for place in np.flatnonzero(known.get_indexer(hashes) >= 0).tolist():
            for other in openings[int(hashes[place])]:
                shared = min(len(signal) - place, len(signals[other]))
                if other != row and np.array_equal(signal[place : place + shared], signals[other][:shared]):
                    yield row, other


def _hashes(signal: Float[np.ndarray, " time"]) -> UInt64[np.ndarray, " start"]:
    """A hash of the probe that starts at each sample."""
    hashes, span = np.ascontiguousarray(signal).view(np.uint32).astype(np.uint64), 1
    while span < _PROBE_SAMPLES:
        hashes = hashes[:-span] * np.uint64(0x9E3779B97F4A7C15 + 2 * span) + hashes[span:]
        span *= 2
    return hashes
