"""Classifiers of time courses. `fit` learns each channel's offset and one scale, so that neither matters."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin

from miirjax.errors import InputError, require_choice
from miirjax.estimators.base import EpochEstimator, class_codes, fit_step
from miirjax.methods.averaging import NetworkSettings
from miirjax.methods.classifiers.svm import SvmSettings


class _Classifier(ClassifierMixin, EpochEstimator):
    """Fitted classifiers have `classes_`, and their weights in `params_`."""

    def predict(self, X: ArrayLike) -> np.ndarray:
        best = self._scores(X).argmax(axis=1)
        return self.classes_[best]

    def decision_function(self, X: ArrayLike) -> np.ndarray:
        """(trial, class) scores; with two classes, (trial,) margins in favour of the second."""
        scores = self._scores(X)
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def _scores(self, X: ArrayLike) -> np.ndarray:
        signals = self._epochs(X, fitting=False)
        if signals.shape[1:] != self._shape:
            raise InputError(f"The classifier was fitted on trials of shape {self._shape}, not {signals.shape[1:]}.")
        return self._apply({"params": self.params_}, (signals - self._offsets) / self._scale)

    def _fit(
        self, X: ArrayLike, y: ArrayLike, name: str, settings: dict[str, Any], seed: int = 0, unit_length: bool = False
    ) -> Any:
        """Fit, and return the state. Samples get unit power, or trials `unit_length`."""
        signals = self._epochs(X, fitting=True)
        labelled, self._shape = class_codes(y, signals), signals.shape[1:]
        # An amplifier's offset can dwarf the signal, and would then set the scale.
        self._offsets = signals.mean(axis=(0, 2), dtype=float).astype(signals.dtype)[:, None]
        signals = signals - self._offsets
        power = np.square(signals, dtype=float).mean() * (signals[0].size if unit_length else 1)
        self._scale = float(np.sqrt(power)) or 1.0
        settings = settings | {"standardise": False}
        self._apply, state = fit_step("classifiers", name, settings, signals / self._scale, labelled, seed)
        self.classes_, self.params_ = labelled[0], state["params"]
        return state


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
        self, *, costs: float | Sequence[float] = SvmSettings.costs, multiclass: Literal["ovr", "ovo"] = "ovr"
    ) -> None:
        self.costs, self.multiclass = costs, multiclass

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        settings = {"costs": tuple(np.atleast_1d(self.costs)), "multiclass": self.multiclass}
        self.cost_ = float(self._fit(X, y, "svm", settings, unit_length=True)["cost"])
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
        epochs: int = NetworkSettings.classifier_epochs,
        learning_rate: float | None = None,
        seed: int = 0,
    ) -> None:
        self.network, self.epochs, self.learning_rate, self.seed = network, epochs, learning_rate, seed

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        require_choice("network", self.network, ("nn", "cnn"))
        rate = {} if self.learning_rate is None else {"learning_rate": self.learning_rate}
        self._fit(X, y, self.network, {"epochs": self.epochs, "cnn_sizes_s": (37, 21, 11)} | rate, self.seed)
        return self
