"""Dropout masks from a counter hash, which costs a CPU a fraction of what `jax.random` does."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, UInt32

from miirjax.training.randomness import scramble

Rate = Float[Array, ""] | float
Places = UInt32[Array, "*shape"]
"""Where each value would be in another layout, so that it is dropped as it would be there."""


def kept(
    key: PRNGKeyArray, stream: int, shape: tuple[int, ...], rate: Rate, places: Places | None = None
) -> Bool[Array, "*shape"]:
    """True with probability 1 - rate. Different streams of one key are independent."""
    words = jax.random.key_data(key)
    counter = jax.lax.iota(jnp.uint32, math.prod(shape)).reshape(shape) if places is None else places
    # An odd stride of the key's own keeps one step's mask from being a shifted copy of another's.
    bits = scramble(counter * (words[0] | 1) + (words[1] + np.uint32(stream * 0x9E3779B9 % 2**32)))
    return (bits >> 8).astype(jnp.int32) >= (jnp.float32(rate) * 2**24).astype(jnp.int32)


def drop(
    values: Float[Array, "*shape"],
    key: PRNGKeyArray | None,
    stream: int,
    rate: Rate,
    *,
    rescale: bool = True,
    places: Places | None = None,
) -> Float[Array, "*shape"]:
    """Zero a random share of the values. Without a key, as in evaluation, nothing changes."""
    if key is None:
        return values
    scaled = values * (1 / (1 - rate)) if rescale else values
    return jnp.where(kept(key, stream, values.shape, rate, places), scaled, 0)
