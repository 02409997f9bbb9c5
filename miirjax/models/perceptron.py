"""The classifier that an autoencoder starts (configurations A to F)."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from miirjax.models.dropout import Rate, drop
from miirjax.models.initialisers import SMALL, half_glorot
from miirjax.models.products import product, transposed


class Perceptron(nn.Module):
    """Dense ReLU layers under one linear score for each class: (batch, ...) to (batch, class).

    It has the parameter names of an `Autoencoder`'s encoder, and sows its layers as `hidden1` and so on, each
    (batch, unit), in `intermediates`.

    Attributes:
        n_classes: The number of scores.
        hidden: Each hidden layer's size.
        input_dropout: The share of inputs zeroed in training. The others are not rescaled.
        dropout: The share of hidden units dropped in training.
        plain: Use JAX's own operations, which give the same values more slowly and also work under `jax.jvp`.

    Example:
        >>> network = models.Perceptron(2, hidden=(16, 8))
        >>> scores, sown = network.apply(network.init(key, signals), signals, mutable="intermediates")
        >>> scores.shape, sown["intermediates"]["hidden2"][0].shape
        ((20, 2), (20, 8))
    """

    n_classes: int
    hidden: tuple[int, ...] = (50, 25)
    input_dropout: float = 0.2
    dropout: float = 0.2
    plain: bool = False

    @nn.compact
    def __call__(self, x: Float[Array, "batch ..."], train: bool = False) -> Float[Array, "batch class"]:
        return self._scores(x, self.make_rng("dropout") if train else None, self.input_dropout, self.dropout)

    @nn.nowrap
    def _scores(
        self, x: Float[Array, "batch ..."], key: PRNGKeyArray | None, input_dropout: Rate, dropout: Rate
    ) -> Float[Array, "batch class"]:
        multiply, transpose = (jnp.matmul, jnp.transpose) if self.plain else (product, transposed)
        values = transpose(drop(x.reshape(len(x), -1), key, 0, input_dropout, rescale=False), (1, 0))
        for depth, size in enumerate(self.hidden, 1):
            kernel = self.param(f"kernel{depth}", half_glorot(len(values), size), (len(values), size))
            bias = self.param(f"bias{depth}", nn.initializers.zeros, (size,))
            values = drop(nn.relu(multiply(kernel.T, values) + bias[:, None]), key, depth, dropout)
            if self.is_mutable_collection("intermediates"):
                self.sow("intermediates", f"hidden{depth}", values.T)
        kernel = self.param("output_kernel", SMALL, (len(values), self.n_classes))
        bias = self.param("output_bias", nn.initializers.zeros, (self.n_classes,))
        return transpose(multiply(kernel.T, values), (1, 0)) + bias


class PerceptronOnRuns(Perceptron):
    """The form that sweeps train: each frame is a run of one, and the rates of dropout may be traced."""

    @nn.compact
    def __call__(  # type: ignore[override]
        self,
        runs: Float[Array, "run step bin"],
        key: PRNGKeyArray | None = None,
        input_dropout: Rate = 0.0,
        dropout: Rate = 0.0,
    ) -> Float[Array, "run 1 class"]:
        return self._scores(runs, key, input_dropout, dropout)[:, None]
