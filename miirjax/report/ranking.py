"""The tables and charts on ranked candidates."""

from collections.abc import Mapping, Sequence

import pandas as pd

from miirjax.evaluation.ranking import DRAWS
from miirjax.report.content import Chart, Lines, Table

_POOLED = (
    f"Correlations are summed over disjoint sets of trials of one stimulus, drawn {DRAWS} times. The interval "
    "counts the sets of one draw, since only those are independent."
)


def rank_tables(tops: pd.DataFrame, means: Mapping[str, float], pooled: pd.DataFrame) -> list[Table]:
    caption = "The intervals count trials, and the threshold must be exceeded. Every stimulus counts equally in them."
    return [
        Table(
            "ranks",
            "Trials whose stimulus is among the first candidates, with intervals over trials",
            tops,
            caption,
        ),
        Table("means", "Mean reciprocal rank and correlation", pd.DataFrame([means])),
        Table("pooled", "Accuracy with trials pooled", pooled, _POOLED),
    ]


def candidate_tables(
    files: Sequence[tuple[str, str | None, float]], trial_ids: pd.Series, scores: pd.DataFrame
) -> list[Table]:
    """`files` has each sound's candidate, file name and offset in seconds; `scores` a column for each candidate."""
    every_score = pd.concat([trial_ids, scores.add_prefix("r ")], axis=1)
    return [
        Table("audio", "The file of each candidate", pd.DataFrame(files, columns=["candidate", "file", "from_s"])),
        Table("scores", "Correlation of each trial with each candidate", every_score),
    ]


def pooled_chart(pooled: pd.DataFrame, chance_pct: float) -> Chart:
    panels = [
        Lines(
            title=f"Trials of {name}",
            x=rows["trials"].to_numpy(),
            series={"Accuracy, with its 95% interval": rows["accuracy_pct"].to_numpy()},
            bands={"Accuracy, with its 95% interval": rows[["low_pct", "high_pct"]].to_numpy().T},
            levels={"Chance": chance_pct},
            x_label="Trials pooled",
            y_label="Top-1 accuracy (%)",
            y_limits=(0, 102),
        )
        for name, rows in pooled.groupby("pooled_from", sort=False)
    ]
    return Chart("pooled", "Accuracy against the number of trials pooled", panels, _POOLED)
