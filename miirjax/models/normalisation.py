"""Batch normalisation as a gain and an offset, for networks that work out the batch's statistics themselves."""

from collections.abc import Callable

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Features = Float[Array, " feature"]


class Normalisation(nn.Module):
    """Has the variables of `flax.linen.BatchNorm`. As in PyTorch, the running variance is the unbiased one.

    Attributes:
        momentum: The share of the running statistics that each batch leaves in place.
    """

    features: int
    momentum: float
    epsilon: float

    @nn.compact
    def __call__(
        self, statistics: Callable[[], tuple[Features, Features]], count: int, train: bool
    ) -> tuple[Features, Features]:
        """`statistics` gives the mean and variance of the batch's `count` values, and is called only in training."""
        scale = self.param("scale", nn.initializers.ones, (self.features,))
        bias = self.param("bias", nn.initializers.zeros, (self.features,))
        running_mean = self.variable("batch_stats", "mean", jnp.zeros, self.features)
        running_variance = self.variable("batch_stats", "var", jnp.ones, self.features)
        mean, variance = statistics() if train else (running_mean.value, running_variance.value)
        if train and not self.is_initializing():
            running_mean.value += (1 - self.momentum) * (mean - running_mean.value)
            running_variance.value += (1 - self.momentum) * (
                variance * count / max(count - 1, 1) - running_variance.value
            )
        gain = scale * jax.lax.rsqrt(variance + self.epsilon)
        return gain, bias - gain * mean
