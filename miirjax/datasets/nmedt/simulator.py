"""A simulation of NMED-T: made-up songs at the study's tempi, and one auditory source that follows their envelope."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.datasets.contract import Simulator
from miirjax.datasets.nmedt import design, simulated_files
from miirjax.datasets.simulation import music
from miirjax.datasets.simulation.background import narrow_noise
from miirjax.datasets.simulation.head import Listener, auditory_pattern, spread_out
from miirjax.datasets.simulation.storage import PLANTED, scratch, store
from miirjax.errors import InputError
from miirjax.progress import tracked
from miirjax.settings import setting
from miirjax.storage.units import VOLTS
from miirjax.trial_data import Stimulus, TrialData

_RESPONSE_UV = 4.0
_METER = 4


@dataclasses.dataclass(frozen=True)
class NmedtSimulation:
    channels: int = setting(len(design.CHANNELS), least=2, below=len(design.CHANNELS) + 1)
    stimuli: tuple[int, ...] = setting(tuple(design.SONGS), least=min(design.SONGS), below=max(design.SONGS) + 1)
    duration_s: float = setting(271.0, least=4)
    raw: bool = setting(False)


def _simulate(
    settings: NmedtSimulation,
    *,
    subjects: int | None,
    effect: float,
    seed: int,
    confounds: tuple[str, ...],
    native: bool,
    out: Path | None,
) -> TrialData:
    count = subjects or len(design.SUBJECTS)
    if native and (settings.channels != NmedtSimulation.channels or count > len(design.SUBJECTS)):
        raise InputError("Native files have 125 channels and at most 20 subjects. Shrink duration_s or stimuli.")
    if settings.raw and not native:
        raise InputError("Raw recordings are native files. Add --native.")
    names = [*design.SUBJECTS, *(f"S{number}" for number in range(24, 4 + count))][:count]
    picks = spread_out(design.positions(), settings.channels, [design.CHANNELS.index("E6")])
    positions, n_times = design.positions()[picks], round(settings.duration_s * design.SFREQ)
    listeners = [Listener(positions, seed, number) for number in range(count)]
    people = _people(names, np.random.default_rng([seed, 0, 0, 1]))
    provenance = {"dataset": "nmedt", "simulated": True, "effect": effect, "seed": seed, "confounds": confounds}
    pattern = auditory_pattern(positions)
    provenance["pattern"] = (pattern - pattern.mean()).tolist()
    shared: dict[str, Any] = {"channels": [design.CHANNELS[pick] for pick in picks], "positions": positions}

    def record(stimulus: int, work: Path | None) -> TrialData:
        tempo = design.SONGS[stimulus].tempo
        beats_s = music.beat_times(tempo, 0.1, settings.duration_s)
        notes = music.compose(100 + stimulus, 0, beats_s, tempo, _METER)
        source = (_RESPONSE_UV * effect * music.evoked(notes, n_times, design.SFREQ)).astype(np.float32)
        signals = np.empty((count, len(picks), n_times), np.float32)
        for number, listener in enumerate(listeners):
            signals[number] = _hear(listener, source, np.random.default_rng([seed, number, stimulus]), confounds)
        audio = work and music.write_audio(notes, settings.duration_s, work / f"{stimulus}.wav")
        table = pd.DataFrame({"subject": names} | design.song_labels(stimulus)).merge(people)
        stimuli = {str(stimulus): Stimulus(audio, tuple(beats_s.tolist()))}
        return TrialData(signals, design.SFREQ, table, stimuli=stimuli, provenance=provenance, **shared)

    songs = sorted(set(settings.stimuli))
    with scratch(out) as work:
        pieces = (record(stimulus, work) for stimulus in tracked(songs, "Simulating songs"))
        trials = store(pieces, (len(songs) * count, len(picks), n_times), out / PLANTED if native and out else out)
    if native and out is not None:
        simulated_files.write_study(trials, people, np.random.default_rng([seed, 0, 0, 2]), out, raw=settings.raw)
    return trials


def _people(names: list[str], rng: np.random.Generator) -> pd.DataFrame:
    """Ratings of all ten songs, and demographics. Neither has any bearing on the EEG."""
    table = pd.MultiIndex.from_product([names, design.SONGS], names=["subject", "stimulus"]).to_frame(index=False)
    table["familiarity"] = np.where(rng.random(len(table)) < 0.9, 1, rng.integers(2, 10, len(table)))
    table["enjoyment"] = rng.integers(1, 10, len(table))
    for column, low, high in (("age", 18, 30), ("training_years", 0, 15), ("listening_h_per_week", 3, 36)):
        table[column] = np.repeat(rng.integers(low, high, len(names)), len(design.SONGS)).astype(float)
    return table


def _hear(
    listener: Listener, source: Float[np.ndarray, " time"], rng: np.random.Generator, confounds: tuple[str, ...]
) -> Float[np.ndarray, "channel time"]:
    """One recording in volts, against the average reference."""
    eeg = listener.background(rng, len(source), design.SFREQ) + listener.hearing * source
    if "recording" in confounds:
        for centre_hz in rng.uniform(14, 45, 3):
            eeg += rng.normal(0, 5, (len(eeg), 1)) * narrow_noise(rng, (1, len(source)), design.SFREQ, centre_hz)
    return (eeg - eeg.mean(axis=0)) * VOLTS["uV"]


SIMULATOR = Simulator(NmedtSimulation(), ("recording",), _simulate)
