"""A user's Flax module. It is code, so a run folder holds only its description."""

import re
from typing import Any

import flax.linen as nn
import jax

from miirjax.errors import InputError


def described(module: nn.Module | None) -> dict[str, str]:
    """What a run adds to its settings."""
    return {} if module is None else {"module": re.sub(r" at 0x\w+|\s+", "", repr(module))}


def require_module(module: object) -> None:
    if not isinstance(module, nn.Module):
        raise InputError(f"module must be an instance of flax.linen.Module, not {module!r}.")
    try:
        hash(module)
    except TypeError:
        raise InputError("The module's fields must be hashable. Use tuples in place of lists.") from None


def output_of(network: nn.Module, shape: tuple[int, ...]) -> Any:
    """The shape of what a network returns, once it is known to have nothing but parameters."""
    output, variables = jax.eval_shape(network.init_with_output, jax.random.key(0), jax.ShapeDtypeStruct(shape, "f4"))
    if set(variables) != {"params"}:
        raise InputError("The module must have parameters and no other state. Use LayerNorm in place of BatchNorm.")
    return output
