"""A test over listeners at many channels and lags at once, with one error rate for all of them."""

import numpy as np
from jaxtyping import Float

_EXACT_LISTENERS = 12
_AT_ONCE = 1 << 22


def familywise_p(effects: Float[np.ndarray, "listener *place"], two_sided: bool = False) -> Float[np.ndarray, "*place"]:
    """For each place, the p that its mean is zero, corrected for all places.

    Student's t at a place is compared with the largest t anywhere when whole listeners change sign: in all ways up to
    12 listeners, and in 4096 random ones beyond. A listener who is NaN at a place is left out there.
    """
    values = np.nan_to_num(effects.reshape(len(effects), -1).astype(float))
    # The sum of squares is the same under any signs, so t rises with the sum that is scaled by it.
    norms = np.linalg.norm(values, axis=0)
    values /= np.where(norms > 0, norms, 1)
    if len(values) <= _EXACT_LISTENERS:
        flipped = np.arange(2 ** len(values))[:, None] >> np.arange(len(values)) & 1
    else:
        flipped = np.random.default_rng(0).integers(2, size=(2**_EXACT_LISTENERS, len(values)))
        flipped[0] = 0
    size = np.abs if two_sided else np.positive
    parts = np.array_split(1.0 - 2 * flipped, min(len(flipped), 1 + len(flipped) * values.shape[1] // _AT_ONCE))
    largest = np.sort(np.concatenate([size(signs @ values).max(axis=1) for signs in parts]))
    p = 1 - np.searchsorted(largest, size(values.sum(axis=0)) - 1e-9) / len(largest)
    return np.where(np.isnan(effects).all(axis=0), np.nan, p.reshape(effects.shape[1:]))
