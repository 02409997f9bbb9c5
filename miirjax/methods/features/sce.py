"""Fitting the similarity-constraint encoder. Each step encodes every trial once, whatever its triplets."""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int, PyTree

from miirjax.commands.decode.settings import Settings
from miirjax.linear.components import Covariance, whitener
from miirjax.linear.delays import delayed_scatter
from miirjax.losses import distance_softmax, pair_hinge, triplet_hinge
from miirjax.methods.features.corrca import Signals, Weights, describe_filters
from miirjax.models.encoder import SpatialEncoder
from miirjax.training.fit import Fit, fit
from miirjax.training.folds import Job, of_group

_WHITENING_SHRINKAGE = 0.01


@dataclasses.dataclass(frozen=True)
class FitEncoder:
    """One outer fold: an encoder for each inner fold, aligned and averaged.

    Attributes:
        polarity: The channel whose weight is made positive; None aligns the folds with one another.
        blocks: If like trials are those of one class: the number of classes, and a subject's most trials of one.
        module: The user's encoder. Its weights cannot be averaged, so the best inner fold's are kept.
    """

    settings: Settings
    n_subjects: int
    polarity: int | None = None
    blocks: tuple[int, int] | None = None
    module: nn.Module | None = None

    def __call__(self, shared: Float[Array, "group slot channel time"], job: Job) -> PyTree:
        signals, lags = of_group(shared, job), self.settings.lags("sce")
        fits, basis = self._inner_fits(self.module or SpatialEncoder(self.settings.filters, lags), signals, job)
        usable = (job["counts"][:, 0] > 0) & (fits.best_epoch > 0)
        curves = {"usable": usable, "epoch": fits.best_epoch, "losses": fits.losses, "validation": -fits.scores}
        if self.module is not None:
            best = jnp.where(usable, fits.best_score, -jnp.inf).argmax()
            variables = jax.tree.map(lambda leaf: leaf[best], fits.params)
            return {"weights": {"variables": variables, "whitener": basis}} | curves
        weights = fits.params["params"]["weights"]
        signs = polarities(weights, usable)
        weights = jnp.einsum("cd,itdf->itcf", basis, weights, precision="highest")
        if self.polarity is not None:
            signs = jnp.where(weights[:, len(lags) // 2, self.polarity] < 0, -1.0, 1.0)
        averaged = average(weights * signs[:, None, None], usable)
        covariance = delayed_scatter(signals, (job["labels"] >= 0)[:, None], lags)[0]
        return describe_filters(averaged, covariance) | curves

    def _inner_fits(self, encoder: nn.Module, signals: Signals, job: Job) -> tuple[Fit, Covariance]:
        """Train any encoder on every inner fold, all from one start; it sees the channels through the matrix returned.

        The folds run side by side, so their filters share each pass over the signals.
        """
        settings, basis = self.settings, jnp.eye(signals.shape[1])
        if settings.whiten:
            trains = job["labels"] >= 0
            covariance = delayed_scatter(signals, trains[:, None] / (trains.sum() * signals.shape[2]), (0,))[0]
            basis = whitener(covariance, _WHITENING_SHRINKAGE) / jnp.sqrt(jnp.trace(covariance) / len(covariance))
            signals = jnp.einsum("cd,nct->ndt", basis, signals, precision="highest")
        start_key, order_key = jax.random.split(job["key"])
        start = encoder.init(start_key, signals[:1])

        def cost(params: PyTree, triplets: Int[Array, "batch 3"], real: Bool[Array, " batch"]) -> Float[Array, ""]:
            shares = real / real.sum().clip(1)
            if settings.loss == "pair" and self.blocks:
                return pair_cost(encoder, params, signals, self._block_rows(job["labels"]), triplets, shares)
            encoded = jnp.asarray(encoder.apply(params, signals))
            by_subject = encoded.reshape(self.n_subjects, len(signals) // self.n_subjects, -1)
            return (shares * triplet_costs(by_subject, triplets, settings)).sum()

        def fit_fold(train: Array, held_out: Array, counts: Array) -> Fit:
            return fit(
                start,
                order_key,
                loss=lambda params, batch, real, _: cost(params, batch, real),
                optimizer=lambda epoch: optax.adam(job["learning_rate"] * job["decay"] ** (epoch - 1)),
                validate=lambda params: -cost(params, held_out, jnp.arange(len(held_out)) < counts[1]),
                count=counts[0],
                capacity=len(train),
                batch_size=settings.batch_size,
                epochs=settings.epochs,
                lookup=lambda numbers, _: train[numbers],
            )

        train, held_out = job["triplets"]
        return jax.vmap(fit_fold)(train, held_out, job["counts"]), basis

    def _block_rows(self, labels: Int[Array, " slot"]) -> Int[Array, "subject class member"]:
        """Each subject's training trials of each class, followed by -1."""
        assert self.blocks is not None
        n_classes, size = self.blocks
        belongs = labels.reshape(self.n_subjects, 1, -1) == jnp.arange(n_classes)[:, None]
        return jnp.vectorize(lambda row: jnp.flatnonzero(row, size=size, fill_value=-1), signature="(n)->(m)")(belongs)


def pair_cost(
    encoder: nn.Module,
    params: PyTree,
    signals: Signals,
    blocks: Int[Array, "subject class member"],
    triplets: Int[Array, "batch 3"],
    shares: Float[Array, " batch"],
) -> Float[Array, ""]:
    """The published loss needs only pairs within a class, so each block of repetitions is finished in the cache."""
    slots, fixed = len(signals) // len(blocks), jax.lax.stop_gradient(params)
    pair_shares = jnp.zeros((len(signals), slots)).at[triplets[:, 0], triplets[:, 1]].add(shares)
    members = blocks.reshape(-1, blocks.shape[-1])
    rows = (blocks.clip(0) + slots * jnp.arange(len(blocks))[:, None, None]).reshape(members.shape)
    real = (members >= 0)[:, :, None] & (members >= 0)[:, None]
    weights = jnp.where(real, pair_shares[rows[:, :, None], members[:, None]], 0)
    used = jnp.flatnonzero(members[:, 0] >= 0, size=len(members))

    def block_cost(params: PyTree, block: Array) -> Array:
        encoded = jnp.asarray(encoder.apply(params, signals[rows[block]])).reshape(1, members.shape[1], -1)
        return (weights[block] * pair_hinge(_dot_products(encoded)[0])).sum()

    def add(number: Array, totals: PyTree) -> PyTree:
        return optax.tree.add(totals, jax.value_and_grad(block_cost)(fixed, used[number]))

    start = (jnp.float32(0), optax.tree.zeros_like(fixed))
    value, gradient = jax.lax.fori_loop(0, (members[:, 0] >= 0).sum(), add, start)
    # The second term is zero, and hands the finished gradient to whoever differentiates this.
    return value + optax.tree.vdot(gradient, optax.tree.sub(params, fixed))


def triplet_costs(
    encoded: Float[Array, "subject slot feature"], triplets: Int[Array, "batch 3"], settings: Settings
) -> Float[Array, " batch"]:
    """Each triplet's loss, read from the subjects' matrices of dot products."""
    similarity = _dot_products(encoded).reshape(-1, encoded.shape[1])
    anchor, second, third = triplets.T
    alike, unlike = similarity[anchor, second], similarity[anchor, third]
    if settings.loss != "distance":
        return pair_hinge(alike) if settings.loss == "pair" else triplet_hinge(alike, unlike)
    subject, slot = jnp.divmod(anchor, encoded.shape[1])
    power = jnp.square(encoded).sum(axis=-1)
    squares = (
        power[subject, slot] + power[subject, other] - 2 * dot for other, dot in ((second, alike), (third, unlike))
    )
    return distance_softmax(*(jnp.sqrt(square.clip(1e-12)) for square in squares))


def polarities(weights: Float[Array, "inner tap channel filter"], usable: Bool[Array, " inner"]) -> Array:
    """The signs, (inner, filter), that turn each fold's filters the way of the first usable fold's."""
    first: Weights = weights[usable.argmax()]
    return jnp.where((weights * first).sum(axis=(1, 2)) < 0, -1.0, 1.0)


def average(params: PyTree, usable: Bool[Array, " inner"]) -> PyTree:
    """The mean over the usable inner folds, or over all if none is."""
    shares = jnp.where(usable.any(), usable, 1.0)
    return jax.tree.map(lambda leaf: jnp.tensordot(shares / shares.sum(), leaf, 1, precision="highest"), params)


@jax.custom_vjp
def _dot_products(encoded: Float[Array, "subject slot feature"]) -> Float[Array, "subject slot slot"]:
    return encoded @ encoded.mT


# The matrix is symmetric, so its gradient needs one product where automatic differentiation takes two.
_dot_products.defvjp(
    lambda encoded: (_dot_products(encoded), encoded),
    lambda encoded, gradient: ((gradient + gradient.mT) @ encoded,),
)
