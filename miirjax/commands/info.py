"""Describe a data set."""

from collections.abc import Sequence

import pandas as pd

from miirjax.commands.inputs import Data
from miirjax.datasets.load import load
from miirjax.errors import listing
from miirjax.evaluation.findings import Finding
from miirjax.report.content import Table
from miirjax.runs.result import Result
from miirjax.trials import Trials, Where


def info(data: Data, *, channels: Sequence[str] | None = None, where: Where | None = None) -> Result:
    """Sizes, channels, subjects and label columns. The tables are `subjects` and `columns`."""
    trials = (data if isinstance(data, Trials) else load(data)).select(channels=channels, where=where)
    seconds = trials.lengths / trials.sfreq
    length = " to ".join(dict.fromkeys(f"{value:.4g}" for value in (seconds.min(), seconds.max())))
    subjects = (
        trials.table[["subject"]]
        .assign(minutes=seconds / 60, usable=trials.mask.sum(axis=1))
        .groupby("subject")
        .agg(trials=("minutes", "size"), minutes=("minutes", "sum"), fewest_usable_channels=("usable", "min"))
    )
    columns = [
        {
            "column": name,
            "distinct": column.nunique(),
            "empty": int(column.isna().sum()),
            "values (trials)": listing((f"{v} ({n})" for v, n in column.value_counts(sort=False).items()), 4),
        }
        for name, column in trials.table.items()
    ]
    return Result(
        trials.provenance.get("source", "Trials"),
        summary=f"{len(trials)} trials of {length} s at {trials.sfreq:g} Hz, from {trials.start_s:g} s. "
        f"{len(trials.channels)} channel{'s' * (len(trials.channels) > 1)}: {listing(trials.channels, 130)}.",
        tables=[
            Table("subjects", "Subjects", subjects.reset_index(), headline=True),
            Table("columns", "Columns", pd.DataFrame(columns), headline=True),
        ],
        findings=[Finding("data-warning", text, level="note") for text in trials.provenance.get("warnings", ())],
        record={"data": {"simulated": trials.simulated}},
    )
