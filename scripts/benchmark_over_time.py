"""Time the matrix of training time against test time beside MNE's `GeneralizingEstimator`, on simulated trials.

Both sides fit the same shrinkage discriminant in five folds, on all cores, and their accuracies must agree. MNE runs in
the fastest of several ways: with its folds or its moments in parallel, and with or without its scorer.
"""

import argparse
import time
from collections.abc import Callable

import miirjax  # noqa: F401  # isort: skip  (it asks for one device per core, so it comes before JAX)
import numpy as np
from joblib import Parallel, delayed
from mne.decoding import GeneralizingEstimator, cross_val_multiscore
from peers.timing import alternate, ratio
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from miirjax import linear
from miirjax.cores import usable_cores
from miirjax.training.cache import without_cache
from miirjax.training.fleet import Fleet

FOLDS = 5
Splits = list[tuple[np.ndarray, np.ndarray]]


def fit_and_test(shared: tuple, split: tuple) -> np.ndarray:
    signals, labels = shared
    train, test = split
    decoder = linear.fit_moments(signals[train], labels[train], 2)
    return linear.accuracy_over_time(decoder, signals[test], labels[test])


def ours(signals: np.ndarray, labels: np.ndarray, splits: Splits) -> np.ndarray:
    return Fleet().map(fit_and_test, (signals, labels), splits, stage="moments", label="Moments").mean(axis=0)


def estimator(jobs: int) -> GeneralizingEstimator:
    discriminant = LinearDiscriminantAnalysis("lsqr", "auto", priors=[0.5, 0.5])
    return GeneralizingEstimator(discriminant, scoring="accuracy", n_jobs=jobs, verbose="error")


def scored(signals: np.ndarray, labels: np.ndarray, splits: Splits, by_fold: bool) -> np.ndarray:
    outer, inner = (usable_cores(), 1) if by_fold else (1, usable_cores())
    return cross_val_multiscore(estimator(inner), signals, labels, cv=splits, n_jobs=outer, verbose="error").mean(
        axis=0
    )


def predicted(signals: np.ndarray, labels: np.ndarray, splits: Splits) -> np.ndarray:
    """Without the scorer, which is called for every pair of moments."""

    def one_fold(train: np.ndarray, test: np.ndarray) -> np.ndarray:
        answers = estimator(1).fit(signals[train], labels[train]).predict(signals[test])
        return (answers == labels[test, None, None]).mean(axis=0)

    return np.mean(Parallel(usable_cores())(delayed(one_fold)(*split) for split in splits), axis=0)


def seconds(function: Callable[[], object]) -> float:
    started = time.perf_counter()
    function()
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", default="400x64x200", help="trials x channels x moments")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    n_trials, n_channels, n_moments = map(int, options.size.split("x"))
    rng = np.random.default_rng(0)
    rows = np.arange(n_trials)
    labels = rows % 2
    signals = rng.normal(size=(n_channels, n_channels)) @ rng.normal(size=(n_trials, n_channels, n_moments))
    signals += labels[:, None, None] * np.outer(rng.normal(size=n_channels), np.hanning(n_moments)) / 10
    part = rows * FOLDS // n_trials
    data = signals.astype(np.float32), labels, [(rows[part != fold], rows[part == fold]) for fold in range(FOLDS)]

    with without_cache():
        compile_s = seconds(lambda: ours(*data)) - seconds(lambda: ours(*data))
    ways = {
        "scored, folds in parallel": lambda: scored(*data, by_fold=True),
        "scored, moments in parallel": lambda: scored(*data, by_fold=False),
        "predicted, folds in parallel": lambda: predicted(*data),
    }
    gap = np.abs(ours(*data) - predicted(*data))
    first = {name: seconds(way) for name, way in ways.items()}
    best = min(first, key=first.__getitem__)
    times = alternate(
        {"miirjax": lambda: seconds(lambda: ours(*data)), "MNE": lambda: seconds(ways[best])}, options.rounds
    )
    print(*(f"MNE, {name}: {took:.1f} s" for name, took in first.items()), sep="\n")
    print(f"Accuracies differ by {gap.mean():.1e} on average, and by at most {gap.max():.1e}")
    print(f"miirjax {np.median(times['miirjax']):.2f} s, and {compile_s:.1f} s of compiling")
    print(f"MNE ({best}) {np.median(times['MNE']):.1f} s: {ratio(times['MNE'], times['miirjax'])}")
    if gap.mean() > 1e-3:
        raise SystemExit("The two sides disagree.")


if __name__ == "__main__":
    main()
