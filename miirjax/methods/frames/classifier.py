"""A frame classifier's whole fit and test, as the pure function that the engine maps."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree, UInt32

from miirjax.arrays import AnyArray
from miirjax.dsp.spectra import frames_at
from miirjax.evaluation.aggregation import Tally, tally_frames
from miirjax.losses import softmax_cross_entropy, squared_hinge
from miirjax.methods.frames.networks import Inputs, OwnNetwork, ShippedNetwork, network_of
from miirjax.methods.frames.settings import FrameSettings
from miirjax.methods.frames.stretches import FrameRuns, Stretches, runs_at
from miirjax.methods.modules import with_penalty
from miirjax.methods.own_code import NO_OWN_CODE, OwnCode
from miirjax.models.folded import fold_at
from miirjax.models.products import transposed
from miirjax.platforms import add_rows, barrier, for_tpu, scored_steps_at_once
from miirjax.training.descent import descend
from miirjax.training.fit import Examples, Fit
from miirjax.training.schedules import momentum_sgd

Steps = Float[Array, "step bin"]

_LEAST_RATE = 1e-6
# A fit may stop early once its validation accuracy is this far above that of naming the commonest class.
_LEARNED_MARGIN = 0.05
_SCORED_RUN_STEPS = 64
_SCORED_FRAMES_AT_ONCE = 256


class Scaling(NamedTuple):
    mean: Float[AnyArray, " bin"]
    gain: Float[AnyArray, " bin"]


class ClassifierJob(NamedTuple):
    """Everything that differs between the models of one program."""

    key: UInt32[AnyArray, " 2"]
    traced: dict[str, Float[AnyArray, ""]]
    scaling: Scaling
    pretrained: dict[str, Array]
    train: Stretches
    validation: Stretches
    test: Stretches


class ClassifierFit(NamedTuple):
    fit: Fit
    scaling: Scaling
    validation_frames: Float[Array, " class"]
    test: Tally


@dataclasses.dataclass(frozen=True)
class FrameClassifier:
    """The shapes of a program.

    Attributes:
        capacity: The most training runs of any job.
    """

    settings: FrameSettings
    n_classes: int
    own: OwnCode = NO_OWN_CODE
    capacity: int = 1

    @property
    def network(self) -> ShippedNetwork | OwnNetwork:
        return network_of(self.settings, self.n_classes, self.own.module)

    @property
    def scored_run_frames(self) -> int:
        """Without dropout, sharing convolutions between frames is exact, so evaluation takes long runs."""
        return -(-_SCORED_RUN_STEPS // self.settings.frame_hop) if self.settings.network == "cnn" else 1

    def __call__(self, steps: Steps, job: ClassifierJob) -> ClassifierFit:
        settings = self.settings
        init_key, fit_key = jax.random.split(job.key)
        params, state = self.initial(init_key)
        labels = jax.nn.one_hot(job.validation.label, self.n_classes)
        by_class = (labels * job.validation.frames[:, None]).sum(axis=0)

        def objective(params: PyTree, state: PyTree, batch: FrameRuns, key: PRNGKeyArray, real: Array) -> tuple:
            return self.loss(params, state, steps, job, batch, real, key)

        def validate(params: PyTree, state: PyTree) -> Float[Array, ""]:
            votes = self.tally(params, state, steps, job.scaling, job.validation).plain
            return (votes * labels).sum() / votes.sum()

        def scheduled(epoch: Int[Array, ""]) -> optax.GradientTransformation:
            rate = jnp.maximum(job.traced["learning_rate"] / job.traced["rate_decay"] ** epoch, _LEAST_RATE)
            return momentum_sgd(rate, job.traced["momentum"] + 0.01 * jnp.minimum(epoch / 100, 1))

        runs = Examples(
            count=job.train.count_runs(settings.run_frames),
            capacity=self.capacity,
            lookup=functools.partial(runs_at, job.train, settings.run_frames, settings.frame_hop),
        )
        result = descend(
            fit_key,
            params | job.pretrained,
            objective,
            runs,
            optimizer=scheduled if self.own.optimizer is None else self.own.optimizer,
            epochs=settings.epochs,
            batch_size=settings.batch_size // settings.run_frames,
            whole_batch=True,
            state=state,
            validate=validate,
            patience=settings.patience,
            least_score=by_class.max() / by_class.sum() + _LEARNED_MARGIN,
            least_gain=settings.least_gain,
            perfect_score=1.0,
            epoch_steps=settings.epoch_steps,
        )
        test = self.tally(result.params, result.state, steps, job.scaling, job.test)
        stored = result._replace(params=self.network.to_stored(result.params))
        return ClassifierFit(stored, job.scaling, by_class, test)

    def initial(self, key: PRNGKeyArray) -> tuple[PyTree, PyTree]:
        """New parameters, and the network's other collections."""
        return self.network.initial(key, jnp.zeros((1, self.settings.frame, self.settings.n_bins)))

    def shapes(self) -> tuple[PyTree, PyTree]:
        return jax.eval_shape(self.initial, jax.random.key(0))

    def loss(
        self,
        params: PyTree,
        state: PyTree,
        steps: Steps,
        job: ClassifierJob,
        batch: FrameRuns,
        real: Bool[Array, " run"],
        key: PRNGKeyArray,
    ) -> tuple[Float[Array, ""], PyTree]:
        """The loss and the next state. It is divided by the full batch, so a short last batch takes a short step."""
        size = self.settings.run_frames
        inputs = self._inputs(steps, job.scaling, batch, size)
        rates = job.traced["input_dropout"], job.traced["dropout"]
        scores, state, penalty = self.network.training_scores(params, state, inputs, key, rates)
        if self.own.loss is None:
            shipped = squared_hinge if self.settings.output == "hinge" else softmax_cross_entropy
            each = shipped(scores, batch.label[:, None])
        else:
            each = self.own.loss(scores.reshape(-1, self.n_classes), batch.label.repeat(size)).reshape(-1, size)
        counted = real[:, None] & (jnp.arange(size) < batch.frames[:, None])
        return jnp.where(counted, with_penalty(each, penalty), 0).mean(), state

    def tally(self, params: PyTree, state: PyTree, steps: Steps, scaling: Scaling, stretches: Stretches) -> Tally:
        """Score every frame of each stretch."""
        size = self.scored_run_frames
        at_once = _SCORED_FRAMES_AT_ONCE if size == 1 else max(1, scored_steps_at_once() // self._span(size))

        def add_batch(number: Array, total: Tally) -> Tally:
            batch = runs_at(stretches, size, self.settings.frame_hop, number * at_once + jnp.arange(at_once))
            scores = self.network.scores(params, state, self._inputs(steps, scaling, batch, size))
            real = jnp.arange(size) < batch.frames[:, None]
            sums = tally_frames(scores, batch.label, real, self.settings.output == "softmax")
            return jax.tree.map(lambda whole, part: add_rows(whole, batch.stretch, part), total, sums)

        by_class = jnp.zeros((len(stretches.start), self.n_classes))
        single = jnp.zeros(len(stretches.start))
        needed = (stretches.count_runs(size) + at_once - 1) // at_once
        return jax.lax.fori_loop(0, needed, add_batch, Tally(by_class, by_class, by_class, single, single))

    def _span(self, run_frames: int) -> int:
        return self.settings.frame + (run_frames - 1) * self.settings.frame_hop

    def _inputs(self, steps: Steps, scaling: Scaling, runs: FrameRuns, run_frames: int) -> Inputs:
        span = self._span(run_frames)
        if self.settings.network == "cnn" and for_tpu():
            folded = fold_at(steps, runs.start, span, spare=self.settings.widths[0] + self.settings.pools[0] - 2)
            return dataclasses.replace(folded, values=(folded.values - scaling.mean[:, None]) * scaling.gain[:, None])
        inputs = frames_at(steps, runs.start, span)
        if self.settings.network != "cnn":
            return (inputs - scaling.mean) * scaling.gain
        # The convolutions want (bin, step × run). Transposing first, alone, leaves the arithmetic vectorised.
        signal = transposed(inputs, (2, 1, 0)).reshape(steps.shape[1], -1)
        signal = (signal - scaling.mean[:, None]) * scaling.gain[:, None]
        if run_frames > 1:
            # A short run overhangs into another sequence, which Fourier products would mix in as rounding error.
            own = jnp.arange(span)[:, None] < self.settings.frame + (runs.frames - 1) * self.settings.frame_hop
            signal = signal * barrier(own.reshape(-1).astype(jnp.float32))
        return signal.reshape(inputs.shape[::-1]).T


@dataclasses.dataclass(frozen=True)
class FrameScoring:
    """The program that applies one trained model, given as its parameters, state and scaling, to some stretches."""

    classifier: FrameClassifier

    def __call__(self, shared: tuple[Steps, Stretches], job: tuple[PyTree, PyTree, Scaling]) -> Tally:
        steps, stretches = shared
        params, state, scaling = job
        return self.classifier.tally(params, state, steps, scaling, stretches)
