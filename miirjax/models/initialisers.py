"""The initial weights of the networks."""

import math

import flax.linen as nn
import jax
import jax.numpy as jnp


def uniform(limit: float) -> nn.initializers.Initializer:
    return lambda key, shape, dtype=jnp.float32: jax.random.uniform(key, shape, dtype, -limit, limit)


def half_glorot(n_in: int, n_out: int) -> nn.initializers.Initializer:
    return uniform(0.5 * math.sqrt(6 / (n_in + n_out)))


SMALL = uniform(0.05)
