"""The rhythm study's recordings from Rwanda, in the layout that its authors' loader expects."""

from pathlib import Path

import numpy as np
import pandas as pd

from miirjax.datasets.rhythm import design
from miirjax.datasets.study_files import matching, with_cautions
from miirjax.errors import InputError, listing
from miirjax.progress import tracked
from miirjax.recordings.preparation import BadChannel, LostTrial, Quality
from miirjax.storage.joining import join
from miirjax.storage.tables import Sheet, fold, read_samples, read_sheet
from miirjax.storage.units import VOLTS, check_units
from miirjax.trial_data import TrialData

# The columns that the authors dropped, counted from 1, by subject.
_DROPPED = {
    subject: {*columns, 15, 16, 17, 18}
    for subjects, columns in {
        (1, 3, 10, 11, 12): (5, 6, 20, 21),
        (2, 4, 5, 8): (7, 8, 20, 21),
        (6,): (7, 8, 9, 12),
        (7, 9, 13): (5, 6, 12, 20),
    }.items()
    for subject in subjects
}
_IDS = {fold(stimulus.name): number for number, stimulus in enumerate(design.STIMULI)}
_ONSETS = r"(?!\.|~\$).*Trials_Onsets\.(xlsx|csv|tsv|txt)"
_RECORDING = r"(?!\.|.*Trials_Onsets).*\.txt"


def subject_folders(path: Path) -> dict[str, Path]:
    for root in (path, path / "eeg", path / "rwanda2013rhythms/eeg"):
        found = {folder: name for folder, name in matching(root, r"Sub(\d{3}).*").items() if folder.is_dir()}
        if any(matching(folder, _ONSETS) for folder in found):
            folders = {f"S{int(name[1]):02d}": folder for folder, name in found.items()}
            if twins := set(found) - set(folders.values()):
                raise InputError(f"{root} has a second folder for the subject of {min(twins).name}. Move one away.")
            return folders
    return {}


def read_rwanda(path: Path) -> TrialData:
    folders = list(subject_folders(path).items())
    return join([read_subject(folder, subject)[0] for subject, folder in tracked(folders, "Reading subjects")])


def read_subject(folder: Path, subject: str) -> tuple[TrialData, Quality]:
    """The 32 s of each trial in the order they were played, unfiltered. Dropped columns are masked."""
    onsets_file = _one(folder, _ONSETS, "onset sheet, such as CODE_Trials_Onsets.xlsx")
    table, file = _read_onsets(onsets_file), _one(folder, _RECORDING, "recording in a .txt file")
    quality, dropped = Quality(folder.name), _DROPPED.get(int(subject[1:]), set())
    volts, kept = _read_recording(file, dropped)
    quality.channels = [BadChannel(f"ch{n + 1}", "dropped by the authors", "masked") for n in np.flatnonzero(~kept)]
    n_times, onsets = round(design.TRIAL_S * design.SFREQ), table.pop("onset").to_numpy()
    whole = onsets + n_times <= volts.shape[1]
    for stimulus, onset in zip(table["stimulus"][~whole], onsets[~whole], strict=True):
        quality.lost.append(LostTrial(stimulus, onset / design.SFREQ, "cut short by the recording's end"))
    if not whole.any():
        raise InputError(f"{file} ends before the first trial of {onsets_file.name} does. It may be truncated.")
    if not whole.all():
        quality.cautions.append(
            f"{file} may be truncated: {len(quality.lost)} trials run past its end and are left out."
        )
    if len(table) != design.N_RHYTHMS:
        quality.cautions.append(f"{onsets_file} lists {len(table)} trials instead of {design.N_RHYTHMS}.")
    lengths = np.diff(onsets, append=onsets[-1] + n_times).clip(max=n_times)[whole]
    signals = np.zeros((len(lengths), len(kept), n_times), np.float32)
    for signal, onset, length in zip(signals, onsets[whole], lengths, strict=True):
        signal[:, :length] = volts[:, onset : onset + length]
    table.insert(0, "subject", subject)
    mask, provenance = np.tile(kept, (len(lengths), 1)), {"dataset": "rhythm"}
    trials = TrialData(signals, design.SFREQ, table[whole], lengths=lengths, mask=mask, provenance=provenance)
    return with_cautions(check_units(trials, file), quality)


def _one(folder: Path, pattern: str, what: str) -> Path:
    """The file that matches; of several, the largest, since notes may lie beside a recording."""
    if not (files := matching(folder, pattern)):
        raise InputError(f"{folder} has no {what}. Put it there, or move the folder away.")
    if len(files) > 1 and pattern == _ONSETS:
        raise InputError(f"{folder} has more than one onset sheet: {listing(f.name for f in files)}. Keep one.")
    return max(files, key=lambda file: file.stat().st_size if file.exists() else 0)


def _read_recording(file: Path, dropped: set[int]) -> tuple[np.ndarray, np.ndarray]:
    """(column, sample) in volts, and which columns are kept."""
    sheet = read_samples(file)
    kept = np.array([number not in dropped for number in range(1, sheet.cells.shape[1] + 1)])
    if dropped and not 18 <= len(kept) <= 21:
        raise InputError(f"{file} has {len(kept)} columns, not the study's 18 to 21. Export it again without changes.")
    microvolts = np.zeros((len(kept), len(sheet.cells)), np.float32)
    for column in np.flatnonzero(kept):
        microvolts[column] = sheet.numbers(sheet.cells.columns[column])
    # A header that only numbers the columns looks like a sample.
    numbered = any(np.array_equal(microvolts[kept, 0], np.flatnonzero(kept) + first) for first in (0, 1))
    return microvolts[:, int(numbered) :] * np.float32(VOLTS["uV"]), kept


def _read_onsets(file: Path) -> pd.DataFrame:
    """The labels and onset sample of each trial, in the order of the onsets."""
    sheet = read_sheet(file)
    names = max(sheet.cells, key=lambda heading: sheet.cells[heading].map(fold).isin(_IDS).sum())
    if fold(names) in _IDS:
        raise InputError(f"{file} starts with a trial. Add a row of headings above it.")
    for line, name in sheet.cells[names].items():
        if fold(name) not in _IDS:
            raise InputError(f"{file}, line {line}: '{name}' is not a stimulus such as {design.STIMULI[0].name}.")
    heading = _onset_column(sheet, names)
    table = pd.DataFrame([design.stimulus_labels(_IDS[fold(name)]) for name in sheet.cells[names]])
    onsets = np.floor(sheet.numbers(heading))
    if (
        not len(onsets)
        or not 0 <= onsets.min() <= onsets.max() < 2**40
        or (np.diff(np.sort(onsets)) < design.SFREQ).any()
    ):
        raise InputError(f"{file}: '{heading}' must give each trial's onset in samples, from 0 and a trial apart.")
    table = table.assign(onset=onsets.astype(int)).sort_values("onset", ignore_index=True)
    return table.assign(order=table.index)


def _onset_column(sheet: Sheet, names: str) -> str:
    """Column C, unless a heading says which column counts samples, or the columns have been moved."""
    others = [heading for heading in sheet.cells if heading != names]
    in_place = bool(others) and names == sheet.cells.columns[0]
    for word in ("sample",) if in_place else ("sample", "onset"):
        if len(named := [heading for heading in others if word in fold(heading)]) == 1:
            return named[0]
    if not in_place:
        raise InputError(f"{sheet.path} needs the stimulus in column A and its onset, in samples, in column C.")
    return others[:2][-1]
