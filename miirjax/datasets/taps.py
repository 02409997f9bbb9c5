"""Recognise what a path holds and read it as taps: NMED-T's with their ratings, or a lab's own table."""

from pathlib import Path

import pandas as pd

from miirjax.datasets.nmedt.behaviour import read_tapping, with_behaviour
from miirjax.errors import InputError
from miirjax.recordings.taps import TRIAL_KEYS, read_tap_table

__all__ = ["TRIAL_KEYS", "read_taps"]


def read_taps(path: Path) -> pd.DataFrame:
    """One row a tap, with `time_s` and whatever labels there are. `attrs` holds the provenance."""
    if path.suffix.lower() == ".npz" or (path / "dataset.json").is_file():
        raise InputError(f"{path} holds EEG trials, not taps. Give NMED-T's folder, or a table with one row a tap.")
    if path.is_dir() or path.suffix.lower() in (".zip", ".mat"):
        taps = read_tapping(path)
        rated = with_behaviour(taps, path if path.is_dir() else path.parent)
        rated.attrs = taps.attrs
        return rated
    return read_tap_table(path)
