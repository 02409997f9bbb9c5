from .aggregation import true_rank
from .clusters import Clusters, cluster_test
from .differences import Difference, compare_listeners
from .splits import Fold, encode_classes, make_folds, pair_folds
from .statistics import binomial_interval, binomial_p, binomial_threshold, mcnemar_mid_p, permutation_p

__all__ = [
    "Clusters",
    "Difference",
    "Fold",
    "binomial_interval",
    "binomial_p",
    "binomial_threshold",
    "cluster_test",
    "compare_listeners",
    "encode_classes",
    "make_folds",
    "mcnemar_mid_p",
    "pair_folds",
    "permutation_p",
    "true_rank",
]
