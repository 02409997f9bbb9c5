"""Accuracy from a table of predictions. A trial counts once, however many folds and seeds tested it."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.evaluation.splits import Fold
from miirjax.evaluation.statistics import binomial_interval, binomial_p, binomial_threshold


def per_trial(predictions: pd.DataFrame) -> pd.DataFrame:
    """Each trial's true class and the share of its predictions that are right."""
    marked = predictions.assign(correct=predictions["true"] == predictions["predicted"])
    return marked.groupby("trial").agg(true=("true", "first"), correct=("correct", "mean"))


def accuracy(predictions: pd.DataFrame) -> float:
    return float(per_trial(predictions)["correct"].mean())


def choices(labels: np.ndarray, folds: list[Fold]) -> float:
    """Among how many classes a guess is made. Subjects with models of their own may each have only some."""
    guess = np.full(len(labels), np.nan)
    for fold in folds:
        guess[fold.test] = 1 / len(pd.unique(labels[np.r_[fold.train, fold.test]]))
    return round(1 / float(np.nanmean(guess)), 9)


def class_weights(true: np.ndarray) -> Float[np.ndarray, " trial"]:
    """Weights that sum to 1 and give every class the same share: those of balanced accuracy."""
    codes = pd.factorize(true)[0]
    sizes = np.bincount(codes)
    return 1 / (len(sizes) * sizes[codes])


def uneven(true: np.ndarray) -> bool:
    return bool(np.ptp(class_weights(true)) > 0)


def chance_level(true: np.ndarray, n_choices: float) -> float:
    """The balanced accuracy of a guess that knows which classes are tested."""
    return 1 / min(n_choices, len(pd.unique(true)))


def weighted_binomial(
    right: Float[np.ndarray, " trial"], weights: Float[np.ndarray, " trial"], chance: float, spread: float = 1.0
) -> tuple[float, float, float, float]:
    """Low, high, threshold and p of a weighted accuracy, from as many equal trials as would vary as much.

    `spread` multiplies the variance.
    """
    count = max(int(1 / (spread * np.square(weights).sum()) + 1e-6), 1)
    correct = min(round(float(weights @ right) * count, 9), count)
    return *binomial_interval(correct, count), binomial_threshold(count, chance), binomial_p(correct, count, chance)


def scored(
    right: Float[np.ndarray, " trial"], true: np.ndarray, chance: float, units: np.ndarray | None = None
) -> dict[str, float]:
    """Plain and balanced accuracy. The interval, threshold and p are those of the balanced one.

    In those, the trials of one of the `units` count as a single trial.
    """
    weights = class_weights(true)
    codes = np.arange(len(right)) if units is None else pd.factorize(units)[0]
    unit_weights = np.bincount(codes, weights)
    low, high, threshold, p = weighted_binomial(
        np.bincount(codes, weights * right) / unit_weights, unit_weights, chance
    )
    return {
        "trials": len(right),
        "accuracy_pct": 100 * float(right.sum()) / len(right),
        "balanced_pct": round(100 * float(weights @ right), 10),
        "low_pct": 100 * low,
        "high_pct": 100 * high,
        "chance_pct": 100 * chance,
        "threshold_pct": 100 * threshold,
        "p": p,
    }


def accuracy_row(predictions: pd.DataFrame, n_classes: float, units: pd.Series | None = None) -> dict[str, float]:
    """`units` gives, by the table's index, the block or the like that each trial's label belongs to."""
    trials = per_trial(predictions)
    true = trials["true"].to_numpy()
    codes = None if units is None else units[trials.index].to_numpy()
    return scored(trials["correct"].to_numpy(), true, chance_level(true, n_classes), codes)


def confusion(predictions: pd.DataFrame, classes: np.ndarray) -> Float[np.ndarray, "true predicted"]:
    """The share of each true class's trials given to each class; NaN for a class that was never tested."""
    weights = 1 / predictions.groupby("trial")["trial"].transform("size").to_numpy()
    true, predicted = (pd.Index(classes).get_indexer(predictions[column]) for column in ("true", "predicted"))
    # The last row and column take what is no class, such as a candidate sound that nobody heard.
    counts = np.zeros((len(classes) + 1, len(classes) + 1))
    np.add.at(counts, (true, predicted), weights)
    totals = counts[:-1].sum(axis=1, keepdims=True)
    return counts[:-1, :-1] / np.where(totals > 0, totals, np.nan)
