"""Open an amplifier's file with MNE, without loading it, after checking that all of it is there."""

import importlib
import re
import struct
from pathlib import Path

import mne

from miirjax.errors import InputError, listing
from miirjax.recordings import cnt, edf, gdf
from miirjax.recordings.account import Account
from miirjax.recordings.clock import Clock
from miirjax.recordings.events import Annotations, Opened
from miirjax.recordings.fieldtrip import read_structure
from miirjax.recordings.mne_warnings import pass_on, quiet_mne, require_no_damage
from miirjax.storage import guards, matlab
from miirjax.storage.units import Scale, volts_in

KINDS = {
    ".edf": "an EDF file",
    ".bdf": "a BDF file",
    ".vhdr": "a BrainVision recording",
    ".ahdr": "a BrainVision recording",
    ".set": "an EEGLAB recording",
    ".fif": "a FIF recording",
    ".raw": "an EGI simple binary file",
    ".mff": "an EGI recording",
    ".xdf": "an XDF file",
    ".gdf": "a GDF file",
    ".cnt": "a Neuroscan or ANT recording",
    ".cdt": "a Curry recording",
    ".nedf": "a Neuroelectrics recording",
    ".nxe": "an eXimia recording",
    ".lay": "a Persyst recording",
    ".mefd": "a MEF recording",
}
"""The endings that a folder is searched for. A file that is named may have any other that MNE knows."""
TEXT = (".csv", ".tsv", ".txt", ".dat", ".asc")
FOLDERS = (".mff", ".mefd", ".ds")
ADVICE = f"Give a BIDS folder, or files that end in {listing([*KINDS, *TEXT], 40)}, or any that MNE reads."

# The ending of a file that is part of a recording, and of the files that may open it.
_COMPANIONS = {
    ".eeg": (".vhdr", ".ahdr"),
    ".dat": (".vhdr", ".lay"),
    ".vmrk": (".vhdr",),
    ".amrk": (".ahdr",),
    ".fdt": (".set",),
    ".dap": (".dat",),
    ".rs3": (".dat",),
    ".dpa": ("",),
    ".dpo": ("",),
    ".cef": (".dat", ""),
}
_NIHON_KOHDEN, _BCI2000, _ANT = (b"EEG-", b"QI-403", b"DAE-"), (b"BCI2000V", b"HeaderLen"), (b"RIFF", b"RF64")
_EGI_HEADER = struct.Struct(">i18xh6xih")
_EGI_SAMPLE_BYTES = {2: 2, 4: 4, 6: 8}
# The codes by which formats that number their events mark a break.
_BREAK_CODES = {".set": ("-99", "-99.0"), ".gdf": ("32766",)}


def suffix(path: Path) -> str:
    name = path.name.lower()
    return ".fif" if name.endswith(".fif.gz") else ".xdf" if name.endswith((".xdfz", ".xdf.gz")) else Path(name).suffix


def opening_file(path: Path) -> Path:
    """The file that opens the recording of which this one is a part."""
    mains = [path.with_suffix(ending) for ending in _COMPANIONS.get(suffix(path), ())]
    stands_alone = not mains or suffix(path) == ".dat" or _starts_with(path, _NIHON_KOHDEN)
    return next((main for main in mains if main.is_file()), path if stands_alone else mains[0])


def is_binary(path: Path) -> bool:
    """Whether a file in a folder opens a recording that is not text."""
    if suffix(path) == ".dat":
        return path.with_suffix(".dap").exists() or _starts_with(path, _BCI2000)
    return suffix(path) in KINDS or (suffix(path) == ".eeg" and _starts_with(path, _NIHON_KOHDEN))


def is_text(path: Path) -> bool:
    return suffix(path) in TEXT and not is_binary(path)


def open_file(path: Path, account: Account | None = None) -> Opened:
    """Open a file by its ending."""
    account = account or Account(path.name)
    ending = suffix(path)
    if ending == ".mat":
        return _open_fieldtrip(path, account)
    with guards.reading(path, KINDS.get(ending, "a recording"), reader="MNE"), quiet_mne() as caught:
        for companion in (path.with_suffix(other) for other, mains in _COMPANIONS.items() if ending == mains[0]):
            if companion.exists() or companion.is_symlink():
                guards.require_file(companion)
        layout = edf.checked_layout(path) if ending in (".edf", ".bdf") else None
        try:
            raw = _read(path, account)
        except Exception:
            _name_truncation(path)
            raise
        finally:
            require_no_damage(path, caught)
        guards.require_within(path, 8 * len(raw.ch_names) * int(raw.n_times))
        _check_samples(path, raw)
        if layout and edf.mne_misreads(path, layout):
            clock, annotations = edf.read_timing(path, layout, raw.info["sfreq"], int(raw.n_times))
        else:
            omitted = (re.match(r"Omitted (\d+) annotation", str(warning.message)) for warning in caught)
            clock = Clock(raw.info["sfreq"], int(raw.n_times))
            annotations = _annotations(raw, ending, max((int(match[1]) for match in omitted if match), default=0))
    pass_on(path, caught)
    account.add("rate", f"The sampling rate is {clock.sfreq:g} Hz, from the header.")
    return Opened(raw, _scales(raw, ending), clock, annotations)


def open_raw(given: mne.io.BaseRaw, account: Account) -> Opened:
    """A copy of the user's own `Raw`."""
    raw = given.copy()
    ending = suffix(Path(raw.filenames[0] or ""))
    clock = Clock(raw.info["sfreq"], int(raw.n_times))
    account.add("rate", f"The sampling rate is {clock.sfreq:g} Hz, from the Raw.")
    return Opened(raw, dict.fromkeys(raw.ch_names, Scale(1.0, 1.0, "mne")), clock, _annotations(raw, ending, 0))


def _starts_with(path: Path, marks: tuple[bytes, ...]) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(16).startswith(marks)


def _annotations(raw: mne.io.BaseRaw, ending: str, n_outside: int) -> Annotations:
    notes = raw.annotations
    names = ["boundary" if name in _BREAK_CODES.get(ending, ()) else str(name) for name in notes.description]
    return Annotations(notes.onset - raw.first_time, notes.duration.copy(), names, n_outside)


def _scales(raw: mne.io.BaseRaw, ending: str) -> dict[str, Scale]:
    usual = 1.0 if ending in (".edf", ".bdf", ".vhdr", ".ahdr", ".fif") else 1e-6
    # MNE has no public record of either. Of an EDF file's units it converts only `uV` and `mV`, spelled just so.
    stated = [volts_in(raw._orig_units.get(name, ""), usual) for name in raw.ch_names]
    applied = raw._raw_extras[0]["units"] if ending in (".edf", ".bdf") else stated
    scales = {}
    for name, size, factor in zip(raw.ch_names, stated, applied, strict=True):
        scale = Scale(size if factor == 1 else factor, factor)
        if not volts_in(raw._orig_units.get(name, ""), 0):
            scale = scale._replace(origin="custom" if ending in (".edf", ".bdf") else "mne")
        scales[name] = scale
    return scales


def _open_fieldtrip(path: Path, account: Account) -> Opened:
    data = read_structure(path)
    if len(data.trials) > 1:
        raise InputError(f"{path} holds epochs, not a continuous recording. Give it to the other commands as it is.")
    with guards.reading(path, "FieldTrip data"), quiet_mne():
        raw = mne.io.RawArray(data.trials[0], mne.create_info(data.channels, data.sfreq, "eeg"))
    header = data.fields.get("hdr")
    scale = Scale(1.0, 1.0, "file" if isinstance(header, dict) and "chanunit" in header else "custom")
    scales = {name: scale._replace(stated=size) for name, size in zip(raw.ch_names, data.volts, strict=True)}
    account.add("rate", f"The sampling rate is {data.sfreq:g} Hz, from the structure's times.")
    return Opened(raw, scales, Clock(data.sfreq, int(raw.n_times)))


def _read(path: Path, account: Account) -> mne.io.BaseRaw:
    # Where two formats share an ending, `read_raw` hides why both readers failed, and so which package is missing.
    match suffix(path):
        case ".raw" | ".mff":
            return mne.io.read_raw_egi(path)
        case ".cnt":
            return cnt.read_ant(path, account) if _starts_with(path, _ANT) else cnt.read_neuroscan(path, account)
        case ".gdf":
            return gdf.read_gdf(path)
        case ".cdt" | ".dat" if not _starts_with(path, _BCI2000):
            importlib.import_module("curryreader")
            return mne.io.read_raw_curry(path)
        case ".data":
            return mne.io.read_raw_nicolet(path, "eeg")
    try:
        return mne.io.read_raw(path)
    except FileNotFoundError as error:
        renamed = ", or if it was renamed, correct DataFile= and MarkerFile= in the header" * (suffix(path) == ".vhdr")
        raise InputError(
            f"{path} needs a file that is missing ({error.filename or error}). Put it in the same folder{renamed}."
        ) from None
    except Exception as error:
        if "Unsupported file type" in str(error):
            raise InputError(f"{path} is not a recording that miirjax reads. {ADVICE}") from None
        if "latin1" in str(error):  # Annotations in a code page, against the EDF+ standard.
            return mne.io.read_raw(path, encoding="latin1")
        if re.search("No raw data|number of trials is", str(error)):
            raise InputError(
                f"{path} holds no continuous recording. If it holds epochs, give it to the other commands as it is."
            ) from None
        raise


def _name_truncation(path: Path) -> None:
    """MNE fails alike on these formats' unknown variants, and on files that are cut short."""
    if _starts_with(path, (b"MATLAB",)):
        matlab.variable_shapes(path)
    if suffix(path) == ".raw" and path.stat().st_size > _EGI_HEADER.size:
        with path.open("rb") as stream:
            version, n_channels, n_times, n_codes = _EGI_HEADER.unpack(stream.read(_EGI_HEADER.size))
        if width := _EGI_SAMPLE_BYTES.get(version):
            guards.require_complete(path, _EGI_HEADER.size + 4 * n_codes + width * n_times * (n_channels + n_codes))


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
    try:
        raw.get_data(start=raw.n_times - 1)
    except Exception:
        # A reader that fails on the first sample too does not know the format.
        raw.get_data(stop=1)
        raise InputError(f"{samples} is truncated: its last samples are missing. Copy or download it again.") from None
