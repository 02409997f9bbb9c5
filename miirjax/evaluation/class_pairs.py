"""The two-class problems within a problem of many classes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from miirjax.evaluation.splits import Fold


class ClassPairs(NamedTuple):
    """`labelings` are 0 and 1 for a pair's classes, and -1 for the others. `counted` marks the answers that count."""

    labelings: Int[np.ndarray, "pair trial"]
    counted: Bool[np.ndarray, "pair trial"]


def class_pairs(codes: Int[np.ndarray, " trial"], folds: Sequence[Fold]) -> ClassPairs:
    first, second = np.triu_indices(codes.max() + 1, 1)
    labelings = np.select([codes == first[:, None], codes == second[:, None]], [0, 1], -1)
    # A fit that trained on only one class of a pair, as in a subject who lacks the other, says nothing about it.
    counted = labelings >= 0
    for fold in folds:
        for side in (0, 1):
            counted[:, fold.test] &= (labelings[:, fold.train] == side).any(axis=1, keepdims=True)
    return ClassPairs(labelings, counted)
