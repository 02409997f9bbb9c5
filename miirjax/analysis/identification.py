"""What `retrieve`, `reconstruct` and `trf` share: EEG beside its sounds, and candidates ranked over one window."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from miirjax.analysis.mixing import short_window
from miirjax.audio.features import SFREQ
from miirjax.audio.files import RATE_HZ, Wave, audio_files
from miirjax.audio.reading import FeatureUnit, Reading
from miirjax.audio.tracks import Curves, Series
from miirjax.dsp.lags import lags_between
from miirjax.errors import InputError, listing, require_choice
from miirjax.evaluation.design import Design, describe_songs, design_by_names
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.foreign_channels import following_the_audio
from miirjax.evaluation.splits import Fold, Rows, describe_group, rows_by_value
from miirjax.inputs.columns import require_duration
from miirjax.inputs.cutting import Cue, cut, filtered, from_onset
from miirjax.inputs.feature_spans import Heard, check_span, span_findings
from miirjax.inputs.features import (
    FeatureSet,
    account_for_choice,
    feature_columns,
    given_features,
    own_features,
    reading_findings,
)
from miirjax.inputs.sounds import Audio, Sound, find_sounds, require_audio
from miirjax.methods.listening import FoldRows, Paired
from miirjax.options.analyses import Identifying
from miirjax.options.listening import WithFeatures
from miirjax.progress import tracked
from miirjax.training.fleet import Fleet
from miirjax.trials import Trials

_INNER_FOLDS = 4

_SHORTEST_WINDOW_S = 1.0
_LEAST_AUDIO_SHARE = 0.75
_MOST_WEIGHTS = 4096


@dataclasses.dataclass(frozen=True)
class Listening:
    """Trials from the onset, none longer than its audio, and the sounds that are candidates for each.

    Attributes:
        waves: Each sound's audio; empty if there are only features.
        heard: Each trial's position in `sounds`.
        window: Samples at `SFREQ` over which every trial meets every candidate, so that no length tells.
        columns: The user's own features that are modelled, each with its number of columns.
        design: Says which stimuli are versions of one song.
    """

    trials: Trials
    target: str
    cue: Cue
    sounds: list[Sound]
    waves: list[Wave]
    heard: Int[np.ndarray, " trial"]
    window: int
    findings: list[Finding]
    columns: Mapping[str, int]
    design: Design

    @property
    def series(self) -> set[str]:
        """Which of `columns` are time series and not events."""
        tracks = self.sounds[0].tracks
        return {name for name in self.columns if tracks and isinstance(tracks.by_name[name], Series)}

    def recorded_sound(self) -> list[Finding]:
        """Whether a channel holds the audio itself."""
        return following_the_audio(self.trials, self.waves, self.heard) if self.waves else []

    def samples(self, place: int) -> int:
        """How long a sound is at `SFREQ`. Events have no end, and last as long as the longest trial."""
        lasts_s = _duration_s(self.sounds[place], self.waves[place] if self.waves else None)
        if np.isinf(lasts_s):
            lasts_s = self.trials.lengths.max() / self.trials.sfreq
        return int(lasts_s * SFREQ + 1e-6)


class Identifier(NamedTuple):
    """A model with its data and folds. An audit gives `fit` other sounds than `paired` does.

    Attributes:
        fit: Returns every fold's results, with `scores` as (fold, slot, sound).
    """

    model: str
    listening: Listening
    folds: list[Fold]
    lags: range
    paired: Callable[[], Paired]
    fit: Callable[[Paired, Fleet], dict[str, Any]]

    @property
    def design(self) -> Design:
        return self.listening.design

    @property
    def tested(self) -> Rows:
        """The rows that `by_trial` has values for."""
        return np.sort(np.concatenate([fold.test for fold in self.folds]))


def open_listening(
    trials: Trials, target: str, audio: Audio, cue: Cue, duration_s: float | None, features: FeatureSet | None = None
) -> Listening:
    """Pair trials with their audio, their features or both."""
    sounds, heard = find_sounds(trials, target, audio, cue, features)
    audible = features is None or audio is not None
    if audible:
        require_audio(sounds, trials, audio, or_features=audio is None)
    trials = from_onset(trials, cue)
    require_duration(trials, duration_s or _SHORTEST_WINDOW_S, "Leave them out with --where, or lower duration_s.")
    waves = [sound.wave() for sound in tracked(sounds, "Reading audio")] if audible else []
    whole_s = trials.lengths / trials.sfreq
    trials_s = np.minimum(whole_s, duration_s or np.inf)
    audio_s = np.array([len(wave) / RATE_HZ for wave in waves] or [np.inf] * len(sounds))[heard]
    if (short := audio_s < np.maximum(_LEAST_AUDIO_SHARE * trials_s, _SHORTEST_WINDOW_S)).any():
        row = short.argmax()
        raise InputError(
            f"{sounds[heard[row]].path} has {audio_s[row]:.3g} s of music, much less than the {trials_s[row]:.3g} s "
            f"of trial {trials.table.index[row]}. Give the whole file, or use the trials' start: --set duration_s=N."
        )
    described = [sound.tracks for sound in sounds if sound.tracks]
    columns = feature_columns(described, features.use) if features else {}
    account_for_choice(described, columns)
    doubts = []
    for place, sound in enumerate(sounds):
        if sound.tracks:
            stretch = Heard(sound.offset_s, trials_s[heard == place].max(), whole_s[heard == place].max())
            doubts += check_span(sound.tracks, list(columns), stretch)
    findings = reading_findings(described) + span_findings(doubts)
    ends_s = np.minimum(audio_s, np.array([_duration_s(sound, None) for sound in sounds])[heard])
    trials = cut(trials, 0, (np.minimum(trials_s, ends_s) * trials.sfreq + 1e-6).astype(int))
    window = int(trials.lengths.min() / trials.sfreq * SFREQ)
    design = design_by_names(trials, target).of_audio()
    return Listening(trials, target, cue, sounds, waves, heard, window, findings, columns, design)


def open_candidates(trials: Trials, options: Identifying, cue: Cue, duration_s: float | None) -> Listening:
    """Pair trials with their sounds. Files that no trial heard become further candidates."""
    features = open_features(options, trials)
    listening = open_listening(trials, options.target, options.audio, cue, duration_s, features)
    sounds, waves, trials = list(listening.sounds), list(listening.waves), listening.trials
    window_s, findings = trials.lengths.min() / trials.sfreq, listening.findings + short_window(trials)
    for name, path in _unheard(listening.sounds, options.audio, features).items():
        try:
            sound = Sound(name, path, tracks=features.unheard(name, listening.columns) if features else None)
            wave = sound.wave() if path else None
        except InputError as error:
            findings.append(Finding("unreadable-candidate", f"A file that no trial heard is no candidate: {error}"))
            continue
        if _duration_s(sound, wave) >= window_s:
            sounds.append(sound)
            waves += [] if wave is None else [wave]
        else:
            evidence = f"{path or name} is shorter than the {window_s:.3g} s that are compared, and is no candidate."
            findings.append(Finding("short-candidate", evidence, level="note"))
    if len({sound.label for sound in sounds}) < 2:
        raise InputError(
            f"{trials.source} has one {options.target} only, so there is nothing to tell apart. Loosen --where."
        )
    design = describe_songs(trials, options.target, options.units) if options.reads_design else listening.design
    return dataclasses.replace(listening, sounds=sounds, waves=waves, findings=findings, design=design)


def _duration_s(sound: Sound, wave: Wave | None) -> float:
    own_s = sound.tracks.duration_s - sound.offset_s if sound.tracks else np.inf
    return min(own_s, np.inf if wave is None else len(wave) / RATE_HZ)


def own_curves(listening: Listening, place: int, sfreq: float, n_times: int) -> Iterator[Curves]:
    """Each of the user's own features of a sound."""
    sound = listening.sounds[place]
    for name in listening.columns if sound.tracks else ():
        assert sound.tracks is not None
        yield sound.tracks.by_name[name].sampled(sfreq, sound.offset_s, n_times)


def stacked(parts: Sequence[Curves]) -> Curves:
    """Features from audio and from files end within a sample or so of each other, or else with the shortest."""
    return np.vstack([part[:, : min(part.shape[1] for part in parts)] for part in parts])


def require_few_weights(columns: int, lags: range) -> None:
    if columns * len(lags) > _MOST_WEIGHTS:
        raise InputError(
            f"{columns} columns of features at {len(lags)} lags are more than {_MOST_WEIGHTS} weights a channel. "
            "Choose some with --use-features, average neighbouring bands, or set fewer lags."
        )


def paired(
    listening: Listening, curves: Sequence[Float[np.ndarray, "feature time"]], band_hz: tuple[float, float]
) -> Paired:
    """The EEG and each sound's features, ready for a model."""
    eeg = _scaled_eeg(listening, band_hz)
    return Paired(eeg.signals, eeg.lengths, listening.heard, _scaled_features(curves, band_hz, eeg.signals.shape[2]))


def _scaled_eeg(listening: Listening, band_hz: tuple[float, float]) -> Trials:
    """The trials at `SFREQ`, each divided by its own root mean square."""
    trials = filtered(listening.trials, band_hz, SFREQ)
    power = np.einsum("nct,nct->n", trials.signals, trials.signals, dtype=float)
    scale = np.sqrt(power / (trials.lengths * trials.mask.sum(axis=1))).astype(np.float32)
    return trials.replace(signals=trials.signals / np.where(scale > 0, scale, 1)[:, None, None])


def _scaled_features(
    curves: Sequence[Float[np.ndarray, "feature time"]], band_hz: tuple[float, float], n_times: int
) -> Float[np.ndarray, "sound feature time"]:
    """Each sound's features, band-passed like the EEG, standardised, and cut or padded to `n_times`."""
    features = np.zeros((len(curves), len(curves[0]), n_times), np.float32)
    for place, curve in enumerate(curves):
        passed = filtered(Trials(curve[None], SFREQ), band_hz).signals[0, :, :n_times]
        spread = passed.std(axis=1, keepdims=True)
        features[place, :, : passed.shape[1]] = passed / np.where(spread > 0, spread, 1)
    return features


def rotated(
    listening: Listening, features: Float[np.ndarray, "sound feature time"], seed: int
) -> Float[np.ndarray, "sound feature time"]:
    """Each sound gets a shift of its own, so that no lag of a model can undo them all."""
    labels = dict.fromkeys(sound.label for sound in listening.sounds)
    shares = np.random.default_rng(seed).uniform(0.25, 0.75, len(labels))
    shifts = dict(zip(labels, (listening.window * shares).astype(int), strict=True))
    features = features.copy()
    for place, sound in enumerate(listening.sounds):
        length = listening.samples(place)
        features[place, :, :length] = np.roll(features[place, :, :length], shifts[sound.label], axis=1)
    return features


def lag_range(first_s: float, last_s: float, listening: Listening, sfreq: float = SFREQ) -> range:
    lags = lags_between(first_s, last_s, sfreq)
    if not 0 < len(lags) < listening.window * sfreq / SFREQ:
        raise InputError(
            f"The lags must run forwards and span less than the {listening.window / SFREQ:.3g} s that are compared. "
            "Change them with --set."
        )
    return lags


def song_column(listening: Listening) -> str:
    """The column that versions of one piece share, so that they are held out together."""
    return listening.design.songs.name


def sound_songs(listening: Listening) -> Int[np.ndarray, " sound"]:
    """A number for each sound's song. One that no trial heard is a song of its own."""
    songs = len(listening.trials) + np.arange(len(listening.sounds))
    songs[listening.heard] = pd.factorize(listening.trials.labels(song_column(listening)))[0]
    return songs


def jobs(listening: Listening, folds: Sequence[Fold]) -> list[FoldRows]:
    """Each fold's rows, with those for training dealt song by song into the inner folds."""
    if folds[0].within_trial:
        columns = listing(listening.trials.table.columns)
        raise InputError(f"Whole trials are identified, so use --split leave-out:COLUMN, from: {columns}.")
    songs, dealt = listening.trials.labels(song_column(listening)), []
    for fold in folds:
        if len(fold.train) < 2:
            raise InputError(
                f"{describe_group(fold.group)} of {listening.trials.source} has fewer than two trials to train on in "
                f"fold '{fold.name}'. Give more trials, or choose a --split and add --pool."
            )
        parts = list(rows_by_value(songs, fold.train).values())
        parts = parts if len(parts) > 1 else list(fold.train[:, None])
        dealt += [np.concatenate([fold.train[:0], *parts[first::_INNER_FOLDS]]) for first in range(_INNER_FOLDS)]
    inner, test = _padded(dealt).reshape(len(folds), _INNER_FOLDS, -1), _padded([fold.test for fold in folds])
    return [FoldRows(rows, tested) for rows, tested in zip(inner, test, strict=True)]


def _padded(lists: Sequence[Rows]) -> Int[np.ndarray, "list slot"]:
    width = max(map(len, lists))
    return np.stack([np.pad(rows, (0, width - len(rows)), constant_values=-1) for rows in lists]).astype(np.int32)


def by_trial(folds: Sequence[Fold], values: Float[np.ndarray, "fold slot ..."]) -> Float[np.ndarray, "trial ..."]:
    """The folds' results for their test trials, in the order of the trials."""
    tested = np.concatenate([part[: len(fold.test)] for fold, part in zip(folds, values, strict=True)])
    return tested[np.argsort(np.concatenate([fold.test for fold in folds]))]


def competing(listening: Listening) -> Bool[np.ndarray, "trial sound"]:
    """Of a stimulus's versions, those that the listener heard stand for it."""
    subjects, places = listening.trials.labels("subject"), range(len(listening.sounds))
    known = pd.crosstab(subjects, listening.heard).reindex(index=subjects, columns=places).to_numpy() > 0
    for versions in _versions(listening).values():
        known[~known[:, versions].any(axis=1), versions.argmax()] = True
    return known


def candidate_scores(
    listening: Listening, scores: Float[np.ndarray, "trial sound"], rows: Rows | slice = slice(None)
) -> pd.DataFrame:
    """A column for each candidate, with the best score of its competing versions."""
    allowed = np.where(competing(listening)[rows], scores, -np.inf)
    return pd.DataFrame({label: allowed[:, own].max(axis=1) for label, own in _versions(listening).items()})


def _versions(listening: Listening) -> dict[object, Bool[np.ndarray, " sound"]]:
    labels = [sound.label for sound in listening.sounds]
    return {label: np.array([other == label for other in labels]) for label in labels}


def _unheard(sounds: Sequence[Sound], audio: Audio, features: FeatureSet | None) -> dict[str, Path | None]:
    """The name and audio of each further candidate."""
    if audio is not None:
        return {p.name: p for p in audio_files(Path(audio).expanduser()) if all(p != one.path for one in sounds)}
    return dict.fromkeys(features.unread if features else ())


def open_features(options: WithFeatures, trials: Trials) -> FeatureSet | None:
    """Those of `--features`, or else the trials' own. Beside `--audio`, their own count only if some are named."""
    if options.features_hz is not None and not 0 < options.features_hz < np.inf:
        raise InputError(f"--features-hz must be a positive number of samples a second, not {options.features_hz}.")
    require_choice("unit of times", options.features_unit or "s", get_args(FeatureUnit))
    reading = Reading(
        trials_hz=trials.sfreq,
        trial_s=trials.lengths.min() / trials.sfreq,
        rate_hz=options.features_hz,
        unit=options.features_unit,
        midi_tracks=tuple(map(str, np.atleast_1d(options.midi_tracks or ()))),
    )
    use = [options.use_features] if isinstance(options.use_features, str) else options.use_features
    if options.features is not None:
        return given_features(options.features, reading, use)
    own = own_features(trials, reading, use) if options.audio is None or use else None
    if reading.rate_hz or reading.unit or reading.midi_tracks or (use and own is None):
        raise InputError(
            "--features-hz, --features-unit, --midi-tracks and --use-features describe the files of --features. "
            "Give that too."
        )
    return own
