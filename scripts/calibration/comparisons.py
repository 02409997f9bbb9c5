"""`--by`. Both values always have a true response, and one has more data; the planted effect is a larger response."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import miirjax
from miirjax import Result, Trials

from . import noise, sounds
from .scenario import Conclusion, Scenario, has_caution

_LISTENERS = 10
_SONGS = 4
_BEAT_HZ = 2


def _differs(result: Result) -> Conclusion:
    """Any row of the table of differences counts."""
    return Conclusion(bool((result.tables["differences"]["p"] <= 0.05).any()), has_caution(result))


def _study(
    random: np.random.Generator, responses: np.ndarray, usual_uv: float, effect: float, paired: bool, repeats: int
) -> Trials:
    """Paired, condition `a` has twice the blocks of `b`. Otherwise its listeners have, and there are more of them."""
    table = noise.crossing(subject=_LISTENERS, block=3 * repeats if paired else 2 * repeats, stimulus=len(responses))
    signals = noise.shuffled(random, _LISTENERS, len(table) // _LISTENERS, responses.shape[-1] / noise.SFREQ)
    if paired:
        blocks = random.permuted(np.tile(np.arange(3 * repeats) < repeats, (_LISTENERS, 1)), axis=1)
        scarce = blocks[table["subject"], table["block"]]
    else:
        scarce = table["subject"].to_numpy() < 4
    sizes = random.uniform(0.8, 1.2, _LISTENERS)[table["subject"]] * (usual_uv + effect * scarce)
    signals = signals.reshape(len(table), *responses.shape[1:]) + sizes[:, None, None] * responses[table["stimulus"]]
    trials = noise.as_trials(signals, table.assign(kind=np.where(scarce, "b", "a")))
    return trials.select(paired | ~scarce | (table["block"] < repeats).to_numpy())


def _melodies(random: np.random.Generator, seconds: int) -> tuple[np.ndarray, dict[int, pd.DataFrame]]:
    notes = [sounds.melody(random, seconds, random.uniform(0, 0.4)) for _ in range(_SONGS)]
    responses = np.array([noise.evoked(own, seconds * noise.SFREQ, 1) for own in notes])
    return responses, {song: pd.DataFrame({"onset": own}) for song, own in enumerate(notes)}


def _decode(paired: bool, random: np.random.Generator, effect: float) -> Conclusion:
    trials = _study(random, _melodies(random, 1)[0], 4.0, effect, paired, repeats=4)
    return _differs(miirjax.decode(trials, target="stimulus", method="raw+template", by="kind"))


def _with_features(
    command: Callable[..., Result], random: np.random.Generator, effect: float, **more: Any
) -> Conclusion:
    responses, features = _melodies(random, 4)
    trials = _study(random, responses, 1.0, effect, paired=True, repeats=1)
    return _differs(command(trials, features=features, by="kind", **more))


def _isc(paired: bool, random: np.random.Generator, effect: float) -> Conclusion:
    trials = _study(random, _melodies(random, 8)[0], 3.0, effect, paired, repeats=1)
    return _differs(miirjax.isc(trials, by="kind", settings={"shifts": 19}))


def _ssep(random: np.random.Generator, effect: float) -> Conclusion:
    beat = noise.evoked(sounds.beats(60 * _BEAT_HZ, 8), 8 * noise.SFREQ, 1)
    trials = _study(random, beat[None], 1.0, effect, paired=True, repeats=3)
    return _differs(miirjax.ssep(trials, frequencies=[2 * _BEAT_HZ, 3 * _BEAT_HZ], by="kind"))


SCENARIOS = [
    Scenario("decode --by", "conditions, one with more trials", partial(_decode, True), 4.0),
    Scenario("decode --by", "groups, one with more trials", partial(_decode, False), 12.0),
    Scenario("retrieve --by", "conditions, pooled", partial(_with_features, miirjax.retrieve), 4.0),
    Scenario("reconstruct --by", "conditions", partial(_with_features, miirjax.reconstruct), 4.0),
    Scenario(
        "trf --by",
        "conditions",
        partial(_with_features, miirjax.trf, settings={"penalty": 1.0, "first_lag_s": 0, "last_lag_s": 0.25}),
        3.0,
    ),
    Scenario("ssep --by", "conditions", _ssep, 2.0),
    Scenario("isc --by", "conditions", partial(_isc, True), 4.0),
    Scenario("isc --by", "groups", partial(_isc, False), 12.0),
]
