"""The loop under `descend`: shuffled epochs of gradient steps, keeping the best epoch."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from miirjax.training.randomness import shuffled
from miirjax.training.work import turns_at_most

_WHOLE_EPOCHS_UP_TO = 3

Loss = Callable[[Float[Array, "example class"], Int[Array, " example"]], Float[Array, " example"]]
"""From scores and labels to one value an example."""

BatchLoss = Callable[[PyTree, PyTree, PyTree, Bool[Array, " example"], PRNGKeyArray], tuple[Float[Array, ""], PyTree]]
"""From the parameters, the state, a batch, which of its examples count and a key, to the loss and the next state."""


class Fit(NamedTuple):
    """What `descend` returns.

    Attributes:
        params: Those of the epoch that was kept: the best by `validate`, or else the last that was finite.
        best_epoch: That epoch, counted from 1. It is 0 if training diverged from the start.
        best_score: Its score.
        losses: (epoch,) mean training losses. NaN once training has diverged, and infinite after an early stop.
        scores: (epoch,) of `validate`, and infinite after an early stop.
        state: The model's state at the epoch that was kept.
        tracked: What `track` returned, with the epoch as first axis. After an early stop it is NaN, or 0 if whole.

    Example:
        >>> def objective(mean, batch, key):
        ...     return (mean - batch) ** 2
        >>> found = training.descend(key, 0.0, objective, labels, optimizer=optax.sgd(0.1), epochs=3)
        >>> isinstance(found, training.Fit), found.losses.shape
        (True, (3,))
    """

    params: PyTree
    best_epoch: Int[Array, ""]
    best_score: Float[Array, ""]
    losses: Float[Array, " epoch"]
    scores: Float[Array, " epoch"]
    state: PyTree = None
    tracked: PyTree = None


@dataclasses.dataclass(frozen=True)
class Examples:
    """Examples by number, for those that no array lists.

    Attributes:
        count: It may be traced, so that models of different sizes share a program.
        capacity: An upper bound on `count`. It does not affect the result.
        lookup: Turns an epoch's numbers into what the batches hold, all at once.
    """

    count: Int[Array, ""] | int
    capacity: int
    lookup: Callable[[Int[Array, " example"]], PyTree] = lambda numbers: numbers


class _Learner(NamedTuple):
    params: PyTree
    state: PyTree
    moments: optax.OptState


class _Best(NamedTuple):
    params: PyTree
    epoch: Int[Array, ""]
    score: Float[Array, ""]
    state: PyTree


class _Progress(NamedTuple):
    learner: _Learner
    best: _Best


class _Curves(NamedTuple):
    loss: Float[Array, "..."]
    score: Float[Array, "..."]
    tracked: PyTree


class _Waiting(NamedTuple):
    progress: _Progress
    curves: _Curves
    epochs_done: Int[Array, ""]
    last_gain: Int[Array, ""]
    score_at_gain: Float[Array, ""]


class Patience(NamedTuple):
    """When to stop early; `descend` describes the fields."""

    epochs: int
    least_score: Float[Array, ""]
    least_gain: float
    perfect_score: float


class _Length(NamedTuple):
    """An epoch's steps, their bound, and whether they are so few that every epoch must run."""

    steps: Int[Array, ""]
    most_steps: int
    needs_all_epochs: Bool[Array, ""] | bool


_RunEpoch = Callable[[_Progress, Int[Array, ""]], tuple[_Progress, _Curves]]


def fit(
    params: PyTree,
    key: PRNGKeyArray,
    *,
    loss: BatchLoss,
    examples: Examples,
    optimizer: Callable[[Int[Array, ""]], optax.GradientTransformation],
    batch_size: int,
    epochs: int,
    state: PyTree = None,
    validate: Callable[[PyTree, PyTree], Float[Array, ""]] | None = None,
    track: Callable[[PyTree, PyTree], PyTree] | None = None,
    patience: Patience | None = None,
    epoch_steps: int | None = None,
) -> Fit:
    """The arguments are `descend`'s, in one form: every function takes the state, and the optimiser takes the epoch."""
    count = jnp.asarray(examples.count)
    length = _epoch_length(count, examples.capacity, batch_size, epochs, epoch_steps)

    def train_epoch(learner: _Learner, epoch: Int[Array, ""]) -> tuple[_Learner, Float[Array, ""]]:
        # Stored runs were trained with the first and the last of three keys.
        order_key, _, step_key = jax.random.split(jax.random.fold_in(key, epoch), 3)
        listed = examples.lookup(shuffled(order_key, count, length.most_steps * batch_size))
        batches = jax.tree.map(lambda leaf: leaf.reshape(length.most_steps, batch_size, *leaf.shape[1:]), listed)
        step_keys = jax.vmap(jax.random.fold_in, (None, 0))(step_key, jnp.arange(length.most_steps))
        rule = optimizer(epoch)

        def run_step(step: Int[Array, ""], before: tuple[_Learner, Array]) -> tuple[_Learner, Array]:
            learner, total = before
            batch = jax.tree.map(lambda leaf: leaf[step], batches)
            real = step * batch_size + jnp.arange(batch_size) < count

            def objective(params: PyTree) -> tuple[Float[Array, ""], PyTree]:
                return loss(params, learner.state, batch, real, step_keys[step])

            (value, state), gradients = jax.value_and_grad(objective, has_aux=True)(learner.params)
            params, moments = optimizer_step(
                rule, learner.params, learner.moments, value, gradients, lambda params: objective(params)[0]
            )
            return _Learner(params, state, moments), total + value.astype(jnp.float32)

        with turns_at_most(length.most_steps):
            return jax.lax.fori_loop(0, length.steps, run_step, (learner, jnp.float32(0)))

    def run_epoch(before: _Progress, epoch: Int[Array, ""]) -> tuple[_Progress, _Curves]:
        learner, total = train_epoch(before.learner, epoch)
        score = jnp.asarray(validate(learner.params, learner.state) if validate else 0, jnp.float32)
        tracked = track(learner.params, learner.state) if track else None
        finite = jnp.isfinite(total + optax.tree.norm(learner.params))
        better = finite & (score >= before.best.score)
        candidate = _Best(learner.params, epoch, score, learner.state)
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), candidate, before.best)
        mean_loss = jnp.where(finite, total / jnp.maximum(length.steps, 1), jnp.nan).astype(jnp.float32)
        return _Progress(learner, best), _Curves(mean_loss, score, tracked)

    start = _Progress(
        _Learner(params, state, optimizer(jnp.int32(1)).init(params)),
        _Best(params, jnp.int32(0), jnp.float32(-jnp.inf), state),
    )
    if patience is None:
        end, curves = jax.lax.scan(run_epoch, start, jnp.arange(1, epochs + 1, dtype=jnp.int32))
    else:
        tracked = jax.eval_shape(track, params, state) if track else None
        patience = patience._replace(least_score=jnp.where(length.needs_all_epochs, jnp.inf, patience.least_score))
        end, curves = _until_no_gain(run_epoch, start, _blank_curves(epochs, tracked), patience)
    best = end.best
    return Fit(best.params, best.epoch, best.score, curves.loss, curves.score, best.state, curves.tracked)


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


def is_optimizer(candidate: object) -> bool:
    """Some of Optax's, such as `MultiSteps`, are no `GradientTransformation` and work as one."""
    has_both = all(callable(getattr(candidate, name, None)) for name in ("init", "update"))
    return has_both and not isinstance(candidate, type)


def _epoch_length(
    count: Int[Array, ""], capacity: int, batch_size: int, epochs: int, epoch_steps: int | None
) -> _Length:
    steps = (count + batch_size - 1) // batch_size
    most_steps = -(-capacity // batch_size)
    if epoch_steps is None:
        return _Length(steps, most_steps, needs_all_epochs=False)
    most_when_whole = _WHOLE_EPOCHS_UP_TO * epoch_steps
    few = steps <= most_when_whole
    steps_when_cut = jnp.maximum(epoch_steps, -(-steps // epochs))
    return _Length(
        steps=jnp.where(few, steps, steps_when_cut),
        most_steps=min(most_steps, max(most_when_whole, -(-most_steps // epochs))),
        needs_all_epochs=few,
    )


def _blank_curves(epochs: int, tracked: PyTree) -> _Curves:
    def blank(leaf: jax.ShapeDtypeStruct) -> Array:
        return jnp.full((epochs, *leaf.shape), jnp.nan if jnp.issubdtype(leaf.dtype, jnp.inexact) else 0, leaf.dtype)

    infinite = jnp.full(epochs, jnp.inf, jnp.float32)
    return _Curves(infinite, infinite, jax.tree.map(blank, tracked))


def _until_no_gain(
    run_epoch: _RunEpoch, start: _Progress, blank: _Curves, patience: Patience
) -> tuple[_Progress, _Curves]:
    """Like a scan over the epochs. An equal score is no gain, or a fit at the ceiling would never stop."""
    epochs = len(blank.loss)

    def goes_on(loop: _Waiting) -> Bool[Array, ""]:
        best = loop.progress.best.score
        nothing_to_gain = (best > patience.least_score) & (best + patience.least_gain > patience.perfect_score)
        return (loop.epochs_done < epochs) & (loop.epochs_done - loop.last_gain < patience.epochs) & ~nothing_to_gain

    def next_epoch(loop: _Waiting) -> _Waiting:
        epoch = loop.epochs_done + 1
        after, values = run_epoch(loop.progress, epoch)
        best = after.best.score
        still_learning = (best > loop.score_at_gain + patience.least_gain) | (best <= patience.least_score)
        return _Waiting(
            progress=after,
            curves=jax.tree.map(lambda curve, value: curve.at[loop.epochs_done].set(value), loop.curves, values),
            epochs_done=epoch,
            last_gain=jnp.where(still_learning, epoch, loop.last_gain),
            score_at_gain=jnp.where(still_learning, best, loop.score_at_gain),
        )

    with turns_at_most(epochs):
        first = _Waiting(start, blank, jnp.int32(0), jnp.int32(0), start.best.score)
        end = jax.lax.while_loop(goes_on, next_epoch, first)
    return end.progress, end.curves
