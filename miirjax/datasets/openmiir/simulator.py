"""A simulation of OpenMIIR: the study's design, made-up tunes, and one auditory source that follows their envelope."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.datasets.contract import Simulator
from miirjax.datasets.openmiir import design, simulated_files
from miirjax.datasets.openmiir.events import FEEDBACK, NO_FEEDBACK
from miirjax.datasets.simulation import music
from miirjax.datasets.simulation.head import Listener, auditory_pattern, spread_out
from miirjax.datasets.simulation.storage import PLANTED, scratch, store
from miirjax.datasets.study_files import SIMULATION_RECORD
from miirjax.errors import InputError
from miirjax.files import write_json
from miirjax.progress import tracked
from miirjax.settings import setting
from miirjax.storage.units import VOLTS
from miirjax.trial_data import Stimulus, TrialData

_RESPONSE_UV = 6.0
_IMAGINED_SHARE = 0.4
# The shortest stimulus with the longest cue: it holds the published 3518 samples with the cue or without.
_DURATION_S = 10.24


@dataclasses.dataclass(frozen=True)
class OpenmiirSimulation:
    channels: int = setting(64, least=1, below=65)
    conditions: tuple[int, ...] | None = setting(None, least=1, below=5)
    stimuli: tuple[int, ...] = setting(design.STIMULI)
    blocks: int = setting(design.BLOCKS, least=1)
    duration_s: float = setting(_DURATION_S, least=4)
    sfreq: float = setting(design.SFREQ, least=64)
    pause_s: float = setting(8.5, least=1)


@dataclasses.dataclass(frozen=True)
class Sound:
    """A stimulus as one condition presents it. Times count from the start of the trial."""

    cue: list[music.Note]
    tune: list[music.Note]
    beats_s: tuple[float, ...]
    n_cue: int
    n_times: int


def _simulate(
    settings: OpenmiirSimulation,
    *,
    subjects: int | None,
    effect: float,
    seed: int,
    confounds: tuple[str, ...],
    native: bool,
    out: Path | None,
) -> TrialData:
    if not set(settings.stimuli) <= set(design.STIMULI):
        raise InputError(f"The setting stimuli takes some of {'-'.join(map(str, design.STIMULI))}.")
    if native and (settings.channels, settings.duration_s) != (
        OpenmiirSimulation.channels,
        OpenmiirSimulation.duration_s,
    ):
        raise InputError("Native files have the study's channels and durations. Shrink blocks, stimuli or sfreq.")
    count = subjects or len(design.SUBJECTS)
    names = [*design.SUBJECTS, *(f"P{number}" for number in range(15, 6 + count))][:count]
    # Only native files need the study's two versions; a reader knows their lengths.
    versions = {name: design.stimulus_version(name) if native else 2 for name in names}
    conditions = settings.conditions or (design.CONDITIONS if native else (1,))
    tables = [_schedule(name, versions[name], conditions, settings, seed) for name in names]
    sounds = {
        row.sound: _sound(row.stimulus, row.condition, versions[row.subject], settings, native or "length" in confounds)
        for row in pd.concat(tables).drop_duplicates("sound").itertuples()
    }
    channels, positions = _cap(settings.channels)
    provenance = {"dataset": "openmiir", "simulated": True, "effect": effect, "seed": seed, "confounds": confounds}
    provenance["pattern"] = auditory_pattern(positions).tolist()
    with scratch(out) as work:
        stimuli = {key: _stimulus(key, sound, settings.sfreq, work) for key, sound in sounds.items()}
        if native and out and work:
            write_json(out / SIMULATION_RECORD, provenance)
            _write_stimuli(set(versions.values()), settings, work, out)
        shared: dict[str, Any] = {"channels": channels, "positions": positions, "stimuli": stimuli}

        def record(table: pd.DataFrame) -> TrialData:
            number = int(table["subject"][0][1:])
            listener, rng = Listener(positions, seed, number), np.random.default_rng([seed, number, 1])
            lengths = [sounds[key].n_times for key in table["sound"]]
            signals = np.zeros((len(table), len(channels), max(lengths)), np.float32)
            for signal, key, condition in zip(signals, table["sound"], table["condition"], strict=True):
                source = _response(sounds[key], condition, settings.sfreq, effect, "cue" in confounds)
                eeg = listener.background(rng, signal.shape[1], settings.sfreq)[:, : len(source)]
                signal[:, : len(source)] = (eeg + listener.hearing * source) * VOLTS["uV"]
            trials = TrialData(signals, settings.sfreq, table, lengths=lengths, provenance=provenance, **shared)
            if native and out is not None:
                simulated_files.write_subject(trials, listener, settings.pause_s, rng, out)
            return trials

        shape = (sum(map(len, tables)), len(channels), max(sound.n_times for sound in sounds.values()))
        pieces = map(record, tracked(tables, "Simulating subjects"))
        return store(pieces, shape, out / PLANTED if native and out else out)


def _write_stimuli(versions: set[int], settings: OpenmiirSimulation, work: Path, out: Path) -> None:
    for version in versions:
        for stimulus in settings.stimuli:
            sound = _sound(stimulus, 1, version, settings, real_length=True)
            simulated_files.write_stimulus(_stimulus("native", sound, settings.sfreq, work), stimulus, version, out)


def _cap(count: int) -> tuple[list[str], Float[np.ndarray, "channel 3"]]:
    names, positions = design.cap()
    picks = spread_out(positions, count, [names.index("FCz"), names.index("T7")])
    return [names[pick] for pick in picks], positions[picks]


def _schedule(
    subject: str, version: int, conditions: tuple[int, ...], settings: OpenmiirSimulation, seed: int
) -> pd.DataFrame:
    """Shuffled blocks in which conditions 1 to 3 follow each other, then those of condition 4."""
    rng = np.random.default_rng([seed, int(subject[1:]), 2])
    rows: list[dict[str, object]] = []
    for part in ({1, 2, 3}, {4}):
        for block in range(1, settings.blocks + 1):
            for stimulus in rng.permutation(sorted(set(settings.stimuli))).tolist():
                for condition in sorted(part & set(conditions)):
                    feedback = FEEDBACK[2000 + (rng.random() < 0.9)] if condition == 4 else NO_FEEDBACK
                    rows.append(
                        {"subject": subject}
                        | design.trial_labels(stimulus, condition, version)
                        | {"block": block, "order": len(rows), "feedback": feedback}
                        | {"sound": design.sound_key(stimulus, condition, version)}
                    )
    return pd.DataFrame(rows).sort_values(design.TRIAL_ORDER, ignore_index=True)


def _sound(stimulus: int, condition: int, version: int, settings: OpenmiirSimulation, real_length: bool) -> Sound:
    piece, cued = design.PIECES[version][stimulus], condition in design.CUED_CONDITIONS
    cue_s = piece.cue_s if cued else 0.0
    n_cue, n_times = int(settings.sfreq * cue_s), round(settings.sfreq * settings.duration_s)
    if real_length:
        n_times = n_cue + round(settings.sfreq * piece.music_s * (settings.duration_s / _DURATION_S)) + 1
    clicks_s = np.arange(piece.cue_beats * cued) * 60 / piece.tempo
    # The tune keeps the clicks' pulse, so its first beat comes just after the cue's end.
    first_s = cue_s + max(piece.cue_beats * 60 / piece.tempo - piece.cue_s, 0.01)
    beats_s = music.beat_times(piece.tempo, first_s, n_times / settings.sfreq)
    tune = music.compose(stimulus if stimulus > 20 else stimulus % 10, stimulus, beats_s, piece.tempo, piece.meter)
    return Sound(music.clicks(clicks_s), tune, (*clicks_s.tolist(), *beats_s.tolist()), n_cue, n_times)


def _stimulus(key: str, sound: Sound, sfreq: float, folder: Path | None) -> Stimulus:
    audio = folder and music.write_audio(sound.cue + sound.tune, sound.n_times / sfreq, folder / f"simulated-{key}.wav")
    return Stimulus(audio, sound.beats_s)


def _response(sound: Sound, condition: int, sfreq: float, effect: float, cued: bool) -> Float[np.ndarray, " time"]:
    """The source in microvolts. The planted response to the cue ends with it, so skipping the cue removes it."""
    cue, tune = (music.evoked(notes, sound.n_times, sfreq) for notes in (sound.cue, sound.tune))
    source = effect * (cue + (1 if condition == 1 else _IMAGINED_SHARE) * tune)
    source[: sound.n_cue] += 2 * cued * cue[: sound.n_cue]
    return _RESPONSE_UV * source


SIMULATOR = Simulator(OpenmiirSimulation(), ("cue", "length"), _simulate)
