"""The convolutional networks of the rhythm study (configurations G to J)."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from miirjax.models.dropout import Rate, drop
from miirjax.models.kernels import convolve, pool_and_rectify, sliding_dense


def uniform(limit: float) -> nn.initializers.Initializer:
    return lambda key, shape, dtype=jnp.float32: jax.random.uniform(key, shape, dtype, -limit, limit)


SMALL = uniform(0.05)


class ConvNet(nn.Module):
    """Layers of convolution, ReLU and max pooling over time, then one linear score per class.

    Every stride is 1, so a run of overlapping frames goes through the layers once, as a single stretch.

    Attributes:
        frame: Steps in a frame.
        hop: Steps between the frames of a run.
    """

    n_classes: int
    frame: int
    hop: int
    widths: tuple[int, ...]
    filters: tuple[int, ...]
    pools: tuple[int, ...]

    @nn.compact
    def __call__(
        self,
        runs: Float[Array, "run step bin"],
        key: PRNGKeyArray | None = None,
        input_dropout: Rate = 0.0,
        dropout: Rate = 0.0,
    ) -> Float[Array, "run frame class"]:
        """Score every frame of each run. Dropout needs a key, and the frames of a run share their masks."""
        batch, steps, bins = runs.shape
        signal = drop(runs.T.reshape(bins, -1), key, 0, input_dropout, rescale=False)
        for depth, (width, filters, pool) in enumerate(zip(self.widths, self.filters, self.pools, strict=True), 1):
            kernel = self.param(f"kernel{depth}", SMALL, (width, len(signal), filters))
            bias = self.param(f"bias{depth}", nn.initializers.zeros, (filters,))
            signal = convolve(signal, kernel, batch)
            gain = drop(jnp.ones((filters, signal.shape[1] - (pool - 1) * batch)), key, depth, dropout)
            signal = pool_and_rectify(signal, bias, gain, pool, batch)
        taps = remaining_steps(self.frame, self.widths, self.pools)
        kernel = self.param("output_kernel", SMALL, (taps, len(signal), self.n_classes))
        bias = self.param("output_bias", nn.initializers.zeros, (self.n_classes,))
        return sliding_dense(signal, kernel, batch, (steps - self.frame) // self.hop + 1, self.hop).T + bias


def remaining_steps(frame: int, widths: tuple[int, ...], pools: tuple[int, ...]) -> int:
    """The steps of a frame that are left after every convolution and pooling."""
    return frame - sum(width - 1 for width in widths + pools)
