"""Many questions with one error rate for all of them: over listeners at many channels and lags."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import stdtr

from miirjax.evaluation.statistics import sign_changes

_EXACT_LISTENERS = 12
_AT_ONCE = 1 << 22

Effects = Float[np.ndarray, "listener *place"]
ByPlace = Float[np.ndarray, "*place"]


class Variance(NamedTuple):
    """Of a mean over listeners, with the degrees of freedom of its estimate."""

    value: ByPlace
    freedom: ByPlace


def familywise_p(effects: Effects, two_sided: bool = False, shared: Variance | None = None) -> ByPlace:
    """For each place, the p that its mean is zero, corrected for all places.

    Student's t at a place is compared with the largest t anywhere when whole listeners change sign: in all ways up to
    12 listeners, and in 4096 random ones beyond. A listener who is NaN at a place is left out there.

    Args:
        shared: Chance that all listeners have in common, because they heard the same songs. Their scatter does not show
            it, so a place must also pass with it added.
    """
    size = np.abs if two_sided else np.positive
    count, mean = _count_and_mean(effects)
    scaled = _scaled(effects)
    tails = _tail(size(scaled.sum(axis=0)) - 1e-9, count.ravel())
    p = _share_as_rare(_least_tails(scaled, count.ravel(), two_sided), tails)
    if shared is not None:
        variance = mean_variance(effects, shared)
        tails = stdtr(variance.freedom, -size(mean) / np.sqrt(np.maximum(variance.value, 1e-300))).ravel()
        of_residuals = _least_tails(_scaled(effects - mean), count.ravel(), two_sided)
        p = np.maximum(p, _share_as_rare(of_residuals, np.nan_to_num(tails, nan=1)))
    return np.where(np.isnan(effects).all(axis=0), np.nan, p.reshape(effects.shape[1:]))


def mean_variance(effects: Effects, shared: Variance | None = None) -> Variance:
    """The variance of the mean, with Satterthwaite's degrees of freedom. It is NaN for fewer than two listeners."""
    count, mean = _count_and_mean(effects)
    freedom = np.where(count > 1, count - 1, np.nan)
    own = np.nansum((effects - mean) ** 2, axis=0) / (count * freedom)
    if shared is None:
        return Variance(own, freedom)
    total = own + shared.value
    share = np.divide(shared.value, total, out=np.zeros_like(total), where=total > 0)
    return Variance(total, 1 / ((1 - share) ** 2 / freedom + share**2 / shared.freedom))


def _count_and_mean(effects: Effects) -> tuple[ByPlace, ByPlace]:
    count = np.isfinite(effects).sum(axis=0)
    return count, np.nansum(effects, axis=0, dtype=float) / np.maximum(count, 1)


def _scaled(effects: Effects) -> Float[np.ndarray, "listener place"]:
    """The sum of squares is the same under any signs, so t rises with the sum that is scaled by it."""
    values = np.nan_to_num(effects.reshape(len(effects), -1).astype(float))
    norms = np.linalg.norm(values, axis=0)
    return values / np.where(norms > 0, norms, 1)


def _tail(sums: ByPlace, count: ByPlace | int) -> ByPlace:
    """The chance of a larger t than these sums of `_scaled` effects have. It compares places with unequal counts."""
    freedom = np.maximum(count - 1, 1)
    t = sums * np.sqrt(freedom / np.maximum(count - sums**2, 1e-12))
    return np.where(count > 1, stdtr(freedom, -t), np.where(sums > 0, 0.5, 1))


def _least_tails(
    values: Float[np.ndarray, "listener place"], counts: Int[np.ndarray, " place"], two_sided: bool
) -> Float[np.ndarray, " flip"]:
    """The smallest `_tail` anywhere under each change of signs, in rising order."""
    changes = sign_changes(len(values), _EXACT_LISTENERS)
    size = np.abs if two_sided else np.positive
    parts = np.array_split(changes, min(len(changes), 1 + len(changes) * values.shape[1] // _AT_ONCE))
    tails = []
    for count in np.unique(counts):
        own = values[:, counts == count]
        tails.append(_tail(np.concatenate([size(signs @ own).max(axis=1) for signs in parts]), count))
    return np.sort(np.min(tails, axis=0))


def _share_as_rare(
    least: Float[np.ndarray, " flip"], tails: Float[np.ndarray, " place"]
) -> Float[np.ndarray, " place"]:
    return np.searchsorted(least, tails, side="right") / len(least)
