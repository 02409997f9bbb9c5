"""Open an amplifier's file with MNE, without loading it, after checking that all of it is there."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path

import mne

from miirjax.errors import InputError, warn
from miirjax.recordings.mne_warnings import quiet_mne, require_no_damage
from miirjax.storage import guards
from miirjax.storage.units import Scale, volts_in

KINDS = {
    ".edf": "an EDF file",
    ".bdf": "a BDF file",
    ".vhdr": "a BrainVision recording",
    ".set": "an EEGLAB recording",
    ".fif": "a FIF recording",
    ".raw": "an EGI simple binary file",
    ".mff": "an EGI recording",
}
TEXT = (".csv", ".tsv", ".txt", ".dat", ".asc")
COMPANIONS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
"""The ending of a file that is part of a recording, and of the file that opens it."""


def suffix(path: Path) -> str:
    name = path.name.lower()
    return ".fif" if name.endswith(".fif.gz") else Path(name).suffix


def open_raw(path: Path, read: Callable[[], mne.io.BaseRaw] | None = None) -> mne.io.BaseRaw:
    """Open a file by its ending, or with `read`."""
    ending = suffix(path)
    with guards.reading(path, KINDS[ending]), quiet_mne() as caught:
        for companion in (path.with_suffix(other) for other, main in COMPANIONS.items() if main == ending):
            if companion.exists() or companion.is_symlink():
                guards.require_file(companion)
        if ending in (".edf", ".bdf"):
            _check_edf(path, 2 if ending == ".edf" else 3)
        raw = (read or (lambda: _read(path)))()
        require_no_damage(path, caught)
        guards.require_within(path, 8 * len(raw.ch_names) * int(raw.n_times))
        _check_samples(path, raw)
    _pass_on(path, caught)
    return raw


def scales(raw: mne.io.BaseRaw, path: Path) -> dict[str, Scale]:
    """The scale of each channel of a recording that has just been opened."""
    usual = 1e-6 if suffix(path) in (".set", ".raw", ".mff") else 1.0
    # MNE has no public record of either. Of an EDF file's units it converts only `uV` and `mV`, spelled just so.
    stated = [volts_in(raw._orig_units.get(name, ""), usual) for name in raw.ch_names]
    applied = raw._raw_extras[0]["units"] if suffix(path) in (".edf", ".bdf") else stated
    return {
        name: Scale(size if factor == 1 else factor, factor)
        for name, size, factor in zip(raw.ch_names, stated, applied, strict=True)
    }


def _read(path: Path) -> mne.io.BaseRaw:
    if suffix(path) in (".raw", ".mff"):
        return mne.io.read_raw_egi(path)
    try:
        return mne.io.read_raw(path)
    except FileNotFoundError as error:
        renamed = ", or if it was renamed, correct DataFile= and MarkerFile= in the header" * (suffix(path) == ".vhdr")
        raise InputError(
            f"{path} needs a file that is missing ({error.filename or error}). Put it in the same folder{renamed}."
        ) from None
    except Exception as error:
        if "latin1" in str(error):  # Annotations in a code page, against the EDF+ standard.
            return mne.io.read_raw(path, encoding="latin1")
        if re.search("No raw data|number of trials is", str(error)):
            raise InputError(
                f"{path} holds no continuous recording. If it holds epochs, give it to the other commands as it is."
            ) from None
        raise


def _check_edf(path: Path, sample_bytes: int) -> None:
    """MNE reads a file that was cut short as a shorter recording."""
    with path.open("rb") as stream:
        header = stream.read(256)
        guards.require_complete(path, 256)
        n_records, n_signals = (int(field.split(b"\0")[0]) for field in (header[236:244], header[252:256]))
        guards.require_complete(path, 256 * (n_signals + 1))
        stream.seek(256 + 216 * n_signals)
        record_bytes = sample_bytes * sum(int(stream.read(8).split(b"\0")[0]) for _ in range(n_signals))
    # A recording that was never closed claims -1 records.
    guards.require_within(path, n_records * record_bytes)
    guards.require_complete(path, 256 * (n_signals + 1) + n_records * record_bytes)
    if header[192:197] in (b"EDF+D", b"BDF+D"):
        warn(f"{path} is marked as discontinuous, and MNE reads it as continuous. If it has pauses, events are late.")


def _check_samples(path: Path, raw: mne.io.BaseRaw) -> None:
    samples = Path(raw.filenames[0] or path)
    if samples.suffix.lower() == ".fdt":
        guards.require_complete(samples, 4 * len(raw.ch_names) * int(raw.n_times))
    if suffix(path) == ".vhdr":
        header = path.read_text("latin-1")
        stored = re.search(r"^BinaryFormat=\w+_(\d+)", header, re.MULTILINE)
        claimed = re.search(r"^DataPoints=(\d+)", header, re.MULTILINE)
        if stored:
            row_bytes = len(raw.ch_names) * int(stored[1]) // 8
            n_rows = int(claimed[1]) if claimed else -(-samples.stat().st_size // row_bytes)
            guards.require_complete(samples, n_rows * row_bytes)
    raw.get_data(start=raw.n_times - 1)


def _pass_on(path: Path, caught: list[warnings.WarningMessage]) -> None:
    for message in (str(warning.message) for warning in caught):
        if omitted := re.match(r"Omitted (\d+) annotation", message):
            warn(f"{path} may be truncated: {omitted[1]} of its events lie outside its samples.")
        elif re.match("Channel mismatch|The number of channels in the channels.tsv", message):
            warn(f"{path} and its channels.tsv name other channels. Check which channels were kept and masked.")
        elif re.match("MarkerFile|Channel names are not unique|Scaling factor|Physical range", message):
            warn(f"{path}: {' '.join(message.split())}")
