"""The trials folder: `signals.npy`, `trials.csv` and `dataset.json`."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from miirjax.errors import InputError
from miirjax.files import atomic, from_cell, write_csv, write_json
from miirjax.trials import Stimulus, Trials

FORMAT_VERSION = 1


def write_folder(trials: Trials, folder: Path) -> Path:
    if (folder / "dataset.json").exists() or folder.is_file():
        raise InputError(f"{folder} already exists. Choose another folder, or delete this one.")
    folder.mkdir(parents=True, exist_ok=True)
    with atomic(folder / "signals.npy") as stream:
        np.save(stream, trials.signals)
    write_csv(folder / "trials.csv", trials.table.reset_index(drop=True).reset_index(names="trial"))
    stimuli = {}
    for number, (key, stimulus) in enumerate(trials.stimuli.items()):
        audio = None
        if stimulus.audio is not None:
            audio = f"audio/{number:02d}-{stimulus.audio.name}"
            (folder / "audio").mkdir(exist_ok=True)
            shutil.copyfile(stimulus.audio, folder / audio)
        stimuli[key] = {"audio": audio, "beats_s": stimulus.beats_s}
    # Written last: a folder without it is unfinished.
    write_json(
        folder / "dataset.json",
        {
            "format_version": FORMAT_VERSION,
            "sfreq": trials.sfreq,
            "start_s": trials.start_s,
            "channels": trials.channels,
            "positions": trials.positions,
            "lengths": trials.lengths,
            "masked": np.argwhere(~trials.mask),
            "stimuli": stimuli,
            "provenance": trials.provenance,
        },
    )
    return folder


def read_folder(folder: Path) -> Trials:
    meta = json.loads((folder / "dataset.json").read_text("utf-8"))
    signals = np.load(folder / "signals.npy", mmap_mode="r", allow_pickle=False)
    mask = np.ones(signals.shape[:2], bool)
    for trial, channel in meta["masked"]:
        mask[trial, channel] = False
    return Trials(
        signals,
        meta["sfreq"],
        pd.read_csv(folder / "trials.csv", index_col="trial").map(from_cell).rename_axis(None),
        channels=meta["channels"],
        lengths=meta["lengths"],
        mask=mask,
        positions=meta["positions"],
        start_s=meta["start_s"],
        stimuli={
            key: Stimulus(entry["audio"] and folder / entry["audio"], tuple(entry["beats_s"]))
            for key, entry in meta["stimuli"].items()
        },
        provenance=meta["provenance"],
    )
