"""Covariances in the tangent space: of the channels in each band, or of a trial with the classes' evoked responses."""

import dataclasses
from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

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
_EVOKED_FILTERS, _EVOKED_COURSES, _EVOKED_SHRINKAGE = 4, 8, 0.01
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
        states, _, winner, _ = select_by_inner_folds(rivals, context, key, trials, labels, inner)
        weights = {name: state["weights"] for name, (state, _) in zip(kinds, states, strict=True)}
        return {"weights": weights | {"kind": winner}, "recentres": states[0][0]["recentres"]}

    def apply(state: PyTree, trials: Measured) -> Vectors:
        parts = [kind.apply({"weights": state["weights"][name]}, trials) for name, kind in kinds.items()]
        size = max(part.shape[2] for part in parts)
        padded = [jnp.pad(p, ((0, 0), (0, 0), (0, size - p.shape[2]))) * (size / p.shape[2]) ** 0.5 for p in parts]
        return jnp.where(state["weights"]["kind"] == 0, padded[0], padded[1])

    return Method(fit, apply)


def filter_bank(settings: TangentSettings, context: Context) -> Method:
    def covariances(_: PyTree, trials: Measured) -> tuple[Covariances, np.ndarray]:
        return trials["band_covariances"], 2 * bands(trials["signals"].shape[2], context.sfreq)[1].sum(axis=1)

    return _tangent_space(lambda *_: {}, covariances, settings.covariance_rank, settings, context)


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

    def covariances(weights: PyTree, trials: Measured) -> tuple[Covariances, np.ndarray]:
        filtered = jnp.einsum("cf,nct->nft", weights["filters"], trials["signals"], precision="highest")
        courses = jnp.broadcast_to(weights["courses"], (len(filtered), *weights["courses"].shape))
        stacked = jnp.concatenate([courses, filtered], axis=1)
        return jnp.matmul(stacked, stacked.mT, precision="highest")[:, None], np.array(filtered.shape[2:])

    return _tangent_space(learn, covariances, _EVOKED_FILTERS + _EVOKED_COURSES, settings, context)


def describe(states: PyTree) -> Learned:
    weights = states["weights"]
    choices = {"covariances": np.array(_KINDS)[weights["kind"]]} if "kind" in weights else {}
    return Learned(choices=choices, recentres=states["recentres"])


def _tangent_space(
    learn: Callable[[Measured, Labels], PyTree],
    covariances: Callable[[PyTree, Measured], tuple[Covariances, Int[np.ndarray, " band"]]],
    rank: int,
    settings: TangentSettings,
    context: Context,
) -> Method:
    """`covariances` takes what `learn` found. It also says how many independent samples each band has."""

    def reduced(weights: PyTree, trials: Measured) -> tuple[Covariances, Float[Array, " band"]]:
        """In the leading components, with a shrinkage that counts the reference as one sample for each of them."""
        (matrices, samples), basis = covariances(weights, trials), weights["basis"]
        small = jnp.einsum("bci,nbcd,bdj->nbij", basis, matrices, basis, precision="highest")
        size = basis.shape[2]
        return small + _RIDGE * jnp.eye(size), jnp.asarray(size / (size + samples))

    def vectors(weights: PyTree, matrices: Covariances, shrinkage: Array, subjects: Labels) -> Vectors:
        references, counts = weights["references"], weights["counts"]
        if len(references) == 1:
            sets = jnp.zeros(len(matrices), int)
        else:
            n_sets = max(context.n_subjects, len(references))
            is_new = jnp.pad(counts, (0, n_sets - len(counts))) == 0
            unlabelled = jnp.where(is_new[subjects], subjects, -1)
            own = riemannian_means(matrices, unlabelled, n_sets, _MEAN_STEPS, shrinkage)
            own = own.at[: len(counts)].set(jnp.where(counts[:, None, None, None] > 0, references, own[: len(counts)]))
            counts = jax.nn.one_hot(unlabelled, n_sets).sum(axis=0).at[: len(counts)].add(counts)
            # The last reference serves the trials whose subject is unknown, or has too few for a mean.
            references = jnp.concatenate([own, weights["common"]])
            sets = jnp.where((subjects >= 0) & (counts[subjects] >= LEAST_TO_RECENTRE), subjects, n_sets)
        return tangent_vectors(matrices, references, sets, shrinkage).reshape(len(matrices), 1, -1)

    def fit(key: PRNGKeyArray, trials: Measured, labels: Labels, inner: Labels) -> PyTree:
        weights, trains = learn(trials, labels), labels >= 0
        mean = covariances(weights, trials)[0].mean(axis=0, where=trains[:, None, None, None])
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
        weights |= {"references": references, "counts": counts, "common": common}
        return {"weights": weights | {"scale": jax.lax.rsqrt(power.clip(1e-12))}, "recentres": jnp.array(n_sets > 1)}

    def apply(state: PyTree, trials: Measured) -> Vectors:
        weights = state["weights"]
        return weights["scale"] * vectors(weights, *reduced(weights, trials), trials["subject"])

    return Method(fit, apply)


STEP = Step(build, CovarianceSettings, measure=measure, gives_time=False, describe=describe)
