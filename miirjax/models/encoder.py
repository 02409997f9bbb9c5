"""The encoder of Stober (2017): a weighted sum of channels, through tanh."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from miirjax.linear.delays import Lags, apply_filters


def small_uniform(key: PRNGKeyArray, shape: tuple[int, ...]) -> Float[Array, "..."]:
    """The authors' initial weights: uniform, with a standard deviation of 0.01."""
    return jax.random.uniform(key, shape, minval=-1, maxval=1) * 0.01 * 3**0.5


class SpatialEncoder(nn.Module):
    """Spatial filters without bias, through tanh: (trial, channel, time) to (trial, filter, time).

    Attributes:
        filters: The number of filters. The parameter `weights` is (lag, channel, filter).
        lags: Delays in samples. With several, the filters work over time as well.

    Example:
        >>> network = models.SpatialEncoder(filters=2, lags=(-1, 0, 1))
        >>> network.apply(network.init(key, signals), signals).shape
        (20, 2, 64)
    """

    filters: int = 1
    lags: Lags = (0,)

    @nn.compact
    def __call__(
        self, signals: Float[Array, "trial channel time"], train: bool = False
    ) -> Float[Array, "trial filter time"]:
        weights = self.param("weights", small_uniform, (len(self.lags), signals.shape[1], self.filters))
        return jnp.tanh(apply_filters(weights, signals, self.lags))
