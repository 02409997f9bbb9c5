from .components import (
    Components,
    correlated_components,
    covariance,
    forward_model,
    principal_components,
    repetition_covariances,
)
from .regression import BandedRidge, LaggedRidge, fit_banded_ridge, fit_ridge, predict_ridge
from .ridge import correlation

__all__ = [
    "BandedRidge",
    "Components",
    "LaggedRidge",
    "correlated_components",
    "correlation",
    "covariance",
    "fit_banded_ridge",
    "fit_ridge",
    "forward_model",
    "predict_ridge",
    "principal_components",
    "repetition_covariances",
]
