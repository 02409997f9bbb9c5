"""The figures of an audit's controls."""

from typing import Any

import numpy as np
from jaxtyping import Float, Shaped

from miirjax.evaluation.accuracy import class_weights
from miirjax.evaluation.group import Marks, Sample
from miirjax.evaluation.statistics import permutation_p


def permutation_row(
    right: Float[np.ndarray, "labeling trial"], true: Shaped[np.ndarray, "*labeling trial"]
) -> tuple[dict[str, Any], Float[np.ndarray, " labeling"]]:
    """The test's row, and the balanced accuracy of every labelling. The true one comes first."""
    weights = np.array([class_weights(labels) for labels in np.broadcast_to(true, right.shape)])
    scores = (100 * (weights * right).sum(axis=1)).round(10)
    row = {"trials": right.shape[1], "accuracy_pct": 100 * right[0].mean(), "balanced_pct": scores[0]}
    return row | {"chance_pct": scores[1:].mean(), "p": permutation_p(scores[0], scores[1:])}, scores


def group_figures(sample: Sample, right: Marks, chance: float) -> dict[str, float]:
    """A control's interval and p over listeners and songs, as far as there are enough of them."""
    found = sample.accuracy(right, chance)
    return {"low_pct": 100 * found.low, "high_pct": 100 * found.high, "p": found.p} if sample.factors else {}
