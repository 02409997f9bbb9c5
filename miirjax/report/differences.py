"""The tables and the figure of `--by`."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from miirjax.evaluation.differences import compare_listeners
from miirjax.evaluation.statistics import holm
from miirjax.report.content import Chart, Means, Table
from miirjax.report.headings import capitalised, heading

_MOST_DRAWN = 9
_DIFFERENCES = (
    "The first value's mean less the second's, with its 95% interval over listeners. p is two-sided, corrected for "
    "the rows of this table, and never less than the exact test gives."
)


def differences(scores: pd.DataFrame, values: Sequence[str], pooled: bool) -> Table:
    """From a row for each (subject, value), and a column for each measure."""
    rows = []
    for measure, (first, second) in itertools.product(scores, itertools.combinations(values, 2)):
        both = scores[measure].unstack().reindex(columns=[first, second]).dropna(how="all")
        complete = both.notna().all(axis=1)
        paired = bool(complete.any() and complete.sum() >= both[~complete].count().min())
        sides = [both[complete == paired][value].dropna() for value in (first, second)]
        if not all(map(len, sides)):
            continue
        found = compare_listeners(sides[0].to_numpy(), sides[1].to_numpy(), paired=paired, shared_models=pooled)
        row = {
            "measure": measure,
            "first": first,
            "second": second,
            "paired": paired,
            "listeners": int((complete == paired).sum()),
            "first_mean": sides[0].mean(),
            "second_mean": sides[1].mean(),
            "difference": found.mean,
            "low": found.low,
            "high": found.high,
            "p": found.student_p,
            "exact_p": found.exact_p,
        }
        rows.append(row)
    frame = pd.DataFrame(rows)
    corrected = holm(frame["p"].fillna(1).to_numpy())
    frame["p"] = np.maximum(corrected, frame.pop("exact_p"))
    return Table("differences", "Differences", frame, _DIFFERENCES, headline=len(frame) > 3)


def comparison_chart(scores: pd.DataFrame, values: Sequence[str], column: str) -> Chart:
    panels = []
    for measure in list(scores)[:_MOST_DRAWN]:
        each = scores[measure].unstack().reindex(columns=values)
        reach = special.stdtrit(each.count() - 1, 0.975) * each.sem()
        paired = bool((each.count(axis=1) > 1).any())
        panel = Means(
            categories=values,
            means=each.mean(),
            interval=(each.mean() - reach, each.mean() + reach),
            members=[each[value] if paired else each[value].dropna() for value in values],
            paired=paired,
            mean_label="Mean, with Student's 95% interval",
            member_label="One listener",
            x_label=column,
            y_label=capitalised(heading(measure)),
        )
        panels.append(panel)
    return Chart("comparison", f"By {column}", panels)
