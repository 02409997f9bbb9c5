"""Simulated trials as NMED-T's own files, with their mixture of MAT versions."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.io
from jaxtyping import Float
from scipy import signal

from miirjax.datasets.nmedt import behaviour, design
from miirjax.datasets.simulation.background import blinks
from miirjax.datasets.simulation.head import patch
from miirjax.datasets.simulation.matlab import write_v73
from miirjax.datasets.simulation.storage import PLANTED
from miirjax.datasets.study_files import SIMULATION_RECORD
from miirjax.files import write_json
from miirjax.progress import tracked
from miirjax.storage.folder import read_folder
from miirjax.storage.units import VOLTS
from miirjax.trial_data import TrialData

_TAP_GRID_S = 4096 / 44100
_EXCERPT_S = 35.0
_RAW_SFREQ = 1000
_PAUSE_S = 8
_ENTER, _SPACE = 10, 11


def write_study(trials: TrialData, people: pd.DataFrame, rng: np.random.Generator, out: Path, *, raw: bool) -> None:
    """Signals are mapped afresh for each file, so that the pages read for the last one are let go."""
    write_json(out / SIMULATION_RECORD, trials.provenance)
    subjects = list(people["subject"].unique())
    _write_people(people, out)
    _write_taps(subjects, rng, out)
    (out / "audio").mkdir()
    for audio in (stimulus.audio for stimulus in trials.stimuli.values() if stimulus.audio):
        shutil.copyfile(audio, out / "audio" / audio.name)
    if not raw:
        for stimulus in tracked(list(trials.stimuli), "Writing songs"):
            _write_song(read_folder(out / PLANTED).select(where={"stimulus": stimulus}), out)
        return
    for subject in tracked(subjects, "Writing recordings"):
        rows = rng.permutation(np.flatnonzero(trials.table["subject"] == subject))
        for session, part in enumerate(np.array_split(rows, min(2, len(rows))), 1):
            _write_recording(read_folder(out / PLANTED).select(part), rng, out / f"{subject[1:]}_{session}_raw.mat")


def _write_song(song: TrialData, out: Path) -> None:
    stimulus = song.table["stimulus"].iloc[0]
    microvolts = np.divide(song.signals.transpose(1, 2, 0), VOLTS["uV"], dtype=float)
    subjects, path = song.table["subject"].to_numpy(object), out / f"song{stimulus}_Imputed.mat"
    scipy.io.savemat(path, {f"data{stimulus}": microvolts, f"subs{stimulus}": subjects, "fs": np.uint8(design.SFREQ)})


def _write_people(people: pd.DataFrame, out: Path) -> None:
    ratings = people[list(behaviour.QUESTIONS)].to_numpy(float).reshape(-1, len(design.SONGS), 2)
    write_v73(out / behaviour.RATINGS, {"behavioralRatings": ratings})
    rows = people.drop_duplicates("subject")[["subject", *behaviour.FIELDS.values()]].itertuples(index=False, name=None)
    table = np.array(list(rows), [(field, object) for field in ("id", *behaviour.FIELDS)])
    scipy.io.savemat(out / behaviour.DEMOGRAPHICS, {"participantInfo": table})


def _write_taps(subjects: list[str], rng: np.random.Generator, out: Path) -> None:
    """Most tap the beat, some half or twice as fast; the tablet rounds every tap to its audio buffer."""
    taps = np.empty((len(subjects), len(design.SONGS)), object)
    orders = np.array([rng.permutation(len(design.SONGS)) for _ in subjects])
    with zipfile.ZipFile(out / "TapIt.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for row, subject in enumerate(subjects):
            for column, song in enumerate(design.SONGS.values()):
                period_s = 60 / song.tempo / rng.choice([0.5, 1, 2], p=[0.05, 0.85, 0.1])
                times_s = np.arange(rng.uniform(1, 3), _EXCERPT_S - 0.2, period_s)
                ticks = np.unique(np.round(rng.normal(times_s, 0.02) / _TAP_GRID_S))
                taps[row, column] = (ticks * _TAP_GRID_S).round(6)
                text = "".join(f"{time_s:.6f}\n" for time_s in taps[row, column])
                archive.writestr(f"TapIt/0{subject[1:]}_{column + 1:02d}.txt", text)
            archive.writestr(f"TapIt/0{subject[1:]}_play_order.txt", "".join(f"{song} " for song in orders[row]))
        write_v73(out / "TapIt.mat", {"allTappedResponse": taps, "allSongOrders": orders + 1.0})
        archive.write(out / "TapIt.mat", "TapIt/TapIt.mat")
    (out / "TapIt.mat").unlink()


def _write_recording(songs: TrialData, rng: np.random.Generator, path: Path) -> None:
    """One session at 1 kHz against the vertex. A song's trigger comes early by a varying amount; its clicks do not."""
    factor, pause = round(_RAW_SFREQ / design.SFREQ), round(_PAUSE_S * design.SFREQ)
    stretches, events = [], [(_ENTER, _RAW_SFREQ // 2)]
    for number, (eeg, row) in enumerate(zip(songs.signals, songs.table.itertuples(), strict=True)):
        stretches.append(np.pad(eeg, ((0, 0), (pause // 2, pause // 2)), "reflect"))
        onset = factor * (number * stretches[0].shape[1] + pause // 2)
        end = onset + factor * eeg.shape[1]
        events += [(_SPACE, onset - 1200), (row.stimulus, onset - rng.integers(20, 200))]
        events += [(design.CLICK, click) for click in range(onset + _RAW_SFREQ, end, 60 * _RAW_SFREQ)]
        events += [(row.familiarity, end + 500), (row.enjoyment, end + 1500)]
    scalp = np.concatenate(stretches, axis=1) / np.float32(VOLTS["uV"])
    # Each electrode on the face sees what the nearest on the scalp does.
    nearest = np.linalg.norm(design.positions(design.RAW_CHANNELS)[:, None] - design.positions(), axis=2).argmin(axis=1)
    samples = signal.resample_poly(scalp[nearest], factor, 1, axis=1)
    _add_artefacts(samples, rng)
    din = np.array([[f"D{'IN'[: 3 - len(str(code))]}{code}", at + 1.0, 1.0, at + 1.0] for code, at in events], object)
    write_v73(path, {"X": samples - samples[-1], "DIN_1": din.T, "fs": float(_RAW_SFREQ)})


def _add_artefacts(samples: Float[np.ndarray, "channel time"], rng: np.random.Generator) -> None:
    """Blinks, glances, heartbeats, hum, offsets, a pop at E40 and a loose E77."""
    positions, time_s = design.positions(design.RAW_CHANNELS), np.arange(samples.shape[1]) / _RAW_SFREQ
    phase_s = (time_s + 0.03 * np.sin(time_s)) % 0.85 - 0.4
    sources = np.stack(
        [
            blinks(rng, len(time_s), _RAW_SFREQ) + blinks(rng, len(time_s), _RAW_SFREQ),
            blinks(rng, len(time_s), _RAW_SFREQ) - blinks(rng, len(time_s), _RAW_SFREQ),
            np.exp(-((phase_s / 0.015) ** 2)),
            np.sin(2 * np.pi * 60 * time_s),
        ]
    )
    patterns = [
        250 * patch(positions, (0, 1, 0), 0.4) - 300 * patch(positions, (0, 0.7, -0.8), 0.3),
        150 * (patch(positions, (0.7, 0.7, -0.3), 0.4) - patch(positions, (-0.7, 0.7, -0.3), 0.4)),
        70 * positions @ (1, 0.3, -0.5) / np.linalg.norm(positions, axis=1),
        rng.uniform(5, 40, len(positions)),
    ]
    for channel, weights in zip(samples, np.transpose(patterns), strict=True):
        channel += weights @ sources + rng.normal(0, 2000) + rng.standard_normal(len(time_s), np.float32)
    samples[design.RAW_CHANNELS.index("E40")] += 300 * np.exp(-(((time_s - _PAUSE_S / 2 - 2) / 0.02) ** 2))
    samples[design.RAW_CHANNELS.index("E77")] += 600 * rng.standard_normal(len(time_s))
