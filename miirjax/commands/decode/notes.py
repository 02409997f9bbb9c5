"""What a run says about its methods: that another kind might do better, and where one used unlabelled test trials."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool

from miirjax.errors import listing
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.splits import Fold
from miirjax.methods.step import LEAST_TO_RECENTRE

_CLEAR_OF_CHANCE = 0.001


def near_chance(accuracy: pd.DataFrame) -> list[Finding]:
    """Point to the choice among methods if no model of the table `accuracy` is clearly above chance."""
    if (accuracy["p"] <= _CLEAR_OF_CHANCE).any():
        return []
    evidence = f"No model is clearly above chance: the lowest p over trials is {accuracy['p'].min():.2g}."
    remedy = (
        "The response may be of another kind than the method looks for. --method auto chooses among time-locked, "
        "spectral and covariance methods without seeing the test trials. Report this run too."
    )
    return [Finding("near-chance", evidence, remedy, "note")]


def trained_in_all(subjects: np.ndarray, folds: Sequence[Fold], recentres: Bool[np.ndarray, " fit"]) -> list[str]:
    """The subjects that every fit that recentres has trained on. The fits go through the folds, seed by seed."""
    seen = [set(map(str, subjects[fold.train])) for fold in itertools.compress(itertools.cycle(folds), recentres)]
    return sorted(set.intersection(*seen))


def untrained(subjects: np.ndarray, folds: Sequence[Fold], recentres: Bool[np.ndarray, " fit"]) -> set[str]:
    """The subjects that a fit that recentres has tested without training on them."""
    fits = itertools.compress(itertools.cycle(folds), recentres)
    return {str(name) for fold in fits for name in np.setdiff1d(subjects[fold.test], subjects[fold.train])}


def recentred(model: str, strangers: Iterable[str], subjects: np.ndarray) -> list[Finding]:
    """For those of the strangers who have enough trials for a mean of their own."""
    used = sorted(name for name in strangers if (subjects.astype(str) == name).sum() >= LEAST_TO_RECENTRE)
    if not used:
        return []
    evidence = (
        f"Where {model} met a subject that it had not trained on ({listing(used)}), it centred that subject's trials "
        "on their own mean. That uses the test trials, without their labels."
    )
    remedy = "Say so when you quote the accuracy. Decode with --set recentre=false to classify each trial on its own."
    return [Finding("recentred", evidence, remedy, "note")]
