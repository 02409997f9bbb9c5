"""The check behind all readers of features: do their times fit the trials that heard them?"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from miirjax.audio.reading import SLOWEST_SERIES_HZ
from miirjax.audio.time_axis import round_as_beats
from miirjax.audio.tracks import Events, Series, Tracks
from miirjax.errors import InputError, listing
from miirjax.evaluation.findings import Finding

_LEAST_SHARE = 0.75
_MOST_SHARE = 1.25
_SAME_LENGTH_SHARE = 0.005
_LEAST_COVER = 0.5
_FULL_COVER = 0.9
_FAR_TOO_LATE = 10
_LEAST_EVENTS_ON_A_GRID = 6

_STATE_THE_UNIT = "State the unit of the times with --features-unit, or in their heading, as in onset_s or onset_beats."
_CHECK_THE_TIMES = "Check that it is the right file, and that its times and tempo are those of the sound as played."
_STATE_THE_RATE = "State the rate at which the time series were made with --features-hz."


class Doubt(NamedTuple):
    evidence: str
    remedy: str


class Heard(NamedTuple):
    """The stretch of a sound that its trials cover.

    Attributes:
        from_s: Where the trials begin in the sound.
        used_s: The most that is analysed of a trial that heard it.
        whole_s: The longest such trial.
    """

    from_s: float
    used_s: float
    whole_s: float


def check_span(tracks: Tracks, names: Sequence[str], heard: Heard) -> list[Doubt]:
    """Refuse features whose length shows a wrong rate, unit or file. Returns what is odd about any others."""
    used = [tracks.by_name[name] for name in names]
    events = {track.times_s.tobytes(): track for track in used if isinstance(track, Events)}
    doubts = [_check_events(tracks, track, heard) for track in events.values()]
    if series := [track for track in used if isinstance(track, Series)]:
        doubts.append(_check_length(tracks, min(series, key=lambda track: track.duration_s), heard))
        doubts.append(_check_activity(tracks, series, heard))
    return [doubt for doubt in doubts if doubt]


def _check_events(tracks: Tracks, events: Events, heard: Heard) -> Doubt | None:
    times_s = events.times_s - heard.from_s
    inside_s = times_s[(times_s >= 0) & (times_s < heard.used_s)]
    remedy = _STATE_THE_UNIT if tracks.unit_assumed else _CHECK_THE_TIMES
    counted = tracks.unit_assumed and not (events.times_s % 1).any()
    if len(inside_s) < min(2, len(times_s)) or (counted and times_s.max() > _FAR_TOO_LATE * heard.whole_s):
        raise InputError(
            f"The events of {tracks.source} run from {events.times_s.min():g} to {events.times_s.max():g} s, and "
            f"hardly any fall in the {heard.used_s:.3g} s of its trials. Times count from the sound's start. {remedy}"
        )
    if times_s.max() > _MOST_SHARE * heard.whole_s:
        return Doubt(f"{tracks.source} has events up to {times_s.max():.3g} s for {heard.whole_s:.3g} s of EEG", remedy)
    if np.ptp(inside_s) < _LEAST_COVER * heard.used_s:
        stretch = f"from {inside_s.min():.3g} to {inside_s.max():.3g} s"
        return Doubt(f"{tracks.source} has events only {stretch} of {heard.used_s:.3g} s of EEG", remedy)
    # A metronome's times are round in seconds too. As beats they would end with the trial only at about 60 a minute.
    ends_with_trial = _FULL_COVER * heard.whole_s <= times_s.max() <= heard.whole_s
    metronome = ends_with_trial and len(np.unique(np.diff(times_s).round(6))) == 1
    on_a_grid = len(times_s) >= _LEAST_EVENTS_ON_A_GRID and round_as_beats(events.times_s)
    if tracks.unit_assumed and on_a_grid and not metronome:
        return Doubt(f"{tracks.source} has times as round as beats, which are read as seconds", remedy)
    return None


def _check_length(tracks: Tracks, series: Series, heard: Heard) -> Doubt | None:
    own_s = series.duration_s - heard.from_s
    samples = series.values.shape[1]
    found = (
        f"{tracks.source} has {samples} samples, or {own_s:.3g} s at {series.rate_hz:g} Hz, "
        f"for {heard.whole_s:.3g} s of EEG"
    )
    too_short = own_s < _LEAST_SHARE * heard.used_s
    if not too_short and not (tracks.rate_assumed and own_s > _MOST_SHARE * heard.whole_s):
        tolerance_s = max(_SAME_LENGTH_SHARE * heard.whole_s, 2 / series.rate_hz)
        differs = tracks.rate_assumed and abs(own_s - heard.whole_s) > tolerance_s
        return Doubt(found, _STATE_THE_RATE) if differs else None
    shorten = "give the whole file, or use the trials' start: --set duration_s=N"
    if not tracks.rate_assumed:
        raise InputError(f"{found}. Check that this rate is the features', and not the audio's. If it is, {shorten}.")
    fitting_hz = samples / (heard.from_s + heard.whole_s)
    if fitting_hz < SLOWEST_SERIES_HZ:
        # The rate that would fit must not be offered: notes would be spread evenly over the trial.
        raise InputError(
            f"{found}. If it has one value a note, save their times beside them as onset_s, in an .npz file or a "
            "table. Only if the values are evenly spaced, state the rate at which they were made with --features-hz."
        )
    remedy = shorten if too_short else f"confirm it with --features-hz {series.rate_hz:g}"
    raise InputError(
        f"{found}. State the rate at which it was made with --features-hz ({fitting_hz:.4g} would fit, but only if "
        f"it is exactly as long as the trials). If the rate is right, {remedy}."
    )


def _check_activity(tracks: Tracks, series: Sequence[Series], heard: Heard) -> Doubt | None:
    """Events may come as impulses in a time series, and then miss most of the trial as well."""
    changes_s = np.concatenate(
        [np.flatnonzero(np.diff(track.values).any(axis=0)) / track.rate_hz - heard.from_s for track in series]
    )
    inside_s = changes_s[(changes_s >= 0) & (changes_s < heard.used_s)]
    if len(inside_s) and np.ptp(inside_s) >= _LEAST_COVER * heard.used_s:
        return None
    stretch = f"only from {inside_s.min():.3g} to {inside_s.max():.3g} s" if len(inside_s) else "in none"
    return Doubt(f"{tracks.source} varies {stretch} of {heard.used_s:.3g} s of EEG", _CHECK_THE_TIMES)


def span_findings(doubts: Sequence[Doubt]) -> list[Finding]:
    if not doubts:
        return []
    evidence = listing(dict.fromkeys(doubt.evidence for doubt in doubts), 3)
    return [Finding("feature-length", f"{evidence}.", " ".join(dict.fromkeys(doubt.remedy for doubt in doubts)))]
