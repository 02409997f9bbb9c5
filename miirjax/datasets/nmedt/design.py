"""The design of the study: songs, participants and electrodes."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

SFREQ = 125.0
BAND_HZ = (0.3, 50.0)
# In the order of the published arrays.
SUBJECTS = tuple(f"S{number:02d}" for number in (*range(2, 18), 19, 20, 21, 23))
# The last row is the vertex, not E125.
CHANNELS = (*(f"E{number}" for number in range(1, 125)), "Cz")
RAW_CHANNELS = (*(f"E{number}" for number in range(1, 129)), "Cz")
MONTAGE = "GSN-HydroCel-129"
SONGS_PER_SESSION = 5
CLICK = 128
CLICK_DELAY_S = 1.0


class Song(NamedTuple):
    title: str
    tempo: float
    n_times: int


# By trigger, which is also the number in the file's name.
SONGS = {
    21: Song("First Fires", 55.97, 34795),
    22: Song("Oino", 69.44, 33891),
    23: Song("Tiptoes", 74.26, 34469),
    24: Song("Careless Love", 82.42, 36797),
    25: Song("Lebanese Blonde", 91.46, 36114),
    26: Song("Canopée", 96.15, 34478),
    27: Song("Doing Yoga", 108.70, 36454),
    28: Song("Until the Sun Needs to Rise", 120.00, 36513),
    29: Song("Silent Shout", 128.21, 36712),
    30: Song("The Last Thing You Should Do", 150.00, 37221),
}


def song_labels(stimulus: int) -> dict[str, object]:
    return {"stimulus": stimulus, "song": SONGS[stimulus].title, "tempo": SONGS[stimulus].tempo}


@functools.cache
def positions(channels: tuple[str, ...] = CHANNELS) -> Float[np.ndarray, "channel 3"]:
    import mne

    places = mne.channels.make_standard_montage(MONTAGE).get_positions()["ch_pos"]
    return np.array([places[name] for name in channels])
