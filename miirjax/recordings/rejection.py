"""Trials rejected by amplitude: how many of each class and subject, and whether the classes lose alike."""

import dataclasses
from collections.abc import Iterable

import pandas as pd

from miirjax.errors import listing

_ALPHA = 0.05
_LEAST_EXCESS_SHARE = 0.2
_LEAST_EXCESS_TRIALS = 3


@dataclasses.dataclass(frozen=True)
class Rejections:
    """Of the `trials` of one class and subject that were judged, how many were `rejected`."""

    subject: str
    stimulus: str
    trials: int
    rejected: int


def count_rejections(table: pd.DataFrame, rejected: Iterable[bool]) -> list[Rejections]:
    judged = table[["subject", "stimulus"]].astype(object).map(str).assign(rejected=list(rejected))
    groups = judged.groupby(["subject", "stimulus"], sort=False)["rejected"]
    return [Rejections(subject, stimulus, len(rows), int(rows.sum())) for (subject, stimulus), rows in groups]


def rejection_table(counts: Iterable[Rejections]) -> pd.DataFrame:
    """A row for each subject and class, summed over the recordings."""
    table = pd.DataFrame(map(dataclasses.asdict, counts))
    return table.groupby(["subject", "stimulus"], as_index=False).sum() if len(table) else table


def unequal_loss(counts: Iterable[Rejections]) -> str | None:
    """A caution if some class loses far more than the others, or surely more, over all subjects or within one."""
    if not len(table := rejection_table(counts)):
        return None
    pooled = _beside_the_rest(table.groupby("stimulus", as_index=False).sum().assign(subject=""))
    rows = pooled if table["subject"].nunique() == 1 else pd.concat([pooled, _beside_the_rest(table)])
    # Bonferroni's correction, with an equal part of alpha for the pooled classes and for the subjects'.
    is_pooled = rows["subject"] == ""
    n_tests = is_pooled.map(is_pooled.value_counts()) * is_pooled.nunique()
    excess = rows["rejected"] - rows["trials"] * rows["others_rejected"] / rows["others"]
    is_large = is_pooled & (excess >= _LEAST_EXCESS_TRIALS) & (excess >= _LEAST_EXCESS_SHARE * rows["trials"])
    unequal = rows[is_large | (rows["p"] * n_tests < _ALPHA)]
    if unequal.empty:
        return None
    losses = [
        f"{row.stimulus}{f' in {row.subject}' if row.subject else ''} loses {row.rejected} of {row.trials} trials "
        f"and the others {row.others_rejected} of {row.others}"
        for row in unequal.itertuples()
    ]
    return (
        f"The classes lose unequally to --reject: {listing(losses, 4)}. The artefacts may go with the class, and "
        "the smaller ones that remain can then be decoded. Remove them with --ica or --bad instead."
    )


def _beside_the_rest(table: pd.DataFrame) -> pd.DataFrame:
    """With the counts of the subject's other classes, and Fisher's one-sided p of losing more than they do."""
    from scipy import stats

    totals = table.groupby("subject")[["trials", "rejected"]].transform("sum")
    return table.assign(
        others=totals["trials"] - table["trials"],
        others_rejected=totals["rejected"] - table["rejected"],
        p=stats.hypergeom.sf(table["rejected"] - 1, totals["trials"], totals["rejected"], table["trials"]),
    )
