"""What the estimators share: checking arrays, and fitting a shipped method on every trial."""

import dataclasses
from typing import Any, Literal

import flax.linen as nn
import jax
import numpy as np
from jaxtyping import Float, Int, PyTree
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted, column_or_1d, validate_data

from miirjax.errors import InputError
from miirjax.evaluation.splits import POOLED, Fold
from miirjax.methods.own_code import NO_OWN_CODE, OwnCode, require_encoder
from miirjax.methods.registry import default_settings, find_step, settings_grid
from miirjax.methods.stages import Stages, Task, one_fit
from miirjax.methods.step import Context, Design
from miirjax.training.fleet import Fleet
from miirjax.training.layout import Layout
from miirjax.training.numerics import standard_numerics

Epochs = Float[np.ndarray, "trial channel time"]


@dataclasses.dataclass(frozen=True)
class Applied:
    """A step's `apply`, in a form that can be pickled."""

    kind: Literal["features", "classifiers"]
    name: str
    settings: Any
    context: Context

    @standard_numerics()
    def __call__(self, state: PyTree, signals: Epochs) -> np.ndarray:
        return np.array(_apply(self, state, signals.astype(np.float32)))


@jax.jit(static_argnums=0)
def _apply(step: Applied, state: PyTree, signals: jax.Array) -> jax.Array:
    return find_step(step.kind, step.name).build(step.settings, step.context).apply(state, signals)


class EpochEstimator(BaseEstimator):
    """Takes (trial, channel, time), or (trial, time) for one channel."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _epochs(self, X: ArrayLike, *, fitting: bool) -> Epochs:
        if not fitting:
            check_is_fitted(self)
        array = validate_data(self, X, reset=fitting, allow_nd=True, dtype=(np.float32, np.float64))
        if array.ndim > 3:
            raise InputError(f"X must have the shape (trial, channel, time), not {array.shape}.")
        return array.reshape(len(array), -1, array.shape[-1])


def class_codes(y: ArrayLike | None, signals: Epochs) -> tuple[np.ndarray, Int[np.ndarray, " trial"]]:
    """The sorted classes, and each trial's position among them."""
    if y is None:
        raise InputError("This estimator requires y to be passed, but the target y is None.")
    check_classification_targets(labels := column_or_1d(check_array(y, ensure_2d=False, dtype=None), warn=True))
    check_consistent_length(signals, labels)
    classes, codes = np.unique(labels, return_inverse=True)
    if len(classes) < 2:
        raise InputError(f"y has one class only ({classes[0]}), so there is nothing to learn.")
    return classes, codes.astype(np.int32)


@standard_numerics()
def fit_step(
    kind: Literal["features", "classifiers"],
    name: str,
    settings: dict[str, Any],
    signals: Epochs,
    labelled: tuple[np.ndarray, Int[np.ndarray, " trial"]],
    seed: int = 0,
    subjects: ArrayLike | None = None,
    module: nn.Module | None = None,
) -> tuple[Applied, PyTree]:
    """Fit a shipped step on every trial. Its settings in seconds count samples."""
    step, rows, own = find_step(kind, name), np.arange(len(signals)), OwnCode(module) if module else NO_OWN_CODE
    chosen = step.own_settings(settings_grid(default_settings("default"), settings)[0])
    if subjects is not None:
        check_consistent_length(signals, subjects)
    people = np.zeros_like(rows) if subjects is None else np.unique(subjects, return_inverse=True)[1]
    if step.check:
        step.check(chosen, Design("X", signals.shape[1], "y", *labelled, people, {"X": rows}))
    if module is not None:
        require_encoder(module, signals.shape[1:])
    fold = Fold(POOLED, "fit", rows, rows[:0])
    stages = Stages(signals.astype(np.float32), 1.0, Layout.of(people, rows, [fold]), [fold], own=own)
    stage = stages.single(step, chosen, labelled[1][None], [Task(0, seed, fold)])
    state = one_fit(Fleet(devices=1).map(*stage, stage=name, label=name))
    return Applied(kind, name, chosen, Context(len(labelled[0]), 1.0, chosen.inner_folds, own=own)), state
