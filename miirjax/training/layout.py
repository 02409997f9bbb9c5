"""Trials arranged for the devices: (subject, slot), so that every fit of a run has the same shapes."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Shaped

from miirjax.training.folds import TrainingFold
from miirjax.training.inner_folds import Codes, repetition_folds

FoldJob = dict[str, Any]
"""One fit: its `group`, and for each of the group's slots its `labels` and `inner` fold, both -1 unless it trains."""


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

    def job(self, fold: TrainingFold, labels: Codes, inner_folds: int) -> FoldJob:
        """Only the labels of the training trials go in. Those that are -1 stay out of the fit."""
        train = fold.train[labels[fold.train] >= 0]
        placed = np.full((2, self.rows[0].size), -1, np.int32)
        if len(train):
            inner = repetition_folds(labels[train], self.subjects[train], self.order[train], inner_folds)
            placed[:, self.slots(fold, train)] = labels[train], inner
        return {"group": np.int32(self.group(fold)), "labels": placed[0], "inner": placed[1]}


def of_group(shared: Shaped[Array, "group ..."], job: FoldJob) -> Shaped[Array, "..."]:
    """A job's part of a shared array. With one group nothing is copied, however many models are in flight."""
    return shared[0] if len(shared) == 1 else jax.lax.dynamic_index_in_dim(shared, job["group"], keepdims=False)


def training_only(signals: Float[Array, "slot ..."], labels: Int[Array, " slot"]) -> Float[Array, "slot ..."]:
    """Copies of training trials in the place of all others, for code that we cannot vouch for."""
    slots, trains = jnp.arange(len(labels)), labels >= 0
    copies = jnp.flatnonzero(trains, size=len(labels))[slots % trains.sum().clip(1)]
    return jnp.asarray(signals)[jnp.where(trains, slots, copies)]
