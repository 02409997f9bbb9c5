"""A raw session to trials: filters, decimation and onsets. `artefacts` does the rest of the paper's pipeline."""

import functools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import signal

from miirjax.datasets.nmedt import artefacts, design
from miirjax.datasets.nmedt.cleaned import check_behaviour, labelled_trials
from miirjax.datasets.nmedt.settings import NmedtCleaning
from miirjax.datasets.study_files import choose_subjects, origin, with_cautions
from miirjax.errors import InputError
from miirjax.recordings.preparation import LostTrial, Quality, RecordingJob
from miirjax.storage import guards
from miirjax.storage.matlab import as_list, read_variables, require_variables
from miirjax.storage.units import VOLTS
from miirjax.trial_data import TrialData

_MAINS_HZ = (59.0, 61.0)
_CLICK_WITHIN_S = 2.5
_RATINGS = range(1, 10)


class Onset(NamedTuple):
    """Samples of the raw recording. `stop` is where the next trial or a rating shows the song to be over."""

    stimulus: int
    start: int
    stop: float
    clicked: bool


def jobs(
    found: dict[Path, tuple[str, int]], folder: Path, subjects: Sequence[str] | None, settings: NmedtCleaning, seed: int
) -> tuple[dict[str, RecordingJob], list[Path]]:
    """A job for each session, whose files have all been checked, and the files that decide the outcome."""
    chosen = choose_subjects((subject for subject, _ in found.values()), subjects, folder)
    files = [file for file, (subject, _) in found.items() if subject in chosen]
    for file in files:
        if (shape := require_variables(file, "X", "DIN_1", "fs")["X"])[:-1] != (len(design.RAW_CHANNELS),):
            raise InputError(f"{file} holds an array of {shape}, not (129, samples). Download it again.")
        _read_onsets(file)
    check_behaviour(files[0])
    return {file.name: functools.partial(_prepare, file, *found[file], settings, seed) for file in files}, files


def song_onsets(events: Sequence[tuple[int, int]], sfreq: float) -> list[Onset]:
    """From (code, sample) pairs. A song starts a second before its first click; its own trigger is less exact."""
    onsets = []
    for index, (code, sample) in enumerate(events):
        if code in design.SONGS:
            later = events[index + 1 :]
            clicks = [at for c, at in later if c == design.CLICK and at - sample <= _CLICK_WITHIN_S * sfreq]
            start = clicks[0] - round(design.CLICK_DELAY_S * sfreq) if clicks else sample
            stop = next((at for c, at in later if c in design.SONGS or c in _RATINGS), np.inf)
            onsets.append(Onset(code, start, stop, bool(clicks)))
    return onsets


def filter_channel(samples: Float[np.ndarray, " time"], sfreq: float) -> Float[np.ndarray, " fewer"]:
    """High-pass, notch, and the Chebyshev low-pass of decimation, each forwards and backwards."""
    high_pass = signal.butter(4, design.BAND_HZ[0], "highpass", fs=sfreq, output="sos")
    notch = signal.butter(2, _MAINS_HZ, "bandstop", fs=sfreq, output="sos")
    padding = min(round(3 * sfreq / design.BAND_HZ[0]), len(samples) - 1)
    samples = signal.sosfiltfilt(high_pass, samples.astype(float), padtype="even", padlen=padding)
    return signal.decimate(signal.sosfiltfilt(notch, samples), round(sfreq / design.SFREQ))


def _read_onsets(file: Path) -> tuple[list[Onset], float]:
    variables = read_variables(file, "DIN_1", "fs")
    with guards.reading(file, "a raw recording of NMED-T"):
        cells, sfreq = as_list(variables["DIN_1"]), float(variables["fs"])
        codes = [int(re.sub(r"\D", "", str(label)) or 0) for label in cells[::4]]
        # MATLAB counts samples from 1.
        events = sorted(zip(codes, (round(float(at)) - 1 for at in cells[1::4]), strict=True), key=lambda e: e[1])
    if sfreq % design.SFREQ or sfreq <= design.SFREQ:
        raise InputError(f"{file} is sampled at {sfreq:g} Hz, not NMED-T's 1000. It may be another study's file.")
    if not (onsets := song_onsets(events, sfreq)):
        raise InputError(f"{file} has no trigger of a song, 21 to 30. Download it again.")
    return onsets, sfreq


def _prepare(
    file: Path, subject: str, session: int, settings: NmedtCleaning, seed: int
) -> tuple[TrialData | None, Quality]:
    (onsets, sfreq), quality = _read_onsets(file), Quality(file.name)
    microvolts = read_variables(file, "X")["X"]
    quality.before = artefacts.spectrum(microvolts[:124:8], sfreq)
    microvolts = np.stack([filter_channel(channel, sfreq) for channel in microvolts[:-1]])
    songs, rows = [], []
    for order, onset in enumerate(onsets):
        if (song := _cut(microvolts, onset, sfreq, file, quality)) is not None:
            songs.append(song - np.median(song, axis=1, keepdims=True))
            # Numbered as if the first session were whole.
            place = {"block": session, "order": (session - 1) * design.SONGS_PER_SESSION + order}
            rows.append({"subject": subject} | design.song_labels(onset.stimulus) | place)
    if not songs:
        return with_cautions(None, quality)
    table = pd.DataFrame(rows)
    songs = artefacts.clean(songs, table["stimulus"].tolist(), file, settings, seed, quality)
    quality.after = artefacts.spectrum(np.concatenate(songs, axis=1)[:124:8], design.SFREQ)
    lengths = [song.shape[1] for song in songs]
    signals = np.stack([np.pad(song, ((0, 0), (0, max(lengths) - song.shape[1]))) for song in songs])
    return with_cautions(
        labelled_trials(signals * VOLTS["uV"], design.SFREQ, table, file).replace(lengths=lengths), quality
    )


def _cut(
    microvolts: Float[np.ndarray, "channel time"], onset: Onset, sfreq: float, file: Path, quality: Quality
) -> Float[np.ndarray, "channel song_time"] | None:
    step, n_times = sfreq / design.SFREQ, design.SONGS[onset.stimulus].n_times
    start = round(onset.start / step)
    length = round(min(n_times, onset.stop / step - start, microvolts.shape[1] - start))
    if start < 0 or length < design.SFREQ:
        quality.lost.append(LostTrial(onset.stimulus, onset.start / sfreq, "outside the recording"))
        return None
    if not onset.clicked:
        quality.cautions.append(f"Song {onset.stimulus} of {file.name} has no click, so its onset is less exact.")
    if length < n_times and not origin("nmedt", file).get("simulated"):
        quality.cautions.append(f"Song {onset.stimulus} of {file.name} ends after {length / design.SFREQ:.0f} s.")
    return microvolts[:, start : start + length]
