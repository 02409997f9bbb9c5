"""What every classifying run reports: accuracy against chance, confusions, and checks of the design."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from miirjax.evaluation.accuracy import accuracy_row, choices, uneven
from miirjax.evaluation.confounds import check_labels, check_windows
from miirjax.evaluation.design import Design
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.foreign_channels import carrying_the_result
from miirjax.evaluation.sharing import shared_by, trained_units
from miirjax.evaluation.splits import Fold
from miirjax.inputs.cutting import Cue, cue_seconds
from miirjax.report.comparison import accuracy_chart, confusion_chart
from miirjax.report.content import Chart, Table, Verdict
from miirjax.trials import Trials
from miirjax.workflow.headline import Claim, headline, held_out_text

_CAPTION = (
    "Each trial counts once, however many folds or seeds tested it. Low and high bound the 95% interval over trials, "
    "which says nothing of other listeners or songs. A result must exceed the threshold, which guessing does at most "
    "one time in twenty (binomial test)."
)
_BALANCED = " The classes are uneven, so the interval, chance, threshold and p are those of the balanced accuracy."


@dataclasses.dataclass(frozen=True)
class Assessment:
    """The tables `accuracy`, `group` and `subjects`, the charts `accuracy` and `confusion`, and the findings.

    Attributes:
        record: What `predict` must know of the design.
    """

    verdicts: list[Verdict]
    summary: str
    tables: list[Table]
    charts: list[Chart]
    findings: list[Finding]
    record: dict[str, Any]


def assess(
    predictions: pd.DataFrame,
    trials: Trials,
    design: Design,
    folds: list[Fold],
    cue: Cue | None,
    known: Sequence[Finding] = (),
) -> Assessment:
    """Assess predictions with the columns `model`, `trial`, `subject`, `true` and `predicted`.

    Args:
        trials: The ones that the rows of the folds and the design refer to, with the lengths that the models saw.
        known: Findings of the command's own that bear on the verdict.
    """
    labels = trials.labels(design.target)
    classes = np.unique(labels)
    sharing = shared_by(folds, design)
    findings = [
        *([] if design.by_audio else check_labels(design, sharing)),
        *check_windows(design, trials.lengths / trials.sfreq, cue_seconds(trials) * (cue == "keep")),
        *carrying_the_result(trials, design.target, folds),
        *known,
    ]
    # Models that are trained on classes choose only among those of their own fold.
    n_choices = len(classes) if design.by_audio else choices(labels, folds)
    first = headline(predictions, Claim(design, sharing, trials.table.index, findings, held_out_text(folds)), n_choices)

    units, counted = counted_units(design, trials.table.index)
    overall = _accuracies(predictions, ["model"], n_choices, units)
    subjects = _accuracies(predictions, ["model", "subject"], len(classes), units)
    caption = _CAPTION + counted
    balanced = uneven(predictions.drop_duplicates("trial")["true"].to_numpy())
    if balanced or not np.allclose(subjects["balanced_pct"], subjects["accuracy_pct"]):
        caption += _BALANCED
    else:
        overall = overall.drop(columns="balanced_pct")
        subjects = subjects.drop(columns="balanced_pct")
    group = first.tables[0]
    return Assessment(
        first.verdicts,
        first.summary,
        [
            Table("accuracy", "Trial accuracy", overall, caption),
            *first.tables,
            Table("subjects", "Trial accuracy by subject", subjects, counted.strip()),
        ],
        [accuracy_chart(group.frame, subjects), confusion_chart(predictions, classes, design.target)],
        first.findings,
        {"trained_units": trained_units(design, trials.table, folds)},
    )


def counted_units(design: Design, index: pd.Index) -> tuple[pd.Series | None, str]:
    """Each trial's listener or stretch, if its label belongs to one, and the words for a caption."""
    by_listener = design.by_listener and design.target != "subject"
    units = design.listeners if by_listener else design.labelled_stretches
    if units is None:
        return None, ""
    words = f" The labels belong to {units.plural}, so in the interval, threshold and p each counts as one trial."
    return pd.Series(units.codes, index), words


def _accuracies(predictions: pd.DataFrame, keys: list[str], n_classes: float, units: pd.Series | None) -> pd.DataFrame:
    groups = predictions.groupby(keys, sort=False)
    rows = [dict(zip(keys, key, strict=True)) | accuracy_row(own, n_classes, units) for key, own in groups]
    return pd.DataFrame(rows)
