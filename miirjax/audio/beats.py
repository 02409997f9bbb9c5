"""Beats and downbeats of a piece whose tempo is known."""

import numpy as np
from jaxtyping import Float

from miirjax.audio.files import RATE_HZ, WaveOrPath, as_wave
from miirjax.dsp.shapes import require_positive

Times = Float[np.ndarray, " beat"]

_HOP_SAMPLES = 64
_TIGHTNESS = 800
_SILENCE_DB = 50


def track_beats(sound: WaveOrPath, tempo_bpm: float, *, rate_hz: float = RATE_HZ) -> Times:
    """Beat times in seconds, (beat,), from librosa's dynamic-programming tracker held close to the tempo.

    Args:
        sound: An audio file, or its samples, (sample,).
        tempo_bpm: The known tempo, in beats a minute.
        rate_hz: The samples a second of a `sound` that is an array; by default those of `read_audio`.

    Example:
        >>> time_s = np.arange(32000) / 8000
        >>> notes = np.sin(2 * np.pi * 440 * time_s) * np.exp(-20 * (time_s % 0.5))
        >>> round(float(np.median(np.diff(audio.track_beats(notes, 120, rate_hz=8000)))), 1)
        0.5
    """
    import librosa

    require_positive(tempo_bpm=tempo_bpm)
    wave = as_wave(sound, rate_hz)
    beats_s = librosa.beat.beat_track(
        y=wave, sr=RATE_HZ, hop_length=_HOP_SAMPLES, bpm=tempo_bpm, tightness=_TIGHTNESS, trim=False, units="time"
    )[1]
    # The tracker beats on through silence, and a beat before the music would shift every downbeat.
    start_s, stop_s = librosa.effects.trim(wave, top_db=_SILENCE_DB)[1] / RATE_HZ
    return beats_s[(beats_s >= start_s) & (beats_s <= stop_s)]


def downbeats(beats_s: Times, meter: int) -> Times:
    """Every `meter`th beat, taking the first for a downbeat."""
    return beats_s[::meter]
