"""Inner folds: the validation trials that a model takes out of its own training side."""

from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Int

Codes = Int[np.ndarray, " trial"]


class TrainingFold(Protocol):
    """What the engine reads of an `evaluation.Fold`."""

    @property
    def group(self) -> str: ...
    @property
    def name(self) -> str: ...
    @property
    def train(self) -> Int[np.ndarray, " row"]: ...
    @property
    def test(self) -> Int[np.ndarray, " row"]: ...


class LabelledSide(NamedTuple):
    """A fold's training trials that have a label."""

    rows: Int[np.ndarray, " row"]
    labels: Int[np.ndarray, " row"]
    inner: Int[np.ndarray, " row"]


def labelled_side(
    fold: TrainingFold, labels: Codes, most: int, subjects: Codes | None, order: Codes | None = None
) -> LabelledSide:
    """The one rule for scripts and commands. Without `subjects` there is one, and without `order` it is the rows'."""
    rows = np.asarray(fold.train)
    rows = rows[labels[rows] >= 0]
    if not len(rows):
        return LabelledSide(rows, rows, rows)
    people = np.zeros_like(rows) if subjects is None else subjects[rows]
    ranks = rows if order is None else order[rows]
    return LabelledSide(rows, labels[rows], repetition_folds(labels[rows], people, ranks, most))


def repetition_folds(labels: Codes, subjects: Codes, order: np.ndarray, most: int) -> Codes:
    """Number the folds, from 0, that each hold out one repetition of every class in every subject.

    With more than `most` repetitions, neighbours in `order` share a fold. Where no subject repeats a class, the
    subjects are its repetitions.
    """
    sets = subjects * (labels.max() + 1) + labels
    if np.bincount(sets).max() == 1:
        sets = labels
        order = subjects
    sizes = np.bincount(sets)
    ranks = np.empty(len(sets), int)
    ranks[np.lexsort((order, sets))] = np.arange(len(sets)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return ranks * min(most, sizes.max()) // sizes[sets]
