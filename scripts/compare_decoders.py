"""Print the balanced accuracy and time of `decode`'s methods and of pyRiemann's and scikit-learn's on real EEG.

All get the same folds: each subject's recordings or blocks, or the excerpt's listeners, held out in turn. Ours run with
no setting, and their times include preparation and compiling. pyRiemann is told the stimulation rates, or the band.
"""

import argparse
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from scipy.signal import butter, sosfiltfilt, welch
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

import miirjax
from miirjax import evaluation, methods


class Task(NamedTuple):
    """`bands_hz` are where the response is known to be. Each value of the columns `apart` is decoded on its own."""

    file: str
    target: str
    held_out: str
    bands_hz: tuple[tuple[float, float], ...] = ()
    apart: tuple[str, ...] = ()
    cue: Literal["skip", "keep"] | None = None


TASKS = {
    "tones": Task("muse/tones.npz", "tone", "recording", ((39, 41), (44, 46))),
    "ssvep": Task("ssvep/ssvep.npz", "label", "recording", ((12, 14), (16, 18), (20, 22))),
    "oddball": Task("muse/oddball-visual.npz", "label", "recording"),
    "cvep": Task("cvep/cvep.npz", "stimulus", "block"),
    "motor": Task("motor/motor.npz", "label", "block", ((8, 30),), apart=("condition", "task")),
    "music": Task("openmiir-excerpt", "stimulus", "subject", cue="skip"),
    "cued-music": Task("openmiir-excerpt", "stimulus", "subject", cue="keep"),
}
Peer = Callable[[np.ndarray, float, Task], tuple[np.ndarray, Pipeline]]


def regression() -> LogisticRegression:
    return LogisticRegression(class_weight="balanced", max_iter=1000)


def welch_power(signals: np.ndarray, sfreq: float, _: Task) -> tuple[np.ndarray, Pipeline]:
    hz, power = welch(signals, sfreq, nperseg=min(round(sfreq), signals.shape[2]))
    features = np.log(power[..., (hz >= 1) & (hz <= 48)]).reshape(len(signals), -1)
    return features, make_pipeline(StandardScaler(), regression())


def tangent_space(signals: np.ndarray, sfreq: float, task: Task) -> tuple[np.ndarray, Pipeline]:
    """Covariances of a filter bank where the bands are known, and else those of the evoked responses."""
    from pyriemann.estimation import Covariances, ERPCovariances, XdawnCovariances
    from pyriemann.tangentspace import TangentSpace

    if task.bands_hz:
        bank = [butter(4, band_hz, "bandpass", fs=sfreq, output="sos") for band_hz in task.bands_hz]
        signals, covariances = np.hstack([sosfiltfilt(band, signals) for band in bank]), Covariances("oas")
    else:
        signals = sosfiltfilt(butter(4, 0.5, "highpass", fs=sfreq, output="sos"), signals)
        few_channels = signals.shape[1] <= 4
        covariances = ERPCovariances(estimator="oas") if few_channels else XdawnCovariances(1, estimator="oas")
    return signals, make_pipeline(covariances, TangentSpace(), regression())


PEERS: dict[str, Peer] = {"welch": welch_power, "pyriemann": tangent_space}


def score(method: str, trials: miirjax.Trials, task: Task) -> float:
    if task.apart:
        parts = trials.table.groupby(list(task.apart)).indices.values()
        return float(np.mean([score(method, trials.select(rows), task._replace(apart=())) for rows in parts]))
    split = f"leave-out:{task.held_out}"
    if method not in PEERS:
        answers = miirjax.decode(trials, target=task.target, method=method, split=split, cue=task.cue).predictions
        return balanced_accuracy_score(answers["true"], answers["predicted"])
    if task.cue:
        # The excerpt's trials differ in length and are stored unfiltered, so the peers get them as our methods do.
        trials = methods.preprocess(trials, cue=task.cue)
    inputs, model = PEERS[method](trials.signals.astype(float) / trials.signals.std(), trials.sfreq, task)
    labels = evaluation.encode_classes(trials, task.target)[1]
    predicted = np.full_like(labels, -1)
    for fold in evaluation.make_folds(trials, split):
        predicted[fold.test] = model.fit(inputs[fold.train], labels[fold.train]).predict(inputs[fold.test])
    return balanced_accuracy_score(labels, predicted)


def shuffled(trials: miirjax.Trials, task: Task, seed: int) -> miirjax.Trials:
    """The labels in a random order within each recording or block."""
    rng = np.random.default_rng(seed)
    labels = trials.table.groupby(list(dict.fromkeys(["subject", task.held_out, *task.apart])))[task.target]
    return trials.replace(table=trials.table.assign(**{task.target: labels.transform(rng.permutation)}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("MIIRJAX_DATA"), help="By default, MIIRJAX_DATA.")
    parser.add_argument(
        "--methods",
        default="auto,corrca+svm,spectrum+lda,covariance+lda,pyriemann,welch",
        help=f"The rows, joined by commas: methods of decode, or {' and '.join(PEERS)}.",
    )
    parser.add_argument("--sets", nargs="+", choices=list(TASKS), default=list(TASKS), help="The columns.")
    parser.add_argument("--shuffles", type=int, default=0, help="Give the mean over this many shuffles of the labels.")
    options = parser.parse_args()
    if options.data is None:
        parser.error("Give --data, or set MIIRJAX_DATA to the folder of the recordings.")
    loaded = {TASKS[name]: miirjax.load(options.data / TASKS[name].file) for name in options.sets}
    print(f"| Method | {' | '.join(options.sets)} |\n{'|---' * (len(loaded) + 1)}|")
    for method in options.methods.split(","):
        cells = []
        for task, trials in loaded.items():
            versions = [shuffled(trials, task, seed) for seed in range(options.shuffles)] or [trials]
            started = time.perf_counter()
            accuracy = np.mean([score(method, version, task) for version in versions])
            cells.append(f"{100 * accuracy:.1f} ({(time.perf_counter() - started) / len(versions):.1f} s)")
        print(f"| `{method}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
