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


def softmax_hinge(scores: Float[Array, "*batch class"], labels: Int[Array, "*batch"]) -> Float[Array, "*batch"]:
    """The loss of Stober's networks, without its constant: the squared probability of being wrong."""
    return jnp.square(1 - jnp.exp(-softmax_cross_entropy(scores, labels)))


def triplet_hinge(alike: Float[Array, "*batch"], unlike: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """Squared hinge that asks an anchor's similarity to the like trial to exceed that to the unlike one by 1."""
    return jnp.square(jax.nn.relu(1 - alike + unlike))


def pair_hinge(alike: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """What the code of Stober (2017) minimises: the unlike trial adds a constant and no gradient."""
    return jnp.square(jax.nn.relu(1 - alike)) + 1


def distance_softmax(near: Float[Array, "*batch"], far: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """The triplet network's loss: the square of the like trial's share in a softmax over the two distances."""
    return jnp.square(jax.nn.sigmoid(near - far))
