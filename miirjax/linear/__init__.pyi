from .components import (
    Components,
    correlated_components,
    covariance,
    forward_model,
    principal_components,
    repetition_covariances,
)
from .regression import LaggedRidge, fit_ridge, predict_ridge
from .ridge import correlation

__all__ = [
    "Components",
    "LaggedRidge",
    "correlated_components",
    "correlation",
    "covariance",
    "fit_ridge",
    "forward_model",
    "predict_ridge",
    "principal_components",
    "repetition_covariances",
]
