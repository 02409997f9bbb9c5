"""A check behind all readers: what a channel's samples say of it. As EEG, a counter or a label gives answers away."""

from collections.abc import Sequence

import mne
import numpy as np
from jaxtyping import Float

_EXCERPT = 4096
_ONE_WAY = 0.8
_RARELY = 1 / 20
_UNLIKE = 3.0


def why_not_eeg(samples: Float[np.ndarray, " time"]) -> str | None:
    """EEG changes all the time, and falls as often as it rises. A flat channel may be a dead electrode's."""
    steps = np.diff(samples[np.isfinite(samples)])
    changes = steps[steps != 0]
    if not len(changes):
        return None
    if len(changes) < _RARELY * len(steps):
        return "holds steady levels, like a trigger line or a label"
    rising = np.mean(changes > 0)
    if len(changes) > 20 and max(rising, 1 - rising) > _ONE_WAY:
        return "runs one way, like a counter or a clock"
    return None


def cannot_be_eeg(raw: mne.io.BaseRaw, names: Sequence[str]) -> dict[str, str]:
    """Channel to reason. Only those that look doubtful in an excerpt are read whole."""
    excerpts = zip(names, _excerpt(raw, names), strict=True)
    doubtful = [name for name, samples in excerpts if why_not_eeg(samples) or not _size(samples)]
    whole = raw.get_data(_picks(raw, doubtful)) if doubtful else ()
    return {name: reason for name, samples in zip(doubtful, whole, strict=True) if (reason := why_not_eeg(samples))}


def unlike_the_rest(raw: mne.io.BaseRaw, names: Sequence[str]) -> list[str]:
    """The channels that vary far more or less than most do."""
    sizes = np.array([_size(samples) for samples in _excerpt(raw, names)])
    if not sizes.any():
        return []
    ratios = sizes / np.median(sizes[sizes > 0])
    return [name for name, ratio in zip(names, ratios, strict=True) if not 1 / _UNLIKE < ratio < _UNLIKE]


def _excerpt(raw: mne.io.BaseRaw, names: Sequence[str]) -> Float[np.ndarray, "channel time"]:
    first = max(0, (int(raw.n_times) - _EXCERPT) // 2)
    return raw.get_data(_picks(raw, names), first, first + _EXCERPT) if names else np.empty((0, 0))


def _picks(raw: mne.io.BaseRaw, names: Sequence[str]) -> list[int]:
    return [raw.ch_names.index(name) for name in names]


def _size(samples: Float[np.ndarray, " time"]) -> float:
    """The mean step between samples, which drift does not move."""
    steps = np.abs(np.diff(samples[np.isfinite(samples)]))
    return float(steps.mean()) if len(steps) else 0.0
