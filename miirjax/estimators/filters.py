"""Spatial filters as transformers: (trial, channel, time) in, (trial, filter, time) out."""

from collections.abc import Sequence
from typing import Literal, Self

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin

from miirjax.commands.decode.pipeline import Pipeline
from miirjax.commands.decode.settings import Settings
from miirjax.estimators.base import EpochEstimator, Epochs, training_pipeline
from miirjax.methods.features.corrca import learned_features


class _Filter(TransformerMixin, EpochEstimator):
    """Fitted filters have `filters_` (tap, channel, filter), and `pattern_` (tap, channel): the first one's forward
    model. Each trial is centred and scaled on its way in, and scaled again on its way out."""

    def transform(self, X: ArrayLike) -> Epochs:
        signals, model = jnp.asarray(self._scaled(X, fitting=False)), self._model
        return np.asarray(learned_features(model.features, self._weights, signals, model.settings, model.module))

    def _scaled(self, X: ArrayLike, *, fitting: bool = True) -> Epochs:
        signals = self._epochs(X, fitting=fitting)
        return _unit_power(signals - signals.mean(axis=2, keepdims=True))

    def _fit(self, pipeline: Pipeline) -> Self:
        self._model = pipeline.models[0]
        arrays = jax.tree.map(lambda array: array[0], pipeline.filters(self._model).arrays)
        self._weights = arrays["weights"]
        if self._model.module is None:
            self.filters_, self.pattern_ = self._weights, arrays["pattern"]
        else:
            self.params_, self.whitener_ = self._weights["variables"], self._weights["whitener"]
        return self


class PrincipalComponent(_Filter):
    """One principal component of the concatenated trials, counted from 1."""

    def __init__(self, *, component: int = 1) -> None:
        self.component = component

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        signals = self._scaled(X)
        unused_labels = np.arange(len(signals)) % 2
        return self._fit(training_pipeline(signals, unused_labels, "pca+template", self.get_params())[0])


class CorrelatedComponents(_Filter):
    """The components whose time courses repeat within a class and differ between classes.

    Args:
        components: How many to keep. Each is weighted by its signal-to-noise ratio.
        taps: Delayed copies of the channels. Inner folds choose between this number and 1.
        tap_samples: The delay between copies; about a 64th of a second suits EEG.
        shrinkage: Values from 0 to below 1, from which inner folds choose.
    """

    def __init__(
        self,
        *,
        components: int = Settings.components,
        taps: int = Settings.taps,
        tap_samples: int = 4,
        shrinkage: float | Sequence[float] = Settings.shrinkage,
    ) -> None:
        self.components, self.taps, self.tap_samples, self.shrinkage = components, taps, tap_samples, shrinkage

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        settings = self.get_params() | {"shrinkage": tuple(np.atleast_1d(self.shrinkage))}
        settings["tap_s"] = settings.pop("tap_samples")
        return self._fit(training_pipeline(self._scaled(X), y, "corrca+template", settings)[0])


class SimilarityEncoder(_Filter):
    """The similarity-constraint encoder: trials of one class should be more alike than trials of two.

    Args:
        module: A Flax module to train instead of the spatial filter. It takes whitened (trial, channel, time) and
            returns an array for each trial. The inner fold with the lowest validation loss gives `params_`.
        filters: How many spatial filters, without a `module`.
    """

    def __init__(
        self,
        *,
        module: nn.Module | None = None,
        filters: int = Settings.filters,
        loss: Literal["triplet", "pair", "distance"] = Settings.loss,
        epochs: int = Settings.epochs,
        learning_rate: float = Settings.learning_rate,
        seed: int = 0,
    ) -> None:
        self.module, self.filters, self.loss = module, filters, loss
        self.epochs, self.learning_rate, self.seed = epochs, learning_rate, seed

    def fit(self, X: ArrayLike, y: ArrayLike, subjects: ArrayLike | None = None) -> Self:
        """With `subjects`, one for each trial, triplets stay within a subject."""
        settings = {name: getattr(self, name) for name in ("filters", "loss", "epochs", "learning_rate")}
        signals = self._scaled(X)
        return self._fit(training_pipeline(signals, y, "sce+template", settings, self.seed, subjects, self.module)[0])


def _unit_power(trials: np.ndarray) -> np.ndarray:
    size = np.sqrt(np.square(trials, dtype=float).mean(axis=tuple(range(1, trials.ndim)), keepdims=True))
    return (trials / np.where(size > 0, size, 1)).astype(np.float32)
