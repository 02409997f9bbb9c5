"""ShallowConvNet (Schirrmeister et al. 2017), filtering by the spectra of overlapping blocks.

Its two convolutions make one filter over channels and time, which is one small matrix for each frequency. The batch
norm, the square and the pooling after it need only the sums of short stretches, and of their squares.
"""

import math

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from miirjax.dsp.spectra import frames
from miirjax.models.arranged import Arranged, ArrangingNetwork
from miirjax.models.blocks import before
from miirjax.models.dropout import drop
from miirjax.models.initialisers import uniform
from miirjax.models.kernels import fourier_matrices, mix_spectra
from miirjax.models.normalisation import Features, Normalisation
from miirjax.models.products import product, transposed, unfused

_EPSILON = 1e-5
_LEAST_POWER = 1e-6


class ShallowConvNet(ArrangingNetwork):
    """Learned band power, from (trial, channel, time) to (trial, class). The defaults suit 250 Hz.

    It computes what braindecode's `ShallowFBCSPNet` does: temporal and spatial filters, batch norm, square, average
    pooling, logarithm, dropout and linear scores. Its parameters are `temporal` (filter, tap), `spatial` (filter,
    temporal filter, channel) and `output`. Use `jax.grad`; `jax.jvp` is not supported.

    Attributes:
        n_classes: The number of scores.
        filters: The number of temporal filters, and of spatial ones.
        taps: The length of the temporal filters, in samples.
        pool: The samples over which power is averaged.
        stride: The samples between pools.
        dropout: The share of log powers dropped in training.
        momentum: The share of the running statistics that each batch leaves in place.

    Example:
        >>> method = methods.supervised(models.ShallowConvNet(2, taps=7, pool=20, stride=4), epochs=2)
        >>> jax.eval_shape(method.fit, key, signals, labels, inner)["params"]["spatial"].shape
        (40, 40, 4)
    """

    n_classes: int
    filters: int = 40
    taps: int = 25
    pool: int = 75
    stride: int = 15
    dropout: float = 0.5
    momentum: float = 0.9

    @nn.compact
    def __call__(
        self, x: Float[Array, "trial channel time"] | Arranged, train: bool = False
    ) -> Float[Array, "trial class"]:
        x = self._arranged(x)
        batch = len(x.arrays)
        length = x.n_times - self.taps + 1
        filters = self.filters
        temporal = self._weights("temporal", (filters, self.taps), self.taps * (1 + filters))
        spatial = self._weights("spatial", (filters, filters, x.n_channels), 2 * filters * x.n_channels)
        shift = spatial.sum(axis=2) @ self.param("temporal_bias", nn.initializers.zeros, (filters,))

        forward, inverse = fourier_matrices(self._hop + self.taps - 1, self._hop)
        gains = product(product(forward[:, : self.taps], temporal.T), spatial.swapaxes(0, 1).reshape(filters, -1))
        spectra = transposed(x.arrays, (1, 0)).reshape(len(forward) // 2, 2 * x.n_channels, -1)
        mixed = mix_spectra(gains.reshape(-1, 2, filters, x.n_channels), spectra)
        output = product(inverse, mixed.reshape(len(forward), -1), "highest")
        # Pools are made of whole stretches.
        stretch = math.gcd(self.pool, self.stride)
        count = output.shape[1] // (filters * batch)
        inside = before(length, self._hop, count, batch).reshape(-1, stretch, 1, count * batch)
        output = unfused(output.reshape(-1, stretch, filters, count * batch)) * inside
        sums, squares = (unfused(part.sum(axis=1)).reshape(-1, filters, count, batch) for part in (output, output**2))

        def statistics() -> tuple[Features, Features]:
            mean, power = (part.sum(axis=(0, 2, 3)) / (batch * length) for part in (sums, squares))
            return mean + shift, jnp.maximum(power - jnp.square(mean), 0)

        gain, offset = Normalisation(filters, self.momentum, _EPSILON, name="norm")(statistics, batch * length, train)
        gain, offset = gain[:, None, None], (offset + gain * shift)[:, None, None]
        power = (gain**2 * squares + 2 * gain * offset * sums) / stretch + offset**2
        power = power.transpose(2, 0, 1, 3).reshape(-1, filters * batch)
        count = (length - self.pool) // self.stride + 1
        step = self.stride // stretch
        pooled = sum(power[first::step][:count] for first in range(self.pool // stretch)) * stretch / self.pool
        key = self.make_rng("dropout") if train and self.dropout else None
        features = drop(jnp.log(jnp.maximum(pooled, _LEAST_POWER)), key, 1, self.dropout).reshape(-1, batch)
        weights = self._weights("output", (self.n_classes, filters, count), count * (filters + self.n_classes))
        scores = product(weights.mT.reshape(self.n_classes, -1), features).T
        return scores + self.param("output_bias", nn.initializers.zeros, (self.n_classes,))

    @property
    def _hop(self) -> int:
        """The outputs of a block. Longer blocks overlap less, and cost more to transform."""
        return self.stride * -(-2 * self.taps // self.stride)

    @nn.nowrap
    def _least_samples(self) -> int:
        return self.taps + self.pool - 1

    @nn.nowrap
    def _arrange_trial(self, signal: Float[Array, "channel time"]) -> Float[Array, " frequency_channel_block"]:
        size = self._hop + self.taps - 1
        padded = jnp.pad(signal, ((0, 0), (0, -(signal.shape[1] - self.taps + 1) % self._hop)))
        blocks = frames(padded, size, self._hop).reshape(-1, size)
        return jnp.matmul(fourier_matrices(size, self._hop)[0], blocks.T, precision="highest").ravel()

    @nn.nowrap
    def _weights(self, name: str, shape: tuple[int, ...], fans: int) -> Array:
        return self.param(name, uniform(math.sqrt(6 / fans)), shape)
