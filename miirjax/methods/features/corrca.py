"""Features: fitting the filters that have a closed form, and passing trials through any filter."""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from miirjax.commands.decode.settings import Settings
from miirjax.linear.centroids import fit_centroids
from miirjax.linear.components import Covariance, correlated_components, forward_model, principal_components
from miirjax.linear.delays import apply_filters, delayed_scatter
from miirjax.training.folds import Job, of_group

Signals = Float[Array, "trial channel time"]
Weights = Float[Array, "tap channel filter"]

FIXED = ("raw", "mean")
"""The features that learn nothing."""


def fixed_features(kind: str, signals: np.ndarray, settings: Settings) -> Float[np.ndarray, "trial channel time"]:
    features = signals.mean(axis=1, keepdims=True) if kind == "mean" else signals
    if not settings.standardise:
        return features
    size = np.sqrt(np.einsum("nct,nct->nc", features, features) / features.shape[-1])[..., None]
    # The mean of average-referenced channels is rounding error, which must stay small.
    return features / size.clip(1e-4)


def learned_features(
    kind: str, weights: PyTree, signals: Signals, settings: Settings, module: nn.Module | None = None
) -> Signals:
    """`weights` are `Weights`, or a module's `variables` with the `whitener` in front of it."""
    if module is None:
        features = apply_filters(weights, signals, settings.lags(kind))
        features = jnp.tanh(features) if kind == "sce" else features
    else:
        whitened = jnp.einsum("cd,nct->ndt", weights["whitener"], signals, precision="highest")
        features = jnp.asarray(module.apply(weights["variables"], whitened))
        features = features.reshape(len(features), -1, features.shape[-1])
    if not settings.standardise:
        return features
    return features * jax.lax.rsqrt(jnp.square(features).mean(axis=(1, 2), keepdims=True).clip(1e-30))


def describe_filters(weights: Weights, covariance: Covariance) -> dict[str, Array]:
    """The weights, and the forward model of the first filter as (tap, channel)."""
    pattern = forward_model(weights[..., 0].reshape(-1, 1), covariance)
    return {"weights": weights, "pattern": pattern.reshape(weights.shape[:2])}


@dataclasses.dataclass(frozen=True)
class FitPrincipal:
    """One principal component of the training trials."""

    settings: Settings

    def __call__(self, shared: Float[Array, "group slot channel time"], job: Job) -> PyTree:
        covariance = delayed_scatter(of_group(shared, job), (job["labels"] >= 0)[:, None], (0,))[0]
        filters = principal_components(covariance, self.settings.component).filters
        return describe_filters(filters[None, :, -1:], covariance)


@dataclasses.dataclass(frozen=True)
class FitCorrelated:
    """The components whose time courses repeat within a class and differ between classes.

    The inner folds choose the shrinkage, and whether delayed copies of the channels are worth their weights.
    """

    settings: Settings
    n_classes: int
    n_inner: int

    def __call__(self, shared: Float[Array, "group slot channel time"], job: Job) -> PyTree:
        signals, labels, inner = of_group(shared, job), job["labels"], job["inner"]
        lags = self.settings.lags("corrca")
        parts = delayed_scatter(signals, jax.nn.one_hot(inner, self.n_inner), lags)
        grid = [(taps, shrinkage) for taps in sorted({1, len(lags)}) for shrinkage in self.settings.shrinkage]
        candidates = jnp.array(grid, jnp.float32)

        def margins(fold: Int[Array, ""]) -> Float[Array, "candidate trial"]:
            known = jnp.where(inner == fold, -1, labels)
            scatters = self._scatters(signals, known, parts.sum(axis=0) - parts[fold])
            found = jax.lax.map(
                lambda one: self._margins(self._filters(*scatters, one), signals, known, labels), candidates
            )
            return jnp.where(inner == fold, found, 0)

        best = candidates[0]
        if len(grid) > 1:
            held_out = jax.lax.map(margins, jnp.arange(self.n_inner)).sum(axis=0)
            # A margin over its size separates the candidates better than a count of right answers.
            merit = held_out.sum(axis=1) / jnp.linalg.norm(held_out, axis=1).clip(1e-30)
            best = candidates[jnp.argmax(merit >= merit.max() - 1e-3)]
        total, between = self._scatters(signals, labels, parts.sum(axis=0))
        return describe_filters(self._filters(total, between, best), total) | {"taps": best[0], "shrinkage": best[1]}

    def _scatters(self, signals: Signals, labels: Array, raw: Covariance) -> tuple[Covariance, Covariance]:
        """The scatter about the mean trial, and the part of it that the classes explain beyond chance."""
        members = jax.nn.one_hot(labels, self.n_classes)
        members = jnp.hstack([members, members.sum(axis=1, keepdims=True)])
        counts = members.sum(axis=0)
        sums = jnp.tensordot(members.T, signals, 1, precision="highest")
        shares = jax.nn.one_hot(jnp.arange(len(counts)) // self.n_classes, 2) / counts.clip(1)[:, None]
        of_classes, common = delayed_scatter(sums, shares, self.settings.lags("corrca"))
        seen = (counts[:-1] > 0).sum()
        chance = (seen - 1) / (counts[-1] - seen).clip(1) * (raw - of_classes)
        return raw - common, of_classes - common - chance

    def _filters(self, total: Covariance, between: Covariance, candidate: Float[Array, " 2"]) -> Weights:
        """Components of unit variance, each then weighted by its signal-to-noise ratio relative to the first."""
        taps = self.settings.taps
        used = jnp.repeat((jnp.arange(taps) == taps // 2) | (candidate[0] > 1), len(total) // taps)
        power = jnp.diag(total)
        # Shrinking treats the channels as equals, whatever their gain.
        gain = jnp.where(used & (power > 1e-10 * power.max()), jax.lax.rsqrt(power.clip(1e-30)), 0)
        total, between = (matrix * gain * gain[:, None] for matrix in (total, between))
        filters, strengths = correlated_components(total, between, self.settings.components, candidate[1])
        variances = jnp.einsum("ck,cd,dk->k", filters, total, filters, precision="highest")
        ratios = strengths.clip(1e-6, 0.99) / (1 - strengths.clip(0, 0.99))
        emphasis = (ratios / ratios[0]).clip(max=1) * jnp.where(variances > 0, jax.lax.rsqrt(variances.clip(1e-30)), 0)
        return (filters * emphasis * gain[:, None] * jnp.sqrt(power.mean())).reshape(taps, -1, filters.shape[1])

    def _margins(self, weights: Weights, signals: Signals, known: Array, labels: Array) -> Float[Array, " trial"]:
        """How much nearer each trial is to its class's mean than to the average class's."""
        features = learned_features("corrca", weights, signals, self.settings).reshape(len(signals), -1)
        templates, biases = fit_centroids(features, known, self.n_classes)
        seen = jnp.isfinite(biases)
        scores = jnp.where(seen, jnp.matmul(features, templates.T, precision="highest") + biases, 0)
        return jnp.where(seen[labels], scores[jnp.arange(len(labels)), labels] - scores.sum(axis=1) / seen.sum(), 0)
