"""The questions that follow an accuracy: `decode --over-time`, `decode --regress` and `isc`."""

from collections.abc import Callable
from functools import partial

import numpy as np

import miirjax
from miirjax import Result, Trials

from . import noise, sounds, studies
from .scenario import Conclusion, Scenario, has_caution
from .studies import TARGET, one_of

_PLANTED_S = 0.5
_WIDTH_S = 0.05
_SHUFFLES = 79
_TIMES_S = np.arange(noise.SFREQ) / noise.SFREQ


def first_verdict(result: Result) -> Conclusion:
    return Conclusion(result.verdicts[0].standing == "shown", has_caution(result))


def _over_time(study: Callable[..., Trials], random: np.random.Generator, effect: float) -> Conclusion:
    """A planted wave is found only if a significant cluster has its peak within 100 ms of the wave's."""
    trials = study(random, 0.0)
    wave = 1e-6 * effect * np.outer(noise.SCALP, np.exp(-0.5 * ((_TIMES_S - _PLANTED_S) / _WIDTH_S) ** 2))
    trials = trials.replace(signals=trials.signals + trials.labels(TARGET)[:, None, None] * wave)
    settings = {"permutations": _SHUFFLES, "moment_s": 2 / noise.SFREQ}
    result = miirjax.decode(trials, target=TARGET, over_time=True, settings=settings)
    conclusion = first_verdict(result)
    course = result.tables["time_course"]
    peak = course.iloc[course["accuracy_pct"].argmax()]
    in_time = peak["in_cluster"] and abs(peak["time_s"] - _PLANTED_S) <= 2 * _WIDTH_S
    return conclusion._replace(claimed=conclusion.claimed and (in_time or not effect))


def _regress(owner: str, random: np.random.Generator, effect: float) -> Conclusion:
    """A rhythm of any phase grows with the value. Songs have responses of their own as well."""
    if owner == "listeners":
        trials = studies.by_listener(random, 0.0)
    else:
        trials = {"trials": studies.by_trial, "songs": studies.by_song, "blocks": studies.by_block}[owner](random, 0.0)
    table = trials.table
    columns = {"trials": [], "listeners": ["subject"], "songs": table.columns[2:3], "blocks": table.columns[:2]}[owner]
    if owner == "blocks" and table.columns[1] == TARGET:
        return _regress(owner, random, effect)
    units = table.groupby(list(columns)).ngroup().to_numpy() if len(columns) else np.arange(len(table))
    values = random.uniform(1, 9, len(table)).round(1)[units]
    phases = random.random((len(table), 1, 1))
    rhythm = noise.SCALP[:, None] * np.sin(2 * np.pi * (10 * _TIMES_S + phases))
    signals = trials.signals + 1e-6 * effect * values[:, None, None] / 9 * rhythm
    trials = trials.replace(signals=signals, table=table.assign(**{TARGET: values}))
    return first_verdict(miirjax.decode(trials, target=TARGET, regress=True))


def listening(random: np.random.Generator, sizes_uv: np.ndarray, songs: int, seconds: int) -> noise.Signals:
    """Each listener responds to the same notes, with a size of their own."""
    signals = noise.shuffled(random, len(sizes_uv), songs, seconds)
    samples = signals.shape[-1]
    responses = np.array([noise.evoked(sounds.melody(random, seconds), samples, 1) for _ in range(songs)])
    return signals + sizes_uv[:, None, None, None] * responses


def _isc(start: bool, random: np.random.Generator, effect: float) -> Conclusion:
    """With `start`, every song begins with a large response, and a slow wave that lasts for seconds."""
    listeners, songs, seconds = one_of(random, [(4, 5, 10), (8, 5, 10), (8, 1, 40)])
    signals = listening(random, np.full(listeners, effect), songs, seconds)
    if start:
        times_s = np.arange(signals.shape[-1]) / noise.SFREQ
        slow = 20e-6 * np.outer(noise.SCALP, np.exp(-times_s) * np.sin(2 * np.pi * times_s))
        signals = signals + noise.evoked([0], len(times_s), 20) + slow
    trials = noise.as_trials(signals, noise.crossing(subject=listeners, stimulus=songs))
    return first_verdict(miirjax.isc(trials, seed=int(random.integers(1000))))


SCENARIOS = [
    Scenario("decode --over-time", "labels of trials", partial(_over_time, studies.by_trial), 10.0),
    Scenario("decode --over-time", "labels of blocks", partial(_over_time, studies.by_block), 10.0),
    Scenario("decode --over-time", "labels of songs", partial(_over_time, partial(studies.by_song, listeners=1)), 15.0),
    Scenario("decode --regress", "values of trials", partial(_regress, "trials"), 8.0),
    Scenario("decode --regress", "values of blocks", partial(_regress, "blocks"), 8.0),
    Scenario("decode --regress", "values of songs", partial(_regress, "songs"), 12.0),
    Scenario("decode --regress", "values of listeners", partial(_regress, "listeners"), 20.0),
    Scenario("isc", "no response", partial(_isc, False), 3.0),
    Scenario("isc", "a response to the start", partial(_isc, True), 3.0),
]
