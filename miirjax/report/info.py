"""The summary and tables of `info`."""

import pandas as pd

from miirjax.errors import listing
from miirjax.report.content import Table
from miirjax.trials import Trials


def summary(trials: Trials) -> str:
    seconds = trials.lengths / trials.sfreq
    length = " to ".join(dict.fromkeys(f"{value:.4g}" for value in (seconds.min(), seconds.max())))
    return (
        f"{len(trials)} trials of {length} s at {trials.sfreq:g} Hz, from {trials.start_s:g} s. "
        f"{len(trials.channels)} channel{'s' * (len(trials.channels) > 1)}: {listing(trials.channels, 130)}."
    )


def subject_table(trials: Trials) -> Table:
    subjects = (
        trials.table[["subject"]]
        .assign(minutes=trials.lengths / trials.sfreq / 60, usable=trials.mask.sum(axis=1))
        .groupby("subject")
        .agg(trials=("minutes", "size"), minutes=("minutes", "sum"), fewest_usable_channels=("usable", "min"))
    )
    return Table("subjects", "Subjects", subjects.reset_index(), headline=True)


def column_table(trials: Trials) -> Table:
    columns = [
        {
            "column": name,
            "distinct": column.nunique(),
            "empty": int(column.isna().sum()),
            "values (trials)": listing((f"{v} ({n})" for v, n in column.value_counts(sort=False).items()), 4),
        }
        for name, column in trials.table.items()
    ]
    return Table("columns", "Columns", pd.DataFrame(columns), headline=True)
