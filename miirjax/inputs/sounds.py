"""Which audio and features belong to each trial, and from which moment on."""

import dataclasses
import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Int

from miirjax.audio.files import RATE_HZ, Wave, audio_files, match_files, read_audio
from miirjax.audio.tracks import Tracks
from miirjax.errors import InputError, listing
from miirjax.inputs.columns import stimulus_labels
from miirjax.inputs.cutting import Cue, cue_seconds
from miirjax.inputs.features import FeatureSet, tracks_digest
from miirjax.trials import Stimulus, Trials, stimulus_keys

Audio = str | os.PathLike | None


@dataclasses.dataclass(frozen=True)
class Sound:
    """One version of a stimulus. Its wave and beats count from `offset_s`, where the analysed EEG begins."""

    label: object
    path: Path | None
    offset_s: float = 0.0
    beats_s: tuple[float, ...] = ()
    tracks: Tracks | None = None

    @property
    def file_names(self) -> str:
        return ", ".join(Path(one).name for one in (self.path, self.tracks and self.tracks.source) if one)

    def wave(self) -> Wave:
        assert self.path is not None, "require_audio comes first"
        wave = read_audio(self.path)[round(self.offset_s * RATE_HZ) :]
        if len(wave) < RATE_HZ // 10 or not np.ptp(wave):
            raise InputError(f"{self.path} holds no music after {self.offset_s:g} s. Give the file that was played.")
        return wave


def find_sounds(
    trials: Trials, target: str, audio: Audio, cue: Cue, features: FeatureSet | None = None
) -> tuple[list[Sound], Int[np.ndarray, " trial"]]:
    """The distinct sounds, and the one that each trial heard. `audio` and `features` replace the data's own audio."""
    labels = stimulus_labels(trials, target)
    by_own_keys = target == "stimulus" or (features is not None and features.with_trials)
    keys = stimulus_keys(trials) if by_own_keys else [str(label) for label in labels]
    offsets_s = np.maximum(cue_seconds(trials) * (cue == "skip"), trials.start_s)
    files = [] if audio is None else audio_files(Path(audio).expanduser())
    by_key, by_label = match_files(keys, files), match_files(list(map(str, labels)), files)
    described = _tracks(features, keys, labels) if features else {}
    sounds: dict[Sound, int] = {}
    heard = []
    for label, key, offset_s in zip(labels, keys, offsets_s.round(4), strict=True):
        known = trials.stimuli.get(key, Stimulus())
        path = known.audio if audio is None and features is None else by_key.get(key) or by_label.get(str(label))
        beats_s = tuple(beat - offset_s for beat in known.beats_s if beat >= offset_s - 1e-3)
        sound = Sound(label, path, offset_s, beats_s, described.get((key, label)))
        heard.append(sounds.setdefault(sound, len(sounds)))
    return list(sounds), np.array(heard)


def _tracks(features: FeatureSet, keys: Sequence[str], labels: np.ndarray) -> dict[tuple[str, object], Tracks]:
    by_key, by_label = features.match(keys), features.match(list(map(str, labels)))
    names = {(key, label): by_key.get(key) or by_label.get(str(label)) for key, label in zip(keys, labels, strict=True)}
    if missing := list(dict.fromkeys(label for (_, label), name in names.items() if name is None)):
        raise InputError(
            f"{features.source} has no features for {listing(missing)}. Name an .npy, .npz, .mat, CSV or MIDI file "
            f"after each stimulus, such as {missing[0]}.npy."
        )
    return {sound: features.tracks(name) for sound, name in names.items() if name}


def require_audio(sounds: Sequence[Sound], trials: Trials, audio: Audio, or_features: bool = False) -> None:
    if missing := list(dict.fromkeys(sound.label for sound in sounds if sound.path is None)):
        other = " Or give --features a folder of envelopes, tables of events or MIDI files." * or_features
        raise InputError(
            f"{trials.source if audio is None else audio} has no audio for {listing(missing)}. Give --audio a "
            "folder with a WAV, FLAC, Ogg, MP3 or AIFF file named after each stimulus, such as "
            f"{missing[0]}.wav.{other}"
        )


def audio_fingerprint(sounds: Sequence[Sound]) -> str:
    """A hash of files, beats and features, recorded so that a run is not resumed with others."""
    digest = hashlib.sha256()
    for sound in sounds:
        digest.update(np.array(sound.beats_s).tobytes())
        if sound.path is not None and sound.path.is_file():
            digest.update(sound.path.read_bytes())
        if sound.tracks is not None:
            digest.update(tracks_digest(sound.tracks))
    return digest.hexdigest()[:16]
