"""Time the cross-validated ridge search against mTRFpy on a simulated 64-channel backward model.

Both sides get the same trials, lags, folds and penalties, and their scores and weights must agree.
mTRFpy runs with its covariances preloaded, in float32 and in float64, and the faster of the two counts.
"""

import argparse
import random
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from mtrf.model import TRF
from scipy.signal import lfilter

from miirjax.linear.ridge import search

SFREQ, FOLDS, SEED = 64, 5, 0
PENALTIES = np.logspace(-2, 5, 8)


def simulate(n_trials: int, n_channels: int, n_times: int) -> tuple[np.ndarray, np.ndarray]:
    """EEG that follows an envelope an eighth of a second late, under red noise."""
    rng = np.random.default_rng(SEED)
    envelope = lfilter([0.6], [1, -0.8], rng.normal(size=(n_trials, 1, n_times)))
    noise = lfilter([0.6], [1, -0.8], rng.normal(size=(n_trials, n_channels, n_times)))
    return noise + 0.05 * rng.normal(size=(n_channels, 1)) * np.roll(envelope, 8, axis=-1), envelope


def ours(eeg: np.ndarray, envelope: np.ndarray, lags: range) -> tuple[np.ndarray, np.ndarray]:
    order = list(range(len(eeg)))
    random.Random(SEED).shuffle(order)  # The folds that mTRFpy draws from this seed.
    rows = np.reshape(order, (FOLDS, -1))
    model, scores = search(eeg[rows], envelope[rows], np.full(rows.shape, eeg.shape[-1]), PENALTIES, lags)
    return np.asarray(scores), np.asarray(model.weights).reshape(len(lags), -1)


def theirs(eeg: np.ndarray, envelope: np.ndarray, lags: range) -> tuple[np.ndarray, np.ndarray]:
    model = TRF(direction=-1, preload=True)
    # mTRFpy penalises the sum over a trial, and scales both penalty and weights by the sampling rate.
    penalties = list(PENALTIES * eeg.shape[-1] / SFREQ)
    stimulus, response = ([np.ascontiguousarray(trial.T) for trial in side] for side in (envelope, eeg))
    scores = model.train(stimulus, response, SFREQ, 0, -lags[0] / SFREQ, penalties, k=FOLDS, seed=SEED, verbose=False)
    return scores, model.weights[:, :, 0].T / SFREQ


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    outcome = jax.block_until_ready(function(*arguments))
    return time.perf_counter() - started, outcome


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small size that only checks the agreement")
    size, lags = ((10, 8, 256), range(-12, 1)) if parser.parse_args().quick else ((60, 64, 704), range(-24, 1))
    double = simulate(*size)
    single = [side.astype(np.float32) for side in double]

    first_s, (scores, weights) = timed(ours, *single, lags)
    ours_s = min(timed(ours, *single, lags)[0] for _ in range(3))
    double_s, (their_scores, their_weights) = timed(theirs, *double, lags)
    theirs_s = min(double_s, timed(theirs, *single, lags)[0])

    score_gap = np.abs(scores - their_scores).max()
    weight_gap = np.abs(weights - their_weights).max() / np.abs(their_weights).max()
    print(f"Simulated (trials, channels, samples) {size}, {len(lags)} lags, {FOLDS} folds, {len(PENALTIES)} penalties")
    print(f"Largest difference: {score_gap:.1e} in correlation, {weight_gap:.1e} of the largest weight")
    print(f"mTRFpy {theirs_s:.2f} s; miirjax {ours_s:.2f} s, or {first_s:.2f} s with compilation")
    print(f"Ratio {theirs_s / ours_s:.1f}, or {theirs_s / first_s:.1f} with compilation")
    if max(score_gap, weight_gap) > 1e-3:
        raise SystemExit("The two sides disagree.")


if __name__ == "__main__":
    main()
