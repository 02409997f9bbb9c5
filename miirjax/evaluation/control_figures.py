"""The figures of an audit's controls."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Shaped

from miirjax.evaluation.accuracy import class_weights, weighted_binomial
from miirjax.evaluation.group import Marks, Sample
from miirjax.evaluation.statistics import best_of_many_p, permutation_p


def permutation_row(
    right: Float[np.ndarray, "labeling trial"], true: Shaped[np.ndarray, "*labeling trial"]
) -> tuple[dict[str, Any], Float[np.ndarray, " labeling"]]:
    """The test's row, and the balanced accuracy of every labelling. The true one comes first."""
    weights = np.array([class_weights(labels) for labels in np.broadcast_to(true, right.shape)])
    scores = (100 * (weights * right).sum(axis=1)).round(10)
    row = {"trials": right.shape[1], "accuracy_pct": 100 * right[0].mean(), "balanced_pct": scores[0]}
    return row | {"chance_pct": scores[1:].mean(), "p": permutation_p(scores[0], scores[1:])}, scores


def corrected_for_models(scores: Mapping[str, Float[np.ndarray, " labeling"]]) -> dict[str, float]:
    """Each model's p from the same shuffles, allowing for the number of models."""
    return dict(zip(scores, best_of_many_p(np.transpose(list(scores.values()))), strict=True))


def alarm_figures(sample: Sample, right: Marks, chance: float, over_units: bool) -> dict[str, Any]:
    """The interval and p of a control that ought to score chance.

    An exact test of few listeners could never reach the level of an alarm, so none is made. Unless the labels belong
    to larger units, trials are counted, as the fewer that they are worth in cross-validation.
    """
    if over_units and sample.factors:
        _, low, high, p = sample.accuracy(right, chance, exact=False)
        over = sample.over
    else:
        low, high, _, p = weighted_binomial(right, sample.weights, chance, sample.coupling)
        over = "trials, allowing for shared training"
    return {"low_pct": 100 * low, "high_pct": 100 * high, "p": p, "note": f"Over {over}."}


def group_figures(sample: Sample, right: Marks, chance: float) -> dict[str, Any]:
    """A control's interval and p over listeners and songs, as far as there are enough of them."""
    found = sample.accuracy(right, chance)
    figures = {"low_pct": 100 * found.low, "high_pct": 100 * found.high, "p": found.p} if sample.factors else {}
    return figures | {"note": f"Over {sample.over}."}
