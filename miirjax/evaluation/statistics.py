"""Tests and intervals for accuracies. Counts are of independent trials, never of frames."""

import functools

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

from miirjax.errors import InputError

LEAST_P = 1e-300
"""Smaller values would round to a p of 0."""

_EXACT_UNITS = 14
_FLIPS = 9999


def binomial_threshold(trials: int, chance: float, p: float = 0.05) -> float:
    """The accuracy that guessing exceeds with probability at most `p`, as a share.

    Args:
        trials: How many independent trials are tested.
        chance: The share that guessing gets right.
        p: The significance level.

    Example:
        >>> evaluation.binomial_threshold(300, 1 / 12)
        0.11
    """
    _require_shares(chance=chance, p=p)
    return float(np.searchsorted(special.bdtr(np.arange(trials), trials, chance), 1 - p) / trials)


def binomial_p(correct: float, trials: int, chance: float) -> float:
    """The probability of guessing at least this many right.

    Args:
        correct: How many trials are right. A mean over repeats is rounded down.
        trials: How many independent trials were tested.
        chance: The share that guessing gets right.

    Example:
        >>> round(evaluation.binomial_p(15, 20, 0.5), 3)
        0.021
    """
    _require_counts(correct, trials)
    _require_shares(chance=chance)
    return max(float(special.bdtrc(np.floor(correct + 1e-9) - 1, trials, chance)), LEAST_P)


def binomial_interval(correct: float, trials: int, level: float = 0.95) -> tuple[float, float]:
    """The Clopper–Pearson interval of an accuracy, as shares.

    Args:
        correct: How many trials are right.
        trials: How many independent trials were tested.
        level: The confidence.

    Example:
        >>> [round(end, 2) for end in evaluation.binomial_interval(15, 20)]
        [0.51, 0.91]
    """
    _require_counts(correct, trials)
    _require_shares(level=level)
    tail = (1 - level) / 2
    low = special.betaincinv(correct, trials - correct + 1, tail) if correct > 0 else 0.0
    high = special.betaincinv(correct + 1, trials - correct, 1 - tail) if correct < trials else 1.0
    return float(low), float(high)


def mcnemar_mid_p(first: Bool[np.ndarray, " trial"], second: Bool[np.ndarray, " trial"]) -> float:
    """McNemar's two-sided mid-p for two methods' right and wrong answers on the same trials.

    Args:
        first: Whether one method was right, (trial,).
        second: Whether the other was, (trial,).

    Example:
        >>> round(evaluation.mcnemar_mid_p(np.arange(20) < 18, np.arange(20) < 12), 3)
        0.016
    """
    if np.shape(first) != np.shape(second) or not np.isin([first, second], (0, 1)).all():
        raise InputError("Give two rows of the same length that say whether each trial was right: predicted == true.")
    first, second = np.asarray(first, bool), np.asarray(second, bool)
    only_first, only_second = int((first & ~second).sum()), int((second & ~first).sum())
    fewer = min(only_first, only_second)
    return float(
        np.clip(
            special.bdtr(np.arange(max(fewer - 1, 0), fewer + 1), only_first + only_second, 0.5).sum(), LEAST_P, 1.0
        )
    )


def bonferroni(p_values: Float[np.ndarray, " test"]) -> Float[np.ndarray, " test"]:
    return np.minimum(1.0, np.asarray(p_values) * len(p_values))


def permutation_p(observed: float, shuffled: Float[np.ndarray, " permutation"]) -> float:
    """The share of shuffles that score at least as high, counting the observed labels as one of them.

    Args:
        observed: The score with the true labels.
        shuffled: The score with each shuffle, (permutation,).

    Example:
        >>> evaluation.permutation_p(0.8, [0.5, 0.4, 0.8, 0.6])
        0.4
    """
    return float((1 + np.sum(np.asarray(shuffled) >= observed - 1e-9)) / (1 + len(shuffled)))


def sign_flip_p(differences: Float[np.ndarray, " unit"]) -> float:
    """The share of all ways to give the differences signs whose sum is at least theirs; sampled beyond 14 units."""
    sums = signed_sums(differences)
    return permutation_p(sums[0], sums[1:])


def signed_sums(differences: Float[np.ndarray, "unit *test"]) -> Float[np.ndarray, "flip *test"]:
    """The sum over units as it is, and then under other signs."""
    if len(differences) > _EXACT_UNITS:
        return np.concatenate([differences.sum(axis=0, keepdims=True), _random_signs(len(differences)) @ differences])
    sums = np.zeros((1, *differences.shape[1:]))
    for difference in differences:
        sums = np.concatenate([sums + difference, sums - difference])
    return sums


def sign_changes(count: int, exact_up_to: int) -> Float[np.ndarray, "flip unit"]:
    """All ways to give the units signs, or for more units a sample of that many ways. The first changes none."""
    if count <= exact_up_to:
        flipped = np.arange(2**count)[:, None] >> np.arange(count) & 1
    else:
        flipped = np.random.default_rng(0).integers(2, size=(2**exact_up_to, count))
        flipped[0] = 0
    return 1.0 - 2 * flipped


def pair_jackknife_factor(count: int | Int[np.ndarray, " group"]) -> float | Float[np.ndarray, " group"]:
    """By how much the jackknife of a mean over pairs of listeners exceeds the standard error of their own means."""
    return 2 * (count - 1) / (count - 2)


def holm(p_values: Float[np.ndarray, " test"]) -> Float[np.ndarray, " test"]:
    """Holm's correction: the smallest p counts for all tests, the next for all but one, and so on."""
    order = np.argsort(p_values)
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1.0)


def best_of_many_p(scores: Float[np.ndarray, "shuffle test"]) -> Float[np.ndarray, " test"]:
    """Permutation p-values corrected for their number, from the true scores in the first row (Westfall and Young).

    Each test meets the best that it, or any test that scored less, reaches in each shuffle.
    """
    order = np.argsort(-scores[0], kind="stable")
    each = [permutation_p(scores[0, test], scores[1:, order[place:]].max(axis=1)) for place, test in enumerate(order)]
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(each)
    return corrected


@functools.lru_cache(2)
def _random_signs(count: int) -> Float[np.ndarray, "flip unit"]:
    return np.random.default_rng(0).choice([-1.0, 1.0], (_FLIPS, count))


def matrix_correlation(
    first: Float[np.ndarray, "item item"], second: Float[np.ndarray, "item item"], shuffles: int = 9999
) -> tuple[float, float]:
    """Pearson's r over the pairs of different items, and its one-sided p from shuffling the items (Mantel's test).

    Each matrix is averaged with its transpose, and pairs that are NaN in the first are left out. Both results are NaN
    if either matrix is constant over the pairs.
    """
    first, second = first + first.T, second + second.T
    rows, columns = np.nonzero(np.triu(np.isfinite(first), 1))
    if len(rows) < 3 or not (np.ptp(first[rows, columns]) > 0 and np.ptp(second[rows, columns]) > 0):
        return np.nan, np.nan
    rng = np.random.default_rng(0)
    orders = [np.arange(len(first)), *(rng.permutation(len(first)) for _ in range(shuffles))]
    fixed = (first[rows, columns] - first[rows, columns].mean()) / first[rows, columns].std()
    shuffled = (second[order[rows], order[columns]] for order in orders)
    r = np.array([fixed @ values / (values.std() or 1) for values in shuffled]) / len(rows)
    return float(r[0]), permutation_p(r[0], r[1:])


def _require_counts(correct: float, trials: int) -> None:
    if correct < 0 or correct > trials + 1e-6:
        raise InputError(f"correct counts trials, so it must be from 0 to {trials}, not {correct}.")


def _require_shares(**shares: float) -> None:
    for name, share in shares.items():
        if share < 0 or share > 1 + 1e-9:
            raise InputError(f"{name} is a share from 0 to 1, not {share}. Divide a percentage by 100.")
