"""A simulated listener: how sources mix at the electrodes, and the background that they make."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from miirjax.datasets.simulation.background import narrow_noise, pink_noise

Positions = Float[np.ndarray, "channel 3"]

_SOURCES = 20


def patch(positions: Positions, centre: Sequence[float] | np.ndarray, width: float) -> Float[np.ndarray, " channel"]:
    """A bump on the scalp, of height 1 in the direction of `centre`; `width` is in radians."""
    cosines = positions @ centre / np.linalg.norm(positions, axis=1) / np.linalg.norm(centre)
    return np.exp((cosines - 1) / width**2)


def auditory_pattern(positions: Positions) -> Float[np.ndarray, " channel"]:
    """Positive over the fronto-central scalp and negative behind the ears."""
    temporal = patch(positions, (1, -0.4, -0.2), 0.5) + patch(positions, (-1, -0.4, -0.2), 0.5)
    return patch(positions, (0, 0.35, 1), 0.6) - 0.6 * temporal


def spread_out(positions: Positions, count: int, first: Sequence[int]) -> Int[np.ndarray, " channel"]:
    """Some channels in their own order: the `first` ones, then always the farthest from those chosen."""
    chosen = list(first[:count])
    while len(chosen) < count:
        chosen.append(int(np.linalg.norm(positions[:, None] - positions[chosen], axis=2).min(axis=1).argmax()))
    return np.sort(chosen)


class Listener:
    """One person's mixing, in microvolts. `hearing` is their version of the auditory pattern."""

    def __init__(self, positions: Positions, seed: int, number: int) -> None:
        rng = np.random.default_rng([seed, number])
        centres = rng.standard_normal((_SOURCES, 3)) + np.array([0, 0, 0.6])
        self._mixing = np.stack([9 * patch(positions, centre, 0.7) for centre in centres], 1).astype(np.float32)
        self._alpha = 8 * patch(positions, (0, -1, 0.3), 0.6)[:, None].astype(np.float32)
        self._alpha_hz = rng.uniform(9, 11)
        shifted = positions + 0.006 * rng.standard_normal(3)
        self.hearing = (rng.uniform(0.7, 1.3) * auditory_pattern(shifted)[:, None]).astype(np.float32)

    def background(self, rng: np.random.Generator, n_times: int, sfreq: float) -> Float[np.ndarray, "channel time"]:
        eeg = self._mixing @ pink_noise(rng, (_SOURCES, n_times), sfreq)
        eeg += self._alpha * narrow_noise(rng, (1, n_times), sfreq, self._alpha_hz)
        for channel in eeg:
            channel += 3 * pink_noise(rng, (n_times,), sfreq)
        return eeg
