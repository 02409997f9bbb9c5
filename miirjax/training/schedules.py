"""Optimisers whose rates the engine changes from epoch to epoch."""

import optax
from jaxtyping import Array, Float


def momentum_sgd(rate: Float[Array, ""], momentum: Float[Array, ""]) -> optax.GradientTransformation:
    """Classical momentum. Unlike in `optax.sgd`, the rate scales the gradient before it enters the velocity."""
    return optax.chain(optax.scale_by_learning_rate(rate), optax.trace(momentum))
