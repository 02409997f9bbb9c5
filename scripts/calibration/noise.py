"""Real EEG, cut so that it holds nothing of a study's labels or sounds, and responses to plant in it."""

import functools
import os
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from miirjax import Trials

SFREQ = 64
CHANNELS = ["Fz", "FCz", "Cz", "FC3", "FC4", "Pz", "P9", "Oz"]
SCALP = np.array([0.9, 1, 0.8, 0.7, 0.7, -0.1, -0.7, -0.5])
"""Where an auditory response is seen."""

Signals = Float[np.ndarray, "listener trial channel time"]

_LOOSE_ELECTRODE = "S11"
# P1, N1 and P2: relative height, latency and width in seconds.
_PEAKS = [(0.3, 0.05, 0.012), (-1.0, 0.10, 0.02), (0.8, 0.18, 0.03)]


def data_folder() -> Path:
    if not os.environ.get("MIIRJAX_DATA"):
        raise SystemExit("The calibration needs real EEG. Set MIIRJAX_DATA to the folder that holds dtu/dtu.npz.")
    return Path(os.environ["MIIRJAX_DATA"])


@functools.cache
def recordings() -> Float[np.ndarray, "listener block channel time"]:
    """Eleven listeners hear the same 50 s of speech in each of five blocks. In volts."""
    stored = np.load(data_folder() / "dtu/dtu.npz")
    channels = [list(stored["channels"]).index(name) for name in CHANNELS]
    pieces = stored["signals"][:, channels][stored["subject"] != _LOOSE_ELECTRODE]
    by_block = pieces.reshape(11, 5, 10, len(CHANNELS), -1)
    return by_block.transpose(0, 1, 3, 2, 4).reshape(11, 5, len(CHANNELS), -1)


def in_order(random: np.random.Generator, listeners: int, trials: int, seconds: float) -> Signals:
    """Disjoint stretches in the order of recording, so that neighbours share their slow changes.

    Each has a random sign, and each block a random offset, so that nothing is locked to the speech.
    """
    size = round(seconds * SFREQ)
    whole = recordings()
    in_a_block = -(-trials // whole.shape[1])
    spare = whole.shape[-1] - in_a_block * size
    if spare < 0 or listeners > len(whole):
        raise ValueError(f"The recordings do not hold {listeners} listeners with {trials} trials of {seconds} s.")
    drawn = []
    for listener in random.permutation(len(whole))[:listeners]:
        stretches = []
        for block in whole[listener]:
            starts = random.integers(spare + 1) + size * np.arange(in_a_block)
            stretches += [block[:, start : start + size] for start in starts]
        drawn.append(stretches[:trials])
    return np.array(drawn, np.float32) * random.choice(np.float32([-1, 1]), (listeners, trials, 1, 1))


def shuffled(random: np.random.Generator, listeners: int, trials: int, seconds: float) -> Signals:
    """The same in a random order: independent trials."""
    return np.array([random.permutation(own) for own in in_order(random, listeners, trials, seconds)])


def evoked(times_s: ArrayLike, samples: int, microvolts: float) -> Float[np.ndarray, "channel time"]:
    """The same auditory response after each of the times."""
    since_s = np.arange(samples)[:, None] / SFREQ - np.asarray(times_s)
    course = sum(height * np.exp(-0.5 * ((since_s - peak_s) / width_s) ** 2) for height, peak_s, width_s in _PEAKS)
    return 1e-6 * microvolts * np.outer(SCALP, course.sum(axis=1))


def crossing(**sizes: int) -> pd.DataFrame:
    """A row for every combination, with the last column changing fastest."""
    return pd.MultiIndex.from_product(map(range, sizes.values()), names=list(sizes)).to_frame(index=False)


def as_trials(signals: Signals, table: pd.DataFrame, start_s: float = 0.0) -> Trials:
    return Trials(signals.reshape(-1, *signals.shape[-2:]), SFREQ, table, channels=CHANNELS, start_s=start_s)
