"""Which of a recording's channels are EEG, what they are called and where they are."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import mne

from miirjax.errors import InputError, listing, unknown, warn
from miirjax.recordings.cleaning import all_eeg, positions
from miirjax.recordings.electrodes import electrode, is_anonymous, is_electrode, is_eog, kinds_by_name, not_electrodes
from miirjax.recordings.mne_warnings import quiet_mne
from miirjax.recordings.signal_checks import cannot_be_eeg, unlike_the_rest
from miirjax.storage import guards

_NEAR_THE_EYES = ("fp1", "fp2", "fpz", "af7", "af8")


class Sorted(NamedTuple):
    """Channel to reason, for those that are `left_out`, and for all whose samples are `unlike_eeg`."""

    left_out: dict[str, str]
    unlike_eeg: dict[str, str]


def set_kinds(raw: mne.io.BaseRaw, eeg: Sequence[str], eog: Sequence[str], trigger: str | None) -> Sorted:
    """Mark channels by their names and samples. `eeg`, `eog` and `trigger` are what the user has named as such."""
    folded = [name.casefold() for name in raw.ch_names]
    if twins := [name for name in raw.ch_names if folded.count(name.casefold()) > 1]:
        raise InputError(f"Channel names must differ in more than letter case: {listing(twins)}. Rename one.")
    candidates = [name for name in all_eeg(raw) if not kinds_by_name([name])]
    unlike_eeg = cannot_be_eeg(raw, list(dict.fromkeys([*candidates, *eeg])))
    # An electrode's name, or the user's choice, outweighs the samples.
    left_out = {name: why for name, why in unlike_eeg.items() if not is_electrode(name) and name not in eeg}
    named = kinds_by_name([name for name in all_eeg(raw) if name not in left_out])
    unnamed = [name for name, kind in named.items() if kind == "misc" and name not in eeg]
    named |= dict.fromkeys(left_out, "misc")
    # A channel on the forehead may stand in for the EOG and stay EEG.
    named |= {name: "eog" for name in eog if electrode(name) not in _NEAR_THE_EYES}
    named |= {name: "stim" for name in raw.ch_names if trigger and name.casefold() == trigger.casefold()}
    with quiet_mne():
        raw.del_proj([number for number, projector in enumerate(raw.info["projs"]) if not projector["active"]])
        raw.set_channel_types(named, on_unit_change="ignore")
    make_eeg(raw, eeg)
    left_out |= dict.fromkeys(unnamed, "not named for an electrode; --channels keeps it")
    return Sorted({name: why for name, why in left_out.items() if named[name] == "misc"}, unlike_eeg)


def check_kept(path: Path, raw: mne.io.BaseRaw, kept: Sequence[str], found: Sorted, chosen: bool) -> None:
    """Warn of channels in the trials that may not be EEG. If the user has `chosen` them, names do not count."""
    for reason in dict.fromkeys(found.unlike_eeg.values()):
        if names := [name for name in kept if found.unlike_eeg.get(name) == reason]:
            warn(f"{path}: {listing(names)} is kept as EEG, but {reason}. --bad drops it.")
    if chosen:
        return
    if doubtful := not_electrodes(kept):
        warn(f"{path}: {listing(doubtful)} are kept as EEG, though not named for electrodes. --channels chooses.")
    if not all(map(is_anonymous, kept)):
        return
    signs = []
    if others := [name for name in found.left_out if is_anonymous(name) and name in found.unlike_eeg]:
        signs.append(f"{listing(others)} cannot be EEG")
    if unlike := unlike_the_rest(raw, kept):
        signs.append(f"{listing(unlike, 40)} vary far more or less than the rest")
    if signs:
        warn(
            f"{path} does not name its channels, and may mix EEG with motion or other sensors: {'; '.join(signs)}. "
            f"These are kept as EEG: {listing(kept, 40)}. Name the electrodes' with --channels."
        )


def make_eeg(raw: mne.io.BaseRaw, names: Sequence[str]) -> None:
    """Take channels as EEG whatever their type, unless they would give the labels away."""
    if triggers := [name for name in names if raw.get_channel_types([raw.ch_names.index(name)]) == ["stim"]]:
        raise InputError(f"{listing(triggers)} holds triggers, not EEG. Leave it out of --channels and --reference.")
    with quiet_mne():
        raw.set_channel_types(dict.fromkeys(names, "eeg"), on_unit_change="ignore")


def spelled(raw: mne.io.BaseRaw, names: Sequence[str]) -> list[str]:
    """The recording's spelling of channel names, in the order given."""
    known = {name.casefold(): name for name in raw.ch_names}
    if absent := [name for name in names if name.casefold() not in known]:
        raise unknown("channel", absent[0], raw.ch_names)
    return list(dict.fromkeys(known[name.casefold()] for name in names))


def eye_channels(raw: mne.io.BaseRaw) -> list[str]:
    """The EOG channels, or else the EEG channels nearest the eyes."""
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    eog = [name for name, kind in kinds if kind == "eog" or is_eog(name)]
    if found := eog or [name for name in raw.ch_names if electrode(name) in _NEAR_THE_EYES]:
        return found
    raise InputError("No channel is named EOG, Fp1, Fp2 or Fpz. Name those that show blinks with --eog.")


def place(raw: mne.io.BaseRaw, montage: str | None) -> None:
    """Set positions from a montage; by default keep the file's, or use the 10-05 system if the names are of it."""
    eeg = all_eeg(raw)
    if montage is None and positions(raw.info, eeg) is not None:
        return
    with quiet_mne():
        layout = _layout(montage or "standard_1005")
        known = {name.casefold(): name for name in layout.ch_names}
        if montage in ("biosemi16", "biosemi32", "biosemi64") and not known.keys() & set(map(electrode, eeg)):
            # Unless told the cap, BioSemi's software names the electrodes by their sockets, which are in this order.
            known |= {f"{'ab'[n // 32]}{n % 32 + 1}": name for n, name in enumerate(layout.ch_names)}
        ours = {
            known[key]: name
            for spelling in (electrode, str.casefold)
            for name in eeg
            if (key := spelling(name)) in known
        }
        if montage and not ours:
            raise InputError(f"The montage {montage} has none of the channels {listing(eeg)}. Choose another.")
        # Caps numbered A1, A2... share a few names with the 10-05 system by accident.
        if montage or len(ours) >= 0.75 * len(eeg):
            layout.ch_names = [ours.get(name, f"unused {name}") for name in layout.ch_names]
            raw.set_montage(layout, on_missing="ignore")


def _layout(montage: str) -> mne.channels.DigMontage:
    builtin = mne.channels.get_builtin_montages()
    # Newer versions of MNE have renamed the standard montages.
    for name in (montage.replace("standard_", "colin27_"), montage):
        if name in builtin:
            return mne.channels.make_standard_montage(name)
    if not (path := Path(montage).expanduser()).exists():
        raise unknown("montage or file", montage, builtin)
    with guards.reading(path, "a file of electrode positions"):
        return mne.channels.read_custom_montage(path)
