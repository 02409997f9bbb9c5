"""The sounds as `trf` models them: their features, their starts, and the wrong features of the null."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.ndimage import gaussian_filter1d

from miirjax.analysis import identification
from miirjax.analysis.identification import Listening
from miirjax.audio.features import envelope, onset_strength
from miirjax.audio.tracks import ONSETS, Curves, Events, Series, Track
from miirjax.inputs.cutting import filtered
from miirjax.methods.responses import NULL_DRAWS, Stimuli, TrfSettings, draw_null
from miirjax.options.trf import TrfOptions
from miirjax.progress import tracked
from miirjax.trials import Trials

# An evoked wave is about this wide, so features that differ by less predict the same EEG.
_RESPONSE_WIDTH_S = 0.025
# Of a feature's range: -20 and -50 dB.
_AUDIBLE_SHARE = 0.1
_SILENT_SHARE = 0.003
_LATEST_START_S = 5.0
_TRIED_SHIFTS = 32


class Layout(NamedTuple):
    """The names of the features and of their columns, and each column's feature."""

    names: list[str]
    inputs: list[str]
    bands: tuple[int, ...]


class Modelled(NamedTuple):
    """The sounds, ready for the model.

    Attributes:
        spreads: The size that each input was divided by to suit float32.
        repeated: The sounds that every other song resembles, so that their null had to be shifted.
    """

    stimuli: Stimuli
    spreads: Float[np.ndarray, " input"]
    repeated: Bool[np.ndarray, " sound"]


def feature_layout(listening: Listening) -> Layout:
    counts = [("audio envelope", 1), ("audio onsets", 1)] * bool(listening.waves) + list(listening.columns.items())
    return Layout(
        names=[name for name, _ in counts],
        inputs=[name if count == 1 else f"{name} {n + 1}" for name, count in counts for n in range(count)],
        bands=tuple(band for band, (_, count) in enumerate(counts) for _ in range(count)),
    )


def modelled_sounds(listening: Listening, chosen: TrfSettings, options: TrfOptions, lags: range) -> Modelled:
    """The features, band-passed like the EEG, with the starts and the null."""
    sfreq = chosen.sfreq
    trials = listening.trials
    lengths = np.zeros(len(listening.sounds), int)
    np.maximum.at(lengths, listening.heard, (trials.lengths * sfreq / trials.sfreq + 1e-6).astype(int))
    centred = _with_centred_events(listening) if chosen.centre_events else listening
    curves = []
    first_sounds = []
    for place, length in enumerate(tracked(lengths.tolist(), "Features")):
        curve = _curves(centred, place, sfreq, length)
        first_sounds.append(_first_sound(listening, place, curve, sfreq))
        curves.append(np.pad(curve - curve.mean(axis=1, keepdims=True), ((0, 0), (0, lengths.max() - curve.shape[1]))))
    bands = np.array(feature_layout(listening).bands)
    sizes = np.abs(curves).max(axis=(0, 2))
    spreads = np.array([sizes[bands == band].max() or 1.0 for band in bands])
    features = filtered(Trials(curves / spreads[:, None], sfreq, lengths=lengths), chosen.band_hz).signals

    songs = identification.sound_songs(listening)
    sources, shifts = draw_null(options.null, songs, lengths, options.seed)
    stimuli = Stimuli(features, lengths, sources, shifts, chosen.penalties)
    start = min(round(chosen.start_response_s * sfreq), lengths.min() // 2)
    if start:
        stimuli = stimuli._replace(starts=_start_regressors(np.array(first_sounds), start, lags, lengths.max()))
    if chosen.null_likeness is None:
        return Modelled(stimuli, spreads, np.zeros(len(lengths), bool))
    likeness = _Likeness(gaussian_filter1d(features, _RESPONSE_WIDTH_S * sfreq), lengths, bands, start)
    stimuli, repeated = _with_unlike_null(stimuli, likeness, songs, chosen.null_likeness, options.seed)
    return Modelled(stimuli, spreads, repeated)


def values_without_onsets(listening: Listening) -> list[str]:
    """The values of events whose onsets are not modelled, and which therefore stand in for them."""
    if ONSETS in listening.columns:
        return []
    return [name for name in listening.columns if name not in listening.series]


def _curves(listening: Listening, place: int, sfreq: float, length: int) -> Curves:
    own = list(identification.own_curves(listening, place, sfreq, length))
    if listening.waves:
        wave = listening.waves[place]
        own = [envelope(wave, sfreq, cutoff_hz=sfreq)[None], onset_strength(wave, sfreq), *own]
    return identification.stacked(own)[:, :length]


def _with_centred_events(listening: Listening) -> Listening:
    """A value that is positive at every note would otherwise share the response to the notes with their onsets."""
    every = [dict(sound.tracks.by_name) for sound in listening.sounds if sound.tracks]
    for name in listening.columns:
        own = [tracks[name] for tracks in every]
        places = _event_places(listening, name, every)
        if places is None:
            continue
        mean = np.hstack([track.values[:, at] for track, at in zip(own, places, strict=True)]).mean(1, keepdims=True)
        for tracks, track, at in zip(every, own, places, strict=True):
            tracks[name] = dataclasses.replace(track, values=track.values - mean * at)
    sounds = list(listening.sounds)
    for place, tracks in enumerate(every):
        described = sounds[place].tracks
        assert described is not None
        sounds[place] = dataclasses.replace(sounds[place], tracks=dataclasses.replace(described, by_name=tracks))
    return dataclasses.replace(listening, sounds=sounds)


def _event_places(listening: Listening, name: str, every: list[dict[str, Track]]) -> list[np.ndarray] | None:
    """Which of a feature's values, in each sound, belong to events that another feature marks; None if none does."""
    if name not in listening.series:
        marked = name != ONSETS and ONSETS in listening.columns
        return [np.ones(tracks[name].values.shape[1], bool) for tracks in every] if marked else None
    for other in listening.columns:
        marks = all(_marks_events_of(tracks[other], tracks[name]) for tracks in every)
        # Two features that mark each other are both onsets.
        if marks and not all(_marks_events_of(tracks[name], tracks[other]) for tracks in every):
            return [tracks[other].values[0] != 0 for tracks in every]
    return None


def _marks_events_of(onsets: Track, valued: Track) -> bool:
    """Whether one series is a train of equal impulses, and the other is zero between them."""
    if not isinstance(onsets, Series) or onsets.values.shape != (1, valued.values.shape[1]):
        return False
    marked = onsets.values[0] != 0
    impulses = 0 < marked.mean() <= 0.5 and not np.ptp(onsets.values[0, marked])
    return bool(impulses and not valued.values[:, ~marked].any())


def _first_sound(listening: Listening, place: int, curves: Curves, sfreq: float) -> float:
    """The sample at which a leading silence ends: the first event, or else the first rise in a feature."""
    sound = listening.sounds[place]
    tracks = [sound.tracks.by_name[name] for name in listening.columns] if sound.tracks else []
    times_s = np.concatenate([[], *(track.times_s - sound.offset_s for track in tracks if isinstance(track, Events))])
    times_s = times_s[times_s >= 0]
    first = times_s.min() * sfreq if len(times_s) else _end_of_silence(curves)
    # A feature that is silent for longer does not describe all that sounds.
    return float(first) if first <= _LATEST_START_S * sfreq else 0.0


def _end_of_silence(curves: Curves) -> int:
    """The first rise, if there was silence before it. A trial may also begin in a lull of running sound."""
    # Silence is a feature's lowest value, or zero where it has both signs.
    level = np.minimum(np.abs(curves), curves - curves.min(axis=1, keepdims=True))
    shares = (level / np.ptp(curves, axis=1, keepdims=True).clip(1e-30)).max(axis=0)
    first = int((shares > _AUDIBLE_SHARE).argmax())
    return first if first and np.median(shares[:first]) <= _SILENT_SHARE else 0


def _start_regressors(
    first_sounds: Float[np.ndarray, " sound"], size: int, lags: range, n_times: int
) -> Float[np.ndarray, "sound regressor span"]:
    """An impulse for each of `size` samples after the trial's start, and for each after the first sound."""
    after_sound = first_sounds[:, None] + np.arange(min(lags[0], 0), size)
    after_trial = np.tile(np.arange(size), (len(first_sounds), 1))
    places = np.hstack([after_trial, after_sound])
    # A power of two, so that similar studies share a compiled program.
    span = min(n_times, 1 << int(places.max() + 1).bit_length())
    return np.maximum(0, 1 - np.abs(np.arange(span) - places[..., None])).astype(np.float32)


@dataclasses.dataclass(frozen=True)
class _Likeness:
    """How well a stand-in predicts what a sound does, from the sample `first` on."""

    smoothed: Float[np.ndarray, "sound input time"]
    lengths: Int[np.ndarray, " sound"]
    bands: Int[np.ndarray, " input"]
    first: int

    def __call__(self, sound: int, source: int, shift: int) -> float:
        """The correlation of the feature that is most alike."""
        times = np.arange(self.first, self.lengths[sound])
        heard = self.smoothed[sound][:, times]
        wrong = self.smoothed[source][:, (times + shift) % self.lengths[source]]

        def by_feature(one: Curves, other: Curves) -> Float[np.ndarray, " feature"]:
            return np.bincount(self.bands, ((one - one.mean(axis=1, keepdims=True)) * other).sum(axis=1))

        energy = by_feature(heard, heard) * by_feature(wrong, wrong)
        # A feature that is silent in a sound leaves only rounding error and the tail of the filter.
        varies = energy > 1e-8
        return float((by_feature(heard, wrong)[varies] / np.sqrt(energy[varies])).max(initial=0))


def _with_unlike_null(
    stimuli: Stimuli, likeness: _Likeness, songs: Int[np.ndarray, " sound"], most: float, seed: int
) -> tuple[Stimuli, Bool[np.ndarray, " sound"]]:
    """Replace the stand-ins that are the stimulus itself: by other songs if any differs, and else by other shifts."""
    rng = np.random.default_rng([seed, 1])
    sources = np.array(stimuli.sources)
    shifts = np.array(stimuli.shifts)
    repeated = np.zeros(len(songs), bool)
    for sound, length in enumerate(likeness.lengths):
        if all(likeness(sound, *draw) <= most for draw in zip(sources[:, sound], shifts[:, sound], strict=True)):
            continue
        if (sources[:, sound] != sound).any():
            others = rng.permutation(np.flatnonzero(songs != songs[sound]))
            if unlike := [other for other in others if likeness(sound, other, 0) <= most]:
                sources[:, sound] = np.resize(unlike, NULL_DRAWS)
                continue
            repeated[sound] = True
        tried = (length * rng.uniform(0.25, 0.75, _TRIED_SHIFTS)).astype(int)
        excess = [max(likeness(sound, sound, shift) - most, 0) for shift in tried]
        sources[:, sound] = sound
        shifts[:, sound] = tried[np.argsort(excess, kind="stable")[:NULL_DRAWS]]
    return stimuli._replace(sources=sources, shifts=shifts), repeated
