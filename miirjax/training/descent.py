"""Gradient descent on any objective."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray, PyTree

from miirjax.errors import InputError
from miirjax.training.fit import Examples, Fit, Patience, fit, is_optimizer
from miirjax.training.numerics import standard_key


def descend(
    key: PRNGKeyArray,
    params: PyTree,
    objective: Callable[..., Any],
    data: PyTree,
    *,
    optimizer: optax.GradientTransformation | Callable[[Int[Array, ""]], optax.GradientTransformation],
    epochs: int,
    batch_size: int = 16,
    used: Bool[ArrayLike, " example"] | None = None,
    whole_batch: bool = False,
    state: PyTree = None,
    validate: Callable[..., Float[ArrayLike, ""]] | None = None,
    track: Callable[..., PyTree] | None = None,
    patience: int | None = None,
    least_score: Float[ArrayLike, ""] = -np.inf,
    least_gain: float = 0.0,
    perfect_score: float = np.inf,
    epoch_steps: int | None = None,
) -> Fit:
    """Minimise an objective over shuffled batches. A whole fit is one compiled loop, for `jit`, `vmap` and `map_folds`.

    Each epoch visits each example once. Its last batch is filled with its first examples, which count towards batch
    statistics and not towards the loss. A batch's loss is the sum of its values over `batch_size`.

    Args:
        key: Fixes the order of the examples, and the key of each step.
        params: Where to start: any tree of arrays.
        objective: `(params, batch, key) -> (example,)`. The batch is some rows of `data`.
        data: An array, or any tree of arrays, with a row for each example.
        optimizer: Any of Optax's, or a function from the epoch, counted from 1, to one. Its moments carry over.
        epochs: Passes over the examples.
        batch_size: Examples a step.
        used: (example,): true for those to train on; by default all. It may be traced.
        whole_batch: The objective is `(params, batch, key, real) -> loss`: one number, for a loss that compares a
            batch's examples. `real` is false for those that only fill the batch.
        state: What a model keeps without gradients, such as batch statistics. If it is given, `objective`, `validate`
            and `track` take it after `params`, and `objective` returns the next state after its values.
        validate: `params -> score`, after each epoch. The epoch with the highest score is kept, not the last.
        track: `params -> any tree`, after each epoch. It is recorded, and changes nothing.
        patience: With `validate`, stop after this many epochs without a higher score.
        least_score: Do not stop before a score is above this. A network may sit at chance for a while, and then learn.
        least_gain: A score counts as higher for `patience` only once it has risen by more than this.
        perfect_score: The highest that `validate` can give. Within `least_gain` of it, there is nothing to wait for.
        epoch_steps: Cut long epochs to this many steps, each on a new random part of the examples. All epochs together
            keep at least the steps of one whole one. Few examples, whose epoch has at most three times these steps,
            need all their training: they are neither cut short nor stopped early.

    Example:
        >>> def objective(weights, batch, key):
        ...     return (batch["power"] @ weights - batch["rating"]) ** 2
        >>> data = {"power": signals.var(axis=2), "rating": labels}
        >>> found = training.descend(key, jnp.zeros(4), objective, data, optimizer=optax.adam(0.01), epochs=5)
        >>> found.params.shape, found.losses.shape
        ((4,), (5,))
    """
    _require_counts(epochs=epochs, batch_size=batch_size, patience=patience, epoch_steps=epoch_steps)
    if patience is not None and validate is None:
        raise InputError("patience needs validate, a function from the parameters to the score that must rise.")
    if not is_optimizer(optimizer) and not callable(optimizer):
        raise InputError(f"optimizer must be one of Optax's, such as optax.adam(1e-3), not {optimizer!r}.")
    examples, take_batch = _examples_of(data, used)

    def given_state(function: Callable[..., Any]) -> Callable[..., Any]:
        return function if state is not None else lambda params, _, *rest: function(params, *rest)

    def batch_loss(params: PyTree, before: PyTree, listed: PyTree, real: Array, key: PRNGKeyArray) -> tuple:
        arguments = (take_batch(listed), key, real) if whole_batch else (take_batch(listed), key)
        returned = given_state(objective)(params, before, *arguments)
        values, after = (returned, None) if state is None else _values_and_state(returned)
        _require_shape(values, () if whole_batch else (batch_size,))
        return (values if whole_batch else jnp.where(real, values, 0).sum() / batch_size), after

    def optimizer_of(epoch: Int[Array, ""]) -> Any:
        return optimizer(epoch) if callable(optimizer) and not is_optimizer(optimizer) else optimizer

    floor = jnp.asarray(least_score, jnp.float32)
    return fit(
        jax.tree.map(jnp.asarray, params),
        standard_key(key),
        loss=batch_loss,
        examples=examples,
        optimizer=optimizer_of,
        batch_size=batch_size,
        epochs=epochs,
        state=state,
        validate=validate and given_state(validate),
        track=track and given_state(track),
        patience=None if patience is None else Patience(patience, floor, least_gain, perfect_score),
        epoch_steps=epoch_steps,
    )


def count_rows(data: PyTree, name: str = "data") -> int:
    """The length of the first axis, which every array of a tree must share."""
    shapes = {jax.tree_util.keystr(path): np.shape(leaf) for path, leaf in jax.tree.leaves_with_path(data)}
    counts = {shape[0] if shape else 0 for shape in shapes.values()}
    if len(counts) != 1 or 0 in counts:
        found = ", ".join(f"{name}{path} is {shape}" for path, shape in list(shapes.items())[:6]) or "it has none"
        raise InputError(f"The arrays of {name} must have equally many rows, but {found}. A list is no array.")
    return counts.pop()


def listed_rows(chosen: Bool[Array, " example"]) -> Int[Array, " example"]:
    """The chosen rows, filled up with the first of them."""
    return jnp.flatnonzero(chosen, size=len(chosen), fill_value=chosen.argmax())


def _examples_of(data: PyTree, used: ArrayLike | None) -> tuple[Examples, Callable[[PyTree], PyTree]]:
    """The examples, and how a step gets its batch from its part of their list."""
    if isinstance(data, Examples):
        return data, lambda listed: listed
    n_rows = count_rows(data)
    arrays = jax.tree.map(jnp.asarray, data)

    def take_rows(rows: Int[Array, " example"]) -> PyTree:
        return jax.tree.map(lambda leaf: leaf[rows], arrays)

    if used is None:
        return Examples(n_rows, n_rows), take_rows
    chosen = jnp.asarray(used)
    if chosen.shape != (n_rows,) or chosen.dtype != bool:
        raise InputError(f"used must be {n_rows} truth values, one a row, not {chosen.dtype} of shape {chosen.shape}.")
    rows = listed_rows(chosen)
    return Examples(chosen.sum(), n_rows, lambda numbers: rows[numbers]), take_rows


def _require_counts(**counts: Any) -> None:
    for name, count in counts.items():
        if count is not None and not (isinstance(count, int | np.integer) and count >= 1):
            raise InputError(
                f"{name} must be a whole number of at least 1, not {count}. It fixes a shape, so no grid can vary it."
            )


def _values_and_state(returned: Any) -> tuple[Array, PyTree]:
    if not isinstance(returned, tuple) or len(returned) != 2:
        raise InputError("With state=, the objective must return its values and the next state.")
    return returned


def _require_shape(values: Any, wanted: tuple[int, ...]) -> None:
    shape = getattr(values, "shape", type(values).__name__)
    if shape != wanted:
        raise InputError(
            f"The objective must return shape {wanted}, not {shape}. Return one value an example and leave the mean to "
            "miirjax, or return one number with whole_batch=True."
        )
