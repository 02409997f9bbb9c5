"""Scenarios for `ssep`, `erp` and `tempo`. Trials have one length, so that all studies share compiled programs."""

import functools
from typing import NamedTuple

import numpy as np

import miirjax
from miirjax import Result, Trials

from . import noise, sounds
from .scenario import Conclusion, Scenario, has_caution

SECONDS = 16
SAMPLES = SECONDS * noise.SFREQ


class Study(NamedTuple):
    trials: Trials
    target: str


def _with_beats(random: np.random.Generator, songs: int, beat_uv: float, accent_uv: float = 0.0) -> Study:
    """Songs in duple and triple time, whose tempi span a wide or a narrow range."""
    listeners = int(random.choice([3, 6]))
    signals = sounds.with_start(random, noise.shuffled(random, listeners, songs, SECONDS))
    slowest = random.uniform(90, 130)
    tempi = (slowest * random.permutation(np.geomspace(1, random.uniform(1.25, 1.6), songs))).round()
    meters = random.choice([3, 4], songs)
    for song, (tempo, meter) in enumerate(zip(tempi, meters, strict=True)):
        beats_s = sounds.beats(tempo, SECONDS)
        signals[:, song] += noise.evoked(beats_s, SAMPLES, beat_uv) + noise.evoked(beats_s[::meter], SAMPLES, accent_uv)
    table, target = sounds.listening_table(random, listeners, songs)
    table = table.assign(tempo=tempi[table[target]], meter=meters[table[target]])
    return Study(noise.as_trials(signals, table), target)


def _any_peak(result: Result) -> Conclusion:
    expected = result.tables.get("peaks")
    claimed = len(result.tables["found"]) > 0 or (expected is not None and expected["significant"].any())
    return Conclusion(claimed, has_caution(result))


def beat_peaks(random: np.random.Generator, effect: float, most_songs: int) -> Conclusion:
    trials, target = _with_beats(random, int(random.integers(min(2, most_songs), most_songs + 1)), effect)
    return _any_peak(miirjax.ssep(trials, target=target))


def named_peaks(random: np.random.Generator, effect: float) -> Conclusion:
    """Looped rhythms, whose harmonics lie a few bins apart. The command chooses how to average."""
    listeners = int(random.integers(3, 7))
    songs = int(random.integers(1, 4))
    cycle_s = SECONDS / random.integers(4, 9)
    signals = sounds.with_start(random, noise.shuffled(random, listeners, songs, SECONDS))
    for song in range(songs):
        tones_s = cycle_s * (random.permutation(12)[:8] / 12 + np.arange(-1, 9)[:, None])
        signals[:, song] += noise.evoked(tones_s.ravel(), SAMPLES, effect)
    table, target = sounds.listening_table(random, listeners, songs)
    frequencies = [harmonic / cycle_s for harmonic in range(3, 13)]
    return _any_peak(miirjax.ssep(noise.as_trials(signals, table), target=target, frequencies=frequencies))


def power_peaks(random: np.random.Generator, effect: float) -> Conclusion:
    """One listener hears two rates many times, and each trial starts at another phase."""
    repeats = int(random.integers(3, 8))
    signals = noise.shuffled(random, 1, 2 * repeats, SECONDS)
    table = noise.crossing(subject=1, block=repeats, stimulus=2)
    rates_hz = random.uniform(2, 12, 2)
    for trial, rate_hz in zip(signals[0], rates_hz[table["stimulus"]], strict=True):
        wave = np.sin(2 * np.pi * (rate_hz * np.arange(SAMPLES) / noise.SFREQ + random.random()))
        trial += 1e-6 * effect * np.outer(noise.SCALP, wave)
    return _any_peak(miirjax.ssep(noise.as_trials(signals, table), frequencies=rates_hz, phase_locked=False))


def bars(random: np.random.Generator, effect: float) -> Conclusion:
    """Beats evoke nothing, a little or much; the effect is a larger response to downbeats."""
    trials, target = _with_beats(random, int(random.choice([3, 6])), random.choice([0, 2, 8]), effect)
    result = miirjax.erp(trials, target=target)
    # Before bars were tested, an error below the constant's was the claim.
    claimed = "follows the bars" in result.summary if "bars" in result.tables else not has_caution(result)
    return Conclusion(claimed, has_caution(result))


def tempi(random: np.random.Generator, effect: float, songs: tuple[int, ...], method: str = "tempogram") -> Conclusion:
    trials, target = _with_beats(random, int(random.choice(songs)), effect)
    result = miirjax.tempo(trials, target=target, method=method)
    errors = result.tables["octave_errors"]
    # Before the estimates were tested, an error below the constant's was the claim.
    beaten = (errors["error"] < errors["constant_error"]).any()
    return Conclusion("estimates follow" in result.summary if "p" in errors else beaten, has_caution(result))


SCENARIOS = [
    Scenario("ssep", "One song with a tempo: any peak", functools.partial(beat_peaks, most_songs=1), 1.8),
    Scenario("ssep", "2 to 8 songs with tempi: any peak", functools.partial(beat_peaks, most_songs=8), 1.5),
    Scenario("ssep --frequencies", "Looped rhythms: any peak", named_peaks, 1.5),
    Scenario("ssep --no-phase-locked", "One listener, two rates: any peak", power_peaks, 0.65),
    Scenario("erp", "Bars whose beats all evoke the same", bars, 2.0),
    Scenario("tempo", "2 or 3 tempi", functools.partial(tempi, songs=(2, 3)), 2.0),
    Scenario("tempo", "6 tempi", functools.partial(tempi, songs=(6,)), 1.5),
    Scenario(
        "tempo --method autocorrelation", "6 tempi", functools.partial(tempi, songs=(6,), method="autocorrelation"), 6.0
    ),
]
