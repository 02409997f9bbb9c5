"""What the sidecars of a BIDS recording add to its file. mne-bids would also replace the file's own markers."""

from pathlib import Path
from typing import Any

import mne

from miirjax.errors import listing, warn
from miirjax.recordings.electrodes import kinds_by_name
from miirjax.recordings.mne_warnings import quiet_mne
from miirjax.storage import guards
from miirjax.storage.tables import read_sheet

_TYPES = {"eeg": "eeg", "trig": "stim", "eog": "eog", "heog": "eog", "veog": "eog", "ecg": "ecg", "emg": "emg"}


def apply_sidecars(entry: Any, raw: mne.io.BaseRaw, positions: bool) -> None:
    """Set the types, status and perhaps `positions` of the channels of the recording at a `BIDSPath`."""
    with guards.reading(entry.fpath, "a BIDS recording"), quiet_mne():
        if channels := entry.find_matching_sidecar("channels", ".tsv", on_error="ignore"):
            _describe_channels(Path(channels), raw)
        if positions and entry.find_matching_sidecar("electrodes", ".tsv", on_error="ignore"):
            _place(entry, raw)


def _describe_channels(path: Path, raw: mne.io.BaseRaw) -> None:
    """Rows are matched to channels by name, so neither their order nor a missing one matters."""
    sheet = read_sheet(path, expect=["name"])
    known = {name.casefold(): name for name in raw.ch_names}
    names = [known.get(name.casefold(), name) for name in sheet.cells[sheet.column("name")]]

    def column(name: str) -> dict[str, str]:
        cells = sheet.cells[heading].str.lower() if (heading := sheet.find(name)) else []
        return {name: cell for name, cell in zip(names, cells, strict=False) if name in raw.ch_names}

    kinds = {name: _TYPES.get(kind, "misc") for name, kind in column("type").items() if kind not in ("", "n/a")}
    raw.set_channel_types(kinds, on_unit_change="ignore")
    if status := column("status"):
        unlisted = [name for name in raw.info["bads"] if name not in status]
        raw.info["bads"] = unlisted + [name for name, value in status.items() if value == "bad"]
    if strangers := sorted({*names} ^ {*raw.ch_names} ^ ({*kinds_by_name(raw.ch_names)} - {*names})):
        warn(
            f"{raw.filenames[0] or path.parent} and its channels.tsv name other channels: {listing(strangers)}. "
            "Check which channels were kept and masked."
        )


def _place(entry: Any, raw: mne.io.BaseRaw) -> None:
    try:
        described = _read_with_sidecars(entry)
    except Exception as error:  # Only the positions depend on it, and it is stricter than the published datasets.
        cause = " ".join(str(error).split())[:200].rstrip(".")
        warn(f"The positions in the electrodes.tsv of {entry.fpath} are not used ({cause}). --montage gives others.")
        return
    if (montage := described.get_montage()) is not None:
        raw.set_montage(montage, on_missing="ignore")


def _read_with_sidecars(entry: Any) -> mne.io.BaseRaw:
    import mne_bids

    try:
        return mne_bids.read_raw_bids(entry)
    except RuntimeError as error:
        if "on_ch_mismatch" not in str(error):
            raise
        return mne_bids.read_raw_bids(entry, on_ch_mismatch="warn")
