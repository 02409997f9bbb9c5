"""Random studies of two classes, by what their labels belong to. Each takes a generator and an effect in microvolts.

Sizes are drawn from a few, because every new shape is compiled anew.
"""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import pandas as pd

from miirjax import Trials

from . import noise
from .noise import Signals

TARGET = "label"

Item = TypeVar("Item")

_RHYTHM_HZ = 10
_DRIFT = 0.3
_SONG_UV = 1.0


def by_trial(random: np.random.Generator, effect: float, listeners: int = 0, before_s: float = 0.0) -> Trials:
    """Four blocks of twelve trials, each with both classes in a random order."""
    listeners = listeners or one_of(random, [1, 6])
    table = noise.crossing(subject=listeners, block=4, turn=12)
    labels = _dealt(random, 4 * listeners, 12).ravel()
    table = _finished(random, table.drop(columns="turn"), labels, timed=True)
    signals = _recorded(random, listeners, 48, 1 + before_s)
    signals[..., -noise.SFREQ :] += _responses(random, labels.reshape(listeners, -1), effect)
    return noise.as_trials(signals, table, -before_s)


def by_block(random: np.random.Generator, effect: float, listeners: int = 0) -> Trials:
    """Twelve blocks of one class each, cut into windows. Their column may be missing."""
    listeners = listeners or one_of(random, [1, 3, 6])
    table = noise.crossing(subject=listeners, block=12, turn=12 if listeners == 1 else 4)
    labels = _dealt(random, listeners, 12)[table["subject"], table["block"]]
    table = table.drop(columns=["turn", "block"] if listeners == 6 and random.random() < 0.3 else "turn")
    return _study(random, _finished(random, table, labels), effect)


def by_song(random: np.random.Generator, effect: float, listeners: int = 0) -> Trials:
    """Twelve songs, each heard four times and each with a response of its own."""
    listeners = listeners or one_of(random, [1, 6])
    table = noise.crossing(subject=listeners, block=4, song=12)
    songs = random.permuted(table["song"].to_numpy().reshape(-1, 12), axis=1).ravel()
    labels = _dealt(random, 1, 12)[0, songs]
    study = _study(random, _finished(random, table.assign(song=songs), labels), effect)
    own = np.array([noise.evoked(random.uniform(0, 0.8, 3), noise.SFREQ, 2 * _SONG_UV) for _ in range(12)])
    return study.replace(signals=study.signals + own[songs])


def by_listener(random: np.random.Generator, effect: float) -> Trials:
    """Ten listeners in two groups."""
    table = noise.crossing(subject=10, block=2, turn=8)
    labels = _dealt(random, 1, 10)[0, table["subject"]]
    return _study(random, _finished(random, table.drop(columns="turn"), labels), effect)


def heard_once(random: np.random.Generator, effect: float) -> Trials:
    """Each class is one recording that is cut into windows, with or without columns that say so."""
    listeners = one_of(random, [1, 6])
    table = noise.crossing(subject=listeners, block=2, turn=24)
    labels = _dealt(random, listeners, 2)[table["subject"], table["block"]]
    table = table.rename(columns={"turn": one_of(random, ["window", "k"])})
    table = table.rename(columns={"block": one_of(random, ["trial", "recording", "hearing"])})
    if random.random() < 0.3:
        table = table[["subject"]]
    return _study(random, _finished(random, table, labels), effect)


def one_of(random: np.random.Generator, items: Sequence[Item]) -> Item:
    return items[random.integers(len(items))]


def _dealt(random: np.random.Generator, sets: int, size: int) -> np.ndarray:
    """Both classes equally often in each set, in a random order."""
    return random.permuted(np.tile(np.arange(size) % 2, (sets, 1)), axis=1)


def _finished(
    random: np.random.Generator, table: pd.DataFrame, labels: np.ndarray, timed: bool = False
) -> pd.DataFrame:
    """With the labels, names drawn for the columns, and the order of recording in half of the studies."""
    names = {"block": one_of(random, ["block", "run", "part"]), "song": one_of(random, ["song", "piece", "item"])}
    table = table.rename(columns=names).assign(**{TARGET: labels})
    if timed or random.random() < 0.5:
        return table.assign(order=table.groupby("subject").cumcount())
    return table


def _study(random: np.random.Generator, table: pd.DataFrame, effect: float) -> Trials:
    labels = table[TARGET].to_numpy().reshape(table["subject"].nunique(), -1)
    return noise.as_trials(_recorded(random, *labels.shape, 1) + _responses(random, labels, effect), table)


def _recorded(random: np.random.Generator, listeners: int, trials: int, seconds: float) -> Signals:
    """Real EEG in the order of recording. In half of the studies, the gain of each channel wanders as well."""
    signals = noise.in_order(random, listeners, trials, seconds)
    steps = random.normal(0, one_of(random, [0, _DRIFT]) / trials**0.5, signals.shape[:3])
    return signals * np.exp(steps.cumsum(axis=1, dtype=np.float32))[..., None]


def _responses(random: np.random.Generator, labels: np.ndarray, effect: float) -> Signals:
    """One class has a rhythm, whose strength varies among listeners. Every trial may have a response to its start."""
    rhythm = np.outer(noise.SCALP, np.sin(2 * np.pi * _RHYTHM_HZ * np.arange(noise.SFREQ) / noise.SFREQ))
    strengths = 1e-6 * effect * random.uniform(0.5, 1.5, (len(labels), 1))
    return (strengths * labels)[..., None, None] * rhythm + noise.evoked([0], noise.SFREQ, one_of(random, [0, 5]))
