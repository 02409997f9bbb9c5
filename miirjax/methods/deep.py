"""How the networks from other studies are trained in `decode`."""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from miirjax.methods.contract import Labels, Method, Signals
from miirjax.methods.networks import supervised
from miirjax.methods.step import Learned, StepSettings
from miirjax.settings import setting


@dataclasses.dataclass(frozen=True)
class DeepSettings(StepSettings):
    network_epochs: int = setting(500, "The most epochs of `eegnet` and `shallow`", least=1, follows="epochs")
    network_patience: int = setting(50, "They stop after so many epochs without a lower validation loss", least=1)
    network_batch_size: int = setting(32, "Their trials a batch", least=1, follows="batch_size")
    network_rate: float = setting(0.001, "Their learning rate (Adam)", traced=True, above=0, follows="learning_rate")


def deep_method(network: nn.Module, settings: DeepSettings) -> Method:
    """Classes weigh alike, and the first inner fold chooses the epoch."""
    trained = supervised(
        network,
        optimizer=optax.flatten(optax.adam(settings.network_rate)),
        epochs=settings.network_epochs,
        batch_size=settings.network_batch_size,
        balanced=True,
        validate=True,
        patience=settings.network_patience,
    )

    def fit(key: PRNGKeyArray, signals: Signals, labels: Labels, inner: Labels) -> PyTree:
        state = trained.fit(key, signals, labels, inner)
        history = state.pop("history")
        return {"history": history, "params": state}

    def apply(state: PyTree, signals: Signals) -> Float[Array, "trial class"]:
        # A batch at a time, or a large study's hidden layers would be in memory all at once.
        size = min(settings.network_batch_size, len(signals))

        def add(number: Array, scores: Array) -> Array:
            batch = jax.lax.dynamic_slice_in_dim(signals, number * size, size)
            return jax.lax.dynamic_update_slice_in_dim(scores, trained.apply(state["params"], batch), number * size, 0)

        return jax.lax.fori_loop(0, -(-len(signals) // size), add, jnp.zeros((len(signals), network.n_classes)))

    return Method(fit, apply)


def describe(states: PyTree) -> Learned:
    return Learned(epochs=[epoch[epoch > 0] for epoch in states["history"]["epoch"][:, None]])
