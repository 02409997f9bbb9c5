"""Spatial filters as transformers: (trial, channel, time) in, (trial, filter, time) out."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import flax.linen as nn
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin

from miirjax.estimators.base import EpochEstimator, Epochs, class_codes, fit_step
from miirjax.methods.features.corrca import CorrcaSettings
from miirjax.methods.features.sce import SceSettings


class _Filter(TransformerMixin, EpochEstimator):
    """Fitted filters have `filters_` (tap, channel, filter), and `pattern_` (tap, channel): the first one's forward
    model. Each trial is centred and scaled on its way in, and scaled again on its way out."""

    _needs_labels = True

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required, tags.transformer_tags.preserves_dtype = self._needs_labels, ["float64", "float32"]
        return tags

    def transform(self, X: ArrayLike) -> Epochs:
        signals = self._epochs(X, fitting=False)
        return self._apply({"weights": self._weights}, _scaled(signals)).astype(signals.dtype)

    def _fit(self, X: ArrayLike, y: ArrayLike | None, name: str, settings: dict[str, Any], **more: Any) -> Self:
        signals = _scaled(self._epochs(X, fitting=True))
        labelled = class_codes(y, signals) if self._needs_labels else (np.zeros(1), np.zeros(len(signals), np.int32))
        self._apply, state = fit_step("features", name, settings, signals, labelled, **more)
        self._weights = state["weights"]
        if "pattern" in state:
            self.filters_, self.pattern_ = self._weights, state["pattern"]
        else:
            self.params_, self.whitener_ = self._weights["variables"], self._weights["whitener"]
        return self


class PrincipalComponent(_Filter):
    """One principal component of the concatenated trials, counted from 1."""

    _needs_labels = False

    def __init__(self, *, component: int = 1) -> None:
        self.component = component

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        return self._fit(X, y, "pca", self.get_params())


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
        components: int = CorrcaSettings.components,
        taps: int = CorrcaSettings.taps,
        tap_samples: int = 4,
        shrinkage: float | Sequence[float] = CorrcaSettings.shrinkage,
    ) -> None:
        self.components, self.taps, self.tap_samples, self.shrinkage = components, taps, tap_samples, shrinkage

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        settings = self.get_params() | {"shrinkage": tuple(np.atleast_1d(self.shrinkage))}
        settings["tap_s"] = settings.pop("tap_samples")
        return self._fit(X, y, "corrca", settings)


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
        filters: int = SceSettings.filters,
        loss: Literal["triplet", "pair", "distance"] = SceSettings.loss,
        epochs: int = SceSettings.epochs,
        learning_rate: float = SceSettings.learning_rate,
        seed: int = 0,
    ) -> None:
        self.module, self.filters, self.loss = module, filters, loss
        self.epochs, self.learning_rate, self.seed = epochs, learning_rate, seed

    def fit(self, X: ArrayLike, y: ArrayLike, subjects: ArrayLike | None = None) -> Self:
        """With `subjects`, one for each trial, triplets stay within a subject."""
        settings = {name: getattr(self, name) for name in ("filters", "loss", "epochs", "learning_rate")}
        return self._fit(X, y, "sce", settings, seed=self.seed, subjects=subjects, module=self.module)


def _scaled(signals: Epochs) -> Epochs:
    trials = signals - signals.mean(axis=2, keepdims=True)
    size = np.sqrt(np.square(trials, dtype=float).mean(axis=tuple(range(1, trials.ndim)), keepdims=True))
    return (trials / np.where(size > 0, size, 1)).astype(np.float32)
