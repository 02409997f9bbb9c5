"""Losses, one value per example. Masking and averaging are the caller's."""

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int

from miirjax.errors import InputError

__all__ = ["reconstruction_error", "softmax_cross_entropy", "softmax_hinge", "squared_hinge", "triplet"]

Scores = Float[Array, "*batch class"]
Labels = Int[Array, "*#batch"]
Embeddings = Float[Array, "*#batch feature"]


def squared_hinge(scores: Scores, labels: Labels) -> Float[Array, "*batch"]:
    """The DLSVM loss: one-versus-rest squared hinge with margin 1, summed over classes. The result is (...).

    Args:
        scores: (..., class).
        labels: Classes from 0, (...), which broadcast against the scores. A label of -1 costs nothing.

    Example:
        >>> losses.squared_hinge(jnp.array([[2.0, -1.0], [0.5, 0.0]]), jnp.array([0, 0])).tolist()
        [0.0, 1.25]
    """
    members = _one_hot(scores, labels)
    each = jnp.square(jax.nn.relu(1 - (2 * members - 1) * jnp.asarray(scores))).sum(axis=-1)
    return jnp.where(jnp.asarray(labels) >= 0, each, 0)


def softmax_cross_entropy(scores: Scores, labels: Labels) -> Float[Array, "*batch"]:
    """Minus the log probability of the true class under a softmax. The result is (...).

    Args:
        scores: Logits, (..., class). A logit of `-inf` rules its class out.
        labels: Classes from 0, (...), which broadcast against the scores. A label of -1 costs nothing.

    Example:
        >>> round(float(losses.softmax_cross_entropy(jnp.array([1.0, 1.0, -jnp.inf]), 0)), 3)
        0.693
    """
    members, scores = _one_hot(scores, labels), jnp.asarray(scores)
    return optax.softmax_cross_entropy(scores, members, where=(scores != -jnp.inf) | (members > 0))


def softmax_hinge(scores: Scores, labels: Labels) -> Float[Array, "*batch"]:
    """The loss of Stober's networks, without its constant: the squared probability of being wrong. It is (...).

    Args:
        scores: Logits, (..., class).
        labels: Classes from 0, (...), which broadcast against the scores. A label of -1 costs nothing.

    Example:
        >>> round(float(losses.softmax_hinge(jnp.zeros(2), 1)), 3)
        0.25
    """
    return jnp.square(1 - jnp.exp(-softmax_cross_entropy(scores, labels)))


def reconstruction_error(
    output: Float[Array, "*batch time"], target: Float[Array, "*batch time"]
) -> Float[Array, "*batch"]:
    """Squared error summed over a frame, (...). Its mean over frames is the MSRE.

    Args:
        output: The reconstructions, (..., time).
        target: The frames, (..., time).

    Example:
        >>> losses.reconstruction_error(jnp.zeros((2, 3)), jnp.ones((2, 3))).tolist()
        [3.0, 3.0]
    """
    _require_alike(output=output, target=target)
    return jnp.square(output - target).sum(axis=-1)


def triplet(
    anchor: Embeddings, positive: Embeddings, negative: Embeddings, *, margin: Float[Array, ""] | float = 1.0
) -> Float[Array, "*batch"]:
    """The similarity constraint: a squared hinge on `anchor · positive - anchor · negative`. The result is (...).

    Args:
        anchor: Embeddings, (..., feature). Flatten those that have channels and time.
        positive: Embeddings of the same class, (..., feature).
        negative: Embeddings of another class, (..., feature).
        margin: The lead in similarity from which a triplet costs nothing.

    Example:
        >>> anchor, other = jnp.eye(2)
        >>> float(losses.triplet(anchor, anchor, other)), float(losses.triplet(anchor, other, anchor))
        (0.0, 4.0)
    """
    _require_alike(anchor=anchor, positive=positive, negative=negative)
    return triplet_hinge((anchor * positive).sum(axis=-1), (anchor * negative).sum(axis=-1), margin)


def triplet_hinge(
    alike: Float[Array, "*batch"], unlike: Float[Array, "*batch"], margin: Float[Array, ""] | float = 1.0
) -> Float[Array, "*batch"]:
    """`triplet` on similarities that are already computed."""
    return jnp.square(jax.nn.relu(margin - alike + unlike))


def pair_hinge(alike: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """What the code of Stober (2017) minimises: the unlike trial adds a constant and no gradient."""
    return jnp.square(jax.nn.relu(1 - alike)) + 1


def distance_softmax(near: Float[Array, "*batch"], far: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """The triplet network's loss: the square of the like trial's share in a softmax over the two distances."""
    return jnp.square(jax.nn.sigmoid(near - far))


def _one_hot(scores: Scores, labels: Labels) -> Scores:
    shape, given = jnp.asarray(scores).shape, jnp.asarray(labels).shape
    sizes = zip(shape[-2::-1], given[::-1], strict=False)
    # More axes than the examples have would pair every label with every example.
    if len(given) >= len(shape) or any(size not in (1, wanted) for wanted, size in sizes):
        raise InputError(
            f"Scores must be (..., class) and labels (...), one class number an example, not {shape} and {given}."
        )
    return jax.nn.one_hot(labels, shape[-1])


def _require_alike(**arrays: Array) -> None:
    shapes = [jnp.shape(array) for array in arrays.values()]
    if len({shape[-1:] for shape in shapes}) > 1 or () in shapes:
        raise InputError(f"{', '.join(arrays)} must share their last axis, but are {', '.join(map(str, shapes))}.")
