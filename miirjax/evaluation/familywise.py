"""Many questions with one error rate for all of them: over listeners at many channels and lags, or any p-values."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import stdtr, stdtrit

_EXACT_LISTENERS = 12
_AT_ONCE = 1 << 22
_LEAST_TAIL = 1e-30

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
    scaled = _scaled(effects)
    p = _share_above(_largest_sums(scaled, two_sided), size(scaled.sum(axis=0)))
    if shared is not None:
        count, mean = _count_and_mean(effects)
        largest = _largest_sums(_scaled(effects - mean), two_sided)
        sums = _as_scaled_sum(size(mean), mean_variance(effects, shared), count)
        p = np.fmax(p, _share_above(largest, sums.ravel()))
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


def holm(p_values: Float[np.ndarray, " test"]) -> Float[np.ndarray, " test"]:
    """Holm's correction: the smallest p counts for all tests, the next for all but one, and so on."""
    order = np.argsort(p_values)
    corrected = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(corrected, 1)[np.argsort(order)]


def _count_and_mean(effects: Effects) -> tuple[ByPlace, ByPlace]:
    count = np.isfinite(effects).sum(axis=0)
    return count, np.nansum(effects, axis=0, dtype=float) / np.maximum(count, 1)


def _scaled(effects: Effects) -> Float[np.ndarray, "listener place"]:
    """The sum of squares is the same under any signs, so t rises with the sum that is scaled by it."""
    values = np.nan_to_num(effects.reshape(len(effects), -1).astype(float))
    norms = np.linalg.norm(values, axis=0)
    return values / np.where(norms > 0, norms, 1)


def _as_scaled_sum(mean: ByPlace, variance: Variance, count: ByPlace) -> ByPlace:
    """The sum of `_scaled` effects that is as rare as this mean."""
    t = mean / np.sqrt(np.maximum(variance.value, 1e-300))
    tail = np.maximum(stdtr(variance.freedom, -np.abs(t)), _LEAST_TAIL)
    equal_t = -np.sign(t) * stdtrit(count - 1, tail)
    return equal_t * np.sqrt(count / (count - 1 + equal_t**2))


def _largest_sums(values: Float[np.ndarray, "listener place"], two_sided: bool) -> Float[np.ndarray, " flip"]:
    """The largest sum anywhere under each change of signs, in rising order."""
    if len(values) <= _EXACT_LISTENERS:
        flipped = np.arange(2 ** len(values))[:, None] >> np.arange(len(values)) & 1
    else:
        flipped = np.random.default_rng(0).integers(2, size=(2**_EXACT_LISTENERS, len(values)))
        flipped[0] = 0
    size = np.abs if two_sided else np.positive
    parts = np.array_split(1.0 - 2 * flipped, min(len(flipped), 1 + len(flipped) * values.shape[1] // _AT_ONCE))
    return np.sort(np.concatenate([size(signs @ values).max(axis=1) for signs in parts]))


def _share_above(largest: Float[np.ndarray, " flip"], sums: Float[np.ndarray, " place"]) -> Float[np.ndarray, " place"]:
    return 1 - np.searchsorted(largest, sums - 1e-9) / len(largest)
