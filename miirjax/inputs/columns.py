"""What the analyses read from a table of trials: stimuli and their repetitions, tempi, durations."""

import dataclasses

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.errors import InputError, listing
from miirjax.evaluation.design import describe_design
from miirjax.evaluation.splits import Rows, rows_by_value
from miirjax.trials import Trials, Where


@dataclasses.dataclass(frozen=True)
class Fusion:
    """Sets of trials that are analysed as one. `names` has a row for each set."""

    level: str
    names: pd.DataFrame
    rows: list[Rows]

    def sums(self, values: Float[np.ndarray, "trial ..."]) -> Float[np.ndarray, "item ..."]:
        return np.stack([values[rows].sum(axis=0) for rows in self.rows])

    def medians(self, values: Float[np.ndarray, " trial"]) -> Float[np.ndarray, " item"]:
        return np.array([known_median(values[rows]) for rows in self.rows])

    def labels(self) -> list[str]:
        return [" / ".join(map(str, row)) for row in self.names.itertuples(index=False)]

    def titles(self) -> list[str]:
        return [", ".join(f"{name} {value}" for name, value in row.items()) for row in self.names.to_dict("records")]


def fusions(trials: Trials, target: str) -> list[Fusion]:
    """The trials of each listener and stimulus, and of each stimulus. Conditions are kept apart."""
    stimulus_labels(trials, target)
    keys = [target, *condition_columns(trials, target)]
    found = []
    for level, columns in (("listener", ["subject", *keys]), ("stimulus", keys)):
        labels = pd.DataFrame({column: trials.labels(column) for column in columns})
        rows = list(rows_by_value(labels.groupby(list(labels)).ngroup().to_numpy()).values())
        found.append(Fusion(level, labels.iloc[[group[0] for group in rows]].reset_index(drop=True), rows))
    return found


def condition_columns(trials: Trials, target: str) -> list[str]:
    """The columns whose values are never analysed as one."""
    conditions = describe_design(trials, target).conditions
    return list(conditions.columns) if conditions else []


def stimulus_labels(trials: Trials, target: str) -> np.ndarray:
    if target not in trials.table:
        raise InputError(
            f"{trials.source} has no column '{target}' to say what each trial heard. "
            f"Name one with --target, from: {listing(trials.table.columns)}."
        )
    return trials.labels(target)


def positive_numbers(table: pd.DataFrame, column: str, source: str) -> Float[np.ndarray, " row"]:
    """A column such as `tempo` or `meter`; NaN where it is empty, and throughout if there is none."""
    if column not in table:
        return np.full(len(table), np.nan)
    numbers = pd.to_numeric(table[column], errors="coerce").to_numpy(float, na_value=np.nan)
    if (wrong := table[column].notna().to_numpy() & ~((numbers > 0) & np.isfinite(numbers))).any():
        raise InputError(
            f"The column '{column}' of {source} must hold positive numbers, not "
            f"{listing(table[column][wrong].unique(), 4)}. Correct it, or leave those cells empty."
        )
    return numbers


def beats_a_bar(table: pd.DataFrame) -> Float[np.ndarray, " row"]:
    """The column `meter`, written as 3 or as 3/4; NaN where it says neither."""
    if "meter" not in table:
        return np.full(len(table), np.nan)
    beats = [str(cell).partition("/")[0] for cell in table["meter"]]
    numbers = np.asarray(pd.to_numeric(beats, errors="coerce"), float)
    return np.where((numbers >= 1) & np.isfinite(numbers), numbers, np.nan)


def known_median(values: Float[np.ndarray, " row"]) -> float:
    """The median of the numbers that are not NaN; NaN if there are none."""
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan


def require_duration(trials: Trials, least_s: float, remedy: str) -> None:
    """Refuse trials that are shorter than the analysis window."""
    if (short := trials.lengths < np.floor(least_s * trials.sfreq + 1e-6)).any():
        raise InputError(
            f"Trials {listing(trials.table.index[short], 6)} of {trials.source} are shorter than the analysis window "
            f"of {least_s:.3g} s; the shortest has {trials.lengths.min() / trials.sfreq:.3g} s. {remedy}"
        )


def matching_rows(table: pd.DataFrame, where: Where | None, source: str) -> Rows:
    """The positions that `Trials.select` would keep, for a table without signals."""
    bare = Trials(np.zeros((len(table), 1, 1)), 1, table.reset_index(drop=True), provenance={"source": source})
    return bare.select(where=where).table.index.to_numpy()


def without_samples(trials: Trials) -> Trials:
    """The labels and channels alone; the signals are not read."""
    return trials.replace(signals=np.zeros((*trials.mask.shape, 1)), lengths=None)
