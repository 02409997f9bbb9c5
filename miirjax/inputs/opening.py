"""The first step of every command: load, select and check trials."""

import contextlib
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pandas.api.types import infer_dtype

from miirjax.datasets.load import Data, load
from miirjax.errors import InputError, listing, warn
from miirjax.trial_data import ONLY_SUBJECT
from miirjax.trials import Trials, Where, column_hash

__all__ = ["Data", "open_trials"]

_LEAST_PADDING = 8


def open_trials(
    data: Data,
    channels: Sequence[str] | None = None,
    where: Where | None = None,
    run: Mapping[str, Any] | str | os.PathLike | None = None,
) -> Trials:
    """The selected trials, with flat channels masked. Samples that are not finite are refused.

    Args:
        run: The folder in which a run on these data may have been begun, or the record of one that is repeated.
    """
    trials = load(data)
    if run is not None and "subject_from" in trials.provenance:
        trials = _as_begun(trials, where, _recorded_data(run))
    trials = trials.select(channels=channels, where=where)
    trials.labels("subject")
    # Numbers among words, as pandas reads them from a spreadsheet, cannot be sorted into classes.
    if mixed := [name for name, column in trials.table.items() if infer_dtype(column) in ("mixed", "mixed-integer")]:
        texts = {name: trials.table[name].map(str, na_action="ignore") for name in mixed}
        trials = trials.replace(table=trials.table.assign(**texts))
    trials = _without_padding(trials)
    spans = np.stack([np.ptp(s[:, :length], axis=1) for s, length in zip(trials.signals, trials.lengths, strict=True)])
    if (broken := ~np.isfinite(spans) & trials.mask).any():
        raise InputError(
            f"{trials.source} has NaN or infinite samples in {_places(trials, broken)}. "
            "Repair them, or leave them out with --channels or --where."
        )
    if (flat := (spans == 0) & trials.mask).any():
        trials = _amended(trials, f"Flat signal is masked: {_places(trials, flat)}.", mask=trials.mask & ~flat)
    if not (usable := trials.mask.any(axis=1)).all():
        if not usable.any():
            raise InputError(f"Every selected channel of {trials.source} is flat or masked. Choose other --channels.")
        message = f"Trials without a usable channel are left out: {listing(trials.table.index[~usable])}."
        trials = _amended(trials, message).select(usable)
    return trials


def _as_begun(trials: Trials, where: Where | None, recorded: Mapping[str, Any]) -> Trials:
    """A stored run may know the subject of an epochs file as S1, whatever the file says. Its seeds follow that."""
    unnamed = trials.replace(table=trials.table.assign(subject=ONLY_SUBJECT))
    with contextlib.suppress(InputError):
        subjects = unnamed.select(channels=trials.channels[:1], where=where).table["subject"]
        if column_hash(subjects) == recorded.get("columns", {}).get("subject"):
            return unnamed
    return trials


def _recorded_data(run: Mapping[str, Any] | str | os.PathLike) -> Mapping[str, Any]:
    if isinstance(run, Mapping):
        return run["data"]
    try:
        return dict(json.loads((Path(run).expanduser() / "run.json").read_bytes())["data"])
    except (OSError, ValueError, KeyError, TypeError):
        # What is wrong with a folder is said once it is claimed.
        return {}


def _without_padding(trials: Trials) -> Trials:
    """Zeros that fill up short trials would give their length away, and with it often their label."""
    lengths = trials.lengths.copy()
    for row, (signal, length) in enumerate(zip(trials.signals, trials.lengths, strict=True)):
        if not signal[:, max(length - _LEAST_PADDING, 0) : length].any():
            live = np.flatnonzero(signal[:, :length].any(axis=0))
            # In a signal that is often zero, such as a train of clicks, the last zeros are no padding.
            if len(live) and len(live) > 0.9 * live[-1]:
                lengths[row] = live[-1] + 1
    if not (padded := lengths < trials.lengths).any():
        return trials
    message = f"Zeros in every channel at the end of trials {listing(trials.table.index[padded], 6)} count as padding."
    return _amended(trials, message, lengths=lengths)


def _amended(trials: Trials, message: str, **changes: np.ndarray) -> Trials:
    """Change trials, and say so both now and in the report."""
    warn(message)
    warnings = [*trials.provenance.get("warnings", []), message]
    return trials.replace(**changes, provenance=trials.provenance | {"warnings": warnings})


def _places(trials: Trials, where: np.ndarray) -> str:
    channels = [name for name, hit in zip(trials.channels, where.sum(axis=0), strict=True) if hit]
    return f"channel {listing(channels)} (trial {listing(trials.table.index[where.any(axis=1)], 6)})"
