"""Classifiers of time courses. `fit` learns each channel's offset and one scale, so that neither matters."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin

from miirjax.commands.decode.settings import Settings
from miirjax.errors import InputError, require_choice
from miirjax.estimators.base import EpochEstimator, training_pipeline
from miirjax.methods.classifiers.svm import Classifier


class _Classifier(ClassifierMixin, EpochEstimator):
    """Fitted classifiers have `classes_`, and their weights in `params_`."""

    def predict(self, X: ArrayLike) -> np.ndarray:
        signals = self._epochs(X, fitting=False)
        if signals.shape[1:] != self._shape:
            raise InputError(f"The classifier was fitted on trials of shape {self._shape}, not {signals.shape[1:]}.")
        scaled = jnp.asarray((signals - self._offsets) / self._scale)
        return self.classes_[np.asarray(self._classifier.decide(self.params_, scaled))]

    def _fit(self, X: ArrayLike, y: ArrayLike, kind: str, settings: dict[str, Any], seed: int = 0) -> Any:
        """Fit, and return what the inner folds chose."""
        signals = self._epochs(X, fitting=True)
        self._shape = signals.shape[1:]
        # An amplifier's offset can dwarf the signal, and would then set the scale.
        self._offsets = signals.mean(axis=(0, 2), dtype=float).astype(signals.dtype)[:, None]
        signals = signals - self._offsets
        # An SVM gets trials of unit length, and the others get samples of unit power.
        power = np.square(signals, dtype=float).mean() * (signals[0].size if kind == "svm" else 1)
        self._scale = float(np.sqrt(power)) or 1.0
        settings = settings | {"standardise": False}
        pipeline, self.classes_ = training_pipeline(signals / self._scale, y, f"raw+{kind}", settings, seed)
        model = pipeline.models[0]
        fitted = jax.tree.map(lambda array: array[0], pipeline.classify(model).arrays)
        self._classifier = Classifier("raw", kind, model.settings, len(self.classes_))
        self.params_ = fitted["model"]["params"]
        return fitted


class TemplateClassifier(_Classifier):
    """The nearest class mean, with an allowance for the noise in the means of rare classes."""

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        self._fit(X, y, "template", {})
        return self


class SupportVectorClassifier(_Classifier):
    """A linear SVM.

    Args:
        costs: Values of C, for trials of unit length, from which inner folds choose `cost_`.
        multiclass: One versus the rest, or one versus one.
    """

    def __init__(
        self, *, costs: float | Sequence[float] = Settings.costs, multiclass: Literal["ovr", "ovo"] = "ovr"
    ) -> None:
        self.costs, self.multiclass = costs, multiclass

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        settings = {"costs": tuple(np.atleast_1d(self.costs)), "multiclass": self.multiclass}
        self.cost_ = float(self._fit(X, y, "svm", settings)["cost"])
        return self


class NetworkClassifier(_Classifier):
    """Learned templates, averaged over inner folds that each keep their best epoch.

    Args:
        network: `nn` is one layer; `cnn` puts a 37-tap filter and pooling (21 samples, stride 11) before it.
        learning_rate: By default, that of `decode` for the network.
    """

    def __init__(
        self,
        *,
        network: Literal["nn", "cnn"] = "nn",
        epochs: int = Settings.classifier_epochs,
        learning_rate: float | None = None,
        seed: int = 0,
    ) -> None:
        self.network, self.epochs, self.learning_rate, self.seed = network, epochs, learning_rate, seed

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        require_choice("network", self.network, ("nn", "cnn"))
        rate = {} if self.learning_rate is None else {"learning_rate": self.learning_rate}
        self._fit(X, y, self.network, {"epochs": self.epochs, "cnn_sizes_s": (37, 21, 11)} | rate, self.seed)
        return self
