"""A short fit of each kind of method on made-up data, whose outcome two devices can be compared by.

Rounding must change an outcome only a little. So no probe chooses among epochs or penalties, and none returns
anything whose sign is arbitrary.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree, UInt32

from miirjax.arrays import AnyArray
from miirjax.methods.contract import Signals
from miirjax.methods.frames.classifier import ClassifierJob, FrameClassifier, Steps
from miirjax.methods.frames.configurations import configuration
from miirjax.methods.frames.pretraining import Pretraining, autoencoder
from miirjax.methods.frames.workload import Workload, workload
from miirjax.methods.registry import shipped
from miirjax.methods.responses import FitListener, Listener, Stimuli, draw_null
from miirjax.training.randomness import identity_key
from miirjax.training.rounds import FitOne

_N_MODELS = 5
_SFREQ = 64
_N_TRIALS = 36
_N_CLASSES = 3
_N_CHANNELS = 6
_N_TIMES = 128
_N_SONGS = 4


class Probe(NamedTuple):
    """The arguments of `Fleet.map`. Every job has another outcome: a tree of arrays, each of one unit."""

    program: FitOne
    shared: PyTree
    jobs: list[PyTree]


class Kind(NamedTuple):
    """A kind of method, and what makes its probe from a seed."""

    name: str
    method: str
    probe: Callable[[int], Probe]


def _keys(seed: int) -> list[UInt32[np.ndarray, " 2"]]:
    return [identity_key("probe", seed, model) for model in range(_N_MODELS)]


def _short_workload(model: str, sequence_s: float) -> Workload:
    """The classes differ in their level, so that training has something to learn."""
    settings = dataclasses.replace(configuration(model, "default"), epochs=1, pretrain_epochs=2)
    load = workload(settings, sequences=4, sequence_s=sequence_s)
    starts = load.job.train.start
    for start, label in zip(starts, load.job.train.label, strict=True):
        load.steps[start : start + starts[1]] += label - 0.5
    return load


@dataclasses.dataclass(frozen=True)
class _FrameOutcome:
    classifier: FrameClassifier

    def __call__(self, steps: Steps, job: ClassifierJob) -> PyTree:
        fitted = self.classifier(steps, job)
        initial, _ = self.classifier.initial(jax.random.split(job.key)[0])
        learned = _change(self.classifier.network.to_stored(initial), fitted.fit.params)
        return learned, fitted.test.fuzzy


def _change(before: PyTree, after: PyTree) -> Float[Array, " weight"]:
    """A short fit leaves the weights near their start, which would hide a wrong gradient."""
    changes = jax.tree.map(lambda old, new: (new - old).ravel(), before, after)
    return jnp.concatenate(jax.tree.leaves(changes))


def _frame_probe(model: str, sequence_s: float, seed: int) -> Probe:
    load = _short_workload(model, sequence_s)
    return Probe(_FrameOutcome(load.program), load.steps, [load.job._replace(key=key) for key in _keys(seed)])


@dataclasses.dataclass(frozen=True)
class _Reconstructions:
    pretraining: Pretraining

    def __call__(self, steps: Steps, job: PyTree) -> Any:
        network = autoencoder(self.pretraining.settings, steps.shape[1])
        frames = steps[: 16 * self.pretraining.settings.frame].reshape(16, -1)
        return network.apply({"params": self.pretraining(steps, job).params}, frames)


def _autoencoder_probe(seed: int) -> Probe:
    load = _short_workload("C", sequence_s=24)
    program = _Reconstructions(Pretraining(load.program.settings, load.program.capacity))
    return Probe(program, load.steps, [(key, load.job.train) for key in _keys(seed)])


class _FoldJob(NamedTuple):
    key: UInt32[AnyArray, " 2"]
    labels: Int[AnyArray, " trial"]
    inner: Int[AnyArray, " trial"]


@dataclasses.dataclass(frozen=True)
class _Scores:
    name: str
    settings: tuple[tuple[str, Any], ...]

    def __call__(self, signals: Signals, job: _FoldJob) -> Float[Array, "trial class"]:
        method = shipped(self.name, _N_CLASSES, sfreq=_SFREQ, settings=dict(self.settings, inner_folds=2))
        return method.apply(method.fit(job.key, signals, job.labels, job.inner), signals)


def _decode_probe(name: str, settings: tuple[tuple[str, Any], ...], seed: int) -> Probe:
    """Each class has a sine and a topography of its own. Each job holds out other trials."""
    rng = np.random.default_rng(seed)
    repetition, labels = np.divmod(np.arange(_N_TRIALS, dtype=np.int32), _N_CLASSES)
    sines = np.sin(2 * np.pi * np.outer([5, 10, 20], np.arange(_N_TIMES) / _SFREQ))
    responses = rng.standard_normal((_N_CLASSES, _N_CHANNELS, 1)) * sines[:, None]
    signals = responses[labels] + rng.standard_normal((_N_TRIALS, _N_CHANNELS, _N_TIMES))
    jobs = []
    for number, key in enumerate(_keys(seed)):
        held_out = repetition // 2 == number
        jobs.append(_FoldJob(key, np.where(held_out, -1, labels), np.where(held_out, -1, repetition % 2)))
    return Probe(_Scores(name, settings), signals.astype(np.float32), jobs)


def _decode_kind(name: str, method: str, **settings: Any) -> Kind:
    return Kind(name, method, partial(_decode_probe, method, tuple(settings.items())))


def _responses_probe(seed: int) -> Probe:
    """Each listener's channels are a mixture of two features, in noise."""
    rng = np.random.default_rng(seed)
    songs = np.arange(_N_SONGS)
    lengths = np.full(_N_SONGS, _N_TIMES)
    features = rng.standard_normal((_N_SONGS, 2, _N_TIMES), np.float32)
    sources, shifts = draw_null("mismatched", songs, lengths, seed)
    stimuli = Stimuli(features, lengths, sources, shifts, penalties=np.ones(1, np.float32))
    listeners = []
    for _ in range(_N_MODELS):
        eeg = rng.standard_normal((_N_CHANNELS, 2), np.float32) @ features
        eeg += rng.standard_normal(eeg.shape, np.float32)
        listeners.append(Listener(eeg, lengths, heard=songs, fold=songs, mask=np.ones(eeg.shape[:2], bool)))
    return Probe(FitListener(range(8), (0, 1), _N_SONGS), stimuli, listeners)


_DEEP = {"network_epochs": 1, "network_batch_size": 4, "network_rate": 0.01}
KINDS = (
    Kind("Frame CNN", "J", partial(_frame_probe, "J", 12)),
    Kind("Frame CNN with long filters", "H", partial(_frame_probe, "H", 16)),
    Kind("Autoencoder", "C", _autoencoder_probe),
    _decode_kind("Linear solvers", "corrca+svm", shrinkage=0.03, costs=1.0),
    _decode_kind("Similarity encoder", "sce+template", epochs=1, triplets=400, batch_size=50, learning_rate=0.05),
    _decode_kind("Deep network", "eegnet", **_DEEP),
    _decode_kind("Deep network", "shallow", **_DEEP),
    _decode_kind("Spectra", "spectrum+lda"),
    _decode_kind("Covariances", "covariance+lda", covariances="bands"),
    Kind("Response functions", "trf", _responses_probe),
)
