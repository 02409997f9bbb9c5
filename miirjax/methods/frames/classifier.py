"""A frame classifier's whole fit and test, as the pure function that the engine maps."""

import dataclasses
import inspect
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree, UInt32

from miirjax.arrays import AnyArray
from miirjax.dsp.spectra import frames_at
from miirjax.evaluation.aggregation import Tally, tally_frames
from miirjax.losses import softmax_cross_entropy, squared_hinge
from miirjax.methods.frames.configurations import Settings
from miirjax.methods.frames.stretches import Runs, Stretches, list_runs
from miirjax.models.autoencoder import Perceptron
from miirjax.models.cnn import ConvNet
from miirjax.models.products import transposed
from miirjax.training.fit import Fit, fit
from miirjax.training.schedules import momentum_sgd

Steps = Float[Array, "step bin"]

_LEAST_RATE = 1e-6
_SCORED_RUN_STEPS = 64
_SCORED_STEPS_AT_ONCE = 2048
_SCORED_FRAMES_AT_ONCE = 256


class Scaling(NamedTuple):
    mean: Float[AnyArray, " bin"]
    gain: Float[AnyArray, " bin"]


class Job(NamedTuple):
    """Everything that differs between the models of one program."""

    key: UInt32[AnyArray, " 2"]
    traced: dict[str, Float[AnyArray, ""]]
    scaling: Scaling
    pretrained: dict[str, Array]
    train: Stretches
    validation: Stretches
    test: Stretches


class Trained(NamedTuple):
    fit: Fit
    scaling: Scaling
    validation_frames: Float[Array, " class"]
    test: Tally


@dataclasses.dataclass(frozen=True)
class Classifier:
    """The shapes of a program.

    Attributes:
        capacity: The most training runs of any job.
        scored_capacity: The most runs of `scored_run_frames` on any job's validation side, and on its test side.
    """

    settings: Settings
    n_classes: int
    module: nn.Module | None = None
    capacity: int = 1
    scored_capacity: tuple[int, int] = (1, 1)

    @property
    def network(self) -> nn.Module:
        s = self.settings
        if self.module is not None:
            return _Framewise(self.module)
        if s.network == "autoencoder":
            return Perceptron(self.n_classes, s.hidden)
        return ConvNet(self.n_classes, s.frame, s.frame_hop, s.widths, s.filters, s.pools)

    @property
    def scored_run_frames(self) -> int:
        """Without dropout, sharing convolutions between frames is exact, so evaluation takes long runs."""
        return -(-_SCORED_RUN_STEPS // self.settings.frame_hop) if self.settings.network == "cnn" else 1

    def __call__(self, steps: Steps, job: Job) -> Trained:
        s = self.settings
        init_key, fit_key = jax.random.split(job.key)
        params = self.initial(init_key, steps.shape[1]) | job.pretrained
        runs = list_runs(job.train, s.run_frames, s.frame_hop, self.capacity)

        labels = jax.nn.one_hot(job.validation.label, self.n_classes)

        def validate(params: PyTree) -> Float[Array, ""]:
            votes = self.tally(params, steps, job.scaling, job.validation, self.scored_capacity[0]).plain
            return (votes * labels).sum() / votes.sum()

        def optimizer(epoch: Int[Array, ""]) -> optax.GradientTransformation:
            rate = jnp.maximum(job.traced["learning_rate"] / job.traced["rate_decay"] ** epoch, _LEAST_RATE)
            return momentum_sgd(rate, job.traced["momentum"] + 0.01 * jnp.minimum(epoch / 100, 1))

        result = fit(
            params,
            fit_key,
            loss=lambda params, batch, real, key: self.loss(params, steps, job, batch, real, key),
            optimizer=optimizer,
            validate=validate,
            count=job.train.count_runs(s.run_frames),
            capacity=self.capacity,
            batch_size=s.batch_size // s.run_frames,
            epochs=s.epochs,
            lookup=lambda order, _: jax.tree.map(lambda a: a[order], runs),
        )
        test = self.tally(result.params, steps, job.scaling, job.test, self.scored_capacity[1])
        return Trained(result, job.scaling, (labels * job.validation.frames[:, None]).sum(axis=0), test)

    def initial(self, key: PRNGKeyArray, bins: int) -> PyTree:
        return self.network.init(key, jnp.zeros((1, self.settings.frame, bins)))["params"]

    def loss(
        self, params: PyTree, steps: Steps, job: Job, batch: Runs, real: Bool[Array, " run"], key: PRNGKeyArray
    ) -> Float[Array, ""]:
        """Summed over real frames and divided by the full batch, so that a short last batch takes a short step."""
        size = self.settings.run_frames
        inputs = self._inputs(steps, job.scaling, batch, size)
        rates = job.traced["input_dropout"], job.traced["dropout"]
        scores: Any = self.network.apply({"params": params}, inputs, key, *rates, rngs={"dropout": key})
        each = (squared_hinge if self.settings.output == "hinge" else softmax_cross_entropy)(
            scores, batch.label[:, None]
        )
        return jnp.where(real[:, None] & (jnp.arange(size) < batch.frames[:, None]), each, 0).mean()

    def tally(self, params: PyTree, steps: Steps, scaling: Scaling, stretches: Stretches, capacity: int) -> Tally:
        """Score every frame of each stretch."""
        size = self.scored_run_frames
        at_once = _SCORED_FRAMES_AT_ONCE if size == 1 else max(1, _SCORED_STEPS_AT_ONCE // self._span(size))
        batches = -(-capacity // at_once)
        runs = list_runs(stretches, size, self.settings.frame_hop, batches * at_once)

        def add_batch(number: Array, total: Tally) -> Tally:
            batch = jax.tree.map(lambda a: a.reshape(batches, at_once)[number], runs)
            scores: Any = self.network.apply({"params": params}, self._inputs(steps, scaling, batch, size))
            real = jnp.arange(size) < batch.frames[:, None]
            sums = tally_frames(scores, batch.label, real, self.settings.output == "softmax")
            return jax.tree.map(lambda whole, part: whole.at[batch.stretch].add(part), total, sums)

        by_class, single = jnp.zeros((len(stretches.start), self.n_classes)), jnp.zeros(len(stretches.start))
        needed = (stretches.count_runs(size) + at_once - 1) // at_once
        return jax.lax.fori_loop(0, needed, add_batch, Tally(by_class, by_class, by_class, single, single))

    def _span(self, run_frames: int) -> int:
        return self.settings.frame + (run_frames - 1) * self.settings.frame_hop

    def _inputs(self, steps: Steps, scaling: Scaling, runs: Runs, run_frames: int) -> Float[Array, "run step bin"]:
        span = self._span(run_frames)
        inputs = frames_at(steps, runs.start, span)
        if self.settings.network != "cnn":
            return (inputs - scaling.mean) * scaling.gain
        # The convolutions want (bin, step × run). Transposing first, alone, leaves the arithmetic vectorised.
        signal = transposed(inputs, (2, 1, 0)).reshape(steps.shape[1], -1)
        signal = (signal - scaling.mean[:, None]) * scaling.gain[:, None]
        if run_frames > 1:
            # A short run overhangs into another sequence, which must not reach the model even as rounding error.
            own = jnp.arange(span)[:, None] < self.settings.frame + (runs.frames - 1) * self.settings.frame_hop
            signal = signal * jax.lax.optimization_barrier(own.reshape(-1).astype(jnp.float32))
        return signal.reshape(inputs.shape[::-1]).T


class _Framewise(nn.Module):
    """A user's module, called as our own networks are."""

    inner: nn.Module

    def __call__(
        self, frames: Float[Array, "frame step bin"], key: PRNGKeyArray | None = None, *_rates: Array
    ) -> Float[Array, "frame 1 class"]:
        takes_train = "train" in inspect.signature(self.inner.__call__).parameters
        return self.inner(frames, **({"train": key is not None} if takes_train else {}))[:, None]
