"""The 2 × 2 confusion matrices of every pair of classes, as one figure."""

import itertools

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.report.content import Chart, Heatmap

_CAPTION = (
    "A 2 × 2 matrix for each pair. Its rows are the true class and its columns the predicted one, the pair's first "
    "class before its second. So a pair that is told apart is bright at the top left and the bottom right."
)


def pair_confusion_chart(answers: pd.DataFrame, classes: np.ndarray, target: str) -> Chart:
    """From predictions whose `labeling` is the number of a pair, and whose classes are 0 and 1."""
    panels = [
        Heatmap(
            title=str(model),
            values=_blocks(rows, len(classes)),
            rows=_names(classes[:-1]),
            columns=_names(classes[1:]),
            x_label=f"The pair's second {target}",
            y_label=f"The pair's first {target}",
            colour_label="Trials of the true class (%)",
            limits=(0, 100),
        )
        for model, rows in answers.groupby("model", sort=False)
    ]
    return Chart("pair-confusions", "Confusion within each pair", panels, _CAPTION, columns=2)


def _names(classes: np.ndarray) -> list[str]:
    """Both lines of a matrix are named, so that one name is left where the axis is crowded."""
    return [label for name in classes for label in (str(name), str(name), "")][:-1]


def _blocks(answers: pd.DataFrame, n_classes: int) -> Float[np.ndarray, "row column"]:
    """The matrices above the diagonal, with an empty line between neighbours."""
    pairs = list(itertools.combinations(range(n_classes), 2))
    counts = np.zeros((len(pairs), 2, 2))
    np.add.at(counts, tuple(answers[column].to_numpy(int) for column in ("labeling", "true", "predicted")), 1)
    totals = counts.sum(axis=2, keepdims=True)
    values = np.full((3 * n_classes - 4,) * 2, np.nan)
    for (first, second), shares in zip(pairs, 100 * counts / np.where(totals > 0, totals, np.nan), strict=True):
        values[3 * first : 3 * first + 2, 3 * second - 3 : 3 * second - 1] = shares
    return values
