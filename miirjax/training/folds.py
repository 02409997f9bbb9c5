"""Trials arranged for the devices: (subject, slot), so that every fit of a run has the same shapes."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int, Shaped

from miirjax.commands.decode.design import subject_codes
from miirjax.evaluation.design import recording_ranks
from miirjax.evaluation.splits import Fold
from miirjax.training.inner_folds import Codes, repetition_folds
from miirjax.trials import Trials

Job = dict[str, Any]
"""One fit: its `group`, and for each of the group's slots its `labels` and `inner` fold, both -1 unless it trains."""


@dataclasses.dataclass(frozen=True)
class Layout:
    """Where each trial sits.

    Attributes:
        rows: The trial in each place, or -1. A group is what one model sees: a subject, or all of them.
    """

    rows: Int[np.ndarray, "group subject slot"]
    subjects: Codes
    order: Codes

    @staticmethod
    def of(trials: Trials, folds: Sequence[Fold]) -> "Layout":
        subjects = subject_codes(trials)
        counts = np.bincount(subjects)
        rows = np.full((len(counts), counts.max()), -1)
        rows[np.arange(counts.max()) < counts[:, None]] = np.argsort(subjects, kind="stable")
        pooled = any(np.ptp(subjects[np.r_[fold.train, fold.test]]) for fold in folds)
        return Layout(rows[None] if pooled else rows[:, None], subjects, recording_ranks(trials))

    def arranged(
        self, signals: Float[np.ndarray, "trial channel time"]
    ) -> Float[np.ndarray, "group slot channel time"]:
        """Signals by group. Empty slots repeat the last trial; no job trains on them."""
        rows = self.rows.reshape(len(self.rows), -1)
        in_place = np.array_equal(rows.ravel(), np.arange(len(signals)))
        return signals.reshape(*rows.shape, *signals.shape[1:]) if in_place else signals[rows]

    def group(self, fold: Fold) -> int:
        return int(self.subjects[fold.train[0]]) if len(self.rows) > 1 else 0

    def slots(self, fold: Fold, rows: Codes) -> Codes:
        """The places of some of a fold's trials within its group."""
        places = self.rows[self.group(fold)].ravel()
        by_row = places.argsort()
        return by_row[np.searchsorted(places, rows, sorter=by_row)]

    def job(self, fold: Fold, labels: Codes, inner_folds: int) -> Job:
        """Only the labels of the training trials go in. Those that are -1 stay out of the fit."""
        train = fold.train[labels[fold.train] >= 0]
        placed = np.full((2, self.rows[0].size), -1, np.int32)
        if len(train):
            inner = repetition_folds(labels[train], self.subjects[train], self.order[train], inner_folds)
            placed[:, self.slots(fold, train)] = labels[train], inner
        return {"group": np.int32(self.group(fold)), "labels": placed[0], "inner": placed[1]}


def of_group(shared: Shaped[Array, "group ..."], job: Job) -> Shaped[Array, "..."]:
    """A job's part of a shared array. With one group nothing is copied, however many models are in flight."""
    return shared[0] if len(shared) == 1 else jax.lax.dynamic_index_in_dim(shared, job["group"], keepdims=False)
