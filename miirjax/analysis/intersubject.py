"""Inter-subject correlation, one song at a time: first its scatter, and then its components."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from miirjax.analysis.mixing import Repeats, Signal, summarise
from miirjax.errors import InputError
from miirjax.evaluation.splits import rows_by_value
from miirjax.evaluation.statistics import best_of_many_p, permutation_p
from miirjax.inputs.columns import require_duration
from miirjax.inputs.cutting import Cue, filtered, from_onset
from miirjax.linear.components import correlated_components, forward_model
from miirjax.methods.intersubject import CorrelateSong, IscSettings, Song
from miirjax.report.intersubject import Correlations
from miirjax.report.trf import known_mean
from miirjax.training.fleet import Fleet, LazyJobs
from miirjax.trials import Trials

# A song that has no other to learn its filters from is divided into parts.
_PARTS_OF_ONE = 4
_LEAST_S = 1.0
# Each part's filters are learned on the others, which doubles the variance of their mean where nothing is there.
_SHARED_TRAINING = np.sqrt(2)


class Heard(NamedTuple):
    """What is kept of a song between the two readings.

    Attributes:
        parts: The scatter of each part that is held out on its own.
    """

    name: str
    listeners: list[str]
    length: int
    sfreq: float
    parts: list[Repeats]
    read: Callable[[], Trials]


def responses(trials: Trials, cue: Cue, settings: IscSettings) -> Iterator[Signal]:
    """Each listener's mean over their trials, of unit power. The start goes before a filter could spread it."""
    shortest = min(len(own) for own in _music(trials, cue))
    start = int(settings.start_s * trials.sfreq)
    for rows in rows_by_value(trials.labels("subject")).values():
        own = from_onset(trials.select(rows), cue)
        require_duration(own, settings.start_s + _LEAST_S, "Leave them out with --where, or lower --set start_s.")
        kept = np.where(own.mask[..., None], own.signals[..., start:shortest], 0)
        mean = Trials(kept.sum(axis=0)[None] / own.mask.sum(axis=0).clip(1)[:, None], trials.sfreq)
        signal = filtered(mean, _band(trials, settings), min(trials.sfreq, settings.sfreq)).signals[0]
        signal = signal - signal.mean(axis=1, keepdims=True)
        yield signal / (signal.std() or 1)


def _music(trials: Trials, cue: Cue) -> Iterator[np.ndarray]:
    """A row as long as each trial is from its onset, without copying any signal."""
    one_channel = from_onset(trials.select(channels=trials.channels[:1]), cue)
    return (signal[0, :length] for signal, length in zip(one_channel.signals, one_channel.lengths, strict=True))


def _band(trials: Trials, settings: IscSettings) -> tuple[float, float] | None:
    """An upper edge that the rate does not hold is left out."""
    low_hz, high_hz = settings.band_hz
    band_hz = low_hz, high_hz if 2 * high_hz < trials.sfreq else 0
    return band_hz if any(band_hz) else None


def hear(name: str, trials: Trials, read: Callable[[], Trials], alone: bool, cue: Cue, settings: IscSettings) -> Heard:
    signals = list(responses(trials, cue, settings))
    length = signals[0].shape[1]
    parts = [summarise(signal[:, part] for signal in signals)[1] for part in _parts(length, alone)]
    listeners = list(rows_by_value(trials.labels("subject")))
    return Heard(name, listeners, length, min(trials.sfreq, settings.sfreq), parts, read)


def _parts(length: int, alone: bool) -> list[slice]:
    count = _PARTS_OF_ONE if alone else 1
    return [slice(length * part // count, length * (part + 1) // count) for part in range(count)]


def require_shared(songs: Sequence[Heard], target: str, source: str) -> list[Heard]:
    """The songs that several listeners heard."""
    shared = [song for song in songs if len(song.listeners) > 1]
    if sum(len(song.parts) for song in shared) < 2:
        raise InputError(
            f"Inter-subject correlation needs listeners who heard the same, and in {source} {len(shared) or 'no'} "
            f"{target} of {len(songs)} has several. Check the column subject, or choose one {target} with --where."
        )
    return shared


def correlate(songs: Sequence[Heard], cue: Cue, settings: IscSettings, seed: int, fleet: Fleet) -> Correlations:
    listeners = sorted({listener for song in songs for listener in song.listeners})
    parts = [part for song in songs for part in song.parts]
    longest = max(song.length for song in songs)
    sfreq = songs[0].sfreq
    window = max(min(round(settings.window_s * sfreq), min(song.length for song in songs) // 4), 2)

    @functools.cache
    def job(number: int) -> Song:
        song = songs[number]
        filters = [_filters([other for other in parts if other is not part], settings) for part in song.parts]
        pieces = list(zip(_parts(song.length, len(song.parts) > 1), filters, strict=True))
        courses = np.zeros((len(listeners), 2 * longest, filters[0].shape[1]), np.float32)
        for listener, signal in zip(song.listeners, responses(song.read(), cue, settings), strict=True):
            course = np.vstack([signal[:, part].T @ weights for part, weights in pieces])
            courses[listeners.index(listener)] = np.resize(course, courses.shape[1:])
        shifts = np.random.default_rng([seed, number]).integers(song.length, size=(1 + settings.shifts, len(listeners)))
        shifts[0] = 0
        return Song(courses, np.int32(song.length), shifts.astype(np.int32))

    found = fleet.map(CorrelateSong(window), (), LazyJobs(len(songs), job), stage="songs", label="Correlating songs")
    by_song = known_mean(found.whole, 2)
    by_listener = known_mean(found.whole, 0)
    overall = known_mean(by_listener, 1)
    # A component is tested only once those before it have passed, and a song once all together have.
    p = np.maximum.accumulate([_against_shifts(draws) for draws in overall.T])
    standard = by_song[..., 0].T / by_song[:, 1:, 0].std(axis=1).clip(1e-12)
    within = np.sum([part.within for part in parts], axis=0)
    return Correlations(
        songs=[song.name for song in songs],
        listeners=listeners,
        each=found.whole[:, 0],
        overall=overall,
        p=p,
        later_p=max(p[0], _against_shifts(known_mean(known_mean(found.later, 0), 1))),
        song_p=np.maximum(best_of_many_p(np.nan_to_num(standard)), p[0]),
        song_draws=by_song[..., 0],
        windows=found.windows,
        window_times_s=settings.start_s + (np.arange(found.windows.shape[2]) + 0.5) * window / sfreq,
        patterns=np.asarray(forward_model(jax.device_put(_filters(parts, settings)), within)),
    )


def _filters(parts: Sequence[Repeats], settings: IscSettings) -> Float[np.ndarray, "channel component"]:
    within = np.sum([part.within for part in parts], axis=0)
    between = np.sum([part.between for part in parts], axis=0)
    return np.asarray(correlated_components(within, between, settings.components, settings.shrinkage).filters)


def _against_shifts(draws: Float[np.ndarray, " draw"]) -> float:
    """The p of the first draw among the others; 1 for a component that the data's rank does not hold."""
    if np.isnan(draws).any():
        return 1.0
    centre = draws[1:].mean()
    return permutation_p(draws[0] - centre, _SHARED_TRAINING * (draws[1:] - centre))
