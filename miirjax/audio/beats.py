"""Beats and downbeats of a piece whose tempo is known."""

import numpy as np
from jaxtyping import Float

from miirjax.audio.files import RATE_HZ, Wave

Times = Float[np.ndarray, " beat"]

_HOP_SAMPLES = 64
_TIGHTNESS = 800
_SILENCE_DB = 50


def track_beats(wave: Wave, tempo_bpm: float) -> Times:
    """Beat times in seconds, from librosa's dynamic-programming tracker held close to the tempo."""
    import librosa

    beats_s = librosa.beat.beat_track(
        y=wave, sr=RATE_HZ, hop_length=_HOP_SAMPLES, bpm=tempo_bpm, tightness=_TIGHTNESS, trim=False, units="time"
    )[1]
    # The tracker beats on through silence, and a beat before the music would shift every downbeat.
    start_s, stop_s = librosa.effects.trim(wave, top_db=_SILENCE_DB)[1] / RATE_HZ
    return beats_s[(beats_s >= start_s) & (beats_s <= stop_s)]


def downbeats(beats_s: Times, meter: int) -> Times:
    """Every `meter`th beat, taking the first for a downbeat."""
    return beats_s[::meter]
