"""Small networks that are trained once for each inner fold, and then averaged."""

import dataclasses
from collections.abc import Callable
from typing import Literal

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Int, PRNGKeyArray, PyTree

from miirjax import losses
from miirjax.methods.contract import Labels, Method, Signals
from miirjax.methods.step import Context, StepSettings
from miirjax.settings import setting
from miirjax.training.descent import descend
from miirjax.training.fit import Fit, Loss

Usable = Bool[Array, " inner"]

_TEMPLATE_BATCH = 120


@dataclasses.dataclass(frozen=True)
class NetworkSettings(StepSettings):
    classifier_epochs: int = setting(100, "Epochs of `nn`, `cnn` and `end-to-end`", least=1, follows="epochs")
    classifier_batch_size: int | None = setting(
        None, "Their trials a batch: 120, or 128 for `cnn`", least=1, follows="batch_size"
    )


@dataclasses.dataclass(frozen=True)
class TemplateNetworkSettings(NetworkSettings):
    nn_loss: Literal["cross-entropy", "softmax-hinge"] = setting(
        "cross-entropy", "The loss of `nn` and `end-to-end`", published="softmax-hinge"
    )
    nn_rate: float = setting(0.002, "Their learning rate (Adam)", traced=True, above=0, follows="learning_rate")


def template_network(
    network: nn.Module,
    settings: TemplateNetworkSettings,
    context: Context,
    align: Callable[[PyTree, Usable], PyTree] = lambda params, _: params,
) -> Method:
    """A network trained as Stober (2017) trained his."""
    loss = losses.softmax_hinge if settings.nn_loss == "softmax-hinge" else losses.softmax_cross_entropy
    return averaged_network(network, loss, optax.adam(settings.nn_rate), _TEMPLATE_BATCH, settings, context, align)


def averaged_network(
    network: nn.Module,
    loss: Loss,
    optimizer: optax.GradientTransformation,
    batch_size: int,
    settings: NetworkSettings,
    context: Context,
    align: Callable[[PyTree, Usable], PyTree] = lambda params, _: params,
) -> Method:
    """Each inner fold keeps its most accurate epoch. `align` makes the folds' weights agree before their average."""

    def apply(state: PyTree, features: Signals) -> Array:
        return jnp.asarray(network.apply({"params": state["params"]}, features))

    def fit_all(key: PRNGKeyArray, features: Signals, labels: Labels, inner: Labels) -> PyTree:
        features = jnp.asarray(features)
        labels = jnp.asarray(labels)
        start_key, order_key = jax.random.split(key)
        start = network.init(start_key, features[:1])["params"]

        def objective(params: PyTree, batch: tuple[Signals, Labels], _: PRNGKeyArray, real: Array) -> Array:
            trials, classes = batch
            each = loss(apply({"params": params}, trials), classes)
            return jnp.where(real, each, 0).sum() / real.sum().clip(1)

        def fit_fold(held_out: Bool[Array, " trial"]) -> Fit:
            def count_right(params: PyTree) -> Int[Array, ""]:
                return ((apply({"params": params}, features).argmax(axis=1) == labels) & held_out).sum()

            return descend(
                order_key,
                start,
                objective,
                (features, labels),
                optimizer=optimizer,
                epochs=settings.classifier_epochs,
                batch_size=min(settings.classifier_batch_size or batch_size, len(labels)),
                used=(labels >= 0) & ~held_out,
                whole_batch=True,
                validate=count_right,
            )

        held_out = (inner == jnp.arange(context.n_inner)[:, None]) & (labels >= 0)
        # A class's only trial cannot be spared for validation.
        alone = jnp.bincount(labels + 1, length=context.n_classes + 1)[labels + 1] == 1
        fits = jax.lax.map(fit_fold, held_out & ~alone)
        usable = held_out.any(axis=1) & (fits.best_epoch > 0)
        return {"params": average(align(fits.params, usable), usable), "usable": usable, "epoch": fits.best_epoch}

    return Method(fit_all, apply)


def average(params: PyTree, usable: Usable) -> PyTree:
    """The mean over the usable inner folds, or over all if none is."""
    shares = jnp.where(usable.any(), usable, 1.0)
    return jax.tree.map(lambda leaf: jnp.tensordot(shares / shares.sum(), leaf, 1, precision="highest"), params)


def kept_epochs(states: PyTree) -> list[Int[np.ndarray, " inner"]]:
    return [epochs[usable] for epochs, usable in zip(states["epoch"], states["usable"], strict=True)]
