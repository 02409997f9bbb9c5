"""The scores of a linear classifier."""

import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree


def linear_scores(state: PyTree, features: Float[Array, "trial ..."]) -> Float[Array, "trial class"]:
    """For `params` that hold `weights` (class, feature) and `biases` (class,)."""
    params = state["params"]
    return jnp.matmul(features.reshape(len(features), -1), params["weights"].T, precision="highest") + params["biases"]
