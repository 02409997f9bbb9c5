"""The similarity-constraint encoder of Stober (2017): trials of one class should be more alike than trials of two."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from miirjax.errors import InputError, listing
from miirjax.linear.components import Covariance, whitener
from miirjax.linear.delays import Lags, apply_filters, delayed_scatter
from miirjax.methods import modules
from miirjax.methods.averaging import average, kept_epochs
from miirjax.methods.contract import Labels, Method, Signals
from miirjax.methods.filtering import learned_filters, polarities, standardised, with_pattern
from miirjax.methods.step import Context, Design, Learned, Step, StepSettings
from miirjax.methods.triplet_costs import TripletLoss, pair_cost, triplet_costs
from miirjax.methods.triplets import Drawn, TripletSource
from miirjax.models.encoder import SpatialEncoder
from miirjax.platforms import for_cpu
from miirjax.settings import setting
from miirjax.training.descent import descend
from miirjax.training.fit import Examples, Fit
from miirjax.training.fleet import LazyJobs
from miirjax.training.layout import FoldJob, training_only

_WHITENING_SHRINKAGE = 0.01
_REPETITIONS = 3


@dataclasses.dataclass(frozen=True)
class EncoderSettings(StepSettings):
    filters: int = setting(1, "Spatial filters of `sce` and `end-to-end`", least=1)
    encoder_taps: int = setting(1, "Their taps", least=1)


@dataclasses.dataclass(frozen=True)
class SceSettings(EncoderSettings):
    loss: TripletLoss = setting("triplet", "The loss of `sce`; `distance` gives the triplet network", published="pair")
    whiten: bool = setting(True, "Train `sce` on channels whitened with the training trials", published=False)
    triplets: int | None = setting(
        16000, "Drawn for each inner fold; `none` takes all, up to a million", least=1, published=None
    )
    epochs: int = setting(10, "Epochs of `sce`", least=1)
    batch_size: int = setting(4000, "Its triplets a batch", least=1, published=1000)
    learning_rate: float = setting(0.01, "Its learning rate (Adam)", traced=True, above=0)
    decay: float = setting(0.85, "Factor on that rate after each epoch", traced=True, above=0, published=1.0)
    polarity_channel: str | None = setting(
        None, "Its weight is made positive; without it the inner folds are aligned with one another", published="T7"
    )


class _Blocks(NamedTuple):
    """Where like trials are those of one class: a subject's most training trials of one."""

    size: int


def build(settings: SceSettings, context: Context) -> Method:
    encoder = _Encoder(settings, context, context.lags(settings.encoder_taps, settings.tap_s), context.own.module)
    return Method(encoder.fit, encoder.apply)


def check(settings: SceSettings, design: Design) -> None:
    for place, rows in design.training.items() if design.likeness is None else ():
        counts = np.zeros((len(design.classes), design.subjects.max() + 1), int)
        np.add.at(counts, (design.labels[rows], design.subjects[rows]), 1)
        # A triplet's third trial comes from another class of the same subject.
        most = (counts * ((counts > 0).sum(axis=0) > 1)).max(axis=1)
        if (few := counts.any(axis=1) & (most < _REPETITIONS)).any():
            raise InputError(
                f"{place} has too few repetitions of {design.column} {listing(design.classes[few])} for triplets. "
                f"The encoder needs {_REPETITIONS} training trials of a class, and another class, in one subject. "
                "Leave these out with --where, or use corrca features."
            )


def plan(
    settings: SceSettings, context: Context, jobs: Sequence[FoldJob], likeness: np.ndarray | None
) -> tuple[_Blocks | None, Sequence[FoldJob]]:
    """Each job's triplets, padded to the largest job's."""
    source = _source(settings, context, likeness)
    capacities = source.capacities((job.labels, job.inner) for job in jobs)
    blocks = None
    if settings.loss == "pair" and likeness is None:
        subjects = (row for job in jobs for row in job.labels.reshape(context.n_subjects, -1))
        blocks = _Blocks(max(int(np.bincount(row[row >= 0], minlength=1).max()) for row in subjects))

    def planned(number: int) -> FoldJob:
        job = jobs[number]
        return job._replace(plan={"drawn": source.draw(capacities, job.key, job.labels, job.inner)})

    return blocks, LazyJobs(len(jobs), planned)


def describe(states: PyTree) -> Learned:
    epochs = kept_epochs(states)
    return learned_filters(states, epochs=epochs) if "pattern" in states else Learned(epochs=epochs)


def _source(settings: SceSettings, context: Context, likeness: np.ndarray | None = None) -> TripletSource:
    likeness = np.eye(context.n_classes) if likeness is None else likeness
    return TripletSource(likeness, context.n_subjects, context.n_inner, settings.triplets)


@dataclasses.dataclass(frozen=True)
class _Encoder:
    """An encoder for each inner fold, aligned and averaged.

    The weights of a user's `module` cannot be averaged, so the best inner fold's are kept.
    """

    settings: SceSettings
    context: Context
    lags: Lags
    module: nn.Module | None

    def apply(self, state: PyTree, signals: Signals) -> Signals:
        weights = state["weights"]
        if self.module is None:
            return standardised(jnp.tanh(apply_filters(weights, signals, self.lags)), self.settings)
        features = modules.evaluate(self.module, weights["variables"], _through(weights["whitener"], signals))
        return standardised(features.reshape(len(features), -1, features.shape[-1]), self.settings)

    def fit(
        self, key: PRNGKeyArray, signals: Signals, labels: Labels, inner: Labels, drawn: Drawn | None = None
    ) -> PyTree:
        if drawn is None:
            drawn = _source(self.settings, self.context).draw_traced(key, labels, jnp.where(labels >= 0, inner, -1))
        # Every slot is encoded in training, where a module's batch statistics would take in the held-out trials.
        seen = jnp.asarray(signals) if self.module is None else training_only(signals, labels)
        fits, basis = self._inner_fits(key, seen, jnp.asarray(labels), drawn)
        usable = (drawn.counts[:, 0] > 0) & (fits.best_epoch > 0)
        curves = {"usable": usable, "epoch": fits.best_epoch, "losses": fits.losses, "validation": -fits.scores}
        if self.module is not None:
            best = jnp.where(usable, fits.best_score, -jnp.inf).argmax()
            variables = jax.tree.map(lambda leaf: leaf[best], {"params": fits.params, **fits.state})
            return {"weights": {"variables": variables, "whitener": basis}} | curves
        signs = polarities(fits.params["weights"], usable)
        weights = jnp.einsum("cd,itdf->itcf", basis, fits.params["weights"], precision="highest")
        names = [name.casefold() for name in self.context.channels]
        wanted = self.settings.polarity_channel or ""
        if wanted.casefold() in names:
            signs = jnp.where(weights[:, len(self.lags) // 2, names.index(wanted.casefold())] < 0, -1.0, 1.0)
        covariance = delayed_scatter(signals, (labels >= 0)[:, None], self.lags)[0]
        return with_pattern(average(weights * signs[:, None, None], usable), covariance) | curves

    def _inner_fits(self, key: PRNGKeyArray, signals: Signals, labels: Labels, drawn: Drawn) -> tuple[Fit, Covariance]:
        """Train on every inner fold, all from one start. The encoder sees the channels through the matrix returned.

        The folds run side by side, so their filters share each pass over the signals.
        """
        settings = self.settings
        basis = jnp.eye(signals.shape[1])
        encoder = self.module or SpatialEncoder(settings.filters, self.lags)
        if settings.whiten:
            trains = labels >= 0
            covariance = delayed_scatter(signals, trains[:, None] / (trains.sum() * signals.shape[2]), (0,))[0]
            basis = whitener(covariance, _WHITENING_SHRINKAGE) / jnp.sqrt(jnp.trace(covariance) / len(covariance))
            signals = _through(basis, signals)
        start_key, order_key = jax.random.split(key)
        start, start_state = modules.initialise(encoder, start_key, signals[:1])
        # A block at a time, there is no place for a state or a sown loss, which belong to the whole batch.
        by_blocks = for_cpu() and not start_state and not self._sows_loss(start, signals[:1])

        def cost(
            params: PyTree,
            state: PyTree,
            triplets: Int[Array, "batch 3"],
            key: PRNGKeyArray | None,
            real: Bool[Array, " batch"],
        ) -> tuple[Float[Array, ""], PyTree]:
            """Without a key, in evaluation."""

            def encode(params: PyTree, trials: Signals) -> tuple[Array, PyTree, Array | None]:
                if key is None:
                    return modules.evaluate(encoder, {"params": params, **state}, trials), state, None
                return modules.train(encoder, params, state, trials, key)

            shares = real / real.sum().clip(1)
            blocks = self.context.plan
            if isinstance(blocks, _Blocks) and by_blocks:
                rows = self._block_rows(labels, blocks)
                return pair_cost(lambda *given: encode(*given)[0], params, signals, rows, triplets, shares), state
            encoded, changed, penalty = encode(params, signals)
            by_subject = encoded.reshape(self.context.n_subjects, len(signals) // self.context.n_subjects, -1)
            total = (shares * triplet_costs(by_subject, triplets, settings.loss)).sum()
            return modules.with_penalty(total, penalty), changed

        def fit_fold(triplets: Drawn) -> Fit:
            n_train, n_held_out = triplets.counts

            def validate(params: PyTree, state: PyTree) -> Float[Array, ""]:
                real = jnp.arange(len(triplets.held_out)) < n_held_out
                return -cost(params, state, triplets.held_out, None, real)[0]

            return descend(
                order_key,
                start,
                lambda params, state, columns, *rest: cost(params, state, jnp.stack(columns, axis=1), *rest),
                # Rows of three would make a TPU cut the batches in a loop.
                Examples(n_train, len(triplets.train), lambda numbers: jnp.unstack(triplets.train[numbers], axis=1)),
                optimizer=lambda epoch: optax.adam(settings.learning_rate * settings.decay ** (epoch - 1)),
                epochs=settings.epochs,
                batch_size=settings.batch_size,
                whole_batch=True,
                state=start_state,
                validate=validate,
            )

        return jax.vmap(fit_fold)(drawn), basis

    def _sows_loss(self, params: PyTree, signals: Signals) -> bool:
        if self.module is None:
            return False
        step = functools.partial(modules.train, self.module)
        _, _, penalty = jax.eval_shape(step, params, {}, signals, jax.random.key(0))
        return penalty is not None

    def _block_rows(self, labels: Labels, blocks: _Blocks) -> Int[Array, "subject class member"]:
        """Each subject's training trials of each class, followed by -1."""
        belongs = labels.reshape(self.context.n_subjects, 1, -1) == jnp.arange(self.context.n_classes)[:, None]
        members = jnp.vectorize(lambda row: jnp.flatnonzero(row, size=blocks.size, fill_value=-1), signature="(n)->(m)")
        return members(belongs)


def _through(basis: Covariance, signals: Signals) -> Signals:
    return jnp.einsum("cd,nct->ndt", basis, signals, precision="highest")


STEP = Step(
    build,
    SceSettings,
    random=True,
    takes=("module", "similarity"),
    check=check,
    plan=plan,
    describe=describe,
    about="a similarity-constraint encoder [@Stober2017]",
    shared_settings=("standardise", "inner_folds", "tap_s"),
)
