"""The stimuli of a CND data set: each trial's features, and which trials heard the same."""

import hashlib
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.errors import InputError, listing
from miirjax.recordings.account import Account
from miirjax.storage import guards, matlab
from miirjax.storage.tables import as_column
from miirjax.trial_data import Stimulus


class Presented(NamedTuple):
    """What one file of stimuli says of each trial. A trial without features has None."""

    stimuli: list[Stimulus | None]
    labels: pd.DataFrame
    rate_hz: float


def read_structure(path: Path, usual_name: str, account: Account) -> dict[str, Any]:
    """The variable that has `data` and `fs`; of several, the one with the usual name."""
    names = [name for name in matlab.variable_shapes(path) if not name.startswith("__")]
    wanted = [name for name in names if name.casefold() == usual_name] or names
    with warnings.catch_warnings():
        # MATLAB's string objects cannot be read and come as None. No field that is needed is one.
        warnings.simplefilter("ignore", UserWarning)
        variables = matlab.read_variables(path, *wanted)
    found = [name for name in wanted if isinstance(variables[name], dict) and {"data", "fs"} <= set(variables[name])]
    if len(found) != 1:
        raise InputError(
            f"{path} has {listing(names)}, and not one structure '{usual_name}' with the fields data and fs, as CND "
            "requires. Save it under that name."
        )
    account.skip("Variables that are not used", (name for name in names if name not in found))
    structure = variables[found[0]]
    if np.size(structure["fs"]) != 1 or not 0 < float(structure["fs"]) < np.inf:
        raise InputError(f"{path}: {found[0]}.fs must be one positive number of samples a second.")
    return structure


def read_presented(path: Path, n_trials: int, account: Account) -> Presented:
    """`stim.data` has a row for each feature and a column for each trial, in the order of the subjects' files."""
    structure = read_structure(path, "stim", account)
    with guards.reading(path, "the stimuli of a CND data set"):
        cells = matlab.as_list(structure["data"])
        names = [name if isinstance(name, str) else "" for name in _items(structure.get("names"))]
        stated = len(_items(structure.get("stimIdxs"))) or (len(cells) // len(names) if names else n_trials)
        if stated != n_trials or len(cells) % n_trials:
            raise InputError(
                f"{path} describes {stated} trials in {len(cells)} cells, but the EEG has {n_trials}. CND pairs them "
                "by position: keep an empty cell for each lost trial, or give the subject a dataStim file of its own."
            )
        n_features = len(cells) // n_trials
        names = _feature_names(names, n_features)
        rate_hz = float(structure["fs"])
        stimuli = [
            _stimulus(dict(zip(names, cells[first : first + n_features], strict=True)), rate_hz)
            for first in range(0, len(cells), n_features)
        ]
        labels = _labels(structure, n_trials)
    account.add("rate", f"Features at {rate_hz:g} Hz: {listing(names)}.")
    if "condition" in labels and labels["condition"].nunique() > 1:
        account.add(
            "column", f"The conditions are {listing(labels['condition'].unique())}; --where condition= chooses one."
        )
    return Presented(stimuli, labels, rate_hz)


def _items(field: Any) -> list[Any]:
    if field is None:
        return []
    return matlab.as_list(field) if isinstance(field, list | str) else np.ravel(field).tolist()


def _feature_names(names: list[str], n_features: int) -> list[str]:
    names = [name.strip() for name in names] if len(names) == n_features else [""] * n_features
    return [
        name if name and names.count(name) == 1 else f"{name or 'feature'} {number}"
        for number, name in enumerate(names, 1)
    ]


def _stimulus(cells: Mapping[str, Any], rate_hz: float) -> Stimulus | None:
    """An empty cell is a feature that this trial lacks."""
    features = {name: _columns(cell) for name, cell in cells.items() if np.prod(np.shape(cell)) > 1}
    return Stimulus(features=features, features_hz=rate_hz) if features else None


def _columns(cell: Any) -> Float[np.ndarray, "column sample"]:
    array = np.atleast_2d(np.asarray(cell.toarray() if hasattr(cell, "toarray") else cell, float))
    return np.ascontiguousarray(array.T if len(array) > array.shape[1] else array)


def _labels(structure: Mapping[str, Any], n_trials: int) -> pd.DataFrame:
    labels = pd.DataFrame(index=range(n_trials))
    for column, field in {"stimulus": "stimIdxs", "condition": "condIdxs", "repetition": "repIdxs"}.items():
        if len(items := _items(structure.get(field))) == n_trials:
            whole = all(isinstance(item, int | float) and float(item).is_integer() for item in items)
            labels[column] = as_column([int(item) for item in items] if whole else items)
    names = dict(enumerate(_items(structure.get("condNames")), 1))
    if "condition" in labels and all(isinstance(names.get(number), str) for number in labels["condition"]):
        labels["condition"] = labels["condition"].map(names)
    return labels


def identified(
    heard: Sequence[Stimulus], numbers: Sequence[object], shared_file: bool, account: Account
) -> tuple[pd.DataFrame, dict[str, Stimulus]]:
    """The columns `stimulus` and, where one has several versions, `sound`; and the stimuli by their keys.

    `stimIdxs` often only counts the trials. Trials with the same features are one stimulus whatever their numbers,
    or else a model would be tested on a piece that it was fitted to.
    """
    digests = {id(stimulus): _digest(stimulus) for stimulus in {id(one): one for one in heard}.values()}
    contents = [digests[id(stimulus)] for stimulus in heard]
    one_content_each = len(set(zip(numbers, contents, strict=True))) == len(set(numbers))
    numbered = not any(map(pd.isna, numbers)) and (shared_file or one_content_each)
    labels: dict[bytes, object] = {}
    for content, number in zip(contents, numbers, strict=True):
        labels.setdefault(content, number if numbered else len(labels) + 1)
    table = pd.DataFrame({"stimulus": [labels[content] for content in contents]})
    if not numbered:
        account.add(
            "column", "stimIdxs does not tell the stimuli apart. They are numbered by their features, as first met."
        )
    elif table["stimulus"].tolist() != list(numbers):
        account.add(
            "column", "The stimulus is stimIdxs. Numbers whose features are the same count as the first of them."
        )
    else:
        account.add("column", "The stimulus is stimIdxs.")
    keys = {content: str(label) for content, label in labels.items()}
    if len(set(keys.values())) < len(keys):
        keys = {content: f"{key}-v{version}" for version, (content, key) in enumerate(keys.items(), 1)}
        table["sound"] = [keys[content] for content in contents]
    return table, {keys[content]: stimulus for content, stimulus in zip(contents, heard, strict=True)}


def _digest(stimulus: Stimulus) -> bytes:
    return hashlib.sha256(b"".join(values.tobytes() for values in (stimulus.features or {}).values())).digest()
