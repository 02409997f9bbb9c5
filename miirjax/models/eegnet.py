"""EEGNet (Lawhern et al. 2018), with its linear layers in the order that costs least.

The temporal and the spatial filters commute, so the channels are mixed first and only the mixtures are filtered. The
batch norm between the two needs each temporal filter's mean and variance, which follow from the input's moments.
"""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from miirjax.linear.delays import mix_channels
from miirjax.models.arranged import Arranged, ArrangingNetwork
from miirjax.models.blocks import Blocks, before, by_phase, filter_blocks
from miirjax.models.dropout import drop
from miirjax.models.initialisers import uniform
from miirjax.models.lag_moments import LagMoments, lag_moments
from miirjax.models.normalisation import Features, Normalisation
from miirjax.models.products import product, transposed
from miirjax.platforms import in_memory

_EPSILON = 1e-3


class EEGNet(ArrangingNetwork):
    """A compact convolutional network from (trial, channel, time) to (trial, class). The defaults suit 128 Hz.

    It computes what braindecode's `EEGNet` does. Each parameter has a row for each output: `temporal` (filter, tap),
    `spatial` (filter × depth, channel), `depthwise`, `pointwise` and `output`. Spatial filters longer than 1 are used
    at unit length. Use `jax.grad`; `jax.jvp` is not supported.

    Attributes:
        n_classes: The number of scores.
        temporal_filters: F1 in the paper.
        depth: Spatial filters for each temporal one; D in the paper.
        separable_filters: F2 in the paper.
        taps: The length of the temporal filters, in samples.
        separable_taps: The length of the depthwise filters, after the first pooling.
        pools: The widths of the two average poolings.
        dropout: The share of units dropped after each pooling in training.
        momentum: The share of the running statistics that each batch leaves in place.

    Example:
        >>> method = methods.supervised(models.EEGNet(2, taps=32), epochs=2, balanced=True, validate=True)
        >>> jax.eval_shape(method.fit, key, signals, labels, inner)["params"]["spatial"].shape
        (16, 4)
    """

    n_classes: int
    temporal_filters: int = 8
    depth: int = 2
    separable_filters: int = 16
    taps: int = 64
    separable_taps: int = 16
    pools: tuple[int, int] = (4, 8)
    dropout: float = 0.25
    momentum: float = 0.9

    @nn.compact
    def __call__(
        self, x: Float[Array, "trial channel time"] | Arranged, train: bool = False
    ) -> Float[Array, "trial class"]:
        x = self._arranged(x)
        signals, moments = x.arrays
        maps = self.temporal_filters * self.depth
        batch = len(signals)
        length = _filtered_length(x.n_times, self.taps)
        key = self.make_rng("dropout") if train and self.dropout else None

        temporal = self._weights("temporal", self.temporal_filters, self.taps)
        spatial = self._weights("spatial", maps, x.n_channels)
        spatial *= jax.lax.rsqrt(jnp.maximum(jnp.square(spatial).sum(axis=1, keepdims=True), 1))
        norm = Normalisation(self.temporal_filters, self.momentum, _EPSILON, name="temporal_norm")
        gain, offset = norm(lambda: moments.of_output(temporal), batch * x.n_channels * length, train)
        # In one step, the trials would lie so far apart that they evict each other from a CPU's cache.
        mixed = transposed(transposed(mix_channels(spatial, signals), (1, 0, 2)), (0, 2, 1))
        blocks = mixed.reshape(maps, self.pools[0] * self.pools[1], -1)
        blocks = filter_blocks(blocks, jnp.repeat(temporal * gain[:, None], self.depth, axis=0), batch)
        offset = jnp.repeat(offset, self.depth) * spatial.sum(axis=1)
        blocks = self._activated("spatial_norm", blocks, offset, length, batch, train)
        blocks, length = _pooled(blocks, self.pools[0], length, batch, key, 1, self.dropout)

        blocks = filter_blocks(blocks, self._weights("depthwise", maps, self.separable_taps), batch)
        pointwise = self._weights("pointwise", self.separable_filters, maps)
        blocks = product(pointwise, blocks.reshape(maps, -1)).reshape(-1, *blocks.shape[1:])
        length = _filtered_length(length, self.separable_taps)
        blocks = self._activated("separable_norm", blocks, jnp.zeros(len(blocks)), length, batch, train)
        blocks, length = _pooled(blocks, self.pools[1], length, batch, key, 2, self.dropout)

        features = blocks[:, 0, : length * batch].reshape(-1, batch)
        scores = product(self._weights("output", self.n_classes, len(features)), features).T
        return scores + self.param("output_bias", nn.initializers.zeros, (self.n_classes,))

    @nn.nowrap
    def _least_samples(self) -> int:
        return self.pools[0] * self.pools[1]

    @nn.nowrap
    def _arrange_trial(self, signal: Float[Array, "channel time"]) -> tuple[Array, LagMoments]:
        """A block becomes one sample after both poolings."""
        size = self.pools[0] * self.pools[1]
        length = _filtered_length(signal.shape[1], self.taps)
        longest = max(length, _filtered_length(length // self.pools[0], self.separable_taps) * self.pools[0])
        return by_phase(signal, size, -(-longest // size)).reshape(len(signal), -1), lag_moments(signal, self.taps)

    @nn.nowrap
    def _weights(self, name: str, outputs: int, inputs: int) -> Float[Array, "output input"]:
        return self.param(name, uniform(inputs**-0.5), (outputs, inputs))

    @nn.nowrap
    def _activated(self, name: str, blocks: Blocks, shift: Features, length: int, batch: int, train: bool) -> Blocks:
        """ELU of the batch norm of `blocks + shift`."""
        inside = before(length, blocks.shape[1], blocks.shape[2] // batch, batch)
        count = length * batch

        def statistics() -> tuple[Features, Features]:
            mean = (blocks * inside).sum(axis=(1, 2)) / count
            # The variance does not change with its centre at the mean.
            centred = (blocks - jax.lax.stop_gradient(mean)[:, None, None]) * inside
            return mean + shift, jnp.square(centred).sum(axis=(1, 2)) / count

        gain, offset = Normalisation(len(blocks), self.momentum, _EPSILON, name=name)(statistics, count, train)
        return _elu(blocks * gain[:, None, None] + (offset + gain * shift)[:, None, None])


def _filtered_length(length: int, taps: int) -> int:
    """With `taps // 2` zeros on each side, an even filter adds a sample."""
    return length + 1 - taps % 2


def _pooled(
    blocks: Blocks, width: int, length: int, batch: int, key: Array | None, stream: int, dropout: float
) -> tuple[Blocks, int]:
    """Average pooling and dropout, with zeros after the last whole pool."""
    sums = functools.reduce(jnp.add, jnp.unstack(blocks.reshape(len(blocks), -1, width, blocks.shape[2]), axis=2))
    gain = jnp.broadcast_to(before(length // width, sums.shape[1], sums.shape[2] // batch, batch) / width, sums.shape)
    return sums * in_memory(drop(gain, key, stream, dropout)), length // width


@jax.custom_jvp
def _elu(values: Array) -> Array:
    # `expm1` is several times as slow on a CPU, and its precision near zero is lost in the pooling anyway.
    return jnp.where(values > 0, values, jnp.exp(jnp.minimum(values, 0)) - 1)


_elu.defjvps(lambda change, output, _: change * jnp.minimum(output + 1, 1))
