from .components import (
    Components,
    correlated_components,
    covariance,
    forward_model,
    principal_components,
    repetition_covariances,
)
from .intersubject import intersubject_correlation
from .moments import MomentDecoder, accuracy_over_time, fit_moments
from .quantities import Regression, fit_regression
from .regression import BandedRidge, LaggedRidge, fit_banded_ridge, fit_ridge, predict_ridge
from .ridge import correlation

__all__ = [
    "BandedRidge",
    "Components",
    "LaggedRidge",
    "MomentDecoder",
    "Regression",
    "accuracy_over_time",
    "correlated_components",
    "correlation",
    "covariance",
    "fit_banded_ridge",
    "fit_moments",
    "fit_regression",
    "fit_ridge",
    "forward_model",
    "intersubject_correlation",
    "predict_ridge",
    "principal_components",
    "repetition_covariances",
]
