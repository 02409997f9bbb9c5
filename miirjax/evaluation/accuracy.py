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


def accuracy_row(predictions: pd.DataFrame, n_classes: float) -> dict[str, float]:
    """Accuracy with its interval, chance and thresholds. Chance is what always naming the commonest class scores."""
    trials = per_trial(predictions)
    count, correct = len(trials), float(trials["correct"].sum())
    chance = max(1 / n_classes, float(trials["true"].value_counts().max()) / count)
    low, high = binomial_interval(correct, count)
    return {
        "trials": count,
        "accuracy_pct": 100 * correct / count,
        "low_pct": 100 * low,
        "high_pct": 100 * high,
        "balanced_pct": 100 * float(trials.groupby("true")["correct"].mean().mean()),
        "chance_pct": 100 * chance,
        "threshold_pct": 100 * binomial_threshold(count, chance, 0.05),
        "p": binomial_p(correct, count, chance),
    }


def confusion(predictions: pd.DataFrame, classes: np.ndarray) -> Float[np.ndarray, "true predicted"]:
    """The share of each true class's trials given to each class; NaN for a class that was never tested."""
    weights = 1 / predictions.groupby("trial")["trial"].transform("size").to_numpy()
    true, predicted = (pd.Index(classes).get_indexer(predictions[column]) for column in ("true", "predicted"))
    # The last row and column take what is no class, such as a candidate sound that nobody heard.
    counts = np.zeros((len(classes) + 1, len(classes) + 1))
    np.add.at(counts, (true, predicted), weights)
    totals = counts[:-1].sum(axis=1, keepdims=True)
    return counts[:-1, :-1] / np.where(totals > 0, totals, np.nan)
