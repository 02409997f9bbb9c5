"""Which audio belongs to each trial, and from which moment on."""

import dataclasses
import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Int

from miirjax.audio.files import RATE_HZ, Wave, audio_files, match_files, read_audio
from miirjax.commands.columns import stimulus_labels
from miirjax.commands.inputs import Cue, cue_seconds
from miirjax.errors import InputError, listing
from miirjax.trials import Stimulus, Trials, stimulus_keys

Audio = str | os.PathLike | None


@dataclasses.dataclass(frozen=True)
class Sound:
    """One version of a stimulus. Its wave and beats count from `offset_s`, where the analysed EEG begins."""

    label: object
    path: Path | None
    offset_s: float = 0.0
    beats_s: tuple[float, ...] = ()

    def wave(self) -> Wave:
        assert self.path is not None, "require_audio comes first"
        wave = read_audio(self.path)[round(self.offset_s * RATE_HZ) :]
        if len(wave) < RATE_HZ // 10 or not np.ptp(wave):
            raise InputError(f"{self.path} holds no music after {self.offset_s:g} s. Give the file that was played.")
        return wave


def find_sounds(trials: Trials, target: str, audio: Audio, cue: Cue) -> tuple[list[Sound], Int[np.ndarray, " trial"]]:
    """The distinct sounds, and the one that each trial heard. Files in `audio` replace the data's own."""
    labels = stimulus_labels(trials, target)
    keys = stimulus_keys(trials) if target == "stimulus" else [str(label) for label in labels]
    offsets_s = np.maximum(cue_seconds(trials) * (cue == "skip"), trials.start_s)
    files = [] if audio is None else audio_files(Path(audio).expanduser())
    by_key, by_label = match_files(keys, files), match_files(list(map(str, labels)), files)
    sounds: dict[Sound, int] = {}
    heard = []
    for label, key, offset_s in zip(labels, keys, offsets_s.round(4), strict=True):
        known = trials.stimuli.get(key, Stimulus())
        path = known.audio if audio is None else by_key.get(key) or by_label.get(str(label))
        beats_s = tuple(beat - offset_s for beat in known.beats_s if beat >= offset_s - 1e-3)
        heard.append(sounds.setdefault(Sound(label, path, offset_s, beats_s), len(sounds)))
    return list(sounds), np.array(heard)


def require_audio(sounds: Sequence[Sound], trials: Trials, audio: Audio) -> None:
    if missing := list(dict.fromkeys(sound.label for sound in sounds if sound.path is None)):
        raise InputError(
            f"{trials.source if audio is None else audio} has no audio for {listing(missing)}. Give --audio a "
            f"folder with a WAV, FLAC, Ogg, MP3 or AIFF file named after each stimulus, such as {missing[0]}.wav."
        )


def audio_fingerprint(sounds: Sequence[Sound]) -> str:
    """A hash of files and beats, recorded so that a run is not resumed with others."""
    digest = hashlib.sha256()
    for sound in sounds:
        digest.update(np.array(sound.beats_s).tobytes())
        if sound.path is not None and sound.path.is_file():
            digest.update(sound.path.read_bytes())
    return digest.hexdigest()[:16]
