"""The one way in which a Flax module is called: `module(x, train=False)`, with a `dropout` stream and any state."""

import inspect
from typing import Any

import flax
import flax.linen as nn
import jax
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from miirjax.errors import InputError

# What Flax's own layers and their users call the argument, and its value in training.
_TRAINING_FLAGS = {"train": True, "training": True, "is_training": True, "deterministic": False}


def initialise(module: nn.Module, key: PRNGKeyArray, inputs: Float[Array, "batch ..."]) -> tuple[PyTree, PyTree]:
    """New parameters, and the other collections by name, such as `batch_stats`."""
    state = dict(module.init(key, inputs, **mode_flags(module, train=False)))
    return state.pop("params", {}), state


def evaluate(module: nn.Module, variables: PyTree, inputs: Float[Array, "batch ..."]) -> Float[Array, "batch ..."]:
    """The output without dropout, by the running statistics. `variables` holds `params` and the state."""
    return module.apply(variables, inputs, **mode_flags(module, train=False))  # type: ignore[return-value]


def train(
    module: nn.Module, params: PyTree, state: PyTree, inputs: Float[Array, "batch ..."], key: PRNGKeyArray
) -> tuple[Float[Array, "batch ..."], PyTree]:
    """The output in training, and the state after this batch."""
    variables, mode = {"params": params, **state}, mode_flags(module, train=True)
    output, changed = module.apply(variables, inputs, **mode, rngs={"dropout": key}, mutable=list(state))
    return output, dict(changed)


def activations(module: nn.Module, variables: PyTree, inputs: Float[Array, "batch ..."]) -> dict[str, Array]:
    """What each submodule returns in evaluation and whatever the module sows, by path, such as `Dense_0`."""
    mode = mode_flags(module, train=False)
    _, captured = module.apply(variables, inputs, **mode, capture_intermediates=True, mutable=["intermediates"])
    calls = flax.traverse_util.flatten_dict(captured["intermediates"])
    return {"/".join(p for p in path if p != "__call__") or "output": values[-1] for path, values in calls.items()}


def output_shape(module: object, shape: tuple[int, ...]) -> tuple[int, ...] | None:
    """What a module returns for inputs of this shape, or None if that is no array. Refuses what cannot be trained."""
    if not isinstance(module, nn.Module):
        raise InputError(f"module must be an instance of flax.linen.Module, not {module!r}.")

    def both_modes(key: PRNGKeyArray, inputs: Array) -> Any:
        params, state = initialise(module, key, inputs)
        if not jax.tree.leaves(params):
            raise InputError("The module has no parameters to train.")
        train(module, params, state, inputs, key)
        return evaluate(module, {"params": params, **state}, inputs)

    try:
        output = jax.eval_shape(both_modes, jax.random.key(0), jax.ShapeDtypeStruct(shape, "f4"))
    except (TypeError, flax.errors.FlaxError) as error:
        raise InputError(
            f"The module fails on inputs of shape {shape}: {error}\nIt is called as module(x, train=False), and must "
            "turn dropout and the updates of batch statistics off unless train is true."
        ) from error
    return getattr(output, "shape", None)


def mode_flags(module: nn.Module, train: bool) -> dict[str, Any]:
    """The keywords that tell this module whether it is training."""
    taken = inspect.signature(module.__call__).parameters
    return {name: value == train for name, value in _TRAINING_FLAGS.items() if name in taken}
