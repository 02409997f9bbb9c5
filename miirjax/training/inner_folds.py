"""Inner folds: the validation trials that a model takes out of its own training side."""

import numpy as np
from jaxtyping import Int

Codes = Int[np.ndarray, " trial"]


def repetition_folds(labels: Codes, subjects: Codes, order: np.ndarray, most: int) -> Codes:
    """Number the folds, from 0, that each hold out one repetition of every class in every subject.

    With more than `most` repetitions, neighbours in `order` share a fold. Where no subject repeats a class, the
    subjects are its repetitions.
    """
    sets = subjects * (labels.max() + 1) + labels
    if np.bincount(sets).max() == 1:
        sets, order = labels, subjects
    sizes = np.bincount(sets)
    ranks = np.empty(len(sets), int)
    ranks[np.lexsort((order, sets))] = np.arange(len(sets)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return ranks * min(most, sizes.max()) // sizes[sets]
