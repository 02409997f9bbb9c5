"""Spatial filters in closed form: principal components, correlated components and their forward model.

Signals must be centred, with zeros in padding and masked channels. No result depends on their unit.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

Covariance = Float[Array, "channel channel"]
Filters = Float[Array, "channel component"]

# Directions weaker than this share of the strongest are rounding error, as after ICA or an average reference.
_RANK_TOLERANCE = 1e-6


class Components(NamedTuple):
    """Filters from the strongest down, each with the sign that makes the peak of its pattern positive.

    `strengths` are shares of the variance for principal components, and correlations for correlated ones.
    """

    filters: Filters
    strengths: Float[Array, " component"]


def scatter(signals: Float[Array, "trial channel time"]) -> Covariance:
    """Products of channels, summed over trials and time: the covariance, up to a factor."""
    return jnp.einsum("nct,ndt->ncd", signals, signals, precision="highest").sum(axis=0)


def repetition_scatter(
    signals: Float[Array, "trial channel time"], sets: Int[Array, " trial"], n_sets: int
) -> tuple[Covariance, Covariance]:
    """The scatter within trials, and between different trials of a set. Each trial weighs the same in both.

    Args:
        sets: Equal for trials that repeat one another, from 0. Trials marked -1 are left out.
    """
    members = jax.nn.one_hot(sets, n_sets, dtype=signals.dtype)
    sizes = members.sum(axis=0)
    per_partner = jnp.where(sizes > 1, 1 / jnp.maximum(sizes - 1, 1), 0)
    sums = jnp.einsum("ns,nct->sct", members * jnp.sqrt(per_partner), signals, precision="highest")
    own = jnp.einsum("nct,ndt->ncd", signals, signals, precision="highest")
    weights = jnp.stack([members.sum(axis=1), (members * per_partner).sum(axis=1)])
    within, with_itself = jnp.einsum("wn,ncd->wcd", weights, own, precision="highest")
    return within, scatter(sums) - with_itself


def principal_components(covariance: Covariance, n_components: int) -> Components:
    """The filters of unit length whose outputs vary most."""
    variances, directions = jnp.linalg.eigh(_unit_trace(covariance))
    filters = directions[:, ::-1][:, :n_components]
    return Components(filters * peak_signs(filters), variances[::-1][:n_components].clip(0))


def correlated_components(
    within: Covariance, between: Covariance, n_components: int, shrinkage: Float[Array, ""] | float = 0.0
) -> Components:
    """The filters whose outputs correlate most between repetitions. Those beyond the data's rank are zero.

    Outputs have the variance of an average channel, as measured by the shrunk `within`.

    Args:
        shrinkage: From 0 to 1: how far `within` moves towards equal, independent channels.
    """
    scale = jnp.maximum(jnp.trace(within) / len(within), jnp.finfo(within.dtype).tiny)
    within, between = within / scale, between / scale
    basis = whitener(within, shrinkage)
    real = basis.any(axis=0)
    # Empty directions go below every real one, even those that correlate negatively.
    whitened = _product(basis.T, between, basis) - jnp.diag(jnp.where(real, 0, 2.0))
    filters = _product(basis, jnp.linalg.eigh(whitened)[1][:, ::-1][:, :n_components])
    filters *= jnp.arange(filters.shape[1]) < real.sum()
    power, shared = (jnp.diag(_product(filters.T, part, filters)) for part in (within, between))
    return Components(filters * peak_signs(_product(within, filters)), shared / jnp.where(power > 0, power, 1))


def whitener(covariance: Covariance, shrinkage: Float[Array, ""] | float) -> Filters:
    """Filters with uncorrelated outputs, each as strong as an average channel. Those beyond the rank are zero."""
    variances, directions = jnp.linalg.eigh(_unit_trace(covariance) * len(covariance))
    real = variances > _RANK_TOLERANCE * variances[-1]
    shrunk = jnp.where(real, (1 - shrinkage) * variances + shrinkage, 1)
    return directions * peak_signs(directions) * jnp.where(real, jax.lax.rsqrt(shrunk), 0)


def forward_model(filters: Filters, covariance: Covariance) -> Filters:
    """How each filter's output appears on the scalp (Haufe et al. 2014): channels regressed on the outputs."""
    projected = _product(_unit_trace(covariance), filters)
    return _product(projected, jnp.linalg.pinv(_product(filters.T, projected), hermitian=True))


def peak_signs(patterns: Filters) -> Float[Array, " component"]:
    """The sign of each column's largest entry."""
    peaks = jnp.take_along_axis(patterns, jnp.abs(patterns).argmax(axis=0)[None], axis=0)[0]
    return jnp.where(peaks < 0, -1.0, 1.0)


def _unit_trace(covariance: Covariance) -> Covariance:
    return covariance / jnp.maximum(jnp.trace(covariance), jnp.finfo(covariance.dtype).tiny)


def _product(*matrices: Array) -> Array:
    return jnp.linalg.multi_dot(matrices, precision="highest")
