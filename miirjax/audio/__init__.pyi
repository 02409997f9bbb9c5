from .beats import track_beats
from .features import beat_envelope, envelope, envelope_spectrum, onset_strength
from .files import read_audio, write_audio

__all__ = [
    "beat_envelope",
    "envelope",
    "envelope_spectrum",
    "onset_strength",
    "read_audio",
    "track_beats",
    "write_audio",
]
