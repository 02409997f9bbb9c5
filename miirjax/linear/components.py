"""Spatial filters in closed form: principal components, correlated components and their forward model.

Signals for a scatter must be centred, with zeros in padding and masked channels. No result depends on their unit.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from miirjax.dsp.shapes import leading_axes, require_count
from miirjax.errors import InputError

Covariance = Float[Array, "channel channel"]
Filters = Float[Array, "channel component"]

# Directions weaker than this share of the strongest are rounding error, as after ICA or an average reference.
_RANK_TOLERANCE = 1e-6


class Components(NamedTuple):
    """Filters from the strongest down, each with the sign that makes the peak of its pattern positive.

    Attributes:
        filters: (..., channel, component).
        strengths: (..., component): shares of the variance for principal components, and correlations for
            correlated ones.

    Example:
        >>> filters, strengths = linear.principal_components(linear.covariance(signals), 2)
        >>> jnp.einsum("ck,nct->nkt", filters, signals).shape
        (20, 2, 64)
    """

    filters: Filters
    strengths: Float[Array, " component"]


@leading_axes(signals="trial channel time")
def covariance(signals: Float[Array, "... trial channel time"]) -> Covariance:
    """The covariance of the channels, (..., channel, channel), after each trial's means are removed.

    Args:
        signals: (..., trial, channel, time).

    Example:
        >>> linear.covariance(signals).shape
        (4, 4)
    """
    return scatter(signals - signals.mean(axis=-1, keepdims=True)) / (len(signals) * signals.shape[-1])


@leading_axes(signals="trial channel time", labels="trial")
def repetition_covariances(
    signals: Float[Array, "... trial channel time"], labels: Int[Array, "... trial"]
) -> tuple[Covariance, Covariance]:
    """The covariance within trials, and that between different trials of one label; both (..., channel, channel).

    Each trial's means are removed, and each trial weighs the same.

    Args:
        signals: (..., trial, channel, time).
        labels: (..., trial), equal for trials that repeat one another. Trials labelled -1 are left out.

    Example:
        >>> within, between = linear.repetition_covariances(signals, labels)
        >>> between.shape
        (4, 4)
    """
    used = labels >= 0
    # A set is numbered by its first trial, so that labels may be any numbers.
    sets = jnp.where(used, (labels[:, None] == labels).argmax(axis=1), -1)
    within, between = repetition_scatter(signals - signals.mean(axis=-1, keepdims=True), sets, len(labels))
    samples = jnp.maximum(used.sum(), 1) * signals.shape[-1]
    return within / samples, between / samples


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


@leading_axes(covariance="channel channel")
def principal_components(covariance: Covariance, n_components: int) -> Components:
    """The filters of unit length whose outputs vary most.

    Args:
        covariance: (..., channel, channel), in any unit.
        n_components: How many filters.

    Example:
        >>> linear.principal_components(jnp.diag(jnp.array([1.0, 3.0])), 1).strengths.tolist()
        [0.75]
    """
    require_count("n_components", n_components, len(covariance), "channels")
    variances, directions = jnp.linalg.eigh(_unit_trace(covariance))
    filters = directions[:, ::-1][:, :n_components]
    return Components(filters * peak_signs(filters), variances[::-1][:n_components].clip(0))


@leading_axes(within="channel channel", between="channel channel", shrinkage="")
def correlated_components(
    within: Covariance, between: Covariance, n_components: int, shrinkage: Float[Array, ""] | float = 0.0
) -> Components:
    """The filters whose outputs correlate most between repetitions. Those beyond the data's rank are zero.

    Outputs have the variance of an average channel, as measured by the shrunk `within`.

    Args:
        within: (..., channel, channel), from `repetition_covariances`.
        between: (..., channel, channel), likewise.
        n_components: The most filters; there is never more than one for each channel.
        shrinkage: From 0 to 1: how far `within` moves towards equal, independent channels.

    Example:
        >>> within, between = linear.repetition_covariances(signals, labels)
        >>> linear.correlated_components(within, between, 2, shrinkage=0.05).filters.shape
        (4, 2)
    """
    require_count("n_components", n_components)
    if isinstance(shrinkage, int | float) and not 0 <= shrinkage <= 1:
        raise InputError(f"shrinkage must be from 0 to 1, not {shrinkage}.")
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


@leading_axes(filters="channel component", covariance="channel channel")
def forward_model(filters: Filters, covariance: Covariance) -> Filters:
    """How each filter's output appears on the scalp (Haufe et al. 2014): channels regressed on the outputs.

    Args:
        filters: (..., channel, component). The patterns have the same shape.
        covariance: Of the signals that are filtered, (..., channel, channel).

    Example:
        >>> within, between = linear.repetition_covariances(signals, labels)
        >>> linear.forward_model(linear.correlated_components(within, between, 2).filters, within).shape
        (4, 2)
    """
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
