"""Similarity constraints: within a subject, an anchor is more like a second trial than like a third."""

import numpy as np
from jaxtyping import Bool, Float, Int

from miirjax.training.folds import Job

# Even "all triplets" has a limit, since their number grows with the cube of a subject's trials.
_MOST_TRIPLETS = 1_000_000
_MOST_FOR_VALIDATION = 100_000


class Triplets:
    """All triplets that a table of likeness implies, numbered without being listed.

    Args:
        likeness: How alike two classes are. The identity matrix gives the constraints of plain labels.
        anchors: The trials that may come first.
        partners: The trials that may come second or third.
    """

    def __init__(
        self,
        labels: Int[np.ndarray, "subject slot"],
        likeness: Float[np.ndarray, "class class"],
        anchors: Bool[np.ndarray, "subject slot"],
        partners: Bool[np.ndarray, "subject slot"],
    ) -> None:
        slots = labels.shape[1]
        allowed = anchors[..., None] & partners[:, None] & ~np.eye(slots, dtype=bool)
        values = np.where(allowed, likeness[labels[..., None], labels[:, None]], np.inf).reshape(-1, slots)
        self._least_first = values.argsort(axis=1, kind="stable")
        less_alike = np.array([np.searchsorted(np.sort(row), row) for row in values])
        self._ends = np.cumsum(less_alike * allowed.reshape(-1, slots))
        self.count = int(self._ends[-1])

    def take(self, numbers: Int[np.ndarray, " triplet"]) -> Int[np.ndarray, "triplet 3"]:
        """Each triplet's anchor, counted through all subjects' slots, and the slots of its other two trials."""
        pairs = np.searchsorted(self._ends, numbers, side="right")
        anchors, second = np.divmod(pairs, self._least_first.shape[1])
        third = self._least_first[anchors, self._ends[pairs] - 1 - numbers]
        return np.stack([anchors, second, third], axis=1).astype(np.int32)

    def draw(self, count: int, capacity: int, rng: np.random.Generator) -> Int[np.ndarray, "capacity 3"]:
        """`count` triplets followed by zeros. None comes a second time before all have come once."""
        drawn = np.zeros((capacity, 3), np.int32)
        if self.count:
            drawn[:count] = self.take(np.resize(rng.choice(self.count, min(count, self.count), replace=False), count))
        return drawn


def inner_triplets(job: Job, likeness: np.ndarray, n_subjects: int, n_inner: int) -> list[tuple[Triplets, Triplets]]:
    """Each inner fold's training and validation triplets. Only the anchor of a validation triplet is held out."""
    labels, inner = (job[name].reshape(n_subjects, -1) for name in ("labels", "inner"))
    sides = [((inner >= 0) & (inner != fold), inner == fold) for fold in range(n_inner)]
    return [
        (Triplets(labels, likeness, kept, kept), Triplets(labels, likeness, out, inner >= 0)) for kept, out in sides
    ]


def triplet_counts(folds: list[tuple[Triplets, Triplets]], per_epoch: int | None) -> Int[np.ndarray, "inner 2"]:
    """How many triplets each inner fold trains and validates on."""
    available = np.array([[train.count, held_out.count] for train, held_out in folds])
    counts = available.clip(0, [per_epoch or _MOST_TRIPLETS, per_epoch or _MOST_FOR_VALIDATION])
    counts[:, 0] = per_epoch or counts[:, 0]
    return (counts * available.all(axis=1, keepdims=True)).astype(np.int32)


def drawn_triplets(
    folds: list[tuple[Triplets, Triplets]], per_epoch: int | None, capacities: tuple[int, int], key: np.ndarray
) -> Job:
    """The part of an encoder's job that holds its constraints."""
    counts, rng = triplet_counts(folds, per_epoch), np.random.default_rng(key)
    drawn = [
        [side.draw(count, size, rng) for side, count, size in zip(sides, row, capacities, strict=True)]
        for sides, row in zip(folds, counts, strict=True)
    ]
    return {"triplets": tuple(np.stack(side) for side in zip(*drawn, strict=True)), "counts": counts}
