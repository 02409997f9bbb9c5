"""Time the encoder against PyTorch, and the nested SVM search against scikit-learn, on simulated OpenMIIR.

The size is the study's: 540 trials of 64 channels and 3518 samples, 9 outer and 5 inner folds. miirjax's times
include compilation. PyTorch encodes each trial once a step, and gets the same start, triplets and batches.
"""

import argparse
import contextlib
import resource
import sys
import time
from collections.abc import Iterator
from typing import Any

import miirjax  # isort: skip  (it asks for one device per core, so it comes before JAX)
import jax
import numpy as np
from sklearn.model_selection import GridSearchCV, PredefinedSplit
from sklearn.svm import SVC

from miirjax.commands.decode import prepared, run_folds
from miirjax.commands.decode.pipeline import Pipeline
from miirjax.cores import usable_cores
from miirjax.evaluation.splits import encode_classes
from miirjax.models.encoder import SpatialEncoder
from miirjax.options import DecodeOptions
from miirjax.training.fleet import Fleet
from miirjax.training.layout import FoldJob
from miirjax.training.randomness import shuffled

SECONDS: dict[str, float] = {}


@contextlib.contextmanager
def timed(name: str, scale: float = 1.0) -> Iterator[None]:
    started = time.perf_counter()
    yield
    SECONDS[name] = scale * (time.perf_counter() - started)
    print(f"{name}: {SECONDS[name]:.1f} s", flush=True)


def make_pipeline(trials: miirjax.Trials, method: str, recipe: str, settings: dict, prepare: bool = True) -> Pipeline:
    design = {"target": "stimulus", "split": "leave-out:subject", "cue": "keep"}
    options = DecodeOptions(**design, method=[method], recipe=recipe, settings=settings)
    trials = prepared(trials, options) if prepare else trials
    codes = encode_classes(trials, "stimulus")[1]
    return Pipeline(trials, options, run_folds(trials, options), codes[None], Fleet())


def predictions(pipeline: Pipeline) -> Any:
    model = pipeline.models[0]
    return pipeline.predictions(model, pipeline.classify(model, keep=False))


def accuracy_pct(pipeline: Pipeline) -> float:
    answers = predictions(pipeline)
    return 100 * (answers["true"] == answers["predicted"]).mean()


def torch_fit(signals: np.ndarray, job: FoldJob, fold: int, settings: Any, n_subjects: int) -> list[float]:
    """One inner fold of the published encoder; returns each epoch's validation loss."""
    import torch

    slots = len(signals) // n_subjects

    def side(rows: np.ndarray) -> tuple[Any, Any]:
        """Only the trials that are needed, as one (channel, sample) matrix, and each one's place in it."""
        matrix = torch.from_numpy(signals[rows]).permute(1, 0, 2).flatten(1)
        return matrix, torch.from_numpy(np.cumsum(rows) - 1)

    def loss(matrix: Any, places: Any, triplets: Any) -> Any:
        encoded = torch.tanh(weights @ matrix).view(n_subjects - 1, -1, signals.shape[2])
        similarity = (encoded @ encoded.mT).flatten(0, 1)
        first, second = places[triplets[:, 0]], places[triplets[:, 0] // slots * slots + triplets[:, 1]]
        return (torch.relu(1 - similarity[first, second % encoded.shape[1]]) ** 2 + 1).mean()

    training, everything = side((job.inner >= 0) & (job.inner != fold)), side(job.inner >= 0)
    counts = job.plan["drawn"].counts[fold]
    train, held_out = (
        torch.from_numpy(part[fold, :n]).long() for part, n in zip(job.plan["drawn"][:2], counts, strict=True)
    )
    start_key, order_key = jax.random.split(job.key)
    start = SpatialEncoder().init(start_key, signals[:1])["params"]["weights"]
    weights = torch.tensor(np.ravel(start), requires_grad=True)
    optimizer, curve = torch.optim.Adam([weights], settings.learning_rate), []
    for epoch in range(1, settings.epochs + 1):
        key = jax.random.split(jax.random.fold_in(order_key, epoch), 3)[0]
        order = torch.tensor(np.array(shuffled(key, counts[0], len(train))))
        for batch in train[order].split(settings.batch_size):
            optimizer.zero_grad()
            loss(*training, batch).backward()
            optimizer.step()
        with torch.no_grad():
            curve.append(float(loss(*everything, held_out)))
    return curve


def grid_search(pipeline: Pipeline, kernel: str) -> np.ndarray:
    """scikit-learn's nested search on all cores, with the same folds and values of C."""
    features, labels, settings = pipeline.trials.signals[:, 0], pipeline.labelings[0], pipeline.models[0].settings
    gram, predicted = features @ features.T if kernel == "precomputed" else None, []
    for fold in pipeline.folds:
        inner = pipeline.layout.job(fold, labels, settings.inner_folds).inner[pipeline.layout.slots(fold, fold.train)]
        inputs = features if gram is None else gram[:, fold.train]
        search = GridSearchCV(
            SVC(kernel=kernel), {"C": settings.costs}, cv=PredefinedSplit(inner), n_jobs=usable_cores()
        )
        predicted.append(search.fit(inputs[fold.train], labels[fold.train]).predict(inputs[fold.test]))
    return np.concatenate(predicted)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small size that only shows both sides agree")
    parser.add_argument("--torch-fits", type=int, help="time this many of PyTorch's fits and scale up; by default all")
    options = parser.parse_args()
    size, short = ({"channels": 8, "sfreq": 128}, {"epochs": 2}) if options.quick else ({}, {})
    trials = miirjax.simulate("openmiir", subjects=3 if options.quick else 9, settings=size)
    window = {"duration_s": 3518 / 512}

    # The real data come band-passed to 30 Hz, which the default recipe's lower rate relies on.
    with timed("miirjax encoder, default recipe, with its band-pass and resampling"):
        default = make_pipeline(trials, "sce+svm", "default", window | {"band_hz": (0.5, 30)})
        default.features(default.models[0])
    published = make_pipeline(trials, "sce+svm", "published", window | short | {"band_hz": (0.5, 30)})
    del trials
    model, signals = published.models[0], published.trials.signals
    with timed("miirjax encoder, published recipe"):
        fitted = published.features(model).arrays
    print(f"Accuracy on simulated data: default {accuracy_pct(default):.1f}%, published {accuracy_pct(published):.1f}%")

    # One filter serves all folds here, so that both libraries search on the same features.
    encoded = np.tanh(fitted["weights"][0, 0].T @ signals)
    one_channel = miirjax.Trials(encoded, published.trials.sfreq, published.trials.table)
    search = make_pipeline(one_channel, "raw+svm", "published", {}, prepare=False)
    with timed("miirjax SVM search"):
        ours = predictions(search)["predicted"].to_numpy()
    with timed("miirjax SVM search, compiled already"):
        predictions(search)
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    print(f"Peak memory of miirjax: {peak_gb:.2f} GB")
    for kernel in ("linear", "precomputed"):
        with timed(f"scikit-learn, {kernel} kernel"):
            theirs = grid_search(search, kernel)
        print(f"  {100 * (ours == theirs).mean():.1f}% of the predictions agree")

    import torch

    torch.set_num_threads(usable_cores())
    jobs, fits = list(published.features_stage(model)[1].jobs), list(np.ndindex(fitted["usable"].shape))
    chosen = fits[: options.torch_fits]
    with timed("PyTorch encoder", scale=len(fits) / len(chosen)):
        curves = [torch_fit(signals, jobs[outer], inner, model.settings, len(jobs)) for outer, inner in chosen]
    gaps = np.abs(np.array(curves) / [fitted["validation"][fit] for fit in chosen] - 1)
    print(f"  {len(chosen)} of {len(fits)} fits ran; validation losses differ by a median of {np.median(gaps):.1e}")

    for ours_name in [name for name in SECONDS if name.startswith("miirjax")]:
        for peer in [name for name in SECONDS if name.startswith("PyTorch" if "encoder" in ours_name else "scikit")]:
            print(f"{ours_name}: {SECONDS[peer] / SECONDS[ours_name]:.1f}× as fast as {peer}")


if __name__ == "__main__":
    main()
