"""Rows of values with a time each: a time series if they come evenly and fast, and otherwise events."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float, Int

from miirjax.audio.reading import SLOWEST_SERIES_HZ, Reading
from miirjax.audio.time_axis import Column, TimeAxis
from miirjax.audio.tracks import ONSETS, Events, Series, Track
from miirjax.errors import InputError
from miirjax.recordings.account import Account
from miirjax.storage.time_headings import words_of

Values = Mapping[str, Float[np.ndarray, "column row"]]

_CHORD_S = 0.03
_PITCHES = ("pitch", "cpitch", "midi_pitch", "pitch_midi", "midi", "midi_note", "note", "note_number", "f0")
_JITTER = 0.25
_MOST_MISSING = 0.5
_NOTABLY_MISSING = 0.05
_LEAST_ROWS = 8
_WORDS_OF_EVENTS = ("onset", "onsets", "start", "starts")
_MOST_STEPS = 50_000_000


def timed_tracks(axis: TimeAxis, values: Values, reading: Reading, account: Account) -> dict[str, Track]:
    step_s = _even_step_s(axis.times_s)
    if not values or step_s is None:
        if values and len(axis.times_s) >= _LEAST_ROWS and 0 < np.median(np.diff(axis.times_s)) < 1 / SLOWEST_SERIES_HZ:
            account.caution(
                f"The rows of {account.source} come faster than notes do, but unevenly, and are read as impulses. "
                "If they are a time series, interpolate it to even steps."
            )
        return event_tracks(axis.times_s, values, account)
    stated = reading.rate_hz is not None and np.isclose(reading.rate_hz * step_s, 1, rtol=0.01)
    if stated or step_s <= 1.001 / SLOWEST_SERIES_HZ:
        return _series(axis.times_s, step_s, values, account)
    if axis.heading.word not in _WORDS_OF_EVENTS and len(axis.times_s) >= _LEAST_ROWS:
        account.caution(
            f"The rows of {account.source} come evenly, {1 / step_s:.4g} a second, and are read as impulses. If they "
            f"are a time series, give --features-hz {1 / step_s:.4g}; if they are events, name their times 'onset'."
        )
    return event_tracks(axis.times_s, values, account)


def _even_step_s(times_s: Column) -> float | None:
    """The step of rows that lie on a grid, although their times may be rounded and some may be missing."""
    steps_s = np.diff(times_s)
    if len(steps_s) < 2 or steps_s.mean() <= 0:
        return None
    step_s = steps_s.mean()
    if np.abs(steps_s - step_s).max() < _JITTER * step_s:
        return step_s
    if len(times_s) < _LEAST_ROWS or (steps_s <= 0).any():
        return None
    # Steps of rounded times take two neighbouring values, such as 0.01 and 0.02, whose errors never add up.
    grid_s = np.linspace(times_s[0], times_s[-1], len(times_s))
    fast = step_s <= 1 / SLOWEST_SERIES_HZ
    if fast and np.abs(times_s - grid_s).max() < 0.9 * step_s and steps_s.max() < 1.9 * step_s:
        return step_s
    counts = np.round(steps_s / np.median(steps_s)).clip(1)
    step_s = steps_s.sum() / counts.sum()
    on_grid = np.abs(steps_s - counts * step_s) < _JITTER * step_s
    # Notes lie on a grid too, but skip many of its steps.
    most_gaps = _MOST_MISSING if step_s <= 1 / SLOWEST_SERIES_HZ else _NOTABLY_MISSING
    return step_s if on_grid.mean() > 0.95 and (counts > 1).mean() < most_gaps else None


def _series(times_s: Column, step_s: float, values: Values, account: Account) -> dict[str, Track]:
    """Missing rows and empty cells are bridged by straight lines."""
    if not 0 < times_s[-1] / step_s < _MOST_STEPS:
        raise InputError(f"The times of {account.source} end at {times_s[-1]:g} s. Count them from the sound's start.")
    grid_s = np.arange(round(times_s[-1] / step_s) + 1) * step_s
    n_rows = round(np.ptp(times_s) / step_s) + 1
    tracks: dict[str, Track] = {}
    for name, columns in values.items():
        known = np.isfinite(columns).all(axis=0)
        if not known.any():
            account.skip("Empty", [name])
            continue
        if missing := n_rows - known.sum():
            account.add("clean-up", "Missing rows and empty cells are bridged by straight lines.")
        if missing > _NOTABLY_MISSING * n_rows:
            account.caution(f"'{name}' in {account.source} lacks {missing} of {n_rows} values, which are bridged.")
        curves = [np.interp(grid_s, times_s[known], column[known]) for column in columns]
        tracks[name] = Series(np.array(curves), 1 / step_s)
    account.add("rate", f"The rows are a time series at {1 / step_s:.4g} Hz.")
    return tracks


def event_tracks(times_s: Column, values: Values, account: Account) -> dict[str, Track]:
    """An empty cell, such as the first note's surprise, gives no impulse."""
    if not len(times_s):
        raise InputError(f"{account.source} holds no events. Check that it is the right file.")
    heights = {ONSETS: np.ones(len(times_s))}
    for name, columns in values.items():
        for number, column in enumerate(columns, 1):
            heights[name if len(columns) == 1 else f"{name} {number}"] = column
    account.add("events", "Each row is an event.")
    pitch = next((name for name in heights if "_".join(words_of(name)) in _PITCHES), None)
    if pitch is not None:
        firsts, highest = _chords(times_s, heights[pitch])
        if len(firsts) < len(times_s):
            account.add("events", f"A chord is one event, with the values of its highest note by '{pitch}'.")
            times_s = times_s[firsts]
            heights = {name: column[highest] for name, column in heights.items()}
    elif len(np.unique(times_s)) < len(times_s):
        account.add("events", "The values of events at the same time add up.")
    return {name: Events(np.where(np.isfinite(own), own, 0.0)[None], times_s) for name, own in heights.items()}


def _chords(times_s: Column, pitches: Column) -> tuple[Int[np.ndarray, " chord"], Int[np.ndarray, " chord"]]:
    """The rows of each chord's first and highest notes. Players strike its notes within 30 ms or so."""
    chords: list[list[int]] = []
    for row in np.argsort(times_s, kind="stable").tolist():
        if not chords or times_s[row] - times_s[chords[-1][0]] > _CHORD_S:
            chords.append([])
        chords[-1].append(row)
    height = np.nan_to_num(pitches, nan=-np.inf)
    return np.array([rows[0] for rows in chords]), np.array([rows[height[rows].argmax()] for rows in chords])
