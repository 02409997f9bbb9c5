"""Fit one method for every fold."""

import dataclasses
import hashlib
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import jax
import numpy as np
from jaxtyping import Array, Float, Int, PyTree, UInt32
from numpy.typing import ArrayLike

from miirjax.errors import InputError, listing
from miirjax.training import hosts
from miirjax.training.fleet import Fleet, LazyJobs
from miirjax.training.inner_folds import repetition_folds
from miirjax.training.numerics import standard_key
from miirjax.training.randomness import identity_key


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


def fit_folds(
    method: Any,
    signals: ArrayLike,
    labels: ArrayLike,
    folds: Sequence[TrainingFold],
    *,
    seed: int = 0,
    inner_folds: int = 5,
    devices: int | None = None,
    in_flight: int | None = None,
) -> PyTree:
    """Fit a method on each fold's training trials, on every device, with one compiled program.

    `fit` is given nothing but training trials. Smaller folds are filled up with copies of theirs, labelled -1.

    Args:
        method: A `methods.Method`.
        signals: (trial, channel, time), or any other shape with a row for each trial.
        labels: (trial,) classes from 0, as from `evaluation.encode_classes`. A trial labelled -1 is left out.
        folds: From `evaluation.make_folds`, or your own `evaluation.Fold`s.
        seed: With a fold's group and name it fixes the fold's key, whatever other folds there are.
        inner_folds: Each class's training trials are divided into at most this many consecutive parts.
        devices: How many devices to use; by default all.
        in_flight: Models that each device trains at once.

    Returns:
        The states as NumPy arrays, with one fold along the first axis of each.

    Example:
        >>> folds = [evaluation.Fold("S1", "late", train=np.arange(10), test=np.arange(10, 20))]
        >>> method = methods.shipped("template", 2, sfreq=64)
        >>> states = training.fit_folds(method, signals, labels, folds)
        >>> method.apply(jax.tree.map(lambda leaf: leaf[0], states), signals[folds[0].test]).shape
        (10, 2)
    """
    data, codes = np.asarray(signals, np.float32), np.asarray(labels)
    if not callable(getattr(method, "fit", None)) or inner_folds < 2 or not len(folds):
        raise InputError("fit_folds needs a methods.Method, at least one fold, and inner_folds of at least 2.")
    if codes.shape != data.shape[:1] or codes.dtype.kind not in "iub" or codes.min() < -1:
        raise InputError(
            f"labels must be {len(data)} whole numbers from 0, one for each trial, not {codes.dtype} of shape "
            f"{codes.shape}. evaluation.encode_classes makes them."
        )
    codes = codes.astype(np.int32)
    trained = [_training_rows(fold, codes) for fold in folds]
    if broken := [row for row in np.unique(np.concatenate(trained)) if not np.isfinite(data[row]).all()]:
        raise InputError(f"Trials {listing(broken)} have NaN or infinite samples. Repair them, or label them -1.")
    size = max(map(len, trained))

    def job(number: int) -> tuple:
        rows = trained[number]
        inner = repetition_folds(codes[rows], np.zeros_like(rows), rows, inner_folds)
        padded = (np.pad(part, (0, size - len(rows)), constant_values=-1) for part in (codes[rows], inner))
        return fold_key(seed, folds[number]), *(part.astype(np.int32) for part in (np.resize(rows, size), *padded))

    if jax.process_count() > 1 and (hosts.joined() or devices != 1):
        keys = [fold_key(0, fold) for fold in folds]
        hosts.require_same(
            {"the signals' hash": _digest(data), "the labels' hash": _digest(codes)}
            | {"the folds' hash": _digest(*trained, *keys), "seed": str(seed), "inner_folds": str(inner_folds)}
            | {"devices": str(devices), "in_flight": str(in_flight)}
        )
    fleet = Fleet(in_flight=in_flight, devices=devices)
    return fleet.map(_FitRows(method.fit), data, LazyJobs(len(folds), job), stage="folds", label="Fitting folds")


def fold_key(seed: int, fold: TrainingFold) -> UInt32[np.ndarray, " 2"]:
    return identity_key("decode", seed, fold.group, fold.name)


@dataclasses.dataclass(frozen=True)
class _FitRows:
    fit: Callable[..., PyTree]

    def __call__(self, signals: Float[Array, "trial ..."], job: tuple) -> PyTree:
        key, rows, labels, inner = job
        return self.fit(standard_key(key), signals[rows], labels, inner)


def _digest(*arrays: np.ndarray) -> str:
    digest = hashlib.sha256(repr([array.shape for array in arrays]).encode())
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:12]


def _training_rows(fold: TrainingFold, labels: Int[np.ndarray, " trial"]) -> Int[np.ndarray, " row"]:
    rows, place = np.asarray(fold.train), f"Fold '{fold.name}' of {fold.group}"
    # JAX would silently read the nearest row instead of one that does not exist.
    if rows.dtype.kind not in "iu" or not ((rows >= 0) & (rows < len(labels))).all():
        raise InputError(f"{place} must list rows from 0 to {len(labels) - 1}. Make the folds from these same trials.")
    if np.isin(fold.test, rows).any():
        raise InputError(f"{place} tests trials that it trains on. Methods take whole trials: use leave-out:COLUMN.")
    if not (labels[rows] >= 0).any():
        raise InputError(f"{place} has no labelled trial to train on.")
    return rows[labels[rows] >= 0]
