"""Random melodies and beats, and the responses to them, for the commands that relate EEG to music."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from . import noise

SONG_COLUMNS = ["stimulus", "song", "piece", "tune"]


def melody(random: np.random.Generator, seconds: float, first_s: float = 0.0) -> Float[np.ndarray, " note"]:
    onsets_s = first_s + np.r_[0, np.cumsum(random.choice([0.25, 0.5, 0.75], 200) * random.uniform(0.8, 1.2))]
    return onsets_s[onsets_s < seconds - 0.1]


def beats(tempo_bpm: float, seconds: float) -> Float[np.ndarray, " beat"]:
    return np.arange(0, seconds, 60 / tempo_bpm)


def scaled_responses(times_s: np.ndarray, sizes: np.ndarray, samples: int) -> Float[np.ndarray, "channel time"]:
    """A response of its own size, in microvolts, after each time."""
    return sum(noise.evoked([time_s], samples, size) for time_s, size in zip(times_s, sizes, strict=True))


def listening_table(random: np.random.Generator, listeners: int, songs: int) -> tuple[pd.DataFrame, str]:
    """Everyone hears every song. Returns the name of the songs' column too."""
    column = str(random.choice(SONG_COLUMNS))
    return noise.crossing(subject=listeners, **{column: songs}), column


def with_start(random: np.random.Generator, signals: noise.Signals) -> noise.Signals:
    """In half of the studies, every trial begins with the same large response."""
    return signals + noise.evoked([0], signals.shape[-1], random.choice([0, 5]))
