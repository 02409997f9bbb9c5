"""Losses, one value per example. Masking and averaging are the caller's."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int


def squared_hinge(scores: Float[Array, "*batch class"], labels: Int[Array, "*batch"]) -> Float[Array, "*batch"]:
    """The DLSVM loss: one-versus-rest squared hinge with margin 1, summed over classes."""
    targets = 2 * jax.nn.one_hot(labels, scores.shape[-1]) - 1
    return jnp.square(jax.nn.relu(1 - targets * scores)).sum(axis=-1)


def softmax_cross_entropy(scores: Float[Array, "*batch class"], labels: Int[Array, "*batch"]) -> Float[Array, "*batch"]:
    return -(jax.nn.one_hot(labels, scores.shape[-1]) * jax.nn.log_softmax(scores)).sum(axis=-1)


def reconstruction_error(
    output: Float[Array, "*batch time"], target: Float[Array, "*batch time"]
) -> Float[Array, "*batch"]:
    """Squared error summed over a frame. Its mean over frames is the MSRE."""
    return jnp.square(output - target).sum(axis=-1)
