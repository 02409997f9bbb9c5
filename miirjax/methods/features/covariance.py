"""Covariances in the tangent space: of the channels in each band, or of a trial with the classes' evoked responses."""

import dataclasses
from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from miirjax.dsp.cross_spectra import Trial, band_covariances, bands
from miirjax.dsp.matrices import each_matrix
from miirjax.linear.components import correlated_components, scatter, whitener
from miirjax.linear.riemann import riemannian_means, tangent_vectors
from miirjax.methods.classifiers import lda
from miirjax.methods.contract import Labels, Method, chain
from miirjax.methods.selection import select_by_inner_folds
from miirjax.methods.step import LEAST_TO_RECENTRE, Context, Learned, Measured, Step, StepSettings
from miirjax.settings import setting

Covariances = Float[Array, "trial band size size"]
Vectors = Float[Array, "trial 1 feature"]

_KINDS = ("evoked", "bands")
_MEAN_STEPS = 2
_BROAD_RANK = 64
_EVOKED_FILTERS = 4
_EVOKED_COURSES = 8
_EVOKED_SHRINKAGE = 0.01
# In units of the mean covariance. It fills the directions that a subject, or everyone, lacks.
_RIDGE = 1e-4


@dataclasses.dataclass(frozen=True)
class TangentSettings(StepSettings):
    covariance_rank: int = setting(16, "The most principal components of a band that `covariance` keeps", least=1)
    recentre: bool = setting(True, "In a pool, it sees each subject's covariances from that subject's own mean")


@dataclasses.dataclass(frozen=True)
class CovarianceSettings(TangentSettings):
    covariances: Literal["either", "evoked", "bands"] = setting(
        "either", "Its kind: `evoked`, `bands`, or `either` for the inner folds to choose"
    )


class _Estimates(NamedTuple):
    """Each trial's covariances, and how many independent samples each band has."""

    matrices: Covariances
    samples: Float[np.ndarray, " band"]


class _References(NamedTuple):
    """The fields are stored names.

    Attributes:
        references: The mean covariance of each subject, or one for all.
        counts: The training trials behind each.
        common: Their mean, for the trials whose subject is unknown, or has too few for a mean.
    """

    references: Float[Array, "set band size size"]
    counts: Float[Array, " set"]
    common: Float[Array, "1 band size size"]


def measure(signal: Trial, sfreq: float) -> Measured:
    return {
        "band_covariances": band_covariances(signal, sfreq),
        "scatter": jnp.matmul(signal, signal.T, precision="highest"),
    }


def build(settings: CovarianceSettings, context: Context) -> Method:
    kinds = {"evoked": evoked(settings, context), "bands": filter_bank(settings, context)}
    if settings.covariances != "either":
        return kinds[settings.covariances]

    def fit(key: PRNGKeyArray, trials: Measured, labels: Labels, inner: Labels) -> PyTree:
        # Side by side they would not do: a training trial is part of its class's response, so `evoked` would look
        # better to a classifier than it is.
        rivals = [chain(kind, lda.build(settings, context)) for kind in kinds.values()]
        selection = select_by_inner_folds(rivals, context, key, trials, labels, inner)
        features = {name: state for name, (state, _) in zip(kinds, selection.states, strict=True)}
        weights = {name: state["weights"] for name, state in features.items()}
        return {"weights": weights | {"kind": selection.winner}, "recentres": features["evoked"]["recentres"]}

    def apply(state: PyTree, trials: Measured) -> Vectors:
        weights = state["weights"]
        of_evoked, of_bands = (kind.apply({"weights": weights[name]}, trials) for name, kind in kinds.items())
        size = max(of_evoked.shape[2], of_bands.shape[2])
        return jnp.where(weights["kind"] == 0, _widened(of_evoked, size), _widened(of_bands, size))

    return Method(fit, apply)


def _widened(vectors: Vectors, size: int) -> Vectors:
    """Filled up with zeros, at the same mean power."""
    length = vectors.shape[2]
    return jnp.pad(vectors, ((0, 0), (0, 0), (0, size - length))) * (size / length) ** 0.5


def filter_bank(settings: TangentSettings, context: Context) -> Method:
    def covariances(_: PyTree, trials: Measured) -> _Estimates:
        _, bins_of_band = bands(trials["signals"].shape[2], context.sfreq)
        return _Estimates(trials["band_covariances"], 2 * bins_of_band.sum(axis=1))

    return _tangent_space(lambda *_: {}, covariances, settings.covariance_rank, settings, context)


def broad_band(settings: TangentSettings, context: Context) -> Method:
    """For trials that have a `broad_covariance`. Each trial was scaled on its own, so a matrix's size is left out."""

    def covariances(_: PyTree, trials: Measured) -> _Estimates:
        # They are shrunk already.
        return _Estimates(trials["broad_covariance"][:, None], np.array([np.inf]))

    tangent_space = _tangent_space(lambda *_: {}, covariances, _BROAD_RANK, settings, context)

    def apply(state: PyTree, trials: Measured) -> Vectors:
        vectors = tangent_space.apply(state, trials)
        diagonal = np.equal(*np.triu_indices(state["weights"]["basis"].shape[2]))
        return vectors - diagonal * vectors.mean(axis=2, where=diagonal, keepdims=True)

    return Method(tangent_space.fit, apply)


def evoked(settings: TangentSettings, context: Context) -> Method:
    """A trial through the filters that bring out the class means (xDAWN), stacked on those means' time courses."""

    def learn(trials: Measured, labels: Labels) -> PyTree:
        members = jax.nn.one_hot(labels, context.n_classes)
        means = jnp.tensordot((members / members.sum(axis=0).clip(1)).T, trials["signals"], 1, precision="highest")
        total = trials["scatter"].mean(axis=0, where=labels[:, None, None] >= 0)
        filters = correlated_components(total, scatter(means) / len(means), _EVOKED_FILTERS, _EVOKED_SHRINKAGE).filters
        courses = jnp.einsum("cf,kct->kft", filters, means, precision="highest").reshape(-1, means.shape[2])
        strongest = jnp.linalg.eigh(scatter(courses[None]))[1][:, -_EVOKED_COURSES:]
        return {"filters": filters, "courses": jnp.matmul(strongest.T, courses, precision="highest")}

    def covariances(weights: PyTree, trials: Measured) -> _Estimates:
        filtered = jnp.einsum("cf,nct->nft", weights["filters"], trials["signals"], precision="highest")
        courses = jnp.broadcast_to(weights["courses"], (len(filtered), *weights["courses"].shape))
        stacked = jnp.concatenate([courses, filtered], axis=1)
        matrices = jnp.matmul(stacked, stacked.mT, precision="highest")[:, None]
        return _Estimates(matrices, np.array(filtered.shape[2:]))

    return _tangent_space(learn, covariances, _EVOKED_FILTERS + _EVOKED_COURSES, settings, context)


def describe(states: PyTree) -> Learned:
    weights = states["weights"]
    choices = {"covariances": np.array(_KINDS)[weights["kind"]]} if "kind" in weights else {}
    return Learned(choices=choices, recentres=states["recentres"])


def _tangent_space(
    learn: Callable[[Measured, Labels], PyTree],
    covariances: Callable[[PyTree, Measured], _Estimates],
    rank: int,
    settings: TangentSettings,
    context: Context,
) -> Method:
    """`covariances` takes what `learn` found."""

    def reduced(weights: PyTree, trials: Measured) -> tuple[Covariances, Float[Array, " band"]]:
        """In the leading components, with a shrinkage that counts the reference as one sample for each of them."""
        matrices, samples = covariances(weights, trials)
        basis = weights["basis"]
        small = jnp.einsum("bci,nbcd,bdj->nbij", basis, matrices, basis, precision="highest")
        size = basis.shape[2]
        return small + _RIDGE * jnp.eye(size), jnp.asarray(size / (size + samples))

    def vectors(learned: _References, matrices: Covariances, shrinkage: Array, subjects: Labels) -> Vectors:
        n_trained = len(learned.references)
        if n_trained == 1:
            references = learned.references
            sets = jnp.zeros(len(matrices), int)
        else:
            n_sets = max(context.n_subjects, n_trained)
            is_new = jnp.pad(learned.counts, (0, n_sets - n_trained)) == 0
            unlabelled = jnp.where(is_new[subjects], subjects, -1)
            means = riemannian_means(matrices, unlabelled, n_sets, _MEAN_STEPS, shrinkage)
            was_trained_on = learned.counts[:, None, None, None] > 0
            means = means.at[:n_trained].set(jnp.where(was_trained_on, learned.references, means[:n_trained]))
            counts = jax.nn.one_hot(unlabelled, n_sets).sum(axis=0).at[:n_trained].add(learned.counts)
            references = jnp.concatenate([means, learned.common])
            has_mean = (subjects >= 0) & (counts[subjects] >= LEAST_TO_RECENTRE)
            sets = jnp.where(has_mean, subjects, n_sets)
        return tangent_vectors(matrices, references, sets, shrinkage).reshape(len(matrices), 1, -1)

    def fit(key: PRNGKeyArray, trials: Measured, labels: Labels, inner: Labels) -> PyTree:
        weights = learn(trials, labels)
        trains = labels >= 0
        mean = covariances(weights, trials).matrices.mean(axis=0, where=trains[:, None, None, None])
        level = (jnp.trace(mean, axis1=1, axis2=2) / mean.shape[1]).clip(1e-30)
        basis = each_matrix(lambda band: whitener(band, 0.0)[:, -rank:], mean)
        weights["basis"] = basis * jax.lax.rsqrt(level)[:, None, None]
        matrices, shrinkage = reduced(weights, trials)
        n_sets = context.n_subjects if settings.recentre else 1
        sets = jnp.where(trains, trials["subject"] if n_sets > 1 else 0, -1)
        references = riemannian_means(matrices, sets, n_sets, _MEAN_STEPS, shrinkage)
        counts = jax.nn.one_hot(sets, n_sets).sum(axis=0)
        common = jnp.tensordot(counts / counts.sum().clip(1), references, 1, precision="highest")[None]
        power = jnp.square(tangent_vectors(matrices, references, sets, shrinkage)).mean(where=trains[:, None, None])
        weights |= _References(references, counts, common)._asdict()
        weights["scale"] = jax.lax.rsqrt(power.clip(1e-12))
        return {"weights": weights, "recentres": jnp.array(n_sets > 1)}

    def apply(state: PyTree, trials: Measured) -> Vectors:
        weights = state["weights"]
        learned = _References(*(weights[name] for name in _References._fields))
        matrices, shrinkage = reduced(weights, trials)
        return weights["scale"] * vectors(learned, matrices, shrinkage, trials["subject"])

    return Method(fit, apply)


STEP = Step(
    build,
    CovarianceSettings,
    measure=measure,
    gives_time=False,
    describe=describe,
    about="covariance matrices in their tangent space [@Barachant2012]",
    shared_settings=("inner_folds",),
)
