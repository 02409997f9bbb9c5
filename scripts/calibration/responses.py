"""Scenarios for `trf`. Few lags and folds, and one length of trial, keep a study to a fraction of a second."""

import functools
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.signal import convolve

import miirjax
from miirjax import Result

from . import noise, sounds
from .scenario import Conclusion, Scenario, has_caution

SECONDS = 8
SAMPLES = SECONDS * noise.SFREQ
SETTINGS = {"sfreq": 32, "first_lag_s": 0, "last_lag_s": 0.3, "folds": 4}

Claim = Literal["model", "channels", "weights"]


def _sizes(random: np.random.Generator) -> tuple[int, int]:
    return int(random.integers(7, 11)), int(random.choice([4, 8]))


def _fitted(random: np.random.Generator, signals: noise.Signals, features: Sequence[object]) -> Result:
    table, target = sounds.listening_table(random, *signals.shape[:2])
    trials = noise.as_trials(signals, table)
    return miirjax.trf(trials, target=target, features=dict(enumerate(features)), settings=SETTINGS)


def _concluded(result: Result, claim: Claim) -> Conclusion:
    claims = {
        "model": "beats its null" in result.summary,
        "channels": (result.tables["channels"]["p"] <= 0.05).any(),
        "weights": result.tables["peaks"]["channels"].any(),
    }
    return Conclusion(claims[claim], has_caution(result))


def _credited(result: Result, feature: str) -> Conclusion:
    """Any credit to one feature: a unique gain or a weight."""
    gain_p = result.tables["model"].set_index("effect").loc[feature, "p"]
    weight_p = result.tables["peaks"].set_index("feature").loc[feature, "p"]
    return Conclusion(min(gain_p, weight_p) <= 0.05, has_caution(result))


def melodies(random: np.random.Generator, effect: float, claim: Claim, other_uv: float) -> Conclusion:
    """With `other_uv`, all listeners also respond alike to notes that the features do not describe."""
    listeners, songs = _sizes(random)
    signals = sounds.with_start(random, noise.shuffled(random, listeners, songs, SECONDS))
    features = []
    for song in range(songs):
        onsets_s = sounds.melody(random, SECONDS)
        signals[:, song] += noise.evoked(onsets_s, SAMPLES, effect)
        signals[:, song] += noise.evoked(sounds.melody(random, SECONDS, random.random()), SAMPLES, other_uv)
        features.append(pd.DataFrame({"onset": onsets_s}))
    return _concluded(_fitted(random, signals, features), claim)


def one_tempo(random: np.random.Generator, effect: float) -> Conclusion:
    listeners, songs = _sizes(random)
    beats_s = sounds.beats(random.uniform(80, 160), SECONDS - 0.1)
    signals = sounds.with_start(random, noise.shuffled(random, listeners, songs, SECONDS))
    signals += noise.evoked(beats_s, SAMPLES, effect)
    return _concluded(_fitted(random, signals, [pd.DataFrame({"onset": beats_s})] * songs), "model")


def surprise(random: np.random.Generator, effect: float) -> Conclusion:
    """All notes evoke one wave and the first a larger one. Surprise is positive, and highest on the first note."""
    listeners, songs = _sizes(random)
    signals = noise.shuffled(random, listeners, songs, SECONDS)
    silences_s = random.choice([0, 0.5]) * random.random(songs)
    note_uv = random.uniform(1, 4)
    features = []
    for song, silence_s in enumerate(silences_s):
        onsets_s = sounds.melody(random, SECONDS, silence_s)
        values = np.r_[10, random.gamma(4, 1, len(onsets_s) - 1)]
        signals[:, song] += sounds.scaled_responses(onsets_s, note_uv + effect * (values - 4), SAMPLES)
        signals[:, song] += noise.evoked(onsets_s[:1], SAMPLES, 8)
        features.append(pd.DataFrame({"onset": onsets_s, "surprise": values}))
    return _credited(_fitted(random, signals, features), "surprise")


def correlated(random: np.random.Generator, effect: float) -> Conclusion:
    """The EEG follows one smooth time series. The claim is about another, which correlates with it."""
    listeners, songs = _sizes(random)
    signals = noise.shuffled(random, listeners, songs, SECONDS)
    loudness, own = gaussian_filter1d(random.normal(size=(2, songs, SAMPLES)), 2)
    r = random.uniform(0.3, 0.9)
    tension = r * loudness + np.sqrt(1 - r**2) * own
    for song in range(songs):
        drive = random.uniform(1, 2) * loudness[song] + effect * tension[song]
        signals[:, song] += convolve(drive[None], noise.evoked([0], noise.SFREQ // 2, 1))[:, :SAMPLES]
    features = [{"loudness": first, "tension": second} for first, second in zip(loudness, tension, strict=True)]
    return _credited(_fitted(random, signals, features), "tension")


def conditions(random: np.random.Generator, effect: float) -> Conclusion:
    """Listeners respond to what they hear. The claim is about what they imagine."""
    listeners = _sizes(random)[0]
    signals = noise.shuffled(random, listeners, 8, SECONDS)
    melodies_s = [sounds.melody(random, SECONDS) for _ in range(4)]
    for song, onsets_s in enumerate(melodies_s):
        signals[:, song] += noise.evoked(onsets_s, SAMPLES, 3)
        signals[:, 4 + song] += noise.evoked(onsets_s, SAMPLES, effect)
    column = str(random.choice(["condition", "task", "state"]))
    table = noise.crossing(subject=listeners, **{column: 2}, stimulus=4).replace({column: {0: "heard", 1: "imagined"}})
    features = {song: pd.DataFrame({"onset": onsets_s}) for song, onsets_s in enumerate(melodies_s)}
    result = miirjax.trf(noise.as_trials(signals, table), features=features, settings=SETTINGS)
    return Conclusion("beats its null" in result.summary.rpartition("imagined:")[2], has_caution(result))


def _melodies(claim: Claim, other_uv: float) -> functools.partial[Conclusion]:
    return functools.partial(melodies, claim=claim, other_uv=other_uv)


SCENARIOS = [
    Scenario("trf", "Melodies: the model", _melodies("model", 0), 1.1),
    Scenario("trf", "Melodies: any weight", _melodies("weights", 0), 0.9),
    Scenario("trf", "A shared response to other notes: the model", _melodies("model", 4), 1.2),
    Scenario("trf", "A shared response to other notes: any weight", _melodies("weights", 4), 1.2),
    Scenario("trf", "A shared response to other notes: any channel", _melodies("channels", 4), 1.2),
    Scenario("trf", "One tempo for all songs: the model", one_tempo, 1.1),
    Scenario("trf", "Surprise, highest on the first note: its gain or any weight", surprise, 0.3),
    Scenario("trf", "A feature that correlates with the true one: its gain or any weight", correlated, 0.4),
    Scenario("trf", "Imagery beside perception: its model", conditions, 1.3),
]
