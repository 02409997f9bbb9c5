"""Any Flax module as a method, trained on the labels by gradient descent."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from miirjax import losses
from miirjax.errors import InputError
from miirjax.methods import modules
from miirjax.methods.contract import Labels, Method, Signals, standardised
from miirjax.methods.module_checks import output_shape
from miirjax.methods.own_code import OwnCode, require_loss
from miirjax.models.arranged import for_training
from miirjax.training.descent import descend, listed_rows
from miirjax.training.fit import Loss
from miirjax.training.labels import require_classes


def supervised(
    module: modules.Module,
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

    The state holds the module's variables (`params`, and any others such as `batch_stats`), so a Linen module's
    `apply` takes it. Its `history` has each epoch's `losses` and `validation` loss, and the `epoch` that was kept: 0
    if training diverged from the start.

    Args:
        module: From (trial, channel, time) to (trial, class): a Linen module, an NNX module to start every fit from, or
            a function from `rngs` to a new NNX module. It may draw from any random stream and keep batch statistics.
            What it sows in `losses` is added to the loss.
        loss: From scores (trial, class) and labels (trial,) to one value a trial. By default, cross-entropy.
        optimizer: Any of Optax's. By default, Adam at a rate of 0.001.
        epochs: Passes over the training trials.
        batch_size: Trials a step. An epoch's last batch is filled with its first trials, which count towards batch
            statistics and not towards the loss.
        balanced: Weigh the trials so that every class counts alike.
        validate: Hold out inner fold 0, and keep the epoch with the lowest loss on it instead of the last. Where no
            trial can be spared, every epoch runs, the last is kept, and `validation` is NaN.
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
    network = modules.as_linen(module)
    OwnCode(network, loss, optimizer)
    if min(epochs, batch_size) < 1:
        raise InputError(f"epochs and batch_size must be at least 1, not {epochs} and {batch_size}.")
    if patience is not None and (patience < 1 or not validate):
        raise InputError("patience must be at least 1, and needs validate=True.")
    recipe = _Supervised(
        network,
        loss or losses.softmax_cross_entropy,
        optimizer or optax.adam(1e-3),
        epochs,
        batch_size,
        balanced,
        validate,
        patience,
    )
    return standardised(Method(recipe.fit, recipe.apply))


class _Trials(NamedTuple):
    inputs: PyTree
    labels: Labels
    weights: Float[Array, " trial"]

    def at(self, rows: Int[Array, " batch"]) -> "_Trials":
        return jax.tree.map(lambda leaf: leaf[rows], self)


@dataclasses.dataclass(frozen=True, eq=False)
class _Supervised:
    module: nn.Module
    loss: Loss
    optimizer: optax.GradientTransformation
    epochs: int
    batch_size: int
    balanced: bool
    validate: bool
    patience: int | None
    _n_scores: dict[tuple[int, ...], int] = dataclasses.field(default_factory=dict, init=False)

    def apply(self, state: PyTree, signals: Signals) -> Float[Array, "trial class"]:
        variables = {name: part for name, part in state.items() if name != "history"}
        return modules.evaluate(self.module, variables, signals)

    def fit(self, key: PRNGKeyArray, signals: Signals, labels: Labels, inner: Labels) -> PyTree:
        n_classes = self._count_scores(np.shape(signals)[1:])
        require_classes(labels, n_classes)
        labels = jnp.asarray(labels)
        sizes = jnp.bincount(labels + 1, length=n_classes + 1)[1:]
        mean_size = sizes.sum() / (sizes > 0).sum()
        weights = (mean_size / sizes.clip(1))[labels] if self.balanced else jnp.ones(len(labels))
        trials = _Trials(for_training(self.module, jnp.asarray(signals)), labels, weights)
        # A class's only trial cannot be spared for validation.
        held_out = (inner == 0) & (labels >= 0) & (sizes[labels] > 1) & self.validate
        used = (labels >= 0) & ~held_out

        start_key, order_key = jax.random.split(key)
        params, state = modules.initialise(self.module, start_key, trials.at(used.argmax()[None]).inputs)
        found = descend(
            order_key,
            params,
            self._objective,
            trials,
            optimizer=self.optimizer,
            epochs=self.epochs,
            batch_size=self.batch_size,
            used=used,
            state=state,
            validate=self._validation(trials, held_out) if self.validate else None,
            patience=self.patience,
            # Without validation trials no epoch is better than another, so all run and the last is kept.
            least_score=jnp.where(held_out.any(), -jnp.inf, jnp.inf),
        )
        ran = ~jnp.isinf(found.losses)
        history = {
            "losses": jnp.where(ran, found.losses, jnp.nan),
            "validation": jnp.where(ran & held_out.any(), -found.scores, jnp.nan),
            "epoch": found.best_epoch,
        }
        return {"params": found.params, **found.state, "history": history}

    def _objective(self, params: PyTree, state: PyTree, batch: _Trials, key: PRNGKeyArray) -> tuple[Array, PyTree]:
        scores, state, penalty = modules.train(self.module, params, state, batch.inputs, key)
        return modules.with_penalty(batch.weights * self.loss(scores, batch.labels), penalty), state

    def _validation(self, trials: _Trials, held_out: Bool[Array, " trial"]) -> Callable[[PyTree, PyTree], Array]:
        """The negative mean loss of the held-out trials, a batch at a time."""
        rows = listed_rows(held_out)
        count = held_out.sum()

        def score(params: PyTree, state: PyTree) -> Float[Array, ""]:
            def add_batch(step: Array, total: Array) -> Array:
                places = step * self.batch_size + jnp.arange(self.batch_size)
                batch = trials.at(rows[places.clip(max=len(rows) - 1)])
                each = batch.weights * self.loss(self.apply({"params": params, **state}, batch.inputs), batch.labels)
                return total + jnp.where(places < count, each, 0).sum()

            return -jax.lax.fori_loop(0, -(-count // self.batch_size), add_batch, jnp.float32(0)) / count.clip(1)

        return score

    def _count_scores(self, example: tuple[int, ...]) -> int:
        """Checks the module and the loss, once for each shape of trial."""
        if example not in self._n_scores:
            batch = (self.batch_size, *example)
            shape = output_shape(self.module, batch)
            if shape is None or len(shape) != 2 or shape[0] != self.batch_size:
                raise InputError(
                    f"The module must turn trials of shape {batch} into ({self.batch_size}, class), not {shape}."
                )
            require_loss(self.loss, shape[1])
            self._n_scores[example] = shape[1]
        return self._n_scores[example]
