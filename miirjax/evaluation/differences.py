"""The difference between two conditions or groups, over listeners."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from miirjax.errors import InputError
from miirjax.evaluation.statistics import LEAST_P, pair_jackknife_factor, permutation_p, signed_sums

_SHUFFLES = 9999

Scores = Float[np.ndarray, " listener"]


class Difference(NamedTuple):
    """The first mean less the second. With too few listeners for a test, all but `mean` is NaN.

    Attributes:
        mean: The difference.
        low: The lower end of its 95% interval.
        high: The upper end.
        p: Two-sided: the larger of the next two.
        student_p: Of Student's paired test, or of Welch's.
        exact_p: From changing the signs of listeners' differences, or from dealing listeners to the groups anew.

    Example:
        >>> evaluation.compare_listeners([3, 4, 5], [1, 1, 1], paired=True).mean
        3.0
    """

    mean: float
    low: float
    high: float
    p: float
    student_p: float
    exact_p: float


def compare_listeners(first: Scores, second: Scores, *, paired: bool, shared_models: bool = False) -> Difference:
    """Compare two sets of scores, of which each listener has one.

    Args:
        first: (listener,).
        second: (listener,).
        paired: Both are of the same listeners, in the same order.
        shared_models: Within a set, each listener's data also shaped the others' scores, as in a pooled model or a
            correlation between listeners. The standard error is then at least doubled.

    Example:
        >>> found = evaluation.compare_listeners(np.arange(8) + 9.0, np.arange(8), paired=False)
        >>> bool(found.low > 0), bool(found.p < 0.05)
        (True, True)
    """
    first = np.asarray(first, float)
    second = np.asarray(second, float)
    if first.ndim != 1 or second.ndim != 1 or not np.isfinite(np.r_[first, second]).all():
        raise InputError("Give two rows of scores, with a number for each listener.")
    if min(len(first), len(second)) < 1 or (paired and len(first) != len(second)):
        raise InputError(f"Scores of {len(first)} and {len(second)} listeners cannot be compared with paired={paired}.")
    mean = float(first.mean() - second.mean())
    samples = [first - second] if paired else [first, second]
    counts = np.array([len(sample) for sample in samples])
    if counts.min() < (3 if shared_models else 2):
        return Difference(mean, np.nan, np.nan, np.nan, np.nan, np.nan)

    variances = np.array([sample.var(ddof=1) for sample in samples]).clip(1e-24) / counts
    if shared_models:
        variances *= pair_jackknife_factor(counts) ** 2
        # Each group's model also has the luck of who trained it, which no listener's score shows. In pairs it cancels.
        variances *= 1 if paired else 2
    freedom = variances.sum() ** 2 / (variances**2 / (counts - 1)).sum()
    error = np.sqrt(variances.sum())
    reach = float(special.stdtrit(freedom, 0.975) * error)
    student_p = max(2 * float(special.stdtr(freedom, -abs(mean) / error)), LEAST_P)
    null = np.abs(signed_sums(first - second) if paired else _dealt_differences(first, second))
    # In units of the scores' spread, since equality is judged with a tolerance.
    null /= np.ptp(np.r_[first, second]) or 1
    exact_p = permutation_p(null[0], null[1:])
    return Difference(mean, mean - reach, mean + reach, max(student_p, exact_p), student_p, exact_p)


def _dealt_differences(first: Scores, second: Scores) -> Float[np.ndarray, " shuffle"]:
    """The difference as it is, and then between random groups of the same sizes."""
    dealt = np.tile(np.r_[first, second], (1 + _SHUFFLES, 1))
    dealt[1:] = np.random.default_rng(0).permuted(dealt[1:], axis=1)
    return dealt[:, : len(first)].mean(axis=1) - dealt[:, len(first) :].mean(axis=1)
