"""What the estimators share: checking arrays, and a pipeline of one fold that trains on every trial."""

from typing import Any

import flax.linen as nn
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from miirjax.commands.decode.design import check_model, require_encoder
from miirjax.commands.decode.pipeline import Pipeline
from miirjax.errors import InputError
from miirjax.evaluation.splits import POOLED, Fold, encode_classes
from miirjax.training.fleet import Fleet
from miirjax.trials import Trials

Epochs = Float[np.ndarray, "trial channel time"]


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


def training_pipeline(
    signals: Epochs,
    y: ArrayLike,
    method: str,
    settings: dict[str, Any],
    seed: int = 0,
    subjects: ArrayLike | None = None,
    module: nn.Module | None = None,
) -> tuple[Pipeline, np.ndarray]:
    """The pipeline and the classes. The rate is 1 Hz, so that settings in seconds count samples."""
    check_classification_targets(y := column_or_1d(y, warn=True))
    trials = Trials(signals, 1.0, {"y": y} | ({} if subjects is None else {"subject": subjects}))
    classes, codes = encode_classes(trials, "y")
    folds = [Fold(POOLED, "fit", np.arange(len(trials)), np.arange(0))]
    arguments = {"target": "y", "method": [method], "recipe": "default", "settings": settings, "seed": seed, "seeds": 1}
    pipeline = Pipeline(trials, arguments, folds, codes[None], Fleet(devices=1), module)
    check_model(pipeline.models[0], trials, arguments, folds)
    if module is not None:
        require_encoder(module, trials)
    return pipeline, classes
