"""Tests of neighbouring moments as a whole (Maris and Oostenveld 2007)."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float, Int

from miirjax.errors import InputError
from miirjax.evaluation.statistics import permutation_p, sign_changes

_FORMING_P = 0.05
_EXACT_LISTENERS = 10

Map = Float[np.ndarray, "*place"]


class Clusters(NamedTuple):
    """Runs or patches of neighbouring places that are above chance. Their edges are not tested.

    Attributes:
        numbers: For each place, its cluster's position in `p`, or -1.
        p: (cluster,), rising: how often the largest cluster anywhere under the null is as large.

    Example:
        >>> scores = np.random.default_rng(0).normal(size=(100, 30))
        >>> scores[0, 10:20] += 4
        >>> int(evaluation.cluster_test(scores).numbers[15])
        0
    """

    numbers: Int[np.ndarray, "*place"]
    p: Float[np.ndarray, " cluster"]


def cluster_test(scores: Float[np.ndarray, "row *place"], *, listeners: bool = False) -> Clusters:
    """Find where scores are high, at one error rate for all places. A cluster's size is its summed z or t.

    Args:
        scores: The scores with the true labels in the first row, and then with each shuffle, (row, ...).
        listeners: The rows are instead independent listeners' differences from chance, whose signs are changed.

    Example:
        >>> gains = np.random.default_rng(0).normal(size=(8, 30)) + 2 * (np.arange(30) > 20)
        >>> bool(evaluation.cluster_test(gains, listeners=True).p[0] < 0.05)
        True
    """
    scores = np.asarray(scores, float)
    if scores.ndim < 2 or len(scores) < 2:
        raise InputError(f"A cluster test takes at least two rows of scores over time, not {scores.shape}.")
    if listeners:
        return _tested(_flipped_t(scores), scipy.special.stdtrit(len(scores) - 1, 1 - _FORMING_P))
    spread = scores.std(axis=0)
    standard = (scores - scores.mean(axis=0)) / np.where(spread > 1e-9, spread, np.inf)
    return _tested(standard, scipy.special.ndtri(1 - _FORMING_P))


def _flipped_t(gains: Float[np.ndarray, "listener *place"]) -> Iterator[Map]:
    """Student's t as it is, and then under other signs: all of them for up to ten listeners."""
    count = len(gains)
    squares = np.square(gains).mean(axis=0)
    for signs in sign_changes(count, _EXACT_LISTENERS):
        mean = np.tensordot(signs, gains, 1) / count
        # Accuracies come in steps, so listeners can agree exactly. That must not make t infinite.
        variance = np.maximum(squares - mean**2, squares / 100 + 1e-18)
        yield mean * np.sqrt((count - 1) / variance)


def _tested(maps: Iterable[Map], threshold: float) -> Clusters:
    def clusters_of(values: Map) -> tuple[Int[np.ndarray, "*place"], Float[np.ndarray, " cluster"]]:
        numbers, _ = scipy.ndimage.label(values > threshold)
        return numbers, np.bincount(numbers.ravel(), values.ravel())[1:]

    each = map(clusters_of, maps)
    numbers, sizes = next(each)
    largest = np.array([of_null.max(initial=0) for _, of_null in each])
    order = np.argsort(-sizes, kind="stable")
    positions = np.r_[-1, np.argsort(order)]
    return Clusters(positions[numbers], np.array([permutation_p(size, largest) for size in sizes[order]]))
