"""What `retrieve` and `reconstruct` share: EEG beside its audio, and candidates ranked over one window."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from miirjax.audio.features import SFREQ
from miirjax.audio.files import RATE_HZ, Wave, audio_files
from miirjax.commands.columns import require_duration
from miirjax.commands.inputs import Cue, cut, filtered, from_onset
from miirjax.commands.mixing import short_window
from miirjax.commands.sounds import Audio, Sound, find_sounds, require_audio
from miirjax.dsp.lags import lags_between
from miirjax.errors import InputError, listing
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.splits import Fold, Rows, describe_group, rows_by_value
from miirjax.methods.listening import FoldRows, Paired
from miirjax.progress import tracked
from miirjax.training.fleet import Fleet
from miirjax.trials import Trials

_INNER_FOLDS = 4

_SHORTEST_WINDOW_S = 1.0
_LEAST_AUDIO_SHARE = 0.75


@dataclasses.dataclass(frozen=True)
class Listening:
    """Trials from the onset, none longer than its audio, and the sounds that are candidates for each.

    Attributes:
        heard: Each trial's position in `sounds`.
        window: Samples at `SFREQ` over which every trial meets every candidate, so that no length tells.
    """

    trials: Trials
    target: str
    cue: Cue
    sounds: list[Sound]
    waves: list[Wave]
    heard: Int[np.ndarray, " trial"]
    window: int
    findings: list[Finding]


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


def open_listening(trials: Trials, target: str, audio: Audio, cue: Cue, duration_s: float | None) -> Listening:
    """Pair trials with their audio. Files in `audio` that no trial heard become further candidates."""
    sounds, heard = find_sounds(trials, target, audio, cue)
    require_audio(sounds, trials, audio)
    trials = from_onset(trials, cue)
    require_duration(trials, duration_s or _SHORTEST_WINDOW_S, "Leave them out with --where, or lower duration_s.")
    waves = [sound.wave() for sound in tracked(sounds, "Reading audio")]
    trials_s = np.minimum(trials.lengths / trials.sfreq, duration_s or np.inf)
    audio_s = np.array([len(wave) / RATE_HZ for wave in waves])[heard]
    if (short := audio_s < np.maximum(_LEAST_AUDIO_SHARE * trials_s, _SHORTEST_WINDOW_S)).any():
        row = short.argmax()
        raise InputError(
            f"{sounds[heard[row]].path} has {audio_s[row]:.3g} s of music, much less than the {trials_s[row]:.3g} s "
            f"of trial {trials.table.index[row]}. Give the whole file, or use the trials' start: --set duration_s=N."
        )
    trials = cut(trials, 0, (np.minimum(trials_s, audio_s) * trials.sfreq + 1e-6).astype(int))
    window_s, findings = trials.lengths.min() / trials.sfreq, short_window(trials)
    for sound in _unheard(sounds, audio):
        try:
            wave = sound.wave()
        except InputError as error:
            findings.append(Finding("unreadable-candidate", f"A file that no trial heard is no candidate: {error}"))
            continue
        if len(wave) >= window_s * RATE_HZ:
            sounds, waves = [*sounds, sound], [*waves, wave]
        else:
            evidence = f"{sound.path} is shorter than the {window_s:.3g} s that are compared, and is no candidate."
            findings.append(Finding("short-candidate", evidence, level="note"))
    if len({sound.label for sound in sounds}) < 2:
        raise InputError(f"{trials.source} has one {target} only, so there is nothing to tell apart. Loosen --where.")
    return Listening(trials, target, cue, sounds, waves, heard, int(window_s * SFREQ), findings)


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


def lag_range(first_s: float, last_s: float, listening: Listening) -> range:
    lags = lags_between(first_s, last_s, SFREQ)
    if not 0 < len(lags) < listening.window:
        raise InputError(
            f"The lags must run forwards and span less than the {listening.window / SFREQ:.3g} s that are compared. "
            "Change them with --set."
        )
    return lags


def song_column(listening: Listening) -> str:
    """The column that versions of one piece share, so that they are held out together."""
    table, target = listening.trials.table, listening.target
    if "song" in table and table["song"].nunique() > 1 and (table.groupby(target)["song"].nunique() <= 1).all():
        return "song"
    return target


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


def candidate_scores(listening: Listening, scores: Float[np.ndarray, "trial sound"]) -> pd.DataFrame:
    """A column for each candidate. Of a stimulus's versions, those that the listener heard stand for it."""
    subjects = listening.trials.labels("subject")
    known = pd.crosstab(subjects, listening.heard).reindex(index=subjects, columns=range(scores.shape[1])).to_numpy()
    columns = {}
    for label in dict.fromkeys(sound.label for sound in listening.sounds):
        versions = np.array([sound.label == label for sound in listening.sounds])
        allowed = known[:, versions] > 0
        allowed[~allowed.any(axis=1), 0] = True
        columns[label] = np.where(allowed, scores[:, versions], -np.inf).max(axis=1)
    return pd.DataFrame(columns)


def _unheard(sounds: Sequence[Sound], audio: Audio) -> list[Sound]:
    files = [] if audio is None else audio_files(Path(audio).expanduser())
    return [Sound(path.name, path) for path in files if all(path != sound.path for sound in sounds)]
