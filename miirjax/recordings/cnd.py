"""The EEG of a data set in the Continuous-event Neural Data format: a `dataSub` file for each subject."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.errors import InputError, listing
from miirjax.progress import tracked
from miirjax.recordings.account import Account
from miirjax.recordings.cnd_folder import SubjectFiles
from miirjax.recordings.cnd_stimuli import Presented, identified, read_presented, read_structure
from miirjax.recordings.electrodes import kinds_by_name
from miirjax.recordings.trial_checks import only_eeg
from miirjax.storage import guards, matlab
from miirjax.storage.joining import join_unlike, resampled
from miirjax.storage.units import VOLTS, check_units, volts_in
from miirjax.trial_data import Stimulus, TrialData

MOST_BYTES_AT_OWN_RATE = 4 * guards.GIB
"""A larger data set is read at the rate of its features. The Bach listening set would take 15 GiB."""

_LEAST_HZ = 64.0
_MOST_VOLTS = 2e-3
_HEAD_RADIUS_M = 0.095
_LENGTH_TOLERANCE_S = 2.0
_OTHER_SIGNALS = ("meg", "fnirs", "nirs", "fmri", "pupil", "pupildilation")


def read_cnd(subjects: Sequence[SubjectFiles]) -> TrialData:
    """All subjects' trials, with the features of their stimuli."""
    folder = subjects[0].neural.parent
    account = Account(folder.name)
    account.skip("Processed copies, which are read only if named", (file.name for file in subjects[0].skipped))
    presented: dict[tuple[Path, int], Presented] = {}
    pieces: list[TrialData] = []
    heard: list[Stimulus] = []
    sfreq = None
    for files in tracked(subjects, "Reading subjects"):
        piece, stimuli = _read_subject(files, presented)
        if not pieces and stimuli and piece.signals.nbytes * len(subjects) > MOST_BYTES_AT_OWN_RATE:
            sfreq = max(stimuli[0].features_hz or 0, _LEAST_HZ)
        if sfreq and sfreq < piece.sfreq:
            account.add(
                "rate",
                f"The EEG is resampled from {piece.sfreq:g} to {sfreq:g} Hz to fit in memory. "
                "One subject's file, given alone, keeps its rate.",
            )
            piece = resampled(piece, sfreq)
        pieces.append(piece)
        heard += stimuli
    trials = join_unlike(pieces)
    if "order" in trials.table and trials.table["order"].isna().any():
        account.add("column", "Some subjects lack origTrialPosition, so it is used for none.")
        trials = trials.replace(table=trials.table.drop(columns="order"))
    if lacking := [files.neural.name for files in subjects if files.stimuli is None]:
        account.caution(f"{folder} has no dataStim file for {listing(lacking, 4)}, so no features are read.")
    else:
        numbers = trials.table["stimulus"].tolist() if "stimulus" in trials.table else [None] * len(trials)
        shared_file = len({files.stimuli for files in subjects}) == 1
        labels, by_key = identified(heard, numbers, shared_file, account)
        trials = trials.replace(table=trials.table.assign(**labels), stimuli=by_key)
    return check_units(account.added_to(trials), folder)


def _read_subject(
    files: SubjectFiles, presented: dict[tuple[Path, int], Presented]
) -> tuple[TrialData, list[Stimulus]]:
    """The trials that have samples, and what each heard. `presented` keeps the stimulus files that have been read."""
    path = files.neural
    account = Account(path.name)
    structure = read_structure(path, "eeg", account)
    if str(structure.get("dataType")).casefold() in _OTHER_SIGNALS:
        raise InputError(f"{path} holds {structure['dataType']}, not EEG. Check that it is the right data set.")
    cells = [np.asarray(cell) for cell in matlab.as_list(structure["data"])]
    table = pd.DataFrame({"subject": files.subject}, index=range(len(cells)))
    table = table.assign(**_order(structure, len(cells), account))
    stimuli: list[Stimulus | None] = []
    stimulus_account = Account(files.stimuli.name if files.stimuli else "")
    if files.stimuli:
        key = files.stimuli, len(cells)
        if key not in presented:
            presented[key] = read_presented(files.stimuli, len(cells), stimulus_account)
        stimuli = presented[key].stimuli
        table = table.join(presented[key].labels)

    sfreq = float(structure["fs"])
    padding = _padding(structure, path, account)
    usable = [cell.size > 0 and max(cell.shape, default=0) > padding + 1 for cell in cells]
    rows = [row for row in range(len(cells)) if usable[row] and (not stimuli or stimuli[row])]
    with guards.reading(path, "the EEG of a CND data set"):
        signals = _channels_first(cells, rows, path)
        rows = list(signals)
        if empty := [row + 1 for row in range(len(cells)) if row not in signals]:
            account.caution(f"Trials {listing(empty)} of {path} have no EEG or no features, and are left out.")
        heard = [stimulus for row in rows if stimuli and (stimulus := stimuli[row])]
        lengths = np.array([signal.shape[1] for signal in signals.values()])
        if heard:
            sound_s = np.array([_duration_s(stimulus) for stimulus in heard])
            _compare_lengths(files, np.array(rows), lengths / sfreq - sound_s, padding / sfreq, account)
            lengths = np.minimum(lengths, padding + np.ceil(sound_s * sfreq).astype(int))
            account.add("clock", "Each trial ends with its features.")
        trials = _as_trials(structure, list(signals.values()), lengths, account)
    trials = only_eeg(trials, account)
    account.add("channels", f"{len(trials.channels)} channels of EEG at {sfreq:g} Hz.")
    trials = trials.replace(table=table.iloc[rows], start_s=-padding / sfreq)
    return stimulus_account.added_to(account.added_to(trials)), heard


def _channels_first(cells: Sequence[np.ndarray], rows: Sequence[int], path: Path) -> dict[int, np.ndarray]:
    """CND stores (time, channel). A vector among matrices is a trial of one sample, which is none."""
    matrices = {row: cells[row] for row in rows if cells[row].ndim == 2}
    matrices = matrices or {row: cells[row][:, None] for row in rows}
    if not matrices:
        raise InputError(f"{path} has no trial with samples. Move it out of the folder.")
    signals = {row: cell.T if len(cell) >= cell.shape[1] else cell for row, cell in matrices.items()}
    if len(counts := {len(signal) for signal in signals.values()}) > 1:
        raise InputError(f"The trials of {path} have {listing(sorted(counts))} channels. Give all the same.")
    return signals


def _order(structure: Mapping[str, Any], n_trials: int, account: Account) -> dict[str, np.ndarray]:
    """The cells are sorted like the stimuli, and `origTrialPosition` says when each was played."""
    positions = np.ravel(structure.get("origTrialPosition", []))
    if positions.dtype.kind in "fiu" and len(positions) == len(np.unique(positions[positions >= 0])) == n_trials:
        account.add("column", "The order of recording is origTrialPosition.")
        return {"order": np.argsort(np.argsort(positions))}
    account.add("column", "origTrialPosition does not give each trial a place, so the order of recording is unknown.")
    return {}


def _padding(structure: Mapping[str, Any], path: Path, account: Account) -> int:
    """The samples before the sound starts."""
    stated = np.ravel(structure.get("paddingStartSample", []))
    if not stated.size:
        account.add("clock", "There is no paddingStartSample, so the sound starts with the first sample.")
        return 0
    if stated.dtype.kind not in "fiu" or np.ptp(stated) != 0 or stated[0] < 0:
        raise InputError(f"{path}: paddingStartSample must be one number of samples, not {listing(stated, 4)}.")
    padding = round(float(stated[0]))
    account.add("clock", f"The sound starts after {padding} samples (paddingStartSample).")
    return padding


def _duration_s(stimulus: Stimulus) -> float:
    assert stimulus.features and stimulus.features_hz, "trials without features are left out first"
    return max(values.shape[1] for values in stimulus.features.values()) / stimulus.features_hz


def _compare_lengths(
    files: SubjectFiles, rows: np.ndarray, surplus_s: np.ndarray, padding_s: float, account: Account
) -> None:
    """How much longer the EEG is than its features shows whether the two are paired rightly."""
    usual_s = np.median(surplus_s)
    odd = (surplus_s < -_LENGTH_TOLERANCE_S) | (np.abs(surplus_s - usual_s) > _LENGTH_TOLERANCE_S)
    if odd.any():
        account.caution(
            f"Trials {listing(rows[odd] + 1, 6)} of {files.neural} differ in length from their features by up to "
            f"{np.abs(surplus_s[odd]).max():.3g} s. Check that eeg.data is in the order of stim.data, and both rates."
        )
    # The format's scripts cut the padding off their processed copies, but leave the field as it was.
    if padding_s and usual_s < padding_s * (1.5 if files.processed else 0.5):
        account.caution(
            f"{files.neural} says that {padding_s:.3g} s come before the sound, yet is only {usual_s:.3g} s longer "
            "than its features. If the padding has been cut off, set paddingStartSample to 0."
        )


def _as_trials(
    structure: Mapping[str, Any], signals: Sequence[np.ndarray], lengths: np.ndarray, account: Account
) -> TrialData:
    n_channels = len(signals[0])
    names, positions = _electrodes(structure.get("chanlocs"), n_channels, account)
    others = kinds_by_name(names)
    picks = [place for place, name in enumerate(names) if name not in others]
    account.skip("Channels that are not EEG", others)
    if structure.get("extChan") is not None:
        account.add("skipped", "The external channels, extChan, are not used.")
    volts = _volts(structure, signals[0][picks], account)
    stacked = np.zeros((len(signals), len(picks), lengths.max()), np.float32)
    for trial, signal, length in zip(stacked, signals, lengths, strict=True):
        trial[:, :length] = signal[picks, :length] * volts
    mask = np.isfinite(stacked).all(axis=2)
    if not mask.all():
        broken = [names[picks[place]] for place in np.flatnonzero(~mask.all(axis=0))]
        account.caution(f"{listing(broken)} of {account.source} are masked in the trials in which they have NaN.")
        stacked[~mask] = 0
    return TrialData(
        stacked,
        structure["fs"],
        channels=[names[pick] for pick in picks],
        lengths=lengths,
        mask=mask,
        positions=None if positions is None else positions[picks],
    )


def _electrodes(
    chanlocs: Any, n_channels: int, account: Account
) -> tuple[list[str], Float[np.ndarray, "channel 3"] | None]:
    """Names and positions from EEGLAB's structure, whose x points to the nose and y to the left, in any unit."""
    fields = chanlocs if isinstance(chanlocs, dict) else {}
    labels = [str(label) for label in matlab.as_list(fields.get("labels", []))]
    if len({label.casefold() for label in labels}) != n_channels or len(labels) != n_channels:
        account.add("channels", f"chanlocs does not name the {n_channels} channels, so they are numbered.")
        return [f"ch{number}" for number in range(1, n_channels + 1)], None
    if not {"X", "Y", "Z"} <= set(fields):
        return labels, None
    forward, left, up = (
        np.array([np.ravel(value)[0] if np.size(value) else np.nan for value in matlab.as_list(fields[axis])], float)
        for axis in "XYZ"
    )
    positions = np.column_stack([-left, forward, up])
    radii = np.linalg.norm(positions, axis=1)
    if not (placed := radii > 0).any():
        return labels, None
    return labels, np.where(placed[:, None], positions * _HEAD_RADIUS_M / np.median(radii[placed]), np.nan)


def _volts(structure: Mapping[str, Any], signal: np.ndarray, account: Account) -> float:
    """The size of the stored unit, which the format does not ask for."""
    for field in ("dataUnit", "unit", "units"):
        if volts := volts_in(str(structure.get(field)), 0.0):
            account.add("unit", f"The unit is {structure[field]} ({field}).")
            return volts
    if np.nanmedian(np.std(signal, axis=1)) < _MOST_VOLTS:
        account.add("unit", "No unit is stated. By their size the numbers are taken as volts.")
        return VOLTS["V"]
    account.add(
        "unit", "No unit is stated. The numbers are taken as microvolts; only reported amplitudes depend on that."
    )
    return VOLTS["uV"]
