"""The authors' cleaned EEG: one MAT file a song, with every participant in it."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from miirjax.datasets.nmedt import design
from miirjax.datasets.nmedt.behaviour import RATINGS, with_behaviour
from miirjax.datasets.study_files import choose_subjects, first_match, gather, matching, origin
from miirjax.errors import InputError
from miirjax.progress import tracked
from miirjax.storage import guards
from miirjax.storage.matlab import as_list, read_variables, require_variables
from miirjax.storage.units import VOLTS, check_units
from miirjax.trial_data import TrialData
from miirjax.trials import Stimulus, Trials


def song_files(path: Path) -> dict[int, Path]:
    """The cleaned files in a folder, or the one that `path` is, by stimulus."""
    # The sister datasets reuse these numbers under other names, such as song21_a_Imputed.mat.
    found = matching(path if path.is_dir() else path.parent, r"song(2[1-9]|30)_Imputed\.mat")
    return {int(name[1]): file for file, name in found.items() if path.is_dir() or file.name == path.name}


def iter_songs(folder: str | os.PathLike) -> Iterator[Trials]:
    """One song at a time, with a trial for each participant. The table's index is as `load` gives it."""
    path, row = Path(folder).expanduser(), 0
    if not (shapes := song_shapes(path)):
        raise InputError(f"{path} has no file such as song21_Imputed.mat. Fetch them with `miirjax download nmedt`.")
    for stimulus in tracked(list(shapes), "Reading songs"):
        trials = read_song(song_files(path)[stimulus], stimulus)
        trials.table.index += row
        trials.provenance["source"] = str(path.resolve())
        row += len(trials)
        yield trials


def read_cleaned(path: Path) -> TrialData:
    """Every song, in single precision."""
    _, n_times, n_subjects = np.array(list(song_shapes(path).values())).T
    advice = f"Run `miirjax prepare {path} --out DIR` and use DIR, which is read from disk as needed."
    return gather(iter_songs(path), (n_subjects.sum(), len(design.CHANNELS), n_times.max()), advice)


def song_shapes(path: Path) -> dict[int, tuple[int, ...]]:
    """Each file's (channel, time, subject), checked before any of them is read."""
    shapes = {}
    for stimulus, file in song_files(path).items():
        shape = require_variables(file, f"data{stimulus}", f"subs{stimulus}", "fs")[f"data{stimulus}"]
        if shape[0] != len(design.CHANNELS) or len(shape) > 3 or not all(shape):
            raise InputError(f"{file} holds an array of {shape}, not (125, samples, participants). Download it again.")
        shapes[stimulus] = (*shape, 1)[:3]
    return shapes


def read_song(file: Path, stimulus: int, subjects: Sequence[str] | None = None) -> Trials:
    variables = read_variables(file, f"data{stimulus}", f"subs{stimulus}", "fs")
    with guards.reading(file, "a cleaned song of NMED-T"):
        microvolts = np.atleast_3d(variables[f"data{stimulus}"])
        names = [str(name).strip() for name in as_list(variables[f"subs{stimulus}"])]
        if len(names) != microvolts.shape[2]:
            raise InputError(
                f"{file} names {len(names)} participants and has {microvolts.shape[2]}. Download it again."
            )
        chosen = choose_subjects(names, subjects, file)
        signals = np.empty((len(chosen), *microvolts.shape[:2]), np.float32)
        for signal, subject in zip(signals, chosen, strict=True):
            signal[:] = microvolts[..., names.index(subject)] * VOLTS["uV"]
        sfreq = float(variables["fs"])
    table = pd.DataFrame({"subject": chosen} | design.song_labels(stimulus))
    return check_units(labelled_trials(signals, sfreq, table, file), file)


def study_folder(file: Path) -> Path:
    """Where the ratings lie: beside the file, or above the folder that `download` puts raw files in."""
    folder = file.absolute().parent
    return folder.parent if folder.name == "raw" and not first_match(folder, RATINGS) else folder


def check_behaviour(file: Path) -> None:
    """Read the ratings and demographics beside a file, so that damage to them shows before long work."""
    with_behaviour(pd.DataFrame({"subject": [design.SUBJECTS[0]], "stimulus": min(design.SONGS)}), study_folder(file))


def labelled_trials(signals: np.ndarray, sfreq: float, table: pd.DataFrame, file: Path) -> Trials:
    """Cleaned signals with what lies beside their file: ratings, demographics and any audio."""
    folder = study_folder(file)
    audio = {str(song): first_match(folder / "audio", rf"{song}\.(wav|flac|ogg|mp3)") for song in table["stimulus"]}
    return Trials(
        signals,
        sfreq,
        with_behaviour(table, folder),
        channels=design.CHANNELS,
        positions=design.positions(),
        stimuli={song: Stimulus(path) for song, path in audio.items() if path},
        provenance=origin("nmedt", file) | {"band_hz": list(design.BAND_HZ)},
    )
