"""Which of a file's columns or arrays gives the times of its rows, and those times in seconds."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from miirjax.audio.reading import Reading
from miirjax.errors import InputError, listing
from miirjax.recordings.account import Account
from miirjax.storage.time_headings import SECONDS_IN, UNIT_NAMES, TimeHeading, Unit, time_heading, words_of

Column = Float[np.ndarray, " row"]

RATES = ("sfreq", "fs", "sr", "srate", "rate_hz", "sample_rate", "samplerate", "sampling_rate", "frame_rate")

_TEMPI = (["tempo"], ["bpm"], ["tempo", "bpm"])
_MOST_BPM = 1000
_ALWAYS_TIMES = ("onset", "onsets", "time", "times", "start")
_SAME_TIME_S = 0.01


class TimeAxis(NamedTuple):
    """`used` are the columns that say when, and so are no features."""

    times_s: Column
    heading: TimeHeading
    unit_assumed: bool
    used: list[str]


def rises(values: np.ndarray) -> bool:
    """Whether numbers could be times in order. Those of a chord are equal."""
    return values.ndim == 1 and len(values) > 1 and values[-1] > values[0] and bool((np.diff(values) >= 0).all())


def round_as_beats(values: Column) -> bool:
    """Whether all are whole eighths or thirds, as a score's positions are."""
    errors = [np.abs(values - (values * parts).round() / parts) for parts in (8, 3)]
    return bool((np.minimum(*errors) < 1e-3).all())


def time_columns(columns: Mapping[str, Column], units: Mapping[str, Unit | None]) -> dict[str, TimeHeading]:
    """The columns named as times. A name such as `beat` or `t` may be a feature's too, so its values must rise."""
    found = {}
    for name, values in columns.items():
        if (heading := time_heading(name)) and (heading.word in _ALWAYS_TIMES or rises(values)):
            found[name] = heading._replace(unit=heading.unit or units.get(name))
    if any(rises(columns[name]) for name in found):
        # Beside the times, `onset` may be a curve of onset strength.
        curves = [name for name, one in found.items() if one.word.startswith("onset") and not one.unit]
        found = {name: one for name, one in found.items() if name not in curves or rises(columns[name])}
    for name, heading in found.items():
        # Beat trackers call their seconds `beats`.
        if len(found) == 1 and not heading.word and heading.unit == "beats" and not round_as_beats(columns[name]):
            return {name: heading._replace(unit=None)}
    return found


def time_axis(
    columns: Mapping[str, Column],
    headings: Mapping[str, TimeHeading],
    rate_hz: float | None,
    reading: Reading,
    account: Account,
) -> TimeAxis:
    """A column with a unit beats one without, and seconds beat a unit that takes a rate or a tempo.

    Args:
        headings: Those of `columns` that hold times.
        rate_hz: Samples a second, if the file or the user says so.
    """
    tempo = next((name for name in columns if words_of(name) in _TEMPI), None)

    def standing(name: str) -> int:
        heading = headings[name]
        if heading.unit in SECONDS_IN:
            return 0
        convertible = (heading.unit == "samples" and rate_hz) or (heading.unit == "beats" and tempo)
        if heading.word and convertible:
            return 1
        return 2 if heading.unit is None else 3

    def seconds(name: str) -> tuple[Column, str]:
        unit = headings[name].unit or reading.unit or "s"
        return _in_seconds(name, unit, columns, tempo, rate_hz, account.source)

    best, *others = sorted(headings, key=lambda name: (standing(name), headings[name].rank))
    heading = headings[best]
    times_s, unit_text = seconds(best)
    for rival in (name for name in others if standing(name) == standing(best) < 3):
        if np.nanmax(np.abs(seconds(rival)[0] - times_s), initial=0) <= _SAME_TIME_S:
            continue
        doubt = f"{account.source} has different times in '{best}' and '{rival}'."
        if heading.unit is None:
            raise InputError(f"{doubt} Add the unit to the name of the one to use, as in {best}_s or {rival}_ms.")
        account.caution(f"{doubt} The first is used; if that is wrong, remove it.")
    unit_assumed = heading.unit is None and reading.unit is None
    basis = ", since no unit is stated" if unit_assumed else ""
    account.add("clock", f"Times are '{best}', in {unit_text}{basis}.")
    account.skip("Other times, not used", others)
    in_beats = (heading.unit or reading.unit) == "beats"
    return TimeAxis(times_s, heading, unit_assumed, [*headings, *([tempo] if tempo and in_beats else [])])


def _in_seconds(
    name: str, unit: str, columns: Mapping[str, Column], tempo: str | None, rate_hz: float | None, source: str
) -> tuple[Column, str]:
    """With the unit in words."""
    values = columns[name]
    if unit in SECONDS_IN:
        return values * SECONDS_IN[unit], UNIT_NAMES[unit]
    instead = "or add a column onset_s in seconds"
    if unit == "samples":
        if rate_hz is None:
            raise InputError(f"'{name}' in {source} counts samples. State their rate with --features-hz, {instead}.")
        return values / rate_hz, f"samples from 0 at {rate_hz:g} Hz"
    if unit == "ticks":
        raise InputError(f"'{name}' in {source} counts ticks, of unknown length. Add a column onset_s in seconds.")
    if tempo is None:
        raise InputError(f"'{name}' in {source} counts beats. Add a column 'tempo' in BPM, {instead}.")
    if len(words_of(name)) == 1 and words_of(name)[0].startswith("beat") and values.min() >= 1:
        raise InputError(
            f"'{name}' in {source} starts at {values.min():g}, and may count from 0 or from 1. Make the sound's start "
            "beat 0, and name the column onset_beats."
        )
    return beats_in_seconds(values, columns[tempo], source), f"beats from 0 at the tempo in '{tempo}'"


def beats_in_seconds(beats: Column, tempi: Column, source: str) -> Column:
    """A row's tempo holds until the next that has one. It is in BPM or, as in MIDI, in microseconds a beat."""
    order = np.argsort(beats, kind="stable")
    tempi = tempi[order]
    known = np.flatnonzero(np.isfinite(tempi))
    if not len(known) or (tempi[known] <= 0).any():
        raise InputError(
            f"{source} counts beats, but its tempo is {listing(np.unique(tempi), 3)}. Fill in the tempo that was "
            "played, in BPM, or add a column onset_s in seconds."
        )
    latest = np.searchsorted(known, np.arange(len(tempi)), side="right") - 1
    held = tempi[known[latest.clip(0)]]
    beat_s = np.where(held > _MOST_BPM, held / 1e6, 60 / held)
    steps_s = np.diff(beats[order], prepend=0) * np.r_[beat_s[0], beat_s[:-1]]
    times_s = np.empty(len(beats))
    times_s[order] = np.cumsum(steps_s)
    return times_s
