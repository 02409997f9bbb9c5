"""The trials folder: `signals.npy`, `trials.csv` and `dataset.json`."""

import json
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from miirjax.errors import InputError, listing, warn
from miirjax.files import atomic, write_csv, write_json
from miirjax.storage import guards
from miirjax.storage.joining import joined_signals, outline
from miirjax.storage.stored_labels import describe_labels, ends_in_mid_row, key_column, restore_labels
from miirjax.storage.tables import read_sheet
from miirjax.trial_data import Stimulus, TrialData

FORMAT_VERSION = 1

# In the order they are put in place: a folder without the last is unfinished.
_PARTS = ("audio", "features", "signals.npy", "trials.csv", "dataset.json")


class StoredPieces(Sequence[TrialData]):
    """Trials folders, mapped afresh at each use: a map that is kept holds on to every page it has read."""

    def __init__(self, folders: list[Path]) -> None:
        self._folders = folders

    def __len__(self) -> int:
        return len(self._folders)

    def __getitem__(self, index: Any) -> Any:
        return read_folder(self._folders[index])


def write_folder(trials: TrialData, folder: Path) -> Path:
    return write_pieces([trials], folder)


def write_pieces(pieces: Sequence[TrialData], folder: Path, provenance: Mapping[str, Any] | None = None) -> Path:
    """Write several `Trials` as one folder, a trial at a time, so that memory-mapped pieces stay on disk."""
    folder, whole = folder.expanduser(), outline(pieces)
    needed = {
        "audio": any(stimulus.audio for stimulus in whole.stimuli.values()),
        "features": any(stimulus.features for stimulus in whole.stimuli.values()),
    }
    for path in (folder / name for name in _PARTS if needed.get(name, True)):
        if path.exists() or path.is_symlink():
            raise InputError(f"{path} already exists and is never overwritten. Choose another folder.")
    make_folder(folder)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as name:
        stage = Path(name)
        stimuli = _write_stimuli(whole.stimuli, stage)
        with atomic(stage / "signals.npy") as stream:
            header = {"descr": "<f4", "fortran_order": False, "shape": whole.signals.shape}
            np.lib.format.write_array_header_1_0(stream, header)
            stream.writelines(row.data for row in joined_signals(pieces, whole))
        write_csv(stage / "trials.csv", whole.table.reset_index(names=key_column(list(whole.table))))
        origin = whole.provenance | dict(provenance or {})
        write_json(
            stage / "dataset.json",
            {
                "format_version": FORMAT_VERSION,
                "sfreq": whole.sfreq,
                "start_s": whole.start_s,
                "channels": whole.channels,
                "positions": whole.positions,
                "lengths": whole.lengths,
                "masked": np.argwhere(~whole.mask),
                "stimuli": stimuli,
                "provenance": {key: value for key, value in origin.items() if key != "source"},
                "labels": describe_labels(whole.table),
            },
        )
        for part in _PARTS:
            if (stage / part).exists():
                (stage / part).rename(folder / part)
    return folder


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another.") from None


def read_folder(folder: Path) -> TrialData:
    path = folder / "dataset.json"
    with guards.reading(path, "the description of a trials folder"):
        guards.require_within(path, path.stat().st_size, guards.MOST_TABLE_BYTES)
        meta = json.loads(path.read_bytes())
        if meta["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {meta['format_version']}, and this miirjax reads up to "
                f"{FORMAT_VERSION}. Upgrade miirjax."
            )
        trials = _described(folder, _map_signals(folder / "signals.npy"), meta)
        table = _read_labels(folder / "trials.csv", meta.get("labels", {}), len(trials))
    if len(table) < len(trials):
        absent = sorted(set(range(len(trials))) - set(table.index))
        note = f"{folder / 'trials.csv'} has no row for trials {listing(absent)}, which are left out."
        warn(note)
        notes = [*trials.provenance.get("warnings", ()), note]
        trials = trials.select(table.index).replace(provenance=trials.provenance | {"warnings": notes})
    return trials.replace(table=table)


def _described(folder: Path, signals: np.ndarray, meta: Mapping[str, Any]) -> TrialData:
    stimuli = {key: _read_stimulus(folder, entry) for key, entry in meta["stimuli"].items()}
    try:
        trials = TrialData(
            signals,
            meta["sfreq"],
            channels=meta["channels"],
            lengths=meta["lengths"],
            positions=meta["positions"],
            start_s=meta["start_s"],
            stimuli=stimuli,
            provenance=meta["provenance"],
        )
    except InputError as error:
        raise InputError(f"In {folder}, dataset.json does not fit signals.npy: {error} Restore both.") from None
    trials.mask[tuple(np.array(meta["masked"], int).reshape(-1, 2).T)] = False
    return trials


def _read_stimulus(folder: Path, entry: Mapping[str, Any]) -> Stimulus:
    features = {name: np.array(_map_signals(_inside(folder, file))) for name, file in entry.get("features", {}).items()}
    audio = entry["audio"] and _inside(folder, entry["audio"])
    return Stimulus(audio, tuple(entry["beats_s"]), features or None, entry.get("features_hz"))


def _map_signals(path: Path) -> np.ndarray:
    with guards.reading(path, "a NumPy array"):
        with path.open("rb") as stream:
            dtype, n_bytes = guards.array_header(stream)
        if dtype.hasobject:
            raise InputError(f"{path} holds pickled Python objects, which are never loaded. Restore the file.")
        guards.require_complete(path, n_bytes)
        return np.load(path, mmap_mode="r", allow_pickle=False)


def _read_labels(path: Path, stored: Mapping[str, Any], n_trials: int) -> pd.DataFrame:
    sheet = read_sheet(path, expect=[key_column(list(stored))])
    table = restore_labels(sheet, stored, n_trials)
    # A spreadsheet that drops rows still ends the last one.
    ended = path.read_bytes().rstrip(b"\0")[-1:] in b"\r\n"
    if not len(table) or (not ended and (len(table) < n_trials or ends_in_mid_row(sheet, stored))):
        raise InputError(
            f"{path} is truncated: it stops in row {len(table)} of {n_trials}. "
            "Restore it, or end it with a line break if you shortened it yourself."
        )
    if "subject" in stored and "subject" not in table:
        raise InputError(f"{path} has lost its column 'subject', which tells people apart. Restore it.")
    return table


def _inside(folder: Path, name: str) -> Path:
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise InputError(f"{folder / 'dataset.json'} names '{name}', outside its folder. Move the audio into it.")
    return folder / name


def _write_stimuli(stimuli: Mapping[str, Stimulus], folder: Path) -> dict[str, Any]:
    entries: dict[str, dict[str, Any]] = {}
    for number, (key, stimulus) in enumerate(stimuli.items()):
        name = None
        if stimulus.audio is not None:
            source = Path(stimulus.audio)
            guards.require_file(source)
            # A folder to each sound keeps the file's name, however many share it.
            name = f"audio/{number}/{source.name}"
            (folder / name).parent.mkdir(parents=True)
            shutil.copyfile(source, folder / name)
        entries[key] = {"audio": name, "beats_s": stimulus.beats_s}
        if stimulus.features:
            files = {feature: f"features/{number}-{place}.npy" for place, feature in enumerate(stimulus.features)}
            (folder / "features").mkdir(exist_ok=True)
            for feature, file in files.items():
                np.save(folder / file, np.asarray(stimulus.features[feature], float))
            entries[key] |= {"features": files, "features_hz": stimulus.features_hz}
    return entries
