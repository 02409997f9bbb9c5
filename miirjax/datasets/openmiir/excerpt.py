"""The excerpt published with Stober, Prätzlich and Müller (2016): five listeners, spatially filtered to one channel."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from miirjax.datasets.openmiir import design
from miirjax.errors import InputError, warn
from miirjax.storage.matlab import read_variables
from miirjax.storage.times import read_times
from miirjax.trial_data import Stimulus, TrialData

_NAME = re.compile(r"(\d+)_(P\d+)\.mat", re.IGNORECASE)
_VERSION = 2
_NOT_INDEPENDENT = (
    "The authors fitted the excerpt's spatial filter on these same listeners, "
    "so figures from it are not fully independent of them."
)


def excerpt_files(folder: Path) -> dict[tuple[str, int], Path]:
    """The EEG files by subject and stimulus."""
    matches = ((_NAME.fullmatch(path.name), path) for path in folder.glob("sce-filtered/cond1/*"))
    return {(m[2].upper(), int(m[1])): path for m, path in matches if m and int(m[1]) in design.STIMULI}


def read_excerpt(folder: Path) -> TrialData:
    """Trials from the start of the cue, ordered by subject, stimulus and block."""
    files = excerpt_files(folder)
    rows, signals = [], []
    for (subject, stimulus), path in sorted(files.items()):
        repetitions = np.atleast_2d(read_variables(path, "data")["data"])
        if repetitions.ndim != 2 or len(repetitions) > design.BLOCKS:
            raise InputError(f"{path} holds an array of {repetitions.shape}, not (5, samples). Download it again.")
        for block, signal in enumerate(repetitions, 1):
            rows.append({"subject": subject} | design.trial_labels(stimulus, 1, _VERSION) | {"block": block})
            signals.append(signal)
    table = pd.DataFrame(rows)
    if absent := table["subject"].nunique() * len(design.STIMULI) - len(files):
        warn(f"{folder / 'sce-filtered/cond1'} lacks {absent} of its listeners' files. Download it again to get them.")
    lengths = [len(signal) for signal in signals]
    return TrialData(
        np.stack([np.pad(signal, (0, max(lengths) - len(signal))) for signal in signals])[:, None],
        design.SFREQ,
        table,
        channels=["SCE"],
        lengths=lengths,
        stimuli={str(stimulus): _stimulus(folder, stimulus) for stimulus in table["stimulus"].unique()},
        provenance={
            "dataset": "openmiir-excerpt",
            "lacks_band_hz": list(design.BAND_HZ),
            "warnings": [_NOT_INDEPENDENT],
        },
    )


def _stimulus(folder: Path, stimulus: int) -> Stimulus:
    audio, beats = (folder / "v2" / f"{stimulus:02d}{suffix}" for suffix in (".wav", ".txt"))
    times_s = read_times(beats) if beats.is_file() else np.empty(0)
    # Stimulus 13 lists a ninth click, 23 ms before the music's first beat.
    distinct = np.diff(times_s, append=np.inf) > 30 / design.PIECES[_VERSION][stimulus].tempo
    return Stimulus(audio if audio.is_file() else None, tuple(times_s[distinct].tolist()))
