"""The design of the rhythm study of Stober, Cameron and Grahn (2014): stimuli, tempo groups and trial orders."""

from typing import NamedTuple

SFREQ = 400.0
TRIAL_S = 32.0
UNIT_MS = {"fast": 180, "slow": 240}
FAST_SUBJECTS = (1, 2, 3, 7, 8, 9)
CULTURES = {"afr": "East African", "west": "Western"}

# One cycle of each sequence by file number; x is an onset. The published table could not be read for
# East African 4 and 5, which are placeholders, and may repeat Western 10 as 13 by mistake.
PATTERNS = {
    "afr": {
        3: "x.xxxxx.xxxx",
        4: "x.x.x.x..x.x",
        5: "x.x...x.x...",
        8: "x.xxx.xxx.xx",
        9: "x.xx.xx.xx.x",
        10: "x.xx.xx.x.x.",
    },
    "west": {
        8: "xxxx.xx.xx..",
        9: "x..x.xx..x.x",
        10: "x.xx.xx.xxxx",
        11: "x.xx.xx..x.x",
        12: "xxxx..xx.x..",
        13: "x.xx.xx.xxxx",
    },
}

# Each subject's rhythms in the order they were played.
ORDERS = {
    subject: tuple(map(int, order.split()))
    for subject, order in {
        1: "6 23 7 19 21 1 3 5 17 9 4 8 18 12 14 13 20 15 2 10 22 16 11 0",
        2: "19 6 4 17 7 5 3 21 9 23 8 1 20 15 0 12 18 16 22 2 11 14 13 10",
        3: "14 20 10 11 0 13 2 18 15 16 12 22 21 6 5 19 9 7 4 23 8 3 1 17",
        4: "22 0 2 12 15 14 20 13 10 11 18 16 8 23 6 21 7 1 3 5 17 19 4 9",
        5: "16 0 2 10 20 11 12 13 22 18 14 15 6 9 23 4 1 17 19 8 3 5 7 21",
        6: "16 13 18 0 10 22 15 20 12 11 2 14 8 19 21 1 17 6 23 4 9 3 7 5",
        7: "1 19 7 3 5 17 21 4 23 6 8 9 13 11 15 18 2 10 0 14 16 20 12 22",
        8: "5 6 3 4 19 8 7 1 9 17 21 23 10 22 12 0 20 11 18 15 14 13 16 2",
        9: "7 4 5 23 21 17 8 1 19 3 6 9 12 14 15 11 13 22 16 20 18 10 0 2",
        10: "18 2 20 0 10 22 12 14 15 16 13 11 19 7 4 17 9 3 5 6 23 8 1 21",
        11: "15 22 20 12 16 14 13 18 11 2 0 10 1 21 23 9 5 3 8 17 6 4 7 19",
        12: "14 10 0 11 22 20 18 2 12 13 15 16 4 8 6 5 1 21 3 7 19 9 17 23",
        13: "22 0 20 10 11 12 14 18 13 2 15 16 23 4 7 6 1 21 17 9 3 5 8 19",
    }.items()
}


class RhythmStimulus(NamedTuple):
    """Two sequences of one culture, played together at two pitches."""

    tempo_group: str
    culture: str
    first: int
    second: int

    @property
    def name(self) -> str:
        """As the onset sheets spell it."""
        unit = UNIT_MS[self.tempo_group]
        return f"{unit}C_{self.first}.wav{unit}F_{self.second}_{unit}{self.culture}.wav"


# A stimulus's id is the rank of its name, and its rhythm is the id modulo 24.
STIMULI = sorted(
    (
        RhythmStimulus(tempo_group, culture, first, second)
        for tempo_group in UNIT_MS
        for culture, patterns in PATTERNS.items()
        for triple in (list(patterns)[:3], list(patterns)[3:])
        for first in triple
        for second in triple
        if first != second
    ),
    key=lambda stimulus: stimulus.name,
)
N_RHYTHMS = len(STIMULI) // len(UNIT_MS)


def stimulus_labels(stimulus: int) -> dict[str, object]:
    """The label columns of a stimulus id."""
    played = STIMULI[stimulus]
    return {
        "stimulus": stimulus,
        "rhythm": stimulus % N_RHYTHMS,
        "culture": CULTURES[played.culture],
        "tempo_group": played.tempo_group,
    }
