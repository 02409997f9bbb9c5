"""Time the cross-validated search for response functions against mTRFpy, on simulated listeners with 64 channels.

Both sides get the same trials, lags, folds, penalties and criterion, and their scores and weights must agree.
mTRFpy runs with its covariances preloaded, in whichever of float32 and float64 and of one or all BLAS threads is
fastest on the first listener.
"""

import argparse
import itertools
import time
from collections.abc import Callable

import numpy as np
from mtrf.model import TRF
from peers.timing import alternate, ratio
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from miirjax.linear.banded import PENALTIES
from miirjax.linear.regression import fit_banded_ridge

SFREQ, SONGS, CHANNELS, LAGS_S = 64, 10, 64, (-0.1, 0.5)
Found = list[tuple[np.ndarray, np.ndarray]]


def simulate(listeners: int, n_times: int) -> tuple[np.ndarray, np.ndarray]:
    """Each song's envelope, and EEG that follows it an eighth of a second late, under red noise."""
    rng = np.random.default_rng(0)
    envelopes = lfilter([1], [1, -0.8], rng.normal(size=(SONGS, 1, n_times)))
    eeg = lfilter([1], [1, -0.8], rng.normal(size=(listeners, SONGS, CHANNELS, n_times)))
    eeg += 0.1 * rng.normal(size=(listeners, 1, CHANNELS, 1)) * np.roll(envelopes, 8, axis=-1)
    envelopes -= envelopes.mean(axis=-1, keepdims=True)
    return envelopes / envelopes.std(axis=-1, keepdims=True), eeg - eeg.mean(axis=-1, keepdims=True)


def ours(envelopes: np.ndarray, eeg: np.ndarray) -> Found:
    # As in the command, whose LAPACK calls are too small to share among threads.
    with threadpool_limits(1, "blas"):
        fits = [fit_banded_ridge(envelopes, own, SFREQ, folds=range(SONGS), lags_s=LAGS_S) for own in eeg]
        return [(np.asarray(scores), np.asarray(model.weights)[:, 0]) for model, _, scores in fits]


def explained(actual: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Our criterion, for channels of mean zero. It costs mTRFpy less than its own Pearson's r."""
    residual = actual - predicted
    return 1 - np.einsum("tc,tc->c", residual, residual) / np.einsum("tc,tc->c", actual, actual)


def theirs(envelopes: np.ndarray, eeg: np.ndarray, threads: int | None) -> Found:
    """The arrays have time before channels."""
    # mTRFpy penalises the sum over a trial, and scales both penalty and weights by the sampling rate.
    penalties, found = [float(one) * envelopes.shape[1] / SFREQ for one in PENALTIES], []
    with threadpool_limits(threads, "blas"):
        for own in eeg:
            model = TRF(preload=True, metric=explained)
            scores = model.train(list(envelopes), list(own), SFREQ, *LAGS_S, penalties, k=-1, verbose=False)
            found.append((scores, model.weights[0] / SFREQ))
    return found


def seconds(function: Callable[..., object], *arguments: object) -> float:
    started = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--listeners", type=int, default=12)
    parser.add_argument("--seconds", type=int, default=60, help="the length of each of the ten songs")
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    signals = simulate(given.listeners, given.seconds * SFREQ)
    single = [side.astype(np.float32) for side in signals]
    sides = {kind: [np.ascontiguousarray(side.mT, kind) for side in signals] for kind in ("float32", "float64")}

    def first_listener_s(choice: tuple[str, int | None]) -> float:
        envelopes, eeg = sides[choice[0]]
        return min(seconds(theirs, envelopes, eeg[:1], choice[1]) for _ in range(2))

    kind, threads = min(itertools.product(sides, (1, None)), key=first_listener_s)
    first_s = seconds(ours, *single)
    pairs = list(
        zip(ours(single[0], single[1][:2]), theirs(sides["float64"][0], sides["float64"][1][:2], 1), strict=True)
    )
    score_gap = max(np.abs(mine[0] - other[0]).max() for mine, other in pairs)
    weight_gap = max(np.abs(mine[1] - other[1]).max() / np.abs(other[1]).max() for mine, other in pairs)
    contenders = {"miirjax": lambda: seconds(ours, *single), "mTRFpy": lambda: seconds(theirs, *sides[kind], threads)}
    times = alternate(contenders, given.rounds)

    ours_s, theirs_s = (np.median(own) for own in times.values())
    print(f"Simulated: {given.listeners} listeners, {SONGS} songs of {given.seconds} s, {len(PENALTIES)} penalties")
    print(f"Largest difference: {score_gap:.1e} in explained variance, {weight_gap:.1e} of the largest weight")
    print(f"mTRFpy ({kind}, {threads or 'all'} BLAS threads) {theirs_s:.2f} s; miirjax {ours_s:.2f} s")
    print(f"Ratio {ratio(times['mTRFpy'], times['miirjax'])}, or {theirs_s / first_s:.1f}× with compilation")
    if score_gap > 1e-4 or weight_gap > 1e-3:
        raise SystemExit("The two sides disagree.")


if __name__ == "__main__":
    main()
