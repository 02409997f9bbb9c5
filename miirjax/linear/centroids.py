"""Classification by the nearest class mean."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int


def fit_centroids(
    features: Float[Array, "trial feature"], labels: Int[Array, " trial"], n_classes: int
) -> tuple[Float[Array, "class feature"], Float[Array, " class"]]:
    """Class means and biases: the nearest class has the highest `means @ features + biases`.

    The mean of few trials is noisy, and so further from everything. The biases make up for that, so that rare
    classes are not passed over. Trials labelled -1 are left out.
    """
    members = jax.nn.one_hot(labels, n_classes)
    counts = members.sum(axis=0)
    means = jnp.matmul((members / counts.clip(1)).T, features, precision="highest")
    powers = jnp.square(means).sum(axis=1)
    spread = jnp.where(labels >= 0, jnp.square(features).sum(axis=1), 0).sum() - (counts * powers).sum()
    noise = spread / (counts.sum() - (counts > 0).sum()).clip(1)
    return means, jnp.where(counts > 0, (noise / counts.clip(1) - powers) / 2, -jnp.inf)
