from .aggregation import true_rank
from .splits import Fold, encode_classes, make_folds, pair_folds
from .statistics import binomial_interval, binomial_p, binomial_threshold, mcnemar_mid_p, permutation_p

__all__ = [
    "Fold",
    "binomial_interval",
    "binomial_p",
    "binomial_threshold",
    "encode_classes",
    "make_folds",
    "mcnemar_mid_p",
    "pair_folds",
    "permutation_p",
    "true_rank",
]
