"""The one way in which a Flax module is called: in its mode, with any random streams, state and sown losses."""

from typing import Any

import flax
import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from miirjax.errors import InputError
from miirjax.models.bridge import bridged
from miirjax.models.modes import in_mode, mode_flags

Module = Any
"""A Linen module, an NNX module, or a function from `rngs` to an NNX module."""

Batch = Float[Array, "batch ..."]

_LOSS_COLLECTIONS = ("loss", "losses", "aux_loss", "aux_losses")


def as_linen(module: Module) -> nn.Module:
    module = bridged(module)
    if isinstance(module, nn.Module):
        return module
    raise InputError(
        "module must be an instance of flax.linen.Module or of flax.nnx.Module, or a function such as "
        f"lambda rngs: Net(rngs=rngs), not {module!r}."
    )


def initialise(module: nn.Module, key: PRNGKeyArray, inputs: Batch) -> tuple[PyTree, PyTree]:
    """New parameters, and the other collections by name, such as `batch_stats`."""
    with in_mode(train=False):
        # Linen draws any stream that is not named from `params`, and a bridged NNX module from `default`.
        rngs = {"params": key, "default": key}
        variables = dict(module.init(rngs, inputs, **mode_flags(module.__call__, train=False)))
    params = variables.pop("params", {})
    return params, {name: collection for name, collection in variables.items() if not _is_sown(name, collection)}


def evaluate(module: nn.Module, variables: PyTree, inputs: Batch) -> Batch:
    """The output without dropout, by the running statistics. `variables` holds `params` and the state."""
    with in_mode(train=False):
        return module.apply(variables, inputs, **mode_flags(module.__call__, train=False))  # type: ignore[return-value]


def train(
    module: nn.Module, params: PyTree, state: PyTree, inputs: Batch, key: PRNGKeyArray
) -> tuple[Batch, PyTree, Float[Array, ""] | None]:
    """The output in training, the state after this batch, and the sum of the losses that the module sowed, if any."""
    rngs = {"dropout": key, "params": jax.random.fold_in(key, 1), "default": jax.random.fold_in(key, 2)}
    mutable = nn.DenyList(["params", "intermediates"])
    with in_mode(train=True):
        flags = mode_flags(module.__call__, train=True)
        output, changed = module.apply({"params": params, **state}, inputs, **flags, rngs=rngs, mutable=mutable)
    sown = jax.tree.leaves([collection for name, collection in changed.items() if "loss" in name and name not in state])
    penalty = sum(map(jnp.mean, sown), jnp.float32(0)) if sown else None
    return output, {name: changed[name] for name in state}, penalty


def with_penalty(loss: Float[Array, "..."], penalty: Float[Array, ""] | None) -> Float[Array, "..."]:
    return loss if penalty is None else loss + penalty


def activations(module: nn.Module, variables: PyTree, inputs: Batch) -> dict[str, Array]:
    """What each submodule returns in evaluation and whatever the module sows, by path, such as `Dense_0`."""
    flags = mode_flags(module.__call__, train=False)
    with in_mode(train=False):
        _, captured = module.apply(variables, inputs, **flags, capture_intermediates=True, mutable=["intermediates"])
    calls = flax.traverse_util.flatten_dict(captured["intermediates"])
    return {"/".join(p for p in path if p != "__call__") or "output": values[-1] for path, values in calls.items()}


def _is_sown(name: str, collection: PyTree) -> bool:
    """What is sown grows by an item at each call, so it is no state."""
    leaves = jax.tree.leaves(collection, is_leaf=lambda part: type(part) is tuple)
    return name in _LOSS_COLLECTIONS or all(type(leaf) is tuple for leaf in leaves)
