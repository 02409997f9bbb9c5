"""Configuration J and EEGNet as the Flax documentation would have them, and one training step of either."""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PyTree

from miirjax import losses


class J(nn.Module):
    @nn.compact
    def __call__(self, x: Float[Array, "batch step bin"], train: bool = False) -> Float[Array, "batch 2"]:
        x = nn.Dropout(0.2, deterministic=not train)(x)
        for width, filters in ((1, 20), (9, 10)):
            x = nn.relu(nn.Conv(filters, (width,), padding="VALID")(x))
            x = nn.max_pool(x, (5,))
            x = nn.Dropout(0.5, deterministic=not train)(x)
        return nn.Dense(2)(x.reshape(len(x), -1))


class EEGNet(nn.Module):
    n_classes: int

    @nn.compact
    def __call__(self, x: Float[Array, "batch channel time"], train: bool = False) -> Float[Array, "batch class"]:
        def normalised(x: Array) -> Array:
            return nn.BatchNorm(use_running_average=not train)(x)

        def pooled(x: Array, width: int) -> Array:
            x = nn.avg_pool(nn.elu(x), (1, width), (1, width))
            return nn.Dropout(0.25, deterministic=not train)(x)

        n_channels = x.shape[1]
        x = normalised(nn.Conv(8, (1, 64), use_bias=False)(x[..., None]))
        x = nn.Conv(16, (n_channels, 1), padding="VALID", feature_group_count=8, use_bias=False)(x)
        x = pooled(normalised(x), 4)
        x = nn.Conv(16, (1, 16), feature_group_count=16, use_bias=False)(x)
        x = nn.Conv(16, (1, 1), use_bias=False)(x)
        x = pooled(normalised(x), 8)
        return nn.Dense(self.n_classes)(x.reshape(len(x), -1))


@dataclasses.dataclass(frozen=True)
class Step:
    """The gradient of one batch, which is handed to it ready, and the optimiser's update."""

    network: nn.Module
    batch_shape: tuple[int, ...]
    hinge: bool

    @property
    def optimizer(self) -> optax.GradientTransformation:
        return optax.sgd(0.01, 0.5) if self.hinge else optax.adam(1e-3)

    def job(self) -> PyTree:
        key = np.zeros(2, np.uint32)
        batch = np.zeros(self.batch_shape, np.float32)
        variables = jax.eval_shape(self.network.init, key, batch)
        moments = jax.eval_shape(self.optimizer.init, variables["params"])
        variables, moments = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), (variables, moments))
        return variables, moments, key, batch, np.zeros(len(batch), np.int32)

    def __call__(self, _: PyTree, job: PyTree) -> PyTree:
        variables, moments, key, batch, labels = job
        per_example = losses.squared_hinge if self.hinge else losses.softmax_cross_entropy

        def loss(params: PyTree) -> tuple[Array, PyTree]:
            scores, statistics = self.network.apply(
                variables | {"params": params}, batch, train=True, rngs={"dropout": key}, mutable="batch_stats"
            )
            return jnp.mean(per_example(scores, labels)), statistics

        gradients, statistics = jax.grad(loss, has_aux=True)(variables["params"])
        changes, moments = self.optimizer.update(gradients, moments)
        return optax.apply_updates(variables["params"], changes), statistics, moments


STEPS = {
    "J": Step(J(), (100, 47, 33), hinge=True),
    "eegnet": Step(EEGNet(12), (32, 64, 880), hinge=False),
}
