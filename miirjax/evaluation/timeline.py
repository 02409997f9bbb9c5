"""When each trial was recorded, as far as the table says."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from miirjax.evaluation.splits import Rows, rows_by_value
from miirjax.evaluation.units import Hint, hint, hinted
from miirjax.trials import Trials

SESSIONS = ("session", "recording", "run", "block")
"""The stretches of time that stored runs know, usually from long to short."""

_ORDERS = ("order", "onset_s", "block")


class Timeline(NamedTuple):
    """The order of recording.

    Attributes:
        column: The column that gives it.
        sequences: For each listener, the rows that have a time, from first to last.
        exact: Single trials have times. Otherwise only blocks do, and the trials of one come in a random order.
    """

    column: str
    sequences: list[Rows]
    exact: bool


def find_timeline(trials: Trials) -> Timeline | None:
    """By a column of times, or of numbered trials, or else of numbered blocks."""
    table = trials.table
    listeners = list(rows_by_value(trials.labels("subject")).values())
    stretches = hinted(table, Hint.STRETCH)
    counters = [name for name in [*stretches, *hinted(table, Hint.COUNTER)] if _counts_trials(table, name, listeners)]
    blocks = [name for name in reversed(stretches) if _numbers_blocks(table, name)]
    for column in [*hinted(table, Hint.TIME), *counters, *blocks]:
        if timeline := timeline_by(trials, column):
            return timeline
    return None


def timeline_by(trials: Trials, column: str) -> Timeline | None:
    sequences = []
    for rows in rows_by_value(trials.labels("subject")).values():
        # Rows are often sorted by class, so their own order must not break ties.
        sequence = _sorted_by(trials.table, column, np.random.RandomState(0).permutation(rows))
        if sequence is not None:
            sequences.append(sequence)
    if not sequences:
        return None
    moments = ["subject", *(name for name in SESSIONS if name in trials.table), column]
    tied = trials.table.dropna(subset=column).duplicated(list(dict.fromkeys(moments)))
    return Timeline(column, sequences, exact=bool(tied.mean() < 0.1))


def released_timeline(trials: Trials) -> Timeline | None:
    """By the three columns that stored runs know."""
    column = _order_column(trials.table)
    return timeline_by(trials, column) if column else None


def recording_ranks(trials: Trials) -> Rows:
    """Each trial's place among its subject's. Where the table does not say, the order of the rows does.

    The folds of stored runs rest on these, so only `order`, `onset_s` and `block` are read.
    """
    column = _order_column(trials.table)
    ranks = np.empty(len(trials), int)
    for rows in rows_by_value(trials.labels("subject")).values():
        sequence = _sorted_by(trials.table, column, rows) if column else None
        ranks[rows if sequence is None or len(sequence) < len(rows) else sequence] = np.arange(len(rows))
    return ranks


def _order_column(table: pd.DataFrame) -> str | None:
    return next((name for name in _ORDERS if name in table), None)


def _sorted_by(table: pd.DataFrame, column: str, rows: Rows) -> Rows | None:
    times = pd.to_numeric(table[column].iloc[rows], errors="coerce")
    timed = table.iloc[rows].assign(_row=rows, _time=times).dropna(subset="_time")
    if timed.empty:
        return None
    # An order that starts again in each recording or block counts within it, as onsets do.
    restarts = (hint(column) is Hint.TIME and column != "order") or not timed["_time"].is_unique
    sessions = [name for name in SESSIONS if name in timed and restarts]
    return timed.sort_values([*sessions, "_time"], kind="stable")["_row"].to_numpy()


def _counts_trials(table: pd.DataFrame, column: str, listeners: list[Rows]) -> bool:
    """Whether it numbers each listener's trials, and says more than the order of the rows does."""
    numbers = [table[column].iloc[rows] for rows in listeners]
    if not pd.api.types.is_numeric_dtype(table[column]) or not all(own.is_unique for own in numbers):
        return False
    return not all(own.is_monotonic_increasing for own in numbers)


def _numbers_blocks(table: pd.DataFrame, column: str) -> bool:
    """`trial` often counts the repetitions of each class, which says nothing of time."""
    return "trial" not in column.casefold() and bool(table.duplicated(["subject", column]).any())
