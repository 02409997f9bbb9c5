"""Recognise an NNX module without importing NNX, which is slow to import."""

import inspect
import sys
from typing import Any

import flax.linen as nn


def bridged(module: Any) -> Any:
    """An NNX module, or a function from `rngs` to one, as a Linen module. Anything else stays as it is."""
    nnx = sys.modules.get("flax.nnx")
    if nnx is None or isinstance(module, nn.Module) or not (isinstance(module, nnx.Module) or _takes_rngs(module)):
        return module
    from miirjax.models.nnx_modules import FromNNX, Source

    return FromNNX(Source(module), parent=None)


def _takes_rngs(function: Any) -> bool:
    """Whether `function(rngs=...)` is a whole call."""
    try:
        if isinstance(function, type):
            inspect.signature(inspect.getattr_static(function, "__init__")).bind("self", rngs=None)
        else:
            inspect.signature(function).bind(rngs=None)
    except (TypeError, ValueError):
        return False
    return True
