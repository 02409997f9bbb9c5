"""Correlated components: those whose time courses repeat within a class and differ between classes."""

import dataclasses
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from miirjax.linear.centroids import fit_centroids
from miirjax.linear.components import Covariance, correlated_components
from miirjax.linear.delays import Lags, apply_filters, delayed_scatter
from miirjax.methods.contract import Labels, Method, Signals
from miirjax.methods.filtering import Weights, learned_filters, standardised, with_pattern
from miirjax.methods.step import Context, Learned, Step, StepSettings
from miirjax.settings import setting


@dataclasses.dataclass(frozen=True)
class CorrcaSettings(StepSettings):
    components: int = setting(4, "How many components `corrca` keeps", least=1, published=1)
    taps: int = setting(3, "Its delayed copies of the channels", least=1, published=1)
    shrinkage: tuple[float, ...] = setting((0.001, 0.03, 0.5), "Its shrinkage", least=0, below=1, candidates=True)


def build(settings: CorrcaSettings, context: Context) -> Method:
    components = _Correlated(settings, context, context.lags(settings.taps, settings.tap_s))
    return Method(components.fit, components.apply)


def describe(states: PyTree) -> Learned:
    return learned_filters(states, choices={name: states[name] for name in ("taps", "shrinkage")})


class _Candidate(NamedTuple):
    taps: Float[Array, "*candidate"]
    shrinkage: Float[Array, "*candidate"]


class _Scatters(NamedTuple):
    """The scatter about the mean trial, and the part of it that the classes explain beyond chance."""

    total: Covariance
    between: Covariance


@dataclasses.dataclass(frozen=True)
class _Correlated:
    """The inner folds choose the shrinkage, and whether delayed copies of the channels are worth their weights."""

    settings: CorrcaSettings
    context: Context
    lags: Lags

    def apply(self, state: PyTree, signals: Signals) -> Signals:
        return standardised(apply_filters(state["weights"], signals, self.lags), self.settings)

    def fit(self, key: PRNGKeyArray, signals: Signals, labels: Labels, inner: Labels) -> PyTree:
        n_inner = self.context.n_inner
        labels = jnp.asarray(labels)
        inner = jnp.where(labels >= 0, inner.clip(0, n_inner - 1), -1)
        fold_scatters = delayed_scatter(signals, jax.nn.one_hot(inner, n_inner), self.lags)
        grid = list(itertools.product(sorted({1, len(self.lags)}), self.settings.shrinkage))
        candidates = _Candidate(*jnp.array(grid, jnp.float32).T)

        def held_out_margins(fold: Int[Array, ""]) -> Float[Array, "candidate trial"]:
            known = jnp.where(inner == fold, -1, labels)
            scatters = self._scatters(signals, known, fold_scatters.sum(axis=0) - fold_scatters[fold])

            def margins(candidate: _Candidate) -> Float[Array, " trial"]:
                return self._margins(self._filters(scatters, candidate), signals, known, labels)

            return jnp.where(inner == fold, jax.lax.map(margins, candidates), 0)

        winner: Array | int = 0
        if len(grid) > 1:
            held_out = jax.lax.map(held_out_margins, jnp.arange(n_inner)).sum(axis=0)
            # A margin over its size separates the candidates better than a count of right answers.
            merit = held_out.sum(axis=1) / jnp.linalg.norm(held_out, axis=1).clip(1e-30)
            winner = jnp.argmax(merit >= merit.max() - 1e-3)
        best = _Candidate(candidates.taps[winner], candidates.shrinkage[winner])
        scatters = self._scatters(signals, labels, fold_scatters.sum(axis=0))
        state = with_pattern(self._filters(scatters, best), scatters.total)
        return state | {"taps": best.taps, "shrinkage": best.shrinkage}

    def _scatters(self, signals: Signals, labels: Array, raw: Covariance) -> _Scatters:
        members = jax.nn.one_hot(labels, self.context.n_classes)
        members = jnp.hstack([members, members.sum(axis=1, keepdims=True)])
        counts = members.sum(axis=0)
        sums = jnp.tensordot(members.T, signals, 1, precision="highest")
        shares = jax.nn.one_hot(jnp.arange(len(counts)) // self.context.n_classes, 2) / counts.clip(1)[:, None]
        of_classes, common = delayed_scatter(sums, shares, self.lags)
        seen = (counts[:-1] > 0).sum()
        chance = (seen - 1) / (counts[-1] - seen).clip(1) * (raw - of_classes)
        return _Scatters(total=raw - common, between=of_classes - common - chance)

    def _filters(self, scatters: _Scatters, candidate: _Candidate) -> Weights:
        """Components of unit variance, each then weighted by its signal-to-noise ratio relative to the first."""
        taps = self.settings.taps
        used = jnp.repeat((jnp.arange(taps) == taps // 2) | (candidate.taps > 1), len(scatters.total) // taps)
        power = jnp.diag(scatters.total)
        # Shrinking treats the channels as equals, whatever their gain.
        gain = jnp.where(used & (power > 1e-10 * power.max()), jax.lax.rsqrt(power.clip(1e-30)), 0)
        total, between = (matrix * gain * gain[:, None] for matrix in scatters)
        filters, strengths = correlated_components(total, between, self.settings.components, candidate.shrinkage)
        variances = jnp.einsum("ck,cd,dk->k", filters, total, filters, precision="highest")
        ratios = strengths.clip(1e-6, 0.99) / (1 - strengths.clip(0, 0.99))
        to_unit_variance = jnp.where(variances > 0, jax.lax.rsqrt(variances.clip(1e-30)), 0)
        emphasis = (ratios / ratios[0]).clip(max=1) * to_unit_variance
        weights = filters * emphasis * gain[:, None] * jnp.sqrt(power.mean())
        return weights.reshape(taps, -1, filters.shape[1])

    def _margins(self, weights: Weights, signals: Signals, known: Array, labels: Array) -> Float[Array, " trial"]:
        """How much nearer each trial is to its class's mean than to the average class's."""
        features = self.apply({"weights": weights}, signals).reshape(len(signals), -1)
        templates, biases = fit_centroids(features, known, self.context.n_classes)
        seen = jnp.isfinite(biases)
        scores = jnp.where(seen, jnp.matmul(features, templates.T, precision="highest") + biases, 0)
        return jnp.where(seen[labels], scores[jnp.arange(len(labels)), labels] - scores.sum(axis=1) / seen.sum(), 0)


STEP = Step(
    build,
    CorrcaSettings,
    describe=describe,
    about="correlated components analysis [@Parra2019]",
    shared_settings=("standardise", "inner_folds", "tap_s"),
)
