"""`retrieve`, `reconstruct` and their audit, on songs that evoke responses which their features do not describe."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import miirjax
from miirjax import Trials

from . import noise
from .classifiers import audited, verdicts
from .scenario import Conclusion, Scenario
from .studies import one_of

_SONGS = 8
_SECONDS = 4
_SAMPLES = _SECONDS * noise.SFREQ
_OWN_UV = 2.0


def _melody(random: np.random.Generator) -> np.ndarray:
    onsets = np.cumsum(random.uniform(0.15, 0.6, 30))
    return onsets[onsets < _SECONDS - 0.2]


def _study(random: np.random.Generator, effect: float, listeners: int) -> tuple[Trials, dict[int, pd.DataFrame]]:
    """All listeners share a response to each song, and perhaps one to its start. Only the effect follows its notes."""
    signals = noise.shuffled(random, listeners, 2 * _SONGS, _SECONDS).reshape(listeners, 2, _SONGS, -1, _SAMPLES)
    signals += noise.evoked([0], _SAMPLES, one_of(random, [0, 5]))
    features = {}
    for song in range(_SONGS):
        notes = _melody(random)
        features[song] = pd.DataFrame({"onset": notes})
        signals[:, :, song] += noise.evoked(notes, _SAMPLES, effect) + noise.evoked(_melody(random), _SAMPLES, _OWN_UV)
    table = noise.crossing(subject=listeners, block=2, stimulus=_SONGS)
    return noise.as_trials(signals, table), features


def _run(command: Any, random: np.random.Generator, effect: float, split: str | None = None) -> Conclusion:
    trials, features = _study(random, effect, listeners=5 if split else one_of(random, [1, 5]))
    return verdicts(command(trials, features=features, split=split))


def _audit(random: np.random.Generator, effect: float) -> Conclusion:
    trials, features = _study(random, effect, listeners=1)
    return audited(miirjax.retrieve(trials, features=features), data=trials, features=features)


SCENARIOS = [
    Scenario("retrieve", "new songs", partial(_run, miirjax.retrieve), 2.0),
    Scenario("retrieve", "known songs", partial(_run, miirjax.retrieve, split="leave-out:block"), 2.0),
    Scenario("reconstruct", "new songs", partial(_run, miirjax.reconstruct), 2.5),
    Scenario("audit", "a run of `retrieve`", _audit, 4.0),
]
