"""Try a researcher's module before any fit, and judge it by what it does."""

import contextlib
import zlib
from collections.abc import Callable
from concurrent import futures
from typing import Any

import flax
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray, PyTree

from miirjax.errors import InputError, warn
from miirjax.methods import modules
from miirjax.training.fingerprints import program_hash
from miirjax.training.numerics import standard_numerics

_HOW_CALLED = (
    "It is called as module(x, train=False), and must turn dropout and batch statistics off unless train is true."
)
_TOLERANCE = 1e-3


def output_shape(module: nn.Module, shape: tuple[int, ...]) -> tuple[int, ...] | None:
    """What a module returns for inputs of this shape, or None if that is no array. Refuses what cannot be trained."""
    dropouts = []

    def note_dropout(call: Callable[..., Any], args: tuple, kwargs: dict, context: Any) -> Any:
        if isinstance(context.module, nn.Dropout) and isinstance(context.module.rate, float) and context.module.rate:
            dropouts.append(context.module)
        return call(*args, **kwargs)

    def both_modes(key: PRNGKeyArray, inputs: Array) -> Any:
        params, state = modules.initialise(module, key, inputs)
        if not jax.tree.leaves(params):
            raise InputError("The module has no parameters to train.")
        modules.train(module, params, state, inputs, key)
        return params, state, modules.evaluate(module, {"params": params, **state}, inputs)

    inputs = jax.ShapeDtypeStruct(shape, "f4")
    try:
        with nn.intercept_methods(note_dropout):
            params, state, output = jax.eval_shape(both_modes, jax.random.key(0), inputs)
    except (TypeError, flax.errors.FlaxError) as error:
        raise InputError(f"The module fails on inputs of shape {shape}: {error}\n{_HOW_CALLED}") from error
    found = getattr(output, "shape", None)
    if found and found[0] == shape[0] and not type(module).__module__.startswith("miirjax.models."):
        params, state = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), (params, state))
        # This may be within a fit that is being traced, where nothing can be run. Another thread is outside it.
        with futures.ThreadPoolExecutor(1) as outside:
            outside.submit(_try_out, module, params, state, inputs, has_dropout=bool(dropouts)).result()
    return found


def filled(shapes: PyTree) -> PyTree:
    """Values that depend on a leaf's name and shape alone. Vectors are positive, since some are variances."""

    def fill(path: jax.tree_util.KeyPath, leaf: Any) -> jax.Array:
        stream = np.random.RandomState(zlib.crc32(jax.tree_util.keystr(path, simple=True).encode()))
        values = stream.uniform(-1 if leaf.ndim > 1 else 0.1, 1, leaf.shape)
        return jnp.asarray(values / max(leaf.size, 1) ** 0.25, leaf.dtype)

    return jax.tree.map_with_path(fill, shapes)


@standard_numerics()
def _try_out(module: nn.Module, params: PyTree, state: PyTree, inputs: jax.ShapeDtypeStruct, has_dropout: bool) -> None:
    # A module that holds a traced number, such as a rate from a grid, cannot be run apart from its fit.
    with contextlib.suppress(jax.errors.UnexpectedTracerError):
        _require_trials_apart(module, {"params": params, **state}, inputs.shape[1:])
        if has_dropout or "batch_stats" in state:
            _warn_if_never_training(module, params, state, inputs)


def _require_trials_apart(module: nn.Module, variables: PyTree, example: tuple[int, ...]) -> None:
    evaluate = jax.jit(lambda variables, inputs: modules.evaluate(module, variables, inputs))
    variables = filled(variables)
    trials = np.random.default_rng(0).standard_normal((3, *example), np.float32)
    in_other_company = np.concatenate([trials[:1], 3 * trials[1:] + 1])
    first = np.asarray(evaluate(variables, trials))[0]
    second = np.asarray(evaluate(variables, in_other_company))[0]
    if np.abs(first - second).max() > _TOLERANCE * np.abs(first).max():
        raise InputError(
            "In evaluation, the module's output for a trial depends on the other trials of its batch, so test trials "
            f"would inform one another. Use the running statistics there. {_HOW_CALLED}"
        )


def _warn_if_never_training(module: nn.Module, params: PyTree, state: PyTree, inputs: jax.ShapeDtypeStruct) -> None:
    def training(params: PyTree, state: PyTree, inputs: Array, key: PRNGKeyArray) -> PyTree:
        return modules.train(module, params, state, inputs, key)[:2]

    def evaluation(params: PyTree, state: PyTree, inputs: Array, key: PRNGKeyArray) -> PyTree:
        return modules.evaluate(module, {"params": params, **state}, inputs), state

    given = (params, state, inputs, jax.random.key(0))
    if program_hash(training, *given) == program_hash(evaluation, *given):
        warn(
            "The module has dropout or batch norm, but computes the same in training as in evaluation: nothing is "
            f"dropped, and no statistics are learned. {_HOW_CALLED}"
        )
