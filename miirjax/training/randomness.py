"""Random streams that depend on a model's identity and on nothing else in the run."""

import hashlib

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray, UInt32

_SHUFFLE_ROUNDS = 32


def identity_key(*identity: object) -> UInt32[np.ndarray, " 2"]:
    """A JAX key made from names, such as the seed, the subject and the fold."""
    digest = hashlib.sha256(repr([str(part) for part in identity]).encode()).digest()
    return np.frombuffer(digest[:8], "<u4").copy()


def scramble(counter: UInt32[Array, "*shape"]) -> UInt32[Array, "*shape"]:
    """Hash counters to random bits; far cheaper on a CPU than `jax.random`."""
    bits = (counter ^ (counter >> 16)) * np.uint32(0x21F0AAAD)
    bits = (bits ^ (bits >> 15)) * np.uint32(0x735A2D97)
    return bits ^ (bits >> 15)


def shuffled(key: PRNGKeyArray, count: Int[Array, ""], capacity: int) -> Int[Array, " capacity"]:
    """A random order of `range(count)`, over and over. The order does not depend on `capacity`.

    This is the swap-or-not shuffle, which takes a traced count and needs no sort.
    """
    size = jnp.maximum(count, 1).astype(jnp.uint32)

    def swap(index: Array, secret: Array) -> tuple[Array, None]:
        pivot = secret[0] % size
        partner = jnp.where(pivot >= index, pivot - index, pivot + size - index)
        swaps = scramble(jnp.maximum(index, partner) ^ secret[1]) >> 31
        return jnp.where(swaps == 1, partner, index), None

    secrets = jax.random.bits(key, (_SHUFFLE_ROUNDS, 2), jnp.uint32)
    order, _ = jax.lax.scan(swap, _cycle(size, capacity), secrets)
    return order.astype(jnp.int32)


def _cycle(size: UInt32[Array, ""], capacity: int) -> UInt32[Array, " capacity"]:
    """`arange(capacity) % size`. A TPU has no division of whole numbers, and compiles one for longer than a network."""
    position = jnp.arange(capacity, dtype=jnp.int32)
    period = size.astype(jnp.int32)
    turns = jnp.floor(position.astype(jnp.float32) / period.astype(jnp.float32)).astype(jnp.int32)
    rest = position - turns * period
    # Rounding may have counted a turn too many or too few.
    rest = jnp.where(rest < 0, rest + period, jnp.where(rest >= period, rest - period, rest))
    return rest.clip(0, period - 1).astype(jnp.uint32)
