"""Made-up tunes: their notes, their sound, and the response that their envelope evokes."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import signal

_AUDIO_SFREQ = 8000
_DECAY_S = 0.05
_CLICK_HZ = 1500.0
_SCALE_HZ = 220 * 2 ** (np.array([0, 2, 4, 7, 9, 12, 14, 16]) / 12)


class Note(NamedTuple):
    onset_s: float
    strength: float
    pitch_hz: float


def beat_times(tempo: float, start_s: float, stop_s: float) -> Float[np.ndarray, " beat"]:
    return np.arange(start_s, stop_s, 60 / tempo)


def compose(tune: int, variant: int, beats_s: Float[np.ndarray, " beat"], tempo: float, meter: int) -> list[Note]:
    """A note on each beat, louder on downbeats, and softer ones between some. A tune's variants share most accents."""
    notes = []
    shared, own = np.random.default_rng([tune, 0]), np.random.default_rng([tune, 1, variant])
    for number, beat_s in enumerate(beats_s):
        accent = shared.uniform(0.2, 0.7) + own.uniform(-0.15, 0.15) + 0.3 * (number % meter == 0)
        notes.append(Note(beat_s, accent, shared.choice(_SCALE_HZ)))
        if shared.random() < 0.3 or own.random() < 0.15:
            notes.append(Note(beat_s + 30 / tempo, own.uniform(0.15, 0.45), own.choice(_SCALE_HZ)))
    return notes


def clicks(times_s: Float[np.ndarray, " click"]) -> list[Note]:
    return [Note(time_s, 0.8, _CLICK_HZ) for time_s in times_s]


def write_audio(notes: list[Note], duration_s: float, path: Path) -> Path:
    """Each note as a plucked tone with one overtone."""
    import soundfile

    lag_s = np.arange(round(6 * _DECAY_S * _AUDIO_SFREQ)) / _AUDIO_SFREQ
    n_times = round(duration_s * _AUDIO_SFREQ)
    sound = np.zeros(n_times + len(lag_s))
    for note in notes:
        if (start := round(note.onset_s * _AUDIO_SFREQ)) < n_times:
            phase = 2 * np.pi * note.pitch_hz * lag_s
            tone = np.exp(-lag_s / _DECAY_S) * (np.sin(phase) + 0.3 * np.sin(2 * phase))
            sound[start : start + len(tone)] += 0.6 * note.strength * tone
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, sound[:n_times], _AUDIO_SFREQ)
    return path


def evoked(notes: list[Note], n_times: int, sfreq: float) -> Float[np.ndarray, " time"]:
    """The envelope through a P1-N1-P2 kernel. A note of strength 1 peaks at 1."""
    lag_s = np.arange(round(0.5 * sfreq)) / sfreq
    waves = ((0.4, 0.05, 0.015), (-1.0, 0.10, 0.025), (0.8, 0.18, 0.035))
    kernel = np.sum([height * np.exp(-(((lag_s - at_s) / width_s) ** 2)) for height, at_s, width_s in waves], axis=0)
    wave = np.convolve(kernel, np.exp(-lag_s / _DECAY_S))[: len(lag_s)]
    onsets = np.zeros(n_times)
    for note in notes:
        if (start := round(note.onset_s * sfreq)) < n_times:
            onsets[start] += note.strength
    return signal.oaconvolve(onsets, wave / np.abs(wave).max())[:n_times]
