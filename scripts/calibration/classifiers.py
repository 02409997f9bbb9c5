"""`decode`, `sweep`, `cross-trial`, `predict`, and the audit of a classifier."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import miirjax
from miirjax import Result, Trials

from . import studies
from .scenario import Conclusion, Scenario, has_caution
from .studies import TARGET

Study = Callable[[np.random.Generator, float], Trials]

WAVEFORM = "raw+template"
SPECTRUM = "spectrum+lda"

# A small network and few epochs, so that hundreds of studies can be run.
_NETWORK = {
    "stft_window": 16,
    "stft_hop": 4,
    "frame": 4,
    "widths": (1, 1),
    "filters": (12, 8),
    "pools": (2, 2),
    "epochs": 6,
    "batch_size": 20,
    "learning_rate": 0.1,
    "dropout": 0.0,
    "input_dropout": 0.0,
}
_FEWEST_SHUFFLES = 19


def verdicts(result: Result) -> Conclusion:
    """A claim for any one of the run's models counts."""
    return Conclusion(bool((result.tables["group"]["verdict"] == "above chance").any()), has_caution(result))


def audited(run: Result, **inputs: Any) -> Conclusion:
    audit = miirjax.audit(run, permutations=_FEWEST_SHUFFLES, **inputs)
    words = audit.tables["verdict"]["verdict"]
    return Conclusion(bool(words.str.startswith("supported").any()), has_caution(audit) or "confounded" in set(words))


def _decode(study: Study, random: np.random.Generator, effect: float, **options: Any) -> Conclusion:
    return verdicts(miirjax.decode(study(random, effect), target=TARGET, **options))


def _decode_listeners(random: np.random.Generator, effect: float) -> Conclusion:
    return _decode(studies.by_listener, random, effect, method=SPECTRUM, pool=bool(random.integers(2)))


def _sweep(study: Study, random: np.random.Generator, effect: float) -> Conclusion:
    trials = study(random, effect).select(channels=["Fz", "Cz"])
    split = f"leave-out:{trials.table.columns[1]}"
    return verdicts(miirjax.sweep(trials, target=TARGET, split=split, settings=_NETWORK))


def _cross_trial(random: np.random.Generator, effect: float) -> Conclusion:
    trials = studies.by_trial(random, effect, listeners=1).select(range(12), channels=["Fz", "Cz"])
    return verdicts(miirjax.cross_trial(trials, target=TARGET, settings=_NETWORK))


def _predict(random: np.random.Generator, effect: float) -> Conclusion:
    """Models of three listeners meet three others, whose labels belong to blocks."""
    trials = studies.by_block(random, effect, listeners=6)
    old = trials.labels("subject") < 3
    run = miirjax.decode(trials.select(old), target=TARGET, method=SPECTRUM, split="leave-out:subject")
    return verdicts(miirjax.predict(run, trials.select(~old)))


def _audit(study: Study, method: str, random: np.random.Generator, effect: float) -> Conclusion:
    trials = study(random, effect)
    return audited(miirjax.decode(trials, target=TARGET, method=method), data=trials)


_ONE_BY_TRIAL = partial(studies.by_trial, listeners=1)
_ONE_BY_BLOCK = partial(studies.by_block, listeners=1)

SCENARIOS = [
    Scenario("decode", "labels of trials", partial(_decode, studies.by_trial, method=WAVEFORM), 1.5),
    Scenario("decode", "labels of blocks", partial(_decode, studies.by_block, method=SPECTRUM), 4.0),
    Scenario("decode", "labels of songs", partial(_decode, studies.by_song, method=WAVEFORM), 2.0),
    Scenario("decode", "labels of listeners", _decode_listeners, 6.0),
    Scenario("decode", "one recording a class", partial(_decode, studies.heard_once, method=SPECTRUM), None),
    Scenario("decode --method auto", "labels of trials", partial(_decode, _ONE_BY_TRIAL, method="auto"), 2.0),
    Scenario(
        "decode, 3 methods",
        "labels of trials",
        partial(_decode, studies.by_trial, method=[WAVEFORM, SPECTRUM, "corrca+svm"]),
        1.5,
    ),
    Scenario("predict", "labels of blocks", _predict, 4.0),
    Scenario("sweep", "labels of trials", partial(_sweep, _ONE_BY_TRIAL), 8.0),
    Scenario("sweep", "labels of blocks", partial(_sweep, _ONE_BY_BLOCK), 8.0),
    Scenario("cross-trial", "labels of trials", _cross_trial, 12.0),
    Scenario("audit", "labels of trials", partial(_audit, partial(_ONE_BY_TRIAL, before_s=1.0), WAVEFORM), 2.0),
    Scenario("audit", "labels of blocks", partial(_audit, _ONE_BY_BLOCK, WAVEFORM), 2.0),
]
