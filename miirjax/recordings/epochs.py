"""`Trials` to and from MNE epochs."""

import json
import re
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from miirjax.errors import InputError, listing, warn
from miirjax.files import plain
from miirjax.recordings.account import Account
from miirjax.recordings.cleaning import positions
from miirjax.recordings.collection import Piece
from miirjax.recordings.electrodes import kinds_by_name
from miirjax.recordings.mne_warnings import quiet_mne, require_no_damage
from miirjax.recordings.positions import standard_positions
from miirjax.recordings.subjects import stated_subject
from miirjax.recordings.trial_checks import only_eeg
from miirjax.storage import guards, matlab
from miirjax.storage.tables import as_column
from miirjax.storage.units import check_units
from miirjax.trial_data import TrialData

# What epochs have no place for travels as JSON in `info["description"]` and in two columns of metadata.
_MARK = "miirjax "
_STOP, _MASKED = "miirjax_stop_s", "miirjax_masked"


def read_epochs(path: Path) -> TrialData:
    """Read an MNE (`.fif`, `.fif.gz`) or EEGLAB (`.set`) epochs file."""
    with guards.reading(path, "an epochs file"), quiet_mne() as caught:
        epochs = _open(path)
        require_no_damage(path, caught)
        guards.require_within(path, 8 * len(epochs.events) * len(epochs.ch_names) * len(epochs.times))
        epochs.load_data()
    trials = _accounted(epochs, str(path), path)
    if not isinstance(epochs, mne.io.eeglab.eeglab.EpochsEEGLAB):
        return trials
    notes = list(trials.provenance.get("warnings", ()))
    if others := [name for name in epochs.ch_names if name not in trials.channels]:
        notes.append(f"Channels of {path} that are not EEG are left out: {listing(others, 40)}.")
    with guards.reading(path, "an epochs file"):
        names = _locking_events(path, trials.sfreq)
    if unlocked := [number for number, name in enumerate(names, 1) if name is None]:
        notes.append(f"Epochs {listing(unlocked)} of {path} have no event at latency 0, so their stimulus is empty.")
        warn(notes[-1])
    table = trials.table.assign(stimulus=as_column(names)) if names else trials.table
    return trials.replace(table=table, provenance=trials.provenance | {"warnings": notes})


def epochs_piece(epochs: Any, name: str) -> Piece:
    """Epochs in memory, which still know the file that they were read from, if any."""
    file = getattr(epochs, "filename", None)
    path = Path(file) if file else None
    return Piece(_accounted(epochs, name, path), name)


def _accounted(epochs: Any, name: str, path: Path | None) -> TrialData:
    """The trials with their subject, and the account of how they were read."""
    trials = from_epochs(epochs, name)
    if _is_ours(epochs):
        return trials
    account = Account(Path(name).name)
    account.skip("Channels that are not EEG", (one for one in epochs.ch_names if one not in trials.channels))
    trials = only_eeg(trials, account)
    account.add(
        "channels",
        f"{len(trials.channels)} channels of EEG at {trials.sfreq:g} Hz, from {trials.start_s:g} s, in volts.",
    )
    if bad := [channel for channel in trials.channels if channel in epochs.info["bads"]]:
        account.add("channels", f"Masked as bad: {listing(bad)}.")
    if dropped := sum(bool(reasons) and "IGNORED" not in reasons for reasons in epochs.drop_log):
        account.add("events", f"{dropped} epochs had been dropped.")
    metadata = [] if epochs.metadata is None else [str(column) for column in epochs.metadata]
    if metadata:
        account.add("column", f"Columns from the metadata: {listing(metadata)}.")
    if "stimulus" not in metadata:
        account.add("column", "The stimulus is the name of each epoch's event.")
    basis = None
    if "subject" in (column.strip().casefold() for column in metadata):
        basis = "the metadata"
    elif named := stated_subject(path, epochs.info["subject_info"]):
        trials = trials.replace(table=trials.table.assign(subject=named.subject))
        basis = named.basis
    if basis:
        account.add("column", f"The subject is from {basis}.")
        trials = trials.replace(provenance=trials.provenance | {"subject_from": basis})
    return account.added_to(trials)


def _is_ours(epochs: mne.BaseEpochs) -> bool:
    return (epochs.info["description"] or "").startswith(_MARK + "{")


def _locking_events(path: Path, sfreq: float) -> list[str | None]:
    """The name of each EEGLAB epoch's event at latency 0. MNE joins the names of all its events, responses included."""
    variables = matlab.read_variables(path, *({"EEG", "epoch"} & set(matlab.variable_shapes(path))))
    epochs = variables.get("EEG", variables).get("epoch")
    if not isinstance(epochs, dict) or "eventlatency" not in epochs:
        return []
    names = []
    for kinds, latencies_ms in zip(epochs["eventtype"], epochs["eventlatency"], strict=True):
        kinds = kinds if isinstance(kinds, list) else np.ravel(kinds).tolist()
        distances = np.abs(np.ravel(latencies_ms).astype(float)) * sfreq / 1000
        # Resampling leaves the event up to a sample from 0.
        nearest = np.flatnonzero((distances <= 1) & np.isclose(distances, distances.min(initial=np.inf)))
        names.append("/".join(dict.fromkeys(str(kinds[place]).removesuffix(".0") for place in nearest)) or None)
    return names


def _open(path: Path) -> mne.BaseEpochs:
    try:
        if path.suffix.lower() != ".set":
            return mne.read_epochs(path, preload=False)
        epochs = mne.read_epochs_eeglab(path)
        return epochs.set_channel_types(kinds_by_name(epochs.ch_names), on_unit_change="ignore")
    except ValueError as error:
        if not re.search("Could not find (event|processed|epochs) data|trials less than 2", str(error)):
            raise
        raise InputError(
            f"{path} holds no epochs, or is truncated. Cut a continuous recording with `miirjax prepare`."
        ) from None


def from_epochs(epochs: Any, name: str = "the epochs") -> TrialData:
    """The EEG channels, with bad ones masked. Event names are the column `stimulus`, unless the metadata has one."""
    if not isinstance(epochs, mne.BaseEpochs):
        remedy = "Cut a Raw with mne.Epochs or `prepare`, and put an array into `Trials`."
        raise InputError(f"Expected mne.Epochs, not {type(epochs).__name__}. {remedy}")
    picks = mne.pick_types(epochs.info, eeg=True, csd=True, exclude=())
    if not len(picks):
        kinds = listing(sorted(set(epochs.get_channel_types())))
        raise InputError(f"There is no EEG channel in {name}, only {kinds}. Mark them with set_channel_types.")
    with quiet_mne():
        epochs = epochs if epochs.preload else epochs.copy().load_data()
        if not len(epochs):
            raise InputError(f"Every epoch of {name} has been dropped. Loosen their rejection limits.")
        signals = epochs.get_data(copy=False).astype(np.float32)[:, picks]
    channels = [epochs.ch_names[pick] for pick in picks]
    ours = json.loads(epochs.info["description"].removeprefix(_MARK)) if _is_ours(epochs) else None
    table = _table(epochs, added=ours is None)
    mask = np.tile([channel not in epochs.info["bads"] for channel in channels], (len(table), 1))
    if _MASKED in table:
        mask &= [[channel not in json.loads(masked) for channel in channels] for masked in table.pop(_MASKED)]
    lengths = None
    if _STOP in table:
        # Kept as the time at which a trial ends, which stays true if the epochs are cropped or resampled.
        lengths = np.round((table.pop(_STOP) - epochs.tmin) * epochs.info["sfreq"]).clip(1, signals.shape[2])
    trials = TrialData(
        signals,
        epochs.info["sfreq"],
        table,
        channels=channels,
        lengths=lengths,
        mask=mask,
        positions=positions(epochs.info, channels),
        start_s=epochs.tmin,
        provenance=ours,
    )
    return check_units(trials, name) if ours is None else trials


def _table(epochs: mne.BaseEpochs, added: bool) -> pd.DataFrame:
    table = pd.DataFrame(index=range(len(epochs))) if epochs.metadata is None else epochs.metadata.copy()
    table = table.reset_index(drop=True)
    for name in [name for name, column in table.items() if column.dtype == object]:
        table[name] = table[name].map(lambda cell: cell if pd.api.types.is_scalar(cell) else str(cell))
    if not added:
        return table
    names = {code: name for name, code in epochs.event_id.items()}
    events = [names[code] for code in epochs.events[:, 2]]
    numbered = all(name == str(code) for code, name in names.items())
    columns = {"event" if "stimulus" in table else "stimulus": epochs.events[:, 2] if numbered else as_column(events)}
    columns["order"] = np.argsort(np.argsort(epochs.events[:, 0], kind="stable"))
    # EpochsArray numbers its events 0, 1, 2..., and EEGLAB lays epochs end to end: neither gives times.
    steps = np.diff(np.sort(epochs.events[:, 0]))
    if (steps > 1).any() and not isinstance(epochs, mne.io.eeglab.eeglab.EpochsEEGLAB):
        # Events count samples at the recording's rate, which a file gives as an array of one number.
        columns["onset_s"] = epochs.events[:, 0] / np.ravel(getattr(epochs, "_raw_sfreq", epochs.info["sfreq"]))[0]
    return table.assign(**{name: column for name, column in columns.items() if name not in table})


def to_epochs(trials: TrialData) -> mne.EpochsArray:
    """Epochs with the table as metadata and `stimulus` as event names. Padding and masked channels are zero.

    The montage is the trials' own, or else that of the 10-05 system if the channels are named by it.
    """
    n_times = trials.signals.shape[2]
    kept = trials.mask[:, :, None] & (np.arange(n_times) < trials.lengths[:, None, None])
    table = trials.table.reset_index(drop=True)
    if (trials.lengths < n_times).any():
        table[_STOP] = trials.start_s + trials.lengths / trials.sfreq
    channels, ever = np.array(trials.channels), trials.mask.any(axis=0)
    if (trials.mask != ever).any():
        table[_MASKED] = [json.dumps(channels[~usable].tolist()) for usable in trials.mask]
    labels = table["stimulus"].map(str).fillna("nan") if "stimulus" in table else pd.Series(["trial"] * len(table))
    codes, names = pd.factorize(labels, sort=True)
    events = np.column_stack([np.arange(len(table)) * n_times, np.zeros_like(codes), codes + 1])
    with quiet_mne():
        info = mne.create_info(list(trials.channels), trials.sfreq, "eeg")
        info["bads"] = channels[~ever].tolist()
        provenance = {key: value for key, value in trials.provenance.items() if key != "source"}
        info["description"] = _MARK + json.dumps(plain(provenance))
        known = standard_positions(trials.channels) if trials.positions is None else trials.positions
        if known is not None:
            places = {n: p for n, p in zip(trials.channels, known, strict=True) if np.isfinite(p).all()}
            info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), on_missing="ignore")
        event_id = {name: code for code, name in enumerate(names, 1)}
        return mne.EpochsArray(
            np.where(kept, trials.signals, 0), info, events, trials.start_s, event_id, metadata=table
        )
