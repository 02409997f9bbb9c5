"""The stacked denoising autoencoder of the rhythm study (configurations A to F)."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from miirjax.models.dropout import drop
from miirjax.models.initialisers import half_glorot


class Autoencoder(nn.Module):
    """Tanh layers whose decoders share their encoders' weights: (batch, ...) to its reconstruction, of that shape.

    The parameters `kernel1`, `bias1` and so on can start a `Perceptron`; `visible1` and so on are the decoders' biases.

    Attributes:
        sizes: The number of values in one example, then each hidden layer's size.
        corruption: The share of inputs zeroed in training.

    Example:
        >>> network = models.Autoencoder((4 * 64, 50, 25))
        >>> variables = network.init(key, signals)
        >>> network.apply(variables, signals).shape
        (20, 4, 64)
        >>> network.apply(variables, signals, method="encode").shape
        (20, 25)
    """

    sizes: tuple[int, ...]
    corruption: float = 0.2

    def setup(self) -> None:
        pairs = list(enumerate(zip(self.sizes, self.sizes[1:], strict=False), 1))
        self.kernels = [self.param(f"kernel{depth}", half_glorot(*pair), pair) for depth, pair in pairs]
        self.biases = [self.param(f"bias{depth}", nn.initializers.zeros, pair[1:]) for depth, pair in pairs]
        self.visible = [self.param(f"visible{depth}", nn.initializers.zeros, pair[:1]) for depth, pair in pairs]

    def __call__(
        self, x: Float[Array, "batch ..."], train: bool = False, *, layers: range | None = None
    ) -> Float[Array, "batch ..."]:
        """Reconstruct through some consecutive layers, counted from 0; by default through all."""
        layers = range(len(self.kernels)) if layers is None else layers
        noisy = drop(x, self.make_rng("dropout") if train else None, 0, self.corruption, rescale=False)
        values = self.encode(noisy, layers)
        for layer in reversed(layers):
            values = jnp.tanh(values @ self.kernels[layer].T + self.visible[layer])
        return values.reshape(x.shape)

    def encode(self, x: Float[Array, "batch ..."], layers: range | None = None) -> Float[Array, "batch unit"]:
        """The output of the last of some consecutive layers; by default the innermost code."""
        values = x.reshape(len(x), -1)
        for layer in range(len(self.kernels)) if layers is None else layers:
            values = jnp.tanh(values @ self.kernels[layer] + self.biases[layer])
        return values
