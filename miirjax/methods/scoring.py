"""What the linear classifiers share."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from miirjax.methods.contract import Labels, Method, Signals


def linear_scores(state: PyTree, features: Float[Array, "trial ..."]) -> Float[Array, "trial class"]:
    """For `params` that hold `weights` (class, feature) and `biases` (class,)."""
    params = state["params"]
    return jnp.matmul(features.reshape(len(features), -1), params["weights"].T, precision="highest") + params["biases"]


def linear_classifier(solve: Callable[[Array, Labels, int], tuple[Array, Array]], n_classes: int) -> Method:
    """For a solver in closed form, from flat features, labels and the number of classes to weights and biases."""

    def fit(key: PRNGKeyArray, features: Signals, labels: Labels, inner: Labels) -> PyTree:
        weights, biases = solve(features.reshape(len(features), -1), labels, n_classes)
        return {"params": {"weights": weights, "biases": biases}}

    return Method(fit, linear_scores)
