"""A trained frame classifier as pure functions of its state, on frames with any leading axes."""

import dataclasses
import math
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from miirjax.errors import InputError
from miirjax.methods import modules

Frames = Float[Array, "*batch step bin"]


@dataclasses.dataclass(frozen=True, eq=False)
class FrameFunctions:
    """A state holds the module's variables, such as `params`, and under `scaling` each bin's `mean` and `gain`.

    Attributes:
        frame_shape: The steps and bins of one frame.
    """

    module: nn.Module
    frame_shape: tuple[int, int]

    def apply(self, state: PyTree, frames: Frames) -> Float[Array, "*batch class"]:
        return self._call(modules.evaluate, state, frames)

    def activations(self, state: PyTree, frames: Frames) -> dict[str, Float[Array, "..."]]:
        return self._call(modules.activations, state, frames)

    def _call(self, function: Any, state: PyTree, frames: Frames) -> Any:
        frames = jnp.asarray(frames)
        if frames.shape[-2:] != self.frame_shape:
            raise InputError(
                f"The model takes frames whose last axes are (step, bin) = {self.frame_shape}, not an array of shape "
                f"{frames.shape}. Make them with preprocess."
            )
        leading = frames.shape[:-2]
        variables = dict(state)
        scaling = variables.pop("scaling")
        scaled = (frames.reshape(-1, *self.frame_shape) - scaling["mean"]) * scaling["gain"]
        output = function(self.module, variables, scaled)

        def unflattened(values: Array) -> Array:
            by_frame = jnp.shape(values)[:1] == (math.prod(leading),)
            return values.reshape((*leading, *values.shape[1:])) if by_frame else values

        return jax.tree.map(unflattened, output)
