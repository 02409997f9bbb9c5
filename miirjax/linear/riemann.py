"""Covariance matrices as points of their curved space: their mean, and vectors in the tangent space at it."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from miirjax.dsp.matrices import each_matrix

Matrices = Float[Array, "... size size"]
Shrinkage = Float[Array, "..."] | float


def riemannian_means(
    covariances: Float[Array, "trial ... size size"],
    sets: Int[Array, " trial"],
    n_sets: int,
    steps: int,
    shrinkage: Shrinkage = 0.0,
) -> Float[Array, "set ... size size"]:
    """For each set of trials, the point at which their `tangent_vectors` sum to zero.

    Args:
        sets: From 0. Trials marked -1 are left out, and an empty set gets the identity.
        steps: Of the fixed-point iteration, which starts from the arithmetic mean.
    """
    members = jax.nn.one_hot(sets, n_sets)
    counts = members.sum(axis=0)

    def average(matrices: Matrices) -> Matrices:
        return jnp.tensordot((members / counts.clip(1)).T, matrices, 1, precision="highest")

    def improve(_: Array, means: Matrices) -> Matrices:
        shift = average(_logarithms(covariances, _whiteners(means)[sets], shrinkage))
        return _between(_spectral(jnp.sqrt, means), _spectral(jnp.exp, shift, least=-jnp.inf))

    empty = jnp.expand_dims(counts == 0, range(1, covariances.ndim))
    return jax.lax.fori_loop(0, steps, improve, average(covariances) + empty * jnp.eye(covariances.shape[-1]))


def tangent_vectors(
    covariances: Float[Array, "trial ... size size"],
    references: Float[Array, "set ... size size"],
    sets: Int[Array, " trial"],
    shrinkage: Shrinkage = 0.0,
) -> Float[Array, "trial ... entry"]:
    """Each covariance as seen from its set's reference. A vector's length is their affine-invariant distance.

    Args:
        shrinkage: How far a covariance first moves towards the reference, which lets it have any rank.
    """
    rows, columns = np.triu_indices(covariances.shape[-1])
    logarithms = _logarithms(covariances, _whiteners(references)[sets], shrinkage)
    return logarithms[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2)).astype(np.float32)


def _logarithms(covariances: Matrices, whiteners: Matrices, shrinkage: Shrinkage) -> Matrices:
    share = jnp.asarray(shrinkage)[..., None]
    return _spectral(lambda values: jnp.log((1 - share) * values + share), _between(whiteners, covariances))


def _whiteners(references: Matrices) -> Matrices:
    return _spectral(jax.lax.rsqrt, references)


def _spectral(function: Callable[[Array], Array], matrices: Matrices, least: float = 1e-12) -> Matrices:
    values, vectors = each_matrix(jnp.linalg.eigh, matrices)
    return jnp.matmul(vectors * function(values.clip(least))[..., None, :], vectors.mT, precision="highest")


def _between(outer: Matrices, inner: Matrices) -> Matrices:
    return jnp.matmul(jnp.matmul(outer, inner, precision="highest"), outer, precision="highest")
