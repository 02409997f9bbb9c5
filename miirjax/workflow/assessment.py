"""What every classifying run reports: accuracy against chance, confusions, and checks of the design."""

import dataclasses

import numpy as np
import pandas as pd

from miirjax.evaluation.accuracy import accuracy_row, choices, uneven
from miirjax.evaluation.confounds import check_design
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.foreign_channels import carrying_the_result
from miirjax.evaluation.splits import Fold
from miirjax.inputs.cutting import Cue, cue_seconds
from miirjax.report.comparison import accuracy_chart, confusion_chart
from miirjax.report.content import Chart, Table
from miirjax.trials import Trials
from miirjax.workflow.headline import headline

_CAPTION = (
    "Each trial counts once, however many folds or seeds tested it. Low and high bound the 95% interval over trials, "
    "which says nothing of other listeners or songs. A result must exceed the threshold, which guessing does at most "
    "one time in twenty (binomial test)."
)
_BALANCED = " The classes are uneven, so the interval, chance, threshold and p are those of the balanced accuracy."


@dataclasses.dataclass(frozen=True)
class Assessment:
    """The tables `accuracy`, `group` and `subjects`, the charts `accuracy` and `confusion`, and the findings."""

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
    balanced = uneven(predictions.drop_duplicates("trial")["true"].to_numpy())
    if not balanced and np.allclose(subjects["balanced_pct"], subjects["accuracy_pct"]):
        overall, subjects = overall.drop(columns="balanced_pct"), subjects.drop(columns="balanced_pct")
    first = headline(predictions, trials, target, folds, n_choices, trained_on_classes)
    group, caption = first.tables[0], _CAPTION + _BALANCED * ("balanced_pct" in overall)
    return Assessment(
        first.summary,
        [
            Table("accuracy", "Trial accuracy", overall, caption, headline=not group.headline),
            *first.tables,
            Table("subjects", "Trial accuracy by subject", subjects),
        ],
        [accuracy_chart(overall, group.frame, subjects), confusion_chart(predictions, classes, target)],
        first.findings
        + check_design(trials, target, folds, cue_seconds(trials) * (cue == "keep"))
        + carrying_the_result(trials, target, folds),
    )


def _accuracies(predictions: pd.DataFrame, keys: list[str], n_classes: float) -> pd.DataFrame:
    groups = predictions.groupby(keys, sort=False)
    return pd.DataFrame([dict(zip(keys, key, strict=True)) | accuracy_row(rows, n_classes) for key, rows in groups])
