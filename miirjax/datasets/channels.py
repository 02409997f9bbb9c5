"""Which of a recording's channels are EEG, what they are called and where they are."""

import re
from collections.abc import Sequence
from pathlib import Path

import mne

from miirjax.datasets import guards
from miirjax.datasets.cleaning import positions
from miirjax.errors import InputError, listing, unknown

# Most formats call every channel EEG, whatever its name says.
_KINDS = {
    "eog": re.compile(r"EOG", re.IGNORECASE),
    "ecg": re.compile(r"E[CK]G", re.IGNORECASE),
    "emg": re.compile(r"EMG", re.IGNORECASE),
    "misc": re.compile(
        r"(?<![a-z])(aux|acc(el\w*)?|gyro\w*|erg[o\d]|gsr|resp|plet|temp|battery)(?![a-z])", re.IGNORECASE
    ),
}
_NEAR_THE_EYES = ("fp1", "fp2", "fpz", "af7", "af8")


def set_kinds(raw: mne.io.BaseRaw, eeg: Sequence[str], eog: Sequence[str]) -> None:
    """Mark channels by their names. Those in `eeg` are EEG whatever else they are, and those in `eog` are EOG."""
    folded = [name.casefold() for name in raw.ch_names]
    if twins := [name for name in raw.ch_names if folded.count(name.casefold()) > 1]:
        raise InputError(f"Channel names must differ in more than letter case: {listing(twins)}. Rename one.")
    named = {
        name: kind
        for name, current in zip(raw.ch_names, raw.get_channel_types(), strict=True)
        for kind, pattern in _KINDS.items()
        if current == "eeg" and pattern.search(name)
    }
    # A channel on the forehead may stand in for the EOG and stay EEG.
    named |= {name: "eog" for name in eog if name.casefold() not in _NEAR_THE_EYES}
    with guards.quiet_mne():
        raw.del_proj([number for number, projector in enumerate(raw.info["projs"]) if not projector["active"]])
        raw.set_channel_types(named | dict.fromkeys(eeg, "eeg"), on_unit_change="ignore")


def spelled(raw: mne.io.BaseRaw, names: Sequence[str]) -> list[str]:
    """The recording's spelling of channel names, in the order given."""
    known = {name.casefold(): name for name in raw.ch_names}
    if absent := [name for name in names if name.casefold() not in known]:
        raise unknown("channel", absent[0], raw.ch_names)
    return list(dict.fromkeys(known[name.casefold()] for name in names))


def eye_channels(raw: mne.io.BaseRaw) -> list[str]:
    """The EOG channels, or else the EEG channels nearest the eyes."""
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    eog = [name for name, kind in kinds if kind == "eog" or _KINDS["eog"].search(name)]
    if found := eog or [name for name in raw.ch_names if name.casefold() in _NEAR_THE_EYES]:
        return found
    raise InputError("No channel is named EOG, Fp1, Fp2 or Fpz. Name those that show blinks with --eog.")


def place(raw: mne.io.BaseRaw, montage: str | None) -> None:
    """Set positions from a montage; by default keep the file's, or use the 10-05 system if the names are of it."""
    eeg = [raw.ch_names[pick] for pick in mne.pick_types(raw.info, eeg=True, exclude=())]
    if montage is None and positions(raw.info, eeg) is not None:
        return
    builtin = mne.channels.get_builtin_montages()
    name = montage or ("colin27_1005" if "colin27_1005" in builtin else "standard_1005")
    with guards.quiet_mne():
        if name in builtin or name.replace("standard_", "colin27_") in builtin:
            layout = mne.channels.make_standard_montage(
                name if name in builtin else name.replace("standard_", "colin27_")
            )
        elif Path(name).expanduser().exists():
            with guards.reading(Path(name).expanduser(), "a file of electrode positions"):
                layout = mne.channels.read_custom_montage(Path(name).expanduser())
        else:
            raise unknown("montage or file", name, builtin)
        known = {channel.casefold() for channel in layout.ch_names}
        share = sum(channel.casefold() in known for channel in eeg) / len(eeg)
        if montage and not share:
            raise InputError(f"The montage {montage} has none of the channels {listing(eeg)}. Choose another.")
        # Caps numbered A1, A2... share a few names with the 10-05 system by accident.
        if montage or share >= 0.75:
            raw.set_montage(layout, match_case=False, on_missing="ignore")
