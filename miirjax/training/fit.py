"""A whole fit as one pure function: shuffled epochs of gradient steps, keeping the best epoch."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from miirjax.training.randomness import shuffled
from miirjax.training.work import turns_at_most

_WHOLE_EPOCHS_UP_TO = 3

Loss = Callable[[Float[Array, "example class"], Int[Array, " example"]], Float[Array, " example"]]
"""From scores and labels to one value an example."""


class Fit(NamedTuple):
    """The kept parameters and state, and the learning curves. Epochs count from 1; 0 means that none was finite.

    The curves are infinite at the epochs after an early stop.
    """

    params: PyTree
    best_epoch: Int[Array, ""]
    best_score: Float[Array, ""]
    losses: Float[Array, " epoch"]
    scores: Float[Array, " epoch"]
    state: PyTree = None


def fit(
    params: PyTree,
    key: PRNGKeyArray,
    *,
    loss: Callable[..., Any],
    optimizer: Callable[[Int[Array, ""]], optax.GradientTransformation],
    validate: Callable[..., Float[Array, ""]] | None,
    count: Int[Array, ""] | int,
    capacity: int,
    batch_size: int,
    epochs: int,
    lookup: Callable[[Int[Array, " example"], PRNGKeyArray], PyTree] | None = None,
    state: PyTree = None,
    patience: int | None = None,
    least_score: Float[Array, ""] | float = -jnp.inf,
    epoch_steps: int | None = None,
) -> Fit:
    """Train one model. Each epoch visits each of `count` examples once.

    Args:
        loss: Takes parameters, a batch of example numbers, which of them are real (the last batch is
            padded) and a key.
        optimizer: The optimiser of an epoch, counted from 1. Its moments carry over.
        validate: The score to maximise; the latest of equal epochs is kept. None keeps the last epoch.
        count: The number of examples. It may be traced, so models of different sizes share a program.
        capacity: An upper bound on `count`. It does not affect the result.
        lookup: Turns an epoch's example numbers into whatever `loss` wants instead, all at once.
        state: What a model keeps without gradients, such as batch statistics. If it is given, `loss` and `validate`
            take it after the parameters, and `loss` returns its next value after the loss.
        patience: Stop after this many epochs without a higher score.
        least_score: Do not stop before a score is above this. A network may sit at chance for a while, and then learn.
        epoch_steps: Cut long epochs to this many steps, each on a new random part of the examples. All epochs
            together keep at least the steps of one whole one. Few examples, whose epoch has at most three times
            these steps, need all their training: they are neither cut short nor stopped early.
    """
    most_steps, steps = -(-capacity // batch_size), (jnp.asarray(count) + batch_size - 1) // batch_size
    if epoch_steps is not None:
        few = steps <= _WHOLE_EPOCHS_UP_TO * epoch_steps
        most_steps = min(most_steps, max(_WHOLE_EPOCHS_UP_TO * epoch_steps, -(-most_steps // epochs)))
        steps = jnp.where(few, steps, jnp.maximum(epoch_steps, -(-steps // epochs)))
        least_score = jnp.where(few, jnp.inf, least_score)
    stateful = state is not None

    def run_epoch(carry: tuple, epoch: Array) -> tuple[tuple, tuple[Array, Array]]:
        order_key, lookup_key, step_key = jax.random.split(jax.random.fold_in(key, epoch), 3)
        order = shuffled(order_key, jnp.asarray(count), most_steps * batch_size)
        examples = order if lookup is None else lookup(order, lookup_key)
        batches = jax.tree.map(lambda a: a.reshape(most_steps, batch_size, *a.shape[1:]), examples)
        step_keys = jax.vmap(jax.random.fold_in, (None, 0))(step_key, jnp.arange(most_steps))
        rule = optimizer(epoch)

        def run_step(step: Array, carry: tuple) -> tuple:
            params, state, moments, total = carry
            batch = jax.tree.map(lambda a: a[step], batches)
            given = batch, step * batch_size + jnp.arange(batch_size) < count, step_keys[step]

            def objective(params: PyTree) -> tuple[Array, PyTree]:
                return loss(params, state, *given) if stateful else (loss(params, *given), None)

            (value, changed), gradients = jax.value_and_grad(objective, has_aux=True)(params)
            params, moments = optimizer_step(rule, params, moments, value, gradients, lambda p: objective(p)[0])
            return params, changed, moments, total + value

        *model, best = carry
        with turns_at_most(most_steps):
            params, state, moments, total = jax.lax.fori_loop(0, steps, run_step, (*model, jnp.float32(0)))
        score = jnp.float32(0) if validate is None else validate(params, *[state] * stateful).astype(jnp.float32)
        finite = jnp.isfinite(total + optax.tree.norm(params))
        better = finite & (score >= best[2])
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), (params, epoch, score, state), best)
        return (params, state, moments, best), (jnp.where(finite, total / jnp.maximum(steps, 1), jnp.nan), score)

    start = (params, state, optimizer(jnp.int32(1)).init(params), (params, jnp.int32(0), jnp.float32(-jnp.inf), state))
    if patience is None:
        (*_, best), curves = jax.lax.scan(run_epoch, start, jnp.arange(1, epochs + 1, dtype=jnp.int32))
    else:
        (*_, best), curves = _until_no_gain(run_epoch, start, epochs, patience, least_score)
    return Fit(best[0], best[1], best[2], curves[0], curves[1], best[3])


def _until_no_gain(
    run_epoch: Callable, start: tuple, epochs: int, patience: int, least_score: Any
) -> tuple[tuple, Any]:
    """Like a scan over the epochs. An equal score is no gain, or a fit at the ceiling would never stop."""

    def step(loop: tuple) -> tuple:
        carry, curves, done, gained = loop
        after, values = run_epoch(carry, done + 1)
        gained = jnp.where((after[-1][2] > carry[-1][2]) | (after[-1][2] <= least_score), done + 1, gained)
        return after, curves.at[:, done].set(jnp.stack(values)), done + 1, gained

    first = start, jnp.full((2, epochs), jnp.inf, jnp.float32), jnp.int32(0), jnp.int32(0)
    with turns_at_most(epochs):
        return jax.lax.while_loop(lambda loop: (loop[2] < epochs) & (loop[2] - loop[3] < patience), step, first)[:2]


def optimizer_step(
    optimizer: optax.GradientTransformation,
    params: PyTree,
    moments: optax.OptState,
    value: Float[Array, ""],
    gradients: PyTree,
    objective: Callable[[PyTree], Float[Array, ""]],
) -> tuple[PyTree, optax.OptState]:
    """New parameters and moments. Plateau schedules ask for the loss's value, and line searches for the loss."""
    update = optax.with_extra_args_support(optimizer).update
    changes, moments = update(gradients, moments, params, value=value, grad=gradients, value_fn=objective)
    return optax.apply_updates(params, changes), moments
