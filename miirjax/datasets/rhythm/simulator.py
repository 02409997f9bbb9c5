"""A simulation of the rhythm study, whose recordings are not available."""

import dataclasses
import tempfile
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import signal

from miirjax.datasets.contract import Simulator
from miirjax.datasets.rhythm import design
from miirjax.datasets.simulation.background import blinks, mains_hum, narrow_noise, pink_noise
from miirjax.errors import InputError
from miirjax.progress import tracked
from miirjax.settings import setting
from miirjax.storage.folder import read_folder, write_folder
from miirjax.trial_data import Stimulus, TrialData

_AUDIO_SFREQ = 8000
_PITCHES_HZ = (375, 500)
_MICROVOLT = 1e-6


@dataclasses.dataclass(frozen=True)
class RhythmSimulation:
    duration_s: float = setting(design.TRIAL_S, least=1)
    channels: int = setting(13, least=1)
    order: Literal["real", "random"] = setting("real")
    audio: bool = setting(False)


def _simulate(
    settings: RhythmSimulation,
    *,
    subjects: int | None,
    effect: float,
    seed: int,
    confounds: tuple[str, ...],
    native: bool,
    out: Path | None,
) -> TrialData:
    if native:
        raise InputError("The rhythm study is simulated as a trials folder only. Leave out --native.")
    if settings.audio and out is None:
        raise InputError("Audio files need a folder. Give --out.")
    numbers = range(1, (subjects or len(design.ORDERS)) + 1)
    table = pd.concat([_schedule(n, settings, seed, confounds) for n in numbers], ignore_index=True)
    n_times = round(settings.duration_s * design.SFREQ)
    signals = np.zeros((len(table), settings.channels, n_times), np.float32)
    mask = np.ones(signals.shape[:2], bool)
    for number in tracked(numbers, "Simulating subjects"):
        rows = np.flatnonzero(table["subject"] == _subject_name(number))
        rng = np.random.default_rng([seed, number, 1])
        signals[rows] = _record(rng, table["stimulus"].to_numpy()[rows], signals.shape[1:], effect, confounds)
        # The study's first five subjects have twelve good channels, the others thirteen.
        mask[rows, 12:] = number > 5
    shortened = (table["culture"] == "Western") & ("length" in confounds)
    trials = TrialData(
        signals * mask[..., None],
        design.SFREQ,
        table,
        mask=mask,
        lengths=np.where(shortened, round(0.8 * n_times), n_times),
        provenance={"dataset": "rhythm", "simulated": True, "effect": effect, "seed": seed, "confounds": confounds},
    )
    if out is None:
        return trials
    with tempfile.TemporaryDirectory() as scratch:
        played = sorted(set(table["stimulus"])) if settings.audio else []
        stimuli = {str(n): Stimulus(_write_wav(design.STIMULI[n], settings.duration_s, Path(scratch))) for n in played}
        return read_folder(write_folder(trials.replace(stimuli=stimuli), out))


def _subject_name(number: int) -> str:
    return f"S{number:02d}"


def _schedule(number: int, settings: RhythmSimulation, seed: int, confounds: tuple[str, ...]) -> pd.DataFrame:
    """One subject's trials in the order they are played. Subjects beyond the study's repeat its design."""
    rng = np.random.default_rng([seed, number, 0])
    twin = (number - 1) % len(design.ORDERS) + 1
    rhythms = np.array(design.ORDERS[twin])
    if "subject" in confounds:
        cultures = np.array([design.STIMULI[rhythm].culture for rhythm in rhythms])
        favoured = cultures == list(design.CULTURES)[number % 2]
        rhythms[np.flatnonzero(~favoured)[3:]] = rhythms[favoured][3:]
    if settings.order == "random":
        rhythms = rng.permutation(rhythms)
    stimuli = rhythms + (0 if twin in design.FAST_SUBJECTS else design.N_RHYTHMS)
    subject = {"subject": _subject_name(number)}
    return pd.DataFrame([subject | design.stimulus_labels(s) | {"order": n} for n, s in enumerate(stimuli)])


def _record(
    rng: np.random.Generator, stimuli: np.ndarray, shape: tuple[int, ...], effect: float, confounds: tuple[str, ...]
) -> Float[np.ndarray, "trial channel time"]:
    """One subject's EEG in volts."""
    n_channels, n_times = shape
    strength, alpha_hz, own_hz = rng.uniform(0.6, 1.4), rng.uniform(9, 11), rng.uniform(15, 45)
    hearing, alpha, hum = rng.uniform(0.5, 1.0, (3, n_channels, 1))
    eyes = np.exp(-np.arange(n_channels) / 2)[:, None]
    recorded = np.empty((len(stimuli), *shape), np.float32)
    for order, stimulus in enumerate(stimuli):
        eeg = 12 * pink_noise(rng, shape, design.SFREQ) + 5 * pink_noise(rng, (1, n_times), design.SFREQ)
        eeg += 6 * alpha * narrow_noise(rng, (1, n_times), design.SFREQ, alpha_hz)
        eeg += 3 * hum * mains_hum(rng, n_times, design.SFREQ) + 70 * eyes * blinks(rng, n_times, design.SFREQ)
        eeg += 11 * effect * strength * hearing * _response(stimulus, n_times)
        if "order" in confounds:
            # Interference whose frequency creeps up over the session.
            eeg += 10 * narrow_noise(rng, shape, design.SFREQ, 60 + 60 * order / len(stimuli))
        if "trial" in confounds:
            eeg += 10 * narrow_noise(rng, shape, design.SFREQ, rng.uniform(15, 150))
        if "subject" in confounds:
            eeg += 10 * narrow_noise(rng, shape, design.SFREQ, own_hz)
        recorded[order] = eeg * _MICROVOLT
    return recorded


def _response(stimulus: int, n_times: int) -> Float[np.ndarray, " time"]:
    """Each tone evokes a slow wave and a burst, whose frequency depends on the culture and a little on the sequence."""
    played = design.STIMULI[stimulus]
    lag_s = np.arange(round(0.3 * design.SFREQ)) / design.SFREQ
    slow_wave = np.exp(-(((lag_s - 0.18) / 0.04) ** 2)) - np.exp(-(((lag_s - 0.1) / 0.025) ** 2))
    response = np.zeros(n_times)
    for sequence, weight in ((played.first, 1.0), (played.second, 0.6)):
        rank = list(design.PATTERNS[played.culture]).index(sequence)
        burst_hz = (16 if played.culture == "afr" else 30) + 1.2 * rank
        burst = np.hanning(len(lag_s)) * np.sin(2 * np.pi * burst_hz * lag_s)
        onsets = _onsets(played, sequence, n_times, design.SFREQ)
        response += weight * signal.fftconvolve(onsets, burst + 0.5 * slow_wave)[:n_times]
    return response


def _onsets(played: design.RhythmStimulus, sequence: int, n_times: int, sfreq: float) -> Float[np.ndarray, " time"]:
    places = np.arange(0, n_times, round(design.UNIT_MS[played.tempo_group] * sfreq / 1000))
    impulses = np.zeros(n_times)
    impulses[places] = np.resize([mark == "x" for mark in design.PATTERNS[played.culture][sequence]], len(places))
    return impulses


def _write_wav(played: design.RhythmStimulus, duration_s: float, folder: Path) -> Path:
    """The two sequences as sine tones of 100 ms with ramps of 10 ms."""
    import soundfile

    n_times, tone_s = round(duration_s * _AUDIO_SFREQ), np.arange(_AUDIO_SFREQ // 10) / _AUDIO_SFREQ
    sound = np.zeros(n_times)
    for sequence, pitch_hz in zip((played.first, played.second), _PITCHES_HZ, strict=True):
        tone = signal.windows.tukey(len(tone_s), 0.2) * np.sin(2 * np.pi * pitch_hz * tone_s)
        sound += 0.4 * signal.fftconvolve(_onsets(played, sequence, n_times, _AUDIO_SFREQ), tone)[:n_times]
    path = folder / f"simulated-{played.name}"
    soundfile.write(path, sound, _AUDIO_SFREQ)
    return path


SIMULATOR = Simulator(RhythmSimulation(), ("order", "trial", "subject", "length"), _simulate)
