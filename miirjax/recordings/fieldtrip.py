"""FieldTrip's raw data structure in a MAT file: epochs of any lengths, or one continuous recording."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.errors import InputError, listing, warn
from miirjax.recordings.account import Account
from miirjax.recordings.electrodes import kinds_by_name
from miirjax.recordings.trial_checks import only_eeg
from miirjax.storage import guards, matlab
from miirjax.storage.units import VOLTS, check_units, volts_in
from miirjax.trial_data import TrialData

_MOST_VOLTS = 2e-3


class Structure(NamedTuple):
    """`volts` is the size of each channel's unit, and `fields` is the whole structure."""

    trials: list[Float[np.ndarray, "channel time"]]
    starts_s: Float[np.ndarray, " trial"]
    sfreq: float
    channels: list[str]
    volts: Float[np.ndarray, " channel"]
    fields: dict[str, Any]


def read_structure(path: Path) -> Structure:
    variables = matlab.read_variables(path, *matlab.variable_shapes(path))
    found = {n: v for n, v in variables.items() if isinstance(v, dict) and {"trial", "time", "label"} <= set(v)}
    if len(found) != 1:
        raise InputError(
            f"{path} has {len(found)} FieldTrip structures, with trial, time and label, among {listing(variables)}. "
            "Save one on its own, or save the trials as .npz."
        )
    (fields,) = found.values()
    with guards.reading(path, "FieldTrip data"):
        channels = [str(name) for name in matlab.as_list(fields["label"])]
        times = [np.ravel(one) for one in matlab.as_list(fields["time"])]
        cells = fields["trial"]
        if not isinstance(cells, list):
            # One trial, or the (trial, channel, time) array that ft_timelockanalysis keeps.
            cells = list(np.reshape(cells, (-1, len(channels), len(times[0]))))
            times *= len(cells)
        trials = [
            np.reshape(one, (len(channels), len(at))) for one, at in zip(matlab.as_list(cells), times, strict=True)
        ]
        sfreq = round(float((len(times[0]) - 1) / np.ptp(times[0])), 3)
        header = fields["hdr"] if isinstance(fields.get("hdr"), dict) else {}
        labels, stated = (matlab.as_list(header.get(name, [])) for name in ("label", "chanunit"))
        units = dict(zip(map(str, labels), stated, strict=False))
        usual = 1.0 if np.nanmedian(np.nanstd(trials[0], axis=1)) < _MOST_VOLTS else VOLTS["uV"]
    volts = np.array([volts_in(str(units.get(name, "")), usual) for name in channels])
    return Structure(trials, np.array([at[0] for at in times]), sfreq, channels, volts, fields)


def read_fieldtrip(path: Path) -> TrialData:
    """The EEG channels. The first column of `trialinfo` is `stimulus`, and the others are `trialinfo_2` and so on."""
    data = read_structure(path)
    if len(data.trials) == 1:
        raise InputError(f"{path} holds one continuous recording. Cut it into trials with `miirjax prepare`.")
    others = kinds_by_name(data.channels)
    if not (picks := [place for place, name in enumerate(data.channels) if name not in others]):
        raise InputError(f"There is no EEG channel in {path}, only {listing(data.channels)}. Check that it holds EEG.")
    skipped = np.round((data.starts_s.max() - data.starts_s) * data.sfreq).astype(int)
    lengths = np.array([trial.shape[1] for trial in data.trials]) - skipped
    if (lengths < 1).any():
        raise InputError(f"The trials of {path} share no time. Give each its own zero with ft_redefinetrial.")
    notes = [f"Channels of {path} that are not EEG are left out: {listing(others, 40)}."] * bool(others)
    if skipped.any():
        notes.append(
            f"The trials of {path} start at different times, and are cut to start at {data.starts_s.max():g} s."
        )
        warn(notes[-1])
    signals = np.zeros((len(lengths), len(picks), lengths.max()), np.float32)
    for row, trial, first, length in zip(signals, data.trials, skipped, lengths, strict=True):
        row[:, :length] = trial[picks, first:] * data.volts[picks, None]
    channels, start_s = [data.channels[pick] for pick in picks], data.starts_s.max()
    with guards.reading(path, "FieldTrip data"):
        table = _table(data)
    trials = TrialData(
        signals, data.sfreq, table, channels=channels, lengths=lengths, start_s=start_s, provenance={"warnings": notes}
    )
    account = Account(path.name)
    return check_units(account.added_to(only_eeg(trials, account)), path)


def _table(data: Structure) -> pd.DataFrame:
    n_trials = len(data.trials)
    table = pd.DataFrame({"order": range(n_trials)})
    if isinstance(info := data.fields.get("trialinfo"), np.ndarray) and info.dtype.kind in "fiu":
        for number, column in enumerate(info.reshape(n_trials, -1).T, 1):
            table[f"trialinfo_{number}" if number > 1 else "stimulus"] = (
                column if (column % 1).any() else column.astype(int)
            )
    if "sampleinfo" in data.fields:
        firsts = np.reshape(data.fields["sampleinfo"], (n_trials, 2))[:, 0]
        table["order"] = np.argsort(np.argsort(firsts, kind="stable"))
        table["onset_s"] = (firsts - 1) / data.sfreq - data.starts_s
    return table
