"""Measures of ranked candidates: top-1, top-3, reciprocal rank, and accuracy with trials pooled."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from miirjax.evaluation.accuracy import class_weights, scored, uneven, weighted_binomial
from miirjax.evaluation.aggregation import true_rank
from miirjax.evaluation.splits import Rows

Scores = Float[np.ndarray, "trial candidate"]
Positions = Int[np.ndarray, " trial"]

DRAWS = 200
_POOL_SIZES = (1, 2, 3, 5, 10, 15, 25, 50, 100)


def top_accuracies(scores: Scores, true: Positions) -> pd.DataFrame:
    """Top-1 and, with over three candidates, top-3; each with its interval, chance and threshold."""
    ranks, heard = true_rank(scores, true), len(set(true))
    tops = (1, 3) if scores.shape[1] > 3 else (1,)
    frame = pd.DataFrame([{"top": top} | scored(1.0 * (ranks <= top), true, min(top / heard, 1.0)) for top in tops])
    return frame if uneven(true) else frame.drop(columns="balanced_pct")


def rank_means(scores: Scores, true: Positions) -> dict[str, float]:
    """The mean reciprocal rank with its chance, and the mean score of the true candidate and of the others."""
    shares, heard = _shares(true), scores[np.arange(len(true)), true]
    return {
        "reciprocal_rank": (1 / true_rank(scores, true)).mean(),
        "chance": (shares / np.arange(1, len(shares) + 1)).sum(),
        "r_heard": heard.mean(),
        "r_others": (scores.sum(axis=1) - heard).mean() / (scores.shape[1] - 1),
    }


def pooled_accuracies(scores: Scores, true: Positions, subjects: np.ndarray, seed: int) -> pd.DataFrame:
    """Balanced top-1 when the scores of disjoint sets of trials of one stimulus are summed, for growing sets."""
    rng, table = np.random.default_rng(seed), pd.DataFrame({"true": true, "subject": subjects})
    pools = {"one listener": ["true", "subject"]} | ({"any listeners": ["true"]} if len(set(subjects)) > 1 else {})
    rows = []
    for name, keys in pools.items():
        groups = list(table.groupby(keys).indices.values())
        # Sizes that leave stimuli out would change what chance is.
        most = min(max(len(group) for group in groups if true[group[0]] == label) for label in set(true))
        for size in sorted({size for size in _POOL_SIZES if size < most} | {most}):
            sets = np.concatenate([_draw(group, size, rng) for group in groups], axis=1)
            right = np.mean([scores[draw].sum(axis=1).argmax(axis=1) == true[draw[:, 0]] for draw in sets], axis=0)
            weights = class_weights(true[sets[0, :, 0]])
            low, high, *_ = weighted_binomial(right, weights, 1 / len(set(true)))
            rows.append((name, size, sets.shape[1], round(100 * weights @ right, 10), 100 * low, 100 * high))
    return pd.DataFrame(rows, columns=["pooled_from", "trials", "sets", "accuracy_pct", "low_pct", "high_pct"])


def _draw(rows: Rows, size: int, rng: np.random.Generator) -> Int[np.ndarray, "draw set size"]:
    count = len(rows) // size
    return rng.permuted(np.tile(rows, (DRAWS, 1)), axis=1)[:, : count * size].reshape(DRAWS, count, size)


def _shares(true: Positions) -> Float[np.ndarray, " stimulus"]:
    """From the commonest stimulus down: the order that a guess does best with."""
    return np.sort(np.unique(true, return_counts=True)[1])[::-1] / len(true)
