"""Narrow spectral peaks, measured against neighbouring bins in which no response is expected."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import ndimage, sparse

GAP_BINS = 1
"""Bins on each side of a peak that may hold some of its power, and so are no neighbours."""

# A frequency between two bins fills both.
_FILLED_BINS = 0.9
# Harmonics that lie closer would leave no bins between them.
_LEAST_SPACING_BINS = 2.9
# People round the frequencies that they name.
_ROUNDING = 0.03
# The power of EEG falls no faster than the square of the frequency.
_STEEPEST = 2
# Shares of the power just above: under the first, a high-pass has emptied a bin; from the second on, it passes.
_STOPPED = 0.1
_PASSED = 0.6
_SMOOTHED_BINS = 5
_ABOVE_BINS = 12
_HIGHEST_CUTOFF_HZ = 6


@dataclasses.dataclass(frozen=True)
class Neighbours:
    """For each bin, the bins that tell its noise. It has none where they would reach the first or the last bin."""

    members: sparse.csr_array
    counts: Int[np.ndarray, " bin"]

    def background(self, power: Float[np.ndarray, "filter bin"]) -> Float[np.ndarray, "filter bin"]:
        """Their mean power, or NaN."""
        return (self.members @ power.T).T / np.where(self.counts > 0, self.counts, np.nan)

    def surprise(self, power: Float[np.ndarray, "filter bin"]) -> Float[np.ndarray, "filter bin"]:
        """Minus the log of each bin's p-value in the F test against them; zero for a silent signal.

        In noise it is exponential whatever the noise's level, so its sum over n spectra has a gamma(n) distribution.
        """
        floor = self.counts * self.background(power)
        return self.counts * np.log1p(power / np.where(floor == 0, np.inf, floor))


def choose_neighbours(expected: Bool[np.ndarray, " bin"], each_side: int, first_passed: int = 0) -> Neighbours:
    """The nearest bins that are not `expected`, looking up to twice as far for them.

    Both sides have equally many, so that a sloping spectrum makes no peak. Bins that a high-pass has emptied would make
    one of all that lies just above them. They are left out, and their partners raised as if the slope were steep.
    """
    size = len(expected)
    bins = np.arange(size)[:, None]
    distances = GAP_BINS + 1 + np.arange(2 * each_side + 1)
    candidates = np.stack([bins - distances, bins + distances])
    inside = (candidates > 0) & (candidates < size - 1)
    free = inside & ~expected[candidates.clip(0, size - 1)]
    # Where a response is expected throughout, the test can only be too strict.
    free = np.where(free.any(axis=2).all(axis=0)[:, None], free, inside)
    taken = np.minimum(free.sum(axis=2).min(axis=0), each_side) * inside[:, :, each_side - 1].all(axis=0)
    ranks = free.cumsum(axis=2)
    chosen = free & (ranks <= taken[:, None])
    chosen[0] &= (candidates[0] >= first_passed) | (bins < first_passed)
    unpaired = ranks > chosen[0].sum(axis=1, keepdims=True)
    weights = np.where(unpaired, (candidates / np.maximum(bins, 1)) ** _STEEPEST, 1).astype(np.float32)
    places = (np.nonzero(chosen)[1], candidates[chosen])
    return Neighbours(sparse.csr_array((weights[chosen], places), (size, size)), chosen.sum(axis=(0, 2)))


def first_passed_bin(
    hz: Float[np.ndarray, " bin"], power: Float[np.ndarray, " bin"], expected: Bool[np.ndarray, " bin"]
) -> int:
    """Where the spectrum has recovered from a high-pass, ours or one that the data came with; 0 if it shows none."""
    free = np.flatnonzero(~expected & (hz > 0))
    if not len(free):
        return 0
    smooth = np.interp(hz, hz[free], ndimage.median_filter(power[free], _SMOOTHED_BINS, mode="nearest"))
    low = np.flatnonzero(hz <= _HIGHEST_CUTOFF_HZ)
    above = np.array([smooth[n : n + max(n, _ABOVE_BINS)].max() for n in range(len(low))])
    stopped = np.flatnonzero(np.maximum.accumulate(smooth[low]) < _STOPPED * above)
    if not len(stopped):
        return 0
    last = stopped[-1]
    return int(last + (smooth[last:] >= _PASSED * above[last]).argmax())


def expected_bins(hz: Float[np.ndarray, " bin"], frequencies_hz: Sequence[float]) -> Bool[np.ndarray, " bin"]:
    """The bins that hold these frequencies, their harmonics, or the rest of a series of harmonics that they are of."""
    expected = np.zeros(len(hz), bool)
    for frequency_hz in frequencies_hz:
        expected |= np.abs(hz - frequency_hz) < _FILLED_BINS * hz[1]
    for base_hz in [*frequencies_hz, *_common_base(frequencies_hz)]:
        if base_hz >= _LEAST_SPACING_BINS * hz[1]:
            expected |= np.abs(hz - base_hz * np.round(hz / base_hz)) < _FILLED_BINS * hz[1]
    return expected


def _common_base(frequencies_hz: Sequence[float]) -> list[float]:
    """The highest frequency, near their smallest step, of which they are all multiples."""
    if len(frequencies_hz) < 2:
        return []
    ordered = np.unique(frequencies_hz)
    nearest = round(ordered[-1] / np.diff(ordered, prepend=0).min())
    for number in range(max(nearest - 1, 1), nearest + 2):
        multiples = ordered / ordered[-1] * number
        if np.abs(multiples - multiples.round()).max() <= _ROUNDING:
            return [ordered[-1] / number]
    return []
