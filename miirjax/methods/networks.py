"""Any Flax module as a method, trained on the labels by gradient descent."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from miirjax import losses
from miirjax.errors import InputError
from miirjax.methods import modules
from miirjax.methods.contract import Labels, Method, Signals, standardised
from miirjax.methods.own_code import OwnCode, require_loss
from miirjax.models.arranged import for_training
from miirjax.training.fit import Loss, fit


def supervised(
    module: nn.Module,
    *,
    loss: Loss | None = None,
    optimizer: optax.GradientTransformation | None = None,
    epochs: int = 30,
    batch_size: int = 16,
    balanced: bool = False,
    validate: bool = False,
    patience: int | None = None,
) -> Method:
    """Train a network on the labels. A whole fit is one compiled loop.

    The state holds the module's variables (`params`, and any others such as `batch_stats`), so `module.apply` takes
    it. Its `history` has each epoch's `losses` and `validation` loss, and the `epoch` that was kept: 0 if training
    diverged from the start.

    Args:
        module: Called as `module(x, train=False)` on (trial, channel, time), and returns (trial, class). It may use
            the `dropout` stream and keep batch statistics.
        loss: From scores (trial, class) and labels (trial,) to one value a trial. By default, cross-entropy.
        optimizer: Any of Optax's. By default, Adam at a rate of 0.001.
        epochs: Passes over the training trials.
        batch_size: Trials a step. An epoch's last batch is filled with its first trials, which count towards batch
            statistics and not towards the loss.
        balanced: Weigh the trials so that every class counts alike.
        validate: Hold out inner fold 0, and keep the epoch with the lowest loss on it instead of the last.
        patience: With `validate`, stop after this many epochs without a lower loss. Later epochs have NaN in `history`.

    Example:
        >>> class Net(nn.Module):
        ...     @nn.compact
        ...     def __call__(self, x, train=False):
        ...         x = nn.BatchNorm(use_running_average=not train)(nn.Conv(8, (5,))(x.mT))
        ...         return nn.Dense(2)(nn.Dropout(0.2, deterministic=not train)(nn.relu(x).mean(axis=1)))
        >>> method = methods.supervised(Net(), loss=losses.squared_hinge, optimizer=optax.adamw(3e-3), epochs=5)
        >>> state = jax.jit(method.fit)(key, signals, labels, inner)
        >>> sorted(state), method.apply(state, signals).shape
        (['batch_stats', 'history', 'params'], (20, 2))
    """
    OwnCode(module, loss, optimizer)
    if min(epochs, batch_size) < 1:
        raise InputError(f"epochs and batch_size must be at least 1, not {epochs} and {batch_size}.")
    if patience is not None and (patience < 1 or not validate):
        raise InputError("patience must be at least 1, and needs validate=True.")
    per_trial, rule = loss or losses.softmax_cross_entropy, optimizer or optax.adam(1e-3)

    def apply(state: PyTree, signals: Signals) -> Float[Array, "trial class"]:
        return modules.evaluate(module, {name: part for name, part in state.items() if name != "history"}, signals)

    def fit_network(key: PRNGKeyArray, signals: Signals, labels: Labels, inner: Labels) -> PyTree:
        signals, labels = jnp.asarray(signals), jnp.asarray(labels)
        n_classes = _count_scores(module, per_trial, (batch_size, *signals.shape[1:]))
        inputs = for_training(module, signals)
        sizes = jnp.bincount(labels + 1, length=n_classes + 1)[1:]
        weights = (sizes.sum() / (sizes > 0).sum() / sizes.clip(1))[labels] if balanced else jnp.ones(len(labels))
        # A class's only trial cannot be spared for validation.
        held_out = (inner == 0) & (labels >= 0) & (sizes[labels] > 1) & validate
        (train, count), (validation, n_held) = _listed((labels >= 0) & ~held_out), _listed(held_out)

        def batch(rows: Int[Array, " batch"]) -> PyTree:
            return jax.tree.map(lambda leaf: leaf[rows], inputs)

        def total(scores: Array, rows: Int[Array, " batch"], real: Bool[Array, " batch"]) -> Float[Array, ""]:
            return jnp.where(real, weights[rows] * per_trial(scores, labels[rows]), 0).sum()

        def batch_loss(params: PyTree, state: PyTree, rows: Array, real: Array, key: PRNGKeyArray) -> tuple:
            scores, state = modules.train(module, params, state, batch(rows), key)
            return total(scores, rows, real) / batch_size, state

        def score(params: PyTree, state: PyTree) -> Float[Array, ""]:
            def add(step: Array, so_far: Array) -> Array:
                places = step * batch_size + jnp.arange(batch_size)
                rows = validation[places.clip(max=len(labels) - 1)]
                return so_far + total(apply({"params": params, **state}, batch(rows)), rows, places < n_held)

            return -jax.lax.fori_loop(0, -(-n_held // batch_size), add, jnp.float32(0)) / n_held.clip(1)

        start_key, order_key = jax.random.split(key)
        params, state = modules.initialise(module, start_key, batch(train[:1]))
        found = fit(
            params,
            order_key,
            loss=batch_loss,
            optimizer=lambda _: rule,
            validate=score if validate else None,
            count=count,
            capacity=len(labels),
            batch_size=batch_size,
            epochs=epochs,
            lookup=lambda order, _: train[order[jnp.arange(len(order)) % count.clip(1)]],
            state=state,
            patience=patience,
        )
        ran = ~jnp.isinf(found.losses)
        curves = {
            "losses": jnp.where(ran, found.losses, jnp.nan),
            "validation": jnp.where(ran & validate, -found.scores, jnp.nan),
        }
        history = curves | {"epoch": found.best_epoch}
        return {"params": found.params, **found.state, "history": history}

    return standardised(Method(fit_network, apply))


def _listed(chosen: Bool[Array, " trial"]) -> tuple[Int[Array, " trial"], Int[Array, ""]]:
    """The chosen rows, filled up with the first of them, and how many they are."""
    return jnp.flatnonzero(chosen, size=len(chosen), fill_value=chosen.argmax()), chosen.sum()


def _count_scores(module: nn.Module, loss: Loss, batch: tuple[int, ...]) -> int:
    shape = modules.output_shape(module, batch)
    if shape is None or len(shape) != 2 or shape[0] != batch[0]:
        raise InputError(f"The module must turn trials of shape {batch} into ({batch[0]}, class), not {shape}.")
    require_loss(loss, shape[1])
    return shape[1]
