"""scikit-learn estimators for arrays of epochs, (trial, channel, time). They run the same fits as `decode`."""

from miirjax.estimators.classifiers import NetworkClassifier, SupportVectorClassifier, TemplateClassifier
from miirjax.estimators.filters import CorrelatedComponents, PrincipalComponent, SimilarityEncoder

__all__ = [
    "CorrelatedComponents",
    "NetworkClassifier",
    "PrincipalComponent",
    "SimilarityEncoder",
    "SupportVectorClassifier",
    "TemplateClassifier",
]
