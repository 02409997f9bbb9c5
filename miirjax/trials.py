"""`Trials`: the one container for data, with its ways to and from files and MNE."""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from miirjax.conditions import Where
from miirjax.errors import InputError
from miirjax.storage.folder import write_folder
from miirjax.storage.joining import join_unlike
from miirjax.trial_data import Stimulus, TrialData

__all__ = ["Stimulus", "Trials", "Where", "as_trials", "column_hash", "fingerprint", "stimulus_keys", "trial_hashes"]


class Trials(TrialData):
    """Equally sampled stretches of EEG with a table of labels, one row per trial.

    Args:
        signals: (trial, channel, time), in volts wherever the unit is known.
        sfreq: Samples a second.
        table: Label columns. Without `subject` there is one subject. Other columns with a meaning are
            `stimulus`, `block`, `order` (of recording, within a subject), `cue_s` (seconds of cue before
            the music), `tempo` (BPM), `meter` (beats a bar) and `sound` (the key in `stimuli`, where one
            stimulus has several versions).
        channels: Channel names.
        lengths: Samples in each trial; the rest is padding.
        mask: (trial, channel), true where the channel is usable.
        positions: (channel, 3) in metres; x points right, y to the nose, z up.
        start_s: The time of the first sample, counted from the start of the sound.
        stimuli: Audio, beats and features, by the text of `sound` or else of `stimulus`.
        provenance: Where the data came from. `simulated` marks simulated data in every output, and
            `band_hz` is the [low, high] band they have been filtered to.
    """

    def save(self, folder: str | os.PathLike) -> Path:
        """Write a trials folder. An existing one is never overwritten."""
        return write_folder(self, Path(folder))

    @staticmethod
    def join(parts: "Sequence[Trials]") -> "Trials":
        """One after another, with their labels as they are. Channels are matched by name, and masked where absent.

        Parts at a higher rate are resampled to the lowest, and those that start earlier are cut, with a warning.
        """
        parts = [] if isinstance(parts, Trials) else list(parts)
        if not parts or not all(isinstance(part, Trials) for part in parts):
            raise InputError("Trials.join takes a list of Trials. For files or mne.Epochs, give the list to `load`.")
        return as_trials(join_unlike(parts))

    @staticmethod
    def from_epochs(epochs: Any) -> "Trials":
        """Convert `mne.Epochs`: their EEG channels, with event names and metadata as columns."""
        from miirjax.recordings.epochs import from_epochs

        return as_trials(from_epochs(epochs))

    def to_epochs(self) -> Any:
        """Convert to `mne.Epochs`, with the table as metadata."""
        from miirjax.recordings.epochs import to_epochs

        return to_epochs(self)


def as_trials(data: TrialData, source: Path | Sequence[Path] | None = None) -> Trials:
    """What a reader returned, as users get it. `source` is the file or folder that holds it, or several."""
    provenance = dict(data.provenance)
    if isinstance(source, Path):
        provenance["source"] = str(source.resolve())
    elif source:
        provenance["source"] = [str(path.resolve()) for path in source]
    return Trials(**vars(data)).replace(provenance=provenance)


def stimulus_keys(trials: Trials) -> list[str]:
    """Each trial's key in `trials.stimuli`."""
    return [str(key) for key in trials.labels("sound" if "sound" in trials.table else "stimulus")]


def trial_hashes(trials: Trials) -> list[str]:
    """A hash of each trial's samples, by which a trial is known again in another file."""
    samples = (np.ascontiguousarray(s[:, :length]) for s, length in zip(trials.signals, trials.lengths, strict=True))
    return [hashlib.sha256(trial.data).hexdigest()[:12] for trial in samples]


def column_hash(column: pd.Series) -> str:
    """A hash of a column's labels and of the rows that have them."""
    return hashlib.sha256("\n".join(map(str, column.items())).encode()).hexdigest()[:8]


def fingerprint(trials: Trials, hashes: Sequence[str] | None = None) -> str:
    """A hash of the samples and their layout. Labels are hashed apart, since users may add columns."""
    layout = repr((trials.sfreq, trials.channels, trials.start_s, hashes or trial_hashes(trials)))
    return hashlib.sha256(layout.encode() + trials.mask.tobytes()).hexdigest()[:16]
