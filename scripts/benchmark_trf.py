"""Time the cross-validated search for response functions against mTRFpy, on simulated listeners with 64 channels.

Both sides get the same trials, lags, folds, penalties and criterion, and their scores and weights must agree. With one
feature they try the same 9 models. With two, each has its own penalty: mTRFpy can only try all 81 pairs, and we try 27
and must reach its best score. mTRFpy runs with its covariances preloaded, in whichever of float32 and float64 and of
one or all BLAS threads is fastest on the first listener.
"""

import argparse
import itertools
import time
from collections.abc import Callable

import numpy as np
from mtrf.model import TRF
from peers.timing import alternate, ratio
from scipy.signal import lfilter
from threadpoolctl import ThreadpoolController

from miirjax.dsp.lags import lags_between
from miirjax.linear.banded import PENALTIES
from miirjax.linear.regression import fit_banded_ridge

SFREQ = 64
CHANNELS = 64
LAGS_S = (-0.1, 0.5)
POOLS = ThreadpoolController()


def simulate(listeners: int, songs: int, n_features: int, n_times: int) -> tuple[np.ndarray, np.ndarray]:
    """Each song's features, and EEG that follows their sum an eighth of a second late, under red noise."""
    rng = np.random.default_rng(0)
    features = lfilter([1], [1, -0.8], rng.normal(size=(songs, n_features, n_times)))
    eeg = lfilter([1], [1, -0.8], rng.normal(size=(listeners, songs, CHANNELS, n_times)))
    eeg += 0.1 * rng.normal(size=(listeners, 1, CHANNELS, 1)) * np.roll(features.sum(1, keepdims=True), 8, axis=-1)
    features -= features.mean(axis=-1, keepdims=True)
    # Our penalties are multiples of the variance of the lagged copies, with the zeros at their ends.
    padded = np.pad(features, ((0, 0), (0, 0), (SFREQ, SFREQ)))
    copies = [padded[..., SFREQ - lag :][..., :n_times] for lag in lags_between(*LAGS_S, SFREQ)]
    return features / np.sqrt(np.var(copies, axis=3).mean(axis=0))[..., None], eeg - eeg.mean(axis=-1, keepdims=True)


def ours(features: np.ndarray, eeg: np.ndarray) -> list[tuple[np.ndarray, ...]]:
    # As in the command, whose LAPACK calls are too small to share among threads.
    with POOLS.limit(limits=1, user_api="blas"):
        fits = [fit_banded_ridge(features, own, SFREQ, folds=range(len(own)), lags_s=LAGS_S) for own in eeg]
        return [tuple(map(np.asarray, (scores, model.weights, chosen))) for model, chosen, scores in fits]


def explained(actual: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Our criterion, for channels of mean zero. It is cheaper for mTRFpy than its own Pearson's r."""
    residual = actual - predicted
    return 1 - np.einsum("tc,tc->c", residual, residual) / np.einsum("tc,tc->c", actual, actual)


def theirs(features: np.ndarray, eeg: np.ndarray, threads: int | None) -> list[tuple[np.ndarray, ...]]:
    """The arrays have time before channels. The scores have an axis for each feature's penalty."""
    # mTRFpy penalises the sum over a trial, and scales both penalty and weights by the sampling rate.
    penalties, count, found = [float(one) * features.shape[1] / SFREQ for one in PENALTIES], features.shape[2], []
    with POOLS.limit(limits=threads, user_api="blas"):
        for own in eeg:
            model = TRF(preload=True, metric=explained, method="banded" if count > 1 else "ridge")
            scores = model.train(list(features), list(own), SFREQ, *LAGS_S, penalties, [1] * count, verbose=False)
            found.append((scores.reshape([len(penalties)] * count), model.weights.swapaxes(0, 1) / SFREQ))
    return found


def seconds(function: Callable[..., object], *arguments: object) -> float:
    started = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - started


def compare(signals: tuple[np.ndarray, np.ndarray], rounds: int) -> bool:
    """Print the times, and return whether the two sides agree on the first listener."""
    single = [side.astype(np.float32) for side in signals]
    sides = {kind: [np.ascontiguousarray(side.mT, kind) for side in signals] for kind in ("float32", "float64")}

    def first_listener_s(choice: tuple[str, int | None]) -> float:
        features, eeg = sides[choice[0]]
        return seconds(theirs, features, eeg[:1], choice[1])

    first_s, (scores, weights, chosen) = seconds(ours, *single), ours(single[0], single[1][:1])[0]
    grid, their_weights = theirs(sides["float64"][0], sides["float64"][1][:1], 1)[0]
    kind, threads = min(itertools.product(sides, (1, None)), key=first_listener_s)
    score_gap = np.abs(scores - grid[np.diag_indices(len(PENALTIES), grid.ndim)]).max()
    score_gap = max(score_gap, grid.max() - grid[tuple(np.searchsorted(PENALTIES, chosen))])
    weight_gap = np.abs(weights - their_weights).max() / np.abs(their_weights).max()
    contenders = {"miirjax": lambda: seconds(ours, *single), "mTRFpy": lambda: seconds(theirs, *sides[kind], threads)}
    times = alternate(contenders, rounds)

    ours_s, theirs_s = (np.median(own) for own in times.values())
    print(f"Largest difference: {score_gap:.1e} in explained variance, {weight_gap:.1e} of the largest weight")
    print(f"mTRFpy ({kind}, {threads or 'all'} BLAS threads) {theirs_s:.2f} s; miirjax {ours_s:.2f} s")
    print(f"Ratio {ratio(times['mTRFpy'], times['miirjax'])}, or {theirs_s / first_s:.1f}× with compilation\n")
    return score_gap < 1e-4 and weight_gap < 1e-3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--listeners", type=int, default=12)
    parser.add_argument("--songs", type=int, default=10)
    parser.add_argument("--seconds", type=int, default=25, help="the length of each song")
    parser.add_argument("--features", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--rounds", type=int, default=3)
    given, agreed = parser.parse_args(), []
    for count in given.features:
        print(f"Simulated: {given.listeners} listeners, {given.songs} songs of {given.seconds} s, features: {count}")
        agreed.append(compare(simulate(given.listeners, given.songs, count, given.seconds * SFREQ), given.rounds))
    if not all(agreed):
        raise SystemExit("The two sides disagree.")


if __name__ == "__main__":
    main()
