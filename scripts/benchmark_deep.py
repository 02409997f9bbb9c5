"""Whole fits of EEGNet and ShallowConvNet beside braindecode's, each side on all cores, on random numbers.

A fit has 96 training and 32 validation trials, batches of 32, Adam, dropout, and keeps its best epoch. Short fits
first find the fastest way to run PyTorch. Then the contenders take turns, and the median ratio is given with its range.
With --accuracy, both EEGNets are trained on the folds of a real data set instead.
Needs the `benchmarks` extra, and a C++ compiler for `torch.compile`.
"""

import argparse
import functools
import time
from concurrent.futures import Executor

import miirjax  # isort: skip  (it asks for one device per core, so it comes before JAX)
import jax
import numpy as np
from peers import torch_deep
from peers.timing import alternate, ratio
from peers.torch_deep import Task, Variant
from sklearn.metrics import balanced_accuracy_score

from miirjax import evaluation, methods, models, training
from miirjax.cores import usable_cores
from miirjax.models.lag_moments import lag_moments
from miirjax.progress import tracked
from miirjax.training.cache import without_cache
from miirjax.training.inner_folds import repetition_folds

CORES = usable_cores()
NETWORKS = {"eegnet": models.EEGNet, "shallow": models.ShallowConvNet}
# Label: the variant, and the threads of a process.
BRAINDECODE = {
    "eager, one process": (Variant(), CORES),
    "eager": (Variant(), 1),
    "channels-last": (Variant(channels_last=True), 1),
    "torch.compile": (Variant(compiled=True), 1),
}
REORDERED = {
    "convolution, channels-last": (Variant(channels_last=True, reordered="convolution"), 1),
    "banded products": (Variant(reordered="products"), 1),
    "banded products, torch.compile": (Variant(compiled=True, reordered="products"), 1),
}


def torch_seconds(pools: list[Executor], task: Task, variant: Variant, threads: int) -> float:
    """For one fit on each core: at once in a process each, or in turn in one process with all the threads."""
    running = [pool.submit(torch_deep.fit, task, variant, threads, 0) for pool in pools[: CORES // threads]]
    return threads * float(np.mean([future.result()[0] for future in running]))


def fastest(pools: list[Executor], task: Task, variants: dict) -> tuple[str, float]:
    """Its label, and the seconds that its first call took beyond a later one."""
    short, seconds = task._replace(epochs=1), {}
    for label, how in variants.items():
        # One process compiles, and the others find its work in the cache.
        first = pools[0].submit(torch_deep.fit, short, *how, 0).result()[0]
        seconds[label] = [first, *(torch_seconds(pools, short, *how) for _ in range(2))]
        print(f"  {label}: {seconds[label][-1]:.3f} s an epoch", flush=True)
    best = min(seconds, key=lambda label: seconds[label][-1])
    return best, seconds[best][0] - seconds[best][-1]


def speed(pools: list[Executor], name: str, shape: tuple[int, ...], options: argparse.Namespace) -> None:
    rows = np.arange(128)
    signals, labels = np.random.default_rng(0).standard_normal((len(rows), *shape), np.float32), rows % 4
    moments = jax.lax.map(lambda trial: lag_moments(trial, 64), signals) if name == "eegnet" else ()
    side = (repetition_folds(labels, 0 * rows, rows, 4) == 0).astype(int)
    task = Task(name, (), signals, labels, side, options.epochs, moments=tuple(map(np.array, moments)))

    quiet, few = NETWORKS[name](4, dropout=0), task._replace(signals=signals[:8], moments=[m[:8] for m in task.moments])
    variables = jax.device_get(jax.jit(quiet.init)(jax.random.key(0), few.signals))
    scores = jax.jit(lambda x: quiet.apply(variables, x, True, mutable="batch_stats")[0])(few.signals)
    for theirs in pools[0].submit(torch_deep.training_outputs, few, variables["params"]).result():
        np.testing.assert_allclose(theirs, scores, atol=1e-4)

    method = methods.supervised(NETWORKS[name](4), epochs=options.epochs, batch_size=32, balanced=True, validate=True)
    folds = [evaluation.Fold("all", str(core), rows, rows[:0]) for core in range(CORES)]

    def ours() -> float:
        started = time.perf_counter()
        training.fit_folds(method, signals, labels, folds, inner_folds=4)
        return time.perf_counter() - started

    print(f"{name}, {shape[0]} channels × {shape[1]} samples", flush=True)
    with without_cache():
        compile_s = ours() - ours()
    contenders, notes = {"miirjax": ours}, {"miirjax": f"compiling {compile_s:.1f} s"}
    for peer, variants in {"braindecode": BRAINDECODE, **({"reordered": REORDERED} if task.moments else {})}.items():
        label, first_s = fastest(pools, task, variants)
        contenders[peer] = functools.partial(torch_seconds, pools, task, *variants[label])
        notes[peer] = f"{label}; first call {first_s:.1f} s more"
    seconds = alternate(contenders, options.rounds)
    for peer, own in seconds.items():
        rate = CORES * (side == 0).sum() * options.epochs / np.median(own)
        against = "" if peer == "miirjax" else f", miirjax {ratio(own, seconds['miirjax'])}"
        print(f"  => {peer} ({notes[peer]}): {rate:,.0f} trials/s{against}", flush=True)


def accuracy(pools: list[Executor], options: argparse.Namespace) -> None:
    trials = miirjax.load(options.accuracy)
    signals = trials.signals - trials.signals.mean(axis=2, keepdims=True)
    signals /= signals.std(axis=(1, 2), keepdims=True)
    labels, folds = evaluation.encode_classes(trials, "label")[1], evaluation.make_folds(trials, "leave-out:recording")
    epochs, patience, tested = 100, 20, np.concatenate([fold.test for fold in folds])
    settings = {"network_epochs": epochs, "network_patience": patience}
    method = methods.shipped("eegnet", labels.max() + 1, sfreq=trials.sfreq, settings=settings)
    sizes = ("kernel_length", round(trials.sfreq / 2)), ("pool1_kernel_size", round(trials.sfreq / 32))
    found: dict[str, list[float]] = {"miirjax": [], "braindecode": []}
    for seed in tracked(range(3), "Seeds"):
        scores = jax.jit(jax.vmap(method.apply, (0, None)))(
            training.fit_folds(method, signals, labels, folds, seed=seed), signals
        )
        running = []
        for number, fold in enumerate(folds):
            rows = np.r_[fold.train, fold.test]
            inner = repetition_folds(labels[fold.train], 0 * fold.train, fold.train, 5)
            side = np.r_[inner == 0, np.full(len(fold.test), 2)]
            task = Task("eegnet", sizes, signals[rows], labels[rows].astype(int), side, epochs, patience)
            running.append(pools[number % CORES].submit(torch_deep.fit, task, Variant(True), 1, 100 * seed + number))
        ours = [own[fold.test].argmax(axis=1) for own, fold in zip(np.asarray(scores), folds, strict=True)]
        for peer, answers in (("miirjax", ours), ("braindecode", [future.result()[1] for future in running])):
            found[peer].append(100 * balanced_accuracy_score(labels[tested], np.concatenate(answers)))
    for peer, values in found.items():
        print(f"{peer}: balanced accuracy {np.mean(values):.1f}% (by seed: {np.round(values, 1).tolist()})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", default="eegnet,shallow")
    parser.add_argument("--sizes", default="64x880,32x256,8x256", help="channels x samples")
    parser.add_argument("--epochs", type=int, default=20)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--accuracy", metavar="DATA", help="trials with the columns label and recording")
    options = parser.parse_args()
    pools: list[Executor] = [torch_deep.workers(1) for _ in range(CORES)]
    if options.accuracy:
        return accuracy(pools, options)
    for name in options.networks.split(","):
        for size in options.sizes.split(","):
            speed(pools, name, tuple(map(int, size.split("x"))), options)


if __name__ == "__main__":
    main()
