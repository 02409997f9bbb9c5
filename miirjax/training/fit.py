"""A whole fit as one pure function: shuffled epochs of gradient steps, keeping the best epoch."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from miirjax.training.randomness import shuffled

if TYPE_CHECKING:
    Either: TypeAlias = Any
else:
    Either = Array | np.ndarray
    """An array of a job or a result: NumPy's on the host, JAX's on the device."""


class Fit(NamedTuple):
    """The kept parameters and the learning curves. Epochs count from 1; 0 means that none was finite."""

    params: PyTree
    best_epoch: Int[Array, ""]
    best_score: Float[Array, ""]
    losses: Float[Array, " epoch"]
    scores: Float[Array, " epoch"]


def fit(
    params: PyTree,
    key: PRNGKeyArray,
    *,
    loss: Callable[[PyTree, PyTree, Bool[Array, " batch"], PRNGKeyArray], Float[Array, ""]],
    optimizer: Callable[[Int[Array, ""]], optax.GradientTransformation],
    validate: Callable[[PyTree], Float[Array, ""]] | None,
    count: Int[Array, ""] | int,
    capacity: int,
    batch_size: int,
    epochs: int,
    lookup: Callable[[Int[Array, " example"], PRNGKeyArray], PyTree] | None = None,
) -> Fit:
    """Train one model. Each epoch visits each of `count` examples once.

    Args:
        loss: Takes parameters, a batch of example numbers, which of them are real (the last batch is
            padded) and a key.
        optimizer: The optimiser of an epoch, counted from 1. Its state carries over.
        validate: The score to maximise; the latest of equal epochs is kept. None keeps the last epoch.
        count: The number of examples. It may be traced, so models of different sizes share a program.
        capacity: An upper bound on `count`. It does not affect the result.
        lookup: Turns an epoch's example numbers into whatever `loss` wants instead, all at once.
    """
    most_steps = -(-capacity // batch_size)
    steps = (jnp.asarray(count) + batch_size - 1) // batch_size

    def run_epoch(carry: tuple, epoch: Array) -> tuple[tuple, tuple[Array, Array]]:
        params, state, best = carry
        order_key, lookup_key, step_key = jax.random.split(jax.random.fold_in(key, epoch), 3)
        order = shuffled(order_key, jnp.asarray(count), most_steps * batch_size)
        examples = order if lookup is None else lookup(order, lookup_key)
        batches = jax.tree.map(lambda a: a.reshape(most_steps, batch_size, *a.shape[1:]), examples)
        step_keys = jax.vmap(jax.random.fold_in, (None, 0))(step_key, jnp.arange(most_steps))
        update = optimizer(epoch).update

        def run_step(step: Array, carry: tuple) -> tuple:
            params, state, total = carry
            batch = jax.tree.map(lambda a: a[step], batches)
            real = step * batch_size + jnp.arange(batch_size) < count
            value, gradients = jax.value_and_grad(loss)(params, batch, real, step_keys[step])
            changes, state = update(gradients, state, params)
            return optax.apply_updates(params, changes), state, total + value

        params, state, total = jax.lax.fori_loop(0, steps, run_step, (params, state, jnp.float32(0)))
        score = jnp.float32(0) if validate is None else validate(params).astype(jnp.float32)
        finite = jnp.isfinite(total + optax.tree.norm(params))
        better = finite & (score >= best[2])
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), (params, epoch, score), best)
        return (params, state, best), (jnp.where(finite, total / jnp.maximum(steps, 1), jnp.nan), score)

    start = (params, optimizer(jnp.int32(1)).init(params), (params, jnp.int32(0), jnp.float32(-jnp.inf)))
    (_, _, best), curves = jax.lax.scan(run_epoch, start, jnp.arange(1, epochs + 1, dtype=jnp.int32))
    return Fit(*best, *curves)
