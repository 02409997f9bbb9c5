"""What every classifying run reports: accuracy against chance, confusions, and checks of the design."""

import dataclasses

import numpy as np
import pandas as pd

from miirjax.commands.inputs import Cue, cue_seconds
from miirjax.evaluation.accuracy import accuracy_row, choices
from miirjax.evaluation.design import check_design
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.splits import Fold
from miirjax.report.comparison import confusion_chart
from miirjax.report.content import Chart, Table
from miirjax.trials import Trials

_CAPTION = (
    "Each trial counts once, however many folds or seeds tested it. Low and high bound the 95% interval. Chance is "
    "the share of the commonest class, or more if subjects each have only some classes. Guessing exceeds the "
    "threshold one time in twenty (binomial test)."
)


@dataclasses.dataclass(frozen=True)
class Assessment:
    """The tables `accuracy` and `subjects`, the chart `confusion`, and the findings."""

    summary: str
    tables: list[Table]
    charts: list[Chart]
    findings: list[Finding]


def assess(
    predictions: pd.DataFrame,
    trials: Trials,
    target: str,
    folds: list[Fold],
    cue: Cue | None,
    *,
    trained_on_classes: bool = False,
) -> Assessment:
    """Assess predictions with the columns `model`, `trial`, `subject`, `true` and `predicted`.

    `trials` are the ones that the folds' rows refer to, with the lengths that the models saw. Models that are
    `trained_on_classes` choose only among those of their own fold.
    """
    classes = np.unique(trials.labels(target))
    n_choices = choices(trials.labels(target), folds) if trained_on_classes else len(classes)
    overall = _accuracies(predictions, ["model"], n_choices)
    subjects = _accuracies(predictions, ["model", "subject"], len(classes))
    if predictions.drop_duplicates("trial")["true"].value_counts().nunique() == 1:
        overall, subjects = overall.drop(columns="balanced_pct"), subjects.drop(columns="balanced_pct")
    summary = " ".join(
        f"{row.model}: {row.accuracy_pct:.1f}% of {row.trials} trials right (chance {row.chance_pct:.1f}%)."
        for row in overall.head(3).itertuples()
    )
    return Assessment(
        summary if len(overall) <= 3 else f"{len(overall)} models on {overall['trials'].max()} trials.",
        [
            Table("accuracy", "Trial accuracy", overall, _CAPTION, headline=True),
            Table("subjects", "Trial accuracy by subject", subjects),
        ],
        [confusion_chart(predictions, classes, target)],
        check_design(trials, target, folds, cue_seconds(trials) * (cue == "keep")),
    )


def _accuracies(predictions: pd.DataFrame, keys: list[str], n_classes: float) -> pd.DataFrame:
    groups = predictions.groupby(keys, sort=False)
    return pd.DataFrame([dict(zip(keys, key, strict=True)) | accuracy_row(rows, n_classes) for key, rows in groups])
