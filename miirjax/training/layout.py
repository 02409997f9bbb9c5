"""Trials arranged for the devices: (subject, slot), so that every fit of a run has the same shapes."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree, Shaped, UInt32

from miirjax.training.folds import fold_key
from miirjax.training.inner_folds import Codes, TrainingFold, labelled_side


class FoldJob(NamedTuple):
    """One fit on a group's trials.

    Attributes:
        labels: For each of the group's slots, and -1 unless it trains. So is `inner`.
        traced: The settings that enter the program as numbers.
        plan: What the method worked out on the host, as keywords of its `fit`.
        weights: For a classifier, those of the features before it.
        answers: For a classifier, the class of the target that each of its own classes stands for.
    """

    key: UInt32[np.ndarray, " 2"]
    group: np.int32
    labels: Int[np.ndarray, " slot"]
    inner: Int[np.ndarray, " slot"]
    traced: dict[str, Any] | None = None
    plan: dict[str, Any] | None = None
    weights: PyTree = None
    answers: Int[np.ndarray, " class"] | None = None


@dataclasses.dataclass(frozen=True)
class Layout:
    """Where each trial sits.

    Attributes:
        rows: The trial in each place, or -1. A group is what one model sees: a subject, or all of them.
        order: Each trial's place in its subject's recording.
    """

    rows: Int[np.ndarray, "group subject slot"]
    subjects: Codes
    order: Codes

    @staticmethod
    def of(subjects: Codes, order: Codes, folds: Sequence[TrainingFold]) -> "Layout":
        counts = np.bincount(subjects)
        rows = np.full((len(counts), counts.max()), -1)
        rows[np.arange(counts.max()) < counts[:, None]] = np.argsort(subjects, kind="stable")
        pooled = any(np.ptp(subjects[np.r_[fold.train, fold.test]]) for fold in folds)
        return Layout(rows[None] if pooled else rows[:, None], subjects, order)

    def arranged(
        self, signals: Float[np.ndarray, "trial channel time"]
    ) -> Float[np.ndarray, "group slot channel time"]:
        """Signals by group. Empty slots repeat the last trial; no job trains on them."""
        rows = self.rows.reshape(len(self.rows), -1)
        in_place = np.array_equal(rows.ravel(), np.arange(len(signals)))
        return signals.reshape(*rows.shape, *signals.shape[1:]) if in_place else signals[rows]

    def group(self, fold: TrainingFold) -> int:
        return int(self.subjects[fold.train[0]]) if len(self.rows) > 1 else 0

    def slots(self, fold: TrainingFold, rows: Codes) -> Codes:
        """The places of some of a fold's trials within its group."""
        places = self.rows[self.group(fold)].ravel()
        by_row = places.argsort()
        return by_row[np.searchsorted(places, rows, sorter=by_row)]

    def job(self, fold: TrainingFold, labels: Codes, inner_folds: int, seed: int = 0) -> FoldJob:
        """Only the labels of the training trials go in. Those that are -1 stay out of the fit."""
        side = labelled_side(fold, labels, inner_folds, self.subjects, self.order)
        slots = self.slots(fold, side.rows)

        def placed(values: Codes) -> Int[np.ndarray, " slot"]:
            by_slot = np.full(self.rows[0].size, -1, np.int32)
            by_slot[slots] = values
            return by_slot

        return FoldJob(fold_key(seed, fold), np.int32(self.group(fold)), placed(side.labels), placed(side.inner))


def of_group(shared: Shaped[Array, "group ..."], job: FoldJob) -> Shaped[Array, "..."]:
    """A job's part of a shared array. With one group nothing is copied, however many models are in flight."""
    return shared[0] if len(shared) == 1 else jax.lax.dynamic_index_in_dim(shared, job.group, keepdims=False)


def training_only(signals: Float[Array, "slot ..."], labels: Int[Array, " slot"]) -> Float[Array, "slot ..."]:
    """Copies of training trials in the place of all others, for code that we cannot vouch for."""
    slots = jnp.arange(len(labels))
    trains = labels >= 0
    copies = jnp.flatnonzero(trains, size=len(labels))[slots % trains.sum().clip(1)]
    return jnp.asarray(signals)[jnp.where(trains, slots, copies)]
