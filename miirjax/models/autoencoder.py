"""Stacked denoising autoencoders and the classifier they start (configurations A to F)."""

import math

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from miirjax.models.cnn import SMALL, uniform
from miirjax.models.dropout import Rate, drop
from miirjax.models.products import product, transposed


def _kernel(module: nn.Module, depth: int, n_in: int, n_out: int) -> Float[Array, "input unit"]:
    """Initialised within half the Glorot range."""
    return module.param(f"kernel{depth}", uniform(0.5 * math.sqrt(6 / (n_in + n_out))), (n_in, n_out))


class Autoencoder(nn.Module):
    """Tanh layers whose decoders share their encoders' weights.

    Attributes:
        sizes: The input's size, then each hidden layer's.
    """

    sizes: tuple[int, ...]

    def setup(self) -> None:
        pairs = list(enumerate(zip(self.sizes, self.sizes[1:], strict=False), 1))
        self.kernels = [_kernel(self, depth, *pair) for depth, pair in pairs]
        self.biases = [self.param(f"bias{depth}", nn.initializers.zeros, pair[1:]) for depth, pair in pairs]
        self.visible = [self.param(f"visible{depth}", nn.initializers.zeros, pair[:1]) for depth, pair in pairs]

    def encode(self, values: Float[Array, "frame input"], layers: range) -> Float[Array, "frame unit"]:
        for layer in layers:
            values = jnp.tanh(values @ self.kernels[layer] + self.biases[layer])
        return values

    def __call__(self, values: Float[Array, "frame input"], layers: range | None = None) -> Float[Array, "frame input"]:
        """Reconstruct through some consecutive layers, counted from 0; by default through all."""
        layers = range(len(self.kernels)) if layers is None else layers
        values = self.encode(values, layers)
        for layer in reversed(layers):
            values = jnp.tanh(values @ self.kernels[layer].T + self.visible[layer])
        return values


class Perceptron(nn.Module):
    """An autoencoder's encoder, with its parameter names but ReLU for tanh, under one linear score per class."""

    n_classes: int
    hidden: tuple[int, ...]

    @nn.compact
    def __call__(
        self,
        frames: Float[Array, "frame step bin"],
        key: PRNGKeyArray | None = None,
        input_dropout: Rate = 0.0,
        dropout: Rate = 0.0,
    ) -> Float[Array, "frame 1 class"]:
        """Score each frame, as a run of one. Dropout needs a key."""
        values = transposed(drop(frames.reshape(len(frames), -1), key, 0, input_dropout, rescale=False), (1, 0))
        for depth, size in enumerate(self.hidden, 1):
            kernel = _kernel(self, depth, len(values), size)
            bias = self.param(f"bias{depth}", nn.initializers.zeros, (size,))
            values = drop(nn.relu(product(kernel.T, values) + bias[:, None]), key, depth, dropout)
        kernel = self.param("output_kernel", SMALL, (len(values), self.n_classes))
        bias = self.param("output_bias", nn.initializers.zeros, (self.n_classes,))
        return (transposed(product(kernel.T, values), (1, 0)) + bias)[:, None]
