"""The design of the study: listeners, conditions and the two versions of the stimuli."""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

SFREQ = 512.0
BAND_HZ = (0.5, 30.0)
BLOCKS = 5
N_TRIALS = 240
# The authors left out P05, who coughed.
EXCLUDED = "P05"
SUBJECTS = ("P01", "P04", "P06", "P07", "P09", "P11", "P12", "P13", "P14")
# 1: heard. 2: imagined after a cue. 3: imagined without one. 4: the same, later, with feedback.
CONDITIONS = (1, 2, 3, 4)
CUED_CONDITIONS = (1, 2)
EOG_CHANNELS = ("EXG1", "EXG2", "EXG3", "EXG4")
MASTOIDS = ("EXG5", "EXG6")
EVENT_CHANNEL = "STI 014"
MONTAGE = "biosemi64"
# Each subject's trials are sorted as the authors' were.
TRIAL_ORDER = ["condition", "stimulus", "block"]


class Piece(NamedTuple):
    """One version of a stimulus."""

    song: str
    meter: int
    cue_s: float
    music_s: float
    tempo: int
    cue_bars: int = 2

    @property
    def cue_beats(self) -> int:
        return self.meter * self.cue_bars


_V2 = {
    1: Piece("Chim Chim Cheree", 3, 1.632, 13.3161, 212),
    2: Piece("Take Me Out to the Ballgame", 3, 1.831, 7.6701, 189),
    3: Piece("Jingle Bells", 4, 2.317, 9.6627, 200),
    4: Piece("Mary Had a Little Lamb", 4, 2.988, 11.6232, 160),
    11: Piece("Chim Chim Cheree", 3, 1.653, 13.4645, 212),
    12: Piece("Take Me Out to the Ballgame", 3, 1.869, 7.7737, 189),
    13: Piece("Jingle Bells", 4, 2.364, 8.9502, 200),
    14: Piece("Mary Had a Little Lamb", 4, 2.975, 12.2381, 160),
    21: Piece("Emperor Waltz", 3, 1.995, 8.3265, 178),
    22: Piece("Harry Potter Theme", 3, 2.182, 16.0021, 166),
    23: Piece("Star Wars Theme", 4, 2.307, 9.2353, 104, cue_bars=1),
    24: Piece("Eine kleine Nachtmusik", 4, 3.365, 6.8709, 140),
}
# As in the authors' code, the tempo is the measured one for version 1 and the cue's for version 2.
_V1 = _V2 | {
    1: _V2[1]._replace(cue_s=1.650, music_s=13.3157, tempo=213),
    2: _V2[2]._replace(cue_s=1.867, music_s=7.6682),
    11: _V2[11]._replace(cue_s=1.669, music_s=13.8843, tempo=206),
    12: _V2[12]._replace(cue_s=1.900, music_s=7.9123, tempo=185),
    21: _V2[21]._replace(tempo=175),
    22: _V2[22]._replace(cue_s=2.046, music_s=16.0162),
}
PIECES = {1: _V1, 2: _V2}
STIMULI = tuple(_V2)
_GROUPS = ("lyrics", "no lyrics", "instrumental")


def stimulus_version(subject: str) -> int:
    """The stimuli were revised after P08, and mastoid electrodes added."""
    return 1 if int(subject[1:]) < 9 else 2


def trial_labels(stimulus: int, condition: int, version: int) -> dict[str, object]:
    """The label columns that follow from what was played."""
    piece = PIECES[version][stimulus]
    return {
        "stimulus": stimulus,
        "condition": condition,
        "group": _GROUPS[stimulus // 10],
        "meter": piece.meter,
        "tempo": piece.tempo,
        "song": piece.song,
        "cue_s": piece.cue_s if condition in CUED_CONDITIONS else 0.0,
    }


def sound_key(stimulus: int, condition: int, version: int) -> str:
    """The key in `Trials.stimuli`. Uncued trials have their own, whose times count from the music."""
    return f"{stimulus}-v{version}" + ("" if condition in CUED_CONDITIONS else "-uncued")


@functools.cache
def cap() -> tuple[list[str], Float[np.ndarray, "channel 3"]]:
    """The 64 electrodes in the files' order, and their positions."""
    import mne

    places = mne.channels.make_standard_montage(MONTAGE).get_positions()["ch_pos"]
    return list(places), np.array(list(places.values()))
