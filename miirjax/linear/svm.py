"""A linear support vector machine, for all folds and values of C together.

It solves libsvm's problem (hinge loss, free bias) by accelerated projected gradient descent on the dual, and
stops by libsvm's rule: no pair of trials violates the optimality conditions by more than `TOLERANCE`.
A step multiplies by the Gram matrix or, where trials outnumber features, by the features and their transpose.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from miirjax.platforms import each_example

Multiclass = Literal["ovo", "ovr"]
Columns = Float[Array, "member problem"]

TOLERANCE = 1e-3
# With many trials, C is chosen among rough fits (this is liblinear's tolerance), and only the chosen one is finished.
_SEARCH_TOLERANCE = 0.1
# Weighing classes fully alike favours the smaller, which a held-out trial's own class is: noise would beat chance.
_BALANCE = 0.75
_MOST_CHECKS = 2000
_STEPS_A_CHECK = 5
_SMALL_GRAM = 1024

_MOST_PROJECTION_STEPS = 40

_dot = partial(jnp.matmul, precision="highest")


class Search(NamedTuple):
    """The machines of the best C. A machine scores features by `duals @ training features`, plus its bias.

    Attributes:
        predicted: By the refit; in a search, training trials are predicted by the inner fold that held them out.
        violation: The largest violation of optimality left in any machine; at most `TOLERANCE` if all converged.
    """

    duals: Float[Array, "machine trial"]
    biases: Float[Array, " machine"]
    cost: Float[Array, ""]
    predicted: Int[Array, " trial"]
    violation: Float[Array, ""]


class Kernel(NamedTuple):
    """Products with the Gram matrix of some trials: as it is, and after centring, with a bound on its eigenvalues."""

    times: Callable[[Columns], Columns]
    centred_times: Callable[[Columns], Columns]
    largest: Float[Array, ""]


def prefers_gram(n_trials: int, n_features: int) -> bool:
    return n_trials <= max(2 * n_features, _SMALL_GRAM)


def search(
    matrix: Float[Array, "trial column"],
    labels: Int[Array, " trial"],
    inner: Int[Array, " trial"],
    costs: Float[Array, " cost"],
    *,
    n_classes: int,
    n_inner: int,
    class_size: int,
    multiclass: Multiclass = "ovo",
    balanced: bool = False,
    gram: bool = True,
) -> Search:
    """Choose the first C with the best mean accuracy over the inner folds, and refit with it.

    Args:
        matrix: The trials' dot products if `gram`, or else their features.
        labels: Classes from 0, and -1 for trials that are only to be predicted.
        inner: The inner fold that holds each trial out, or -1 for none.
        class_size: An upper bound on the training trials of a class.
        balanced: Scale each trial's C so that uneven classes weigh nearly the same.
    """
    members, signs = _machines(labels, n_classes, class_size, multiclass)
    if balanced:
        sizes = (labels == jnp.arange(n_classes)[:, None]).sum(axis=1)
        signs *= (sizes.sum() / (sizes > 0).sum() / sizes.clip(1))[labels[members]][..., None] ** _BALANCE
    # The last fold holds nothing out: it is the refit. With one C there is nothing to choose, and no other fold.
    folds = jnp.arange(n_inner + 1) if len(costs) > 1 else jnp.array([n_inner])
    trains = inner[members][..., None] != folds
    limits = signs[..., None, None] * trains[:, :, None, :, None] * costs

    def fit(tolerance: float, part: tuple) -> tuple[Columns, Array, Array, Float[Array, "trial problem"]]:
        own, limits, start = part
        rows, real = matrix[own], limits.any(axis=1)
        kernel = _of_gram(rows[:, own], real) if gram else _of_features(rows, real)
        duals, biases, violations = solve(kernel, limits, start, tolerance)
        combined = _dot(duals.T, rows).T
        return duals, biases, violations, (combined if gram else _dot(matrix, combined)) + biases

    columns = limits.reshape(*members.shape, -1)
    first_fit = partial(fit, TOLERANCE if gram else _SEARCH_TOLERANCE)
    duals, biases, violations, scores = each_example(first_fit, (members, columns, jnp.zeros_like(columns)))

    own_fold = jnp.where(inner >= 0, inner, n_inner).clip(max=len(folds) - 1)
    scores = scores.swapaxes(0, 1)
    scores = scores.reshape(len(labels), -1, len(folds), len(costs))[jnp.arange(len(labels)), :, own_fold]
    predicted = decide(scores.transpose(2, 0, 1), n_classes, multiclass)
    held_out = inner[:, None] == folds
    accuracy = jnp.matmul(predicted == labels, held_out / jnp.maximum(held_out.sum(axis=0), 1), precision="highest")
    best = jnp.argmax(accuracy.sum(axis=1) >= accuracy.sum(axis=1).max() - 1e-6)

    duals, predicted = duals.reshape(limits.shape)[..., -1, best], predicted[best]
    biases = biases.reshape(-1, len(folds), len(costs))[:, -1, best]
    if not gram:
        duals, biases, violations, scores = each_example(
            partial(fit, TOLERANCE), (members, limits[..., -1, best], duals)
        )
        refitted = decide(scores.swapaxes(0, 1).reshape(len(labels), -1), n_classes, multiclass)
        predicted = jnp.where(own_fold == len(folds) - 1, refitted, predicted)
    dense = jax.vmap(lambda rows, values: jnp.zeros((len(labels), values.shape[1])).at[rows].add(values).T)(
        members, duals
    )
    return Search(dense.reshape(biases.size, -1), biases.ravel(), costs[best], predicted, violations.max())


def decide(scores: Float[Array, "... machine"], n_classes: int, multiclass: Multiclass) -> Int[Array, "..."]:
    """The class with the highest score or, one against one, with most votes; the first of equals."""
    return (scores if multiclass == "ovr" else votes(scores, n_classes)).argmax(axis=-1)


def votes(scores: Float[Array, "... machine"], n_classes: int) -> Float[Array, "... class"]:
    first, second = (np.eye(n_classes, dtype=np.float32)[side] for side in np.triu_indices(n_classes, 1))
    return (scores > 0).astype(jnp.float32) @ (first - second) + second.sum(axis=0)


def solve(
    kernel: Kernel, limits: Columns, start: Columns, tolerance: float
) -> tuple[Columns, Float[Array, " problem"], Float[Array, " problem"]]:
    """Signed dual coefficients, biases and remaining violations of two-class problems that share a kernel.

    Args:
        limits: C for a problem's first class, -C for its second, and 0 for members that take no part.
    """
    targets, low, high = jnp.sign(limits), limits.clip(max=0), limits.clip(min=0)
    step = 1 / kernel.largest

    def bias_range(times: Callable[[Columns], Columns], duals: Columns) -> tuple[Array, Array]:
        left = targets - times(duals)
        return jnp.where(duals < high, left, -jnp.inf).max(axis=0), jnp.where(duals > low, left, jnp.inf).min(axis=0)

    def descend(_: Array, state: tuple) -> tuple:
        duals, ahead, bias, age = state
        new, bias = _project(ahead, targets - kernel.centred_times(ahead), bias, step, low, high)
        # Momentum restarts whenever it points uphill.
        age = jnp.where(((ahead - new) * (new - duals)).sum(axis=0) > 0, 0, age + 1)
        return new, new + age / (age + 3) * (new - duals), bias, age

    def check(carry: tuple) -> tuple:
        state = jax.lax.fori_loop(0, _STEPS_A_CHECK, descend, carry[0])
        return state, jnp.subtract(*bias_range(kernel.centred_times, state[0])).clip(0), carry[2] + 1

    none = jnp.zeros(limits.shape[1])
    (duals, *_), violations, _ = jax.lax.while_loop(
        lambda carry: (carry[1].max() > tolerance) & (carry[2] < _MOST_CHECKS),
        check,
        ((start, start, none, none), none + jnp.inf, 0),
    )
    # With one class only, one end of the range is infinite and that class always wins.
    biases = jnp.nan_to_num(jnp.add(*bias_range(kernel.times, duals)) / 2, posinf=1e6, neginf=-1e6)
    return duals, jnp.where(high.any(axis=0), biases, -1e6), violations


def _project(
    start: Columns, residuals: Columns, bias: Array, step: Array, low: Columns, high: Columns
) -> tuple[Columns, Float[Array, " problem"]]:
    """Take a step within the bounds, with the bias that makes it sum to zero: Newton's method inside a bracket."""
    slack = 1e-5 * (high - low).max(axis=0).clip(max=step)

    def moved(bias: Array) -> Columns:
        return start + step * (residuals - bias)

    def measure(bias: Array) -> tuple[Array, Array]:
        free = moved(bias)
        return free.clip(low, high).sum(axis=0), jnp.where((free > low) & (free < high), step, 0).sum(axis=0)

    def unsettled(excess: Array, slope: Array) -> Array:
        # The second term is what rounding the bias to float32 leaves.
        return jnp.abs(excess) > slack * len(start) + 2e-7 * slope

    def improve(state: tuple) -> tuple:
        bias, excess, slope, below, above, count = state
        below, above = jnp.where(excess > 0, bias, below), jnp.where(excess < 0, bias, above)
        newton = bias + excess / slope
        search = jnp.where(jnp.isinf(above - below), bias + jnp.sign(excess) * 1e-3 * 4.0**count, (below + above) / 2)
        bias = jnp.where(unsettled(excess, slope), jnp.where((newton > below) & (newton < above), newton, search), bias)
        return bias, *measure(bias), below, above, count + 1

    far = jnp.full_like(bias, jnp.inf)
    bias, *_ = jax.lax.while_loop(
        lambda state: unsettled(state[1], state[2]).any() & (state[5] < _MOST_PROJECTION_STEPS),
        improve,
        (bias, *measure(bias), -far, far, 0),
    )
    return moved(bias).clip(low, high), bias


def _machines(
    labels: Int[Array, " trial"], n_classes: int, class_size: int, multiclass: Multiclass
) -> tuple[Int[Array, "kernel member"], Float[Array, "kernel member machine"]]:
    """The trials of each kernel, and their signs in the machines that share it; 0 marks padding."""
    if multiclass == "ovr":
        members = jnp.flatnonzero(labels >= 0, size=min(len(labels), n_classes * class_size))
        real = jnp.arange(len(members)) < (labels >= 0).sum()
        return members[None], ((2 * jax.nn.one_hot(labels[members], n_classes) - 1) * real[:, None])[None]
    belongs = labels == jnp.arange(n_classes)[:, None]
    members = jax.vmap(lambda row: jnp.flatnonzero(row, size=class_size))(belongs)
    signs = 1.0 * (jnp.arange(class_size) < belongs.sum(axis=1, keepdims=True))[..., None]
    first, second = np.triu_indices(n_classes, 1)
    return jnp.hstack([members[first], members[second]]), jnp.hstack([signs[first], -signs[second]])


def _of_gram(kernel: Float[Array, "member member"], real: Bool[Array, " member"]) -> Kernel:
    """Duals sum to zero, so removing the mean feature changes nothing but allows longer steps."""
    both, count = real & real[:, None], jnp.maximum(real.sum(), 1)
    means = jnp.where(both, kernel, 0).sum(axis=0) / count
    centred = jnp.where(both, kernel - means - means[:, None] + means.sum() / count, 0)
    return Kernel(partial(_dot, kernel), partial(_dot, centred), _largest_eigenvalue(centred))


def _of_features(features: Float[Array, "member feature"], real: Bool[Array, " member"]) -> Kernel:
    mean = jnp.where(real[:, None], features, 0).sum(axis=0) / jnp.maximum(real.sum(), 1)
    centred = jnp.where(real[:, None], features - mean, 0)
    # Transposed once, not in every step.
    across = jax.lax.optimization_barrier(centred.T)
    return Kernel(
        lambda duals: _dot(features, _dot(features.T, duals)),
        lambda duals: _dot(centred, _dot(across, duals)),
        _largest_eigenvalue(_dot(across, centred)),
    )


def _largest_eigenvalue(kernel: Float[Array, "member member"]) -> Float[Array, ""]:
    """An upper bound, from the norm of the fourth power."""
    scale = jnp.maximum(jnp.trace(kernel), 1e-30)
    with jax.default_matmul_precision("highest"):
        fourth = jnp.linalg.matrix_power(kernel / scale, 4)
    return jnp.maximum(scale * jnp.linalg.norm(fourth) ** 0.25, 1e-30)
