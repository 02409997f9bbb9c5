"""The programs that the commands map, caught as the commands hand them to the engine. The data are noise."""

import contextlib
import dataclasses
import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any
from unittest import mock

import jax
import numpy as np
from jaxtyping import PyTree

import miirjax
from miirjax.methods import stages
from miirjax.methods.frames.classifier import FrameClassifier, FrameScoring
from miirjax.methods.frames.division import whole_sequences
from miirjax.methods.frames.search import stretches_of
from miirjax.methods.stages import _measure
from miirjax.training.fleet import Fleet
from miirjax.training.rounds import FitOne


@dataclasses.dataclass(frozen=True)
class Program:
    """One stage of a command. `n_models` is how many jobs the command has for it."""

    stage: str
    fit_one: FitOne
    shared: PyTree
    job: PyTree
    n_models: int


@dataclasses.dataclass(frozen=True)
class Call:
    """A command on a study, and how many stages it maps."""

    command: Callable[..., Any]
    study: Callable[[], miirjax.Trials]
    arguments: dict[str, Any]
    n_stages: int = 1


class _AllCaught(Exception):
    pass


def programs_of(call: Call) -> list[Program]:
    """Run the command as far as its last stage. Nothing is fitted: each stage's results are ones."""
    caught: list[Program] = []

    def catch(_: Fleet, fit_one: FitOne, shared: PyTree, jobs: Sequence[PyTree], *, stage: str, label: str) -> PyTree:
        caught.append(Program(stage, fit_one, shared, jobs[0], len(jobs)))
        if len(caught) == call.n_stages:
            raise _AllCaught
        shapes = jax.eval_shape(fit_one, shared, jobs[0])
        return jax.tree.map(lambda leaf: np.ones((len(jobs), *leaf.shape), leaf.dtype), shapes)

    with (
        mock.patch.object(Fleet, "map", catch),
        mock.patch.object(stages, "_measure", _ones_for_measures),
        contextlib.suppress(_AllCaught),
        warnings.catch_warnings(action="ignore"),
    ):
        call.command(call.study(), **call.arguments)
        raise RuntimeError(f"The command mapped {len(caught)} stages, not {call.n_stages}.")
    return caught


def _ones_for_measures(measure: Callable[..., PyTree], signal: np.ndarray, sfreq: float) -> PyTree:
    """Measuring every trial would take about as long as compiling."""
    shapes = _measure.eval_shape(measure, signal, sfreq)
    return jax.tree.map(lambda leaf: np.ones(leaf.shape, leaf.dtype), shapes)


def _noise(table: dict[str, np.ndarray], n_channels: int, n_times: int, sfreq: float) -> miirjax.Trials:
    shape = (len(table["subject"]), n_channels, n_times)
    signals = 1e-5 * np.random.default_rng(0).standard_normal(shape, np.float32)
    return miirjax.Trials(signals, sfreq, table, provenance={"simulated": True, "band_hz": [0.5, None]})


@functools.lru_cache(1)
def rhythm_subject() -> miirjax.Trials:
    """24 trials of 32 s with 13 channels at 400 Hz, which make 144 pairs."""
    trial = np.arange(24)
    return _noise({"subject": 0 * trial, "stimulus": trial, "culture": trial % 2}, 13, 12800, 400)


@functools.lru_cache(1)
def openmiir() -> miirjax.Trials:
    """Nine listeners hear twelve pieces five times: 64 channels, 6.9 s at 128 Hz, and 45 folds."""
    subject, block, stimulus = np.indices((9, 5, 12)).reshape(3, -1)
    return _noise({"subject": subject, "block": block, "stimulus": stimulus}, 64, 880, 128)


def _frames(model: str, n_stages: int = 1, **arguments: Any) -> Call:
    return Call(miirjax.cross_trial, rhythm_subject, {"target": "culture", "model": model, **arguments}, n_stages)


def _predict(trials: miirjax.Trials) -> None:
    """What `predict` maps for the models of J. The command itself would need a finished run."""
    (trained,) = programs_of(_frames("J"))
    classifier = trained.fit_one
    assert isinstance(classifier, FrameClassifier)
    sequences, side = whole_sequences(trials, "J", classifier.settings)
    stretches = stretches_of(sequences, side, np.zeros(len(trials), int), classifier.settings)
    shared = sequences.steps, stretches.padded(len(sequences.row))
    params, state = jax.tree.map(lambda leaf: np.ones(leaf.shape, leaf.dtype), classifier.shapes())
    jobs = [(params, state, trained.job.scaling)] * trained.n_models
    Fleet().map(FrameScoring(classifier), shared, jobs, stage="scoring", label="")


def _decode(method: str, n_stages: int = 1, **arguments: Any) -> Call:
    return Call(miirjax.decode, openmiir, {"target": "stimulus", "method": method, **arguments}, n_stages)


def _listening(command: Callable[..., Any], n_stages: int = 1, **arguments: Any) -> Call:
    rng = np.random.default_rng(1)
    features = {piece: {"envelope": rng.random(880), "onsets": rng.random(880)} for piece in range(12)}
    return Call(command, openmiir, {"features": features, **arguments}, n_stages)


CALLS = {
    "J": _frames("J"),
    "J-published": _frames("J", recipe="published"),
    "H": _frames("H"),
    "C": _frames("C", 2),
    "masks": _frames("J", settings={"mask_artefacts": 0.1}),
    "predict": Call(_predict, rhythm_subject, {}),
    "eegnet": _decode("eegnet"),
    "shallow": _decode("shallow"),
    "end-to-end": _decode("end-to-end"),
    "corrca": _decode("corrca+svm", 2),
    "sce": _decode("sce+nn", 2),
    "sce-published": _decode("sce+svm", recipe="published"),
    "pca": _decode("pca+cnn", 2),
    "raw": _decode("raw+svm"),
    "raw-published": _decode("raw+svm", recipe="published"),
    "template": _decode("mean+template"),
    "spectrum": _decode("spectrum+lda", 2),
    "covariance": _decode("covariance+lda", 2),
    "auto": _decode("auto"),
    "over-time": Call(miirjax.decode, openmiir, {"target": "stimulus", "over_time": True}),
    "regress": Call(miirjax.decode, openmiir, {"target": "block", "regress": True, "split": "leave-out:stimulus"}),
    "isc": Call(miirjax.isc, openmiir, {}),
    "retrieve": _listening(miirjax.retrieve),
    "cca": _listening(miirjax.retrieve, 2, method="cca", settings={"max_shift_s": 0.1, "max_stretch": 0.05}),
    "reconstruct": _listening(miirjax.reconstruct),
    "reconstruct-published": _listening(miirjax.reconstruct, 2, recipe="published"),
    "trf": _listening(miirjax.trf),
}
