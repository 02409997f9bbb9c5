"""The losses of many triplets at once. Each trial is encoded once, whatever its triplets."""

from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int, PyTree

from miirjax.losses import distance_softmax, pair_hinge, triplet_hinge
from miirjax.methods.contract import Signals
from miirjax.platforms import entries

TripletLoss = Literal["triplet", "pair", "distance"]

# In one large product, about this many dot products cost what a triplet's own two do.
_PRODUCTS_A_TRIPLET = 128


def pair_cost(
    encode: Callable[[PyTree, Signals], Array],
    params: PyTree,
    signals: Signals,
    blocks: Int[Array, "subject class member"],
    triplets: Int[Array, "batch 3"],
    shares: Float[Array, " batch"],
) -> Float[Array, ""]:
    """The published loss needs only pairs within a class, so each block of repetitions is finished in a CPU's cache."""
    slots = len(signals) // len(blocks)
    fixed = jax.lax.stop_gradient(params)
    pair_shares = jnp.zeros((len(signals), slots)).at[triplets[:, 0], triplets[:, 1]].add(shares)
    members = blocks.reshape(-1, blocks.shape[-1])
    rows = (blocks.clip(0) + slots * jnp.arange(len(blocks))[:, None, None]).reshape(members.shape)
    real = (members >= 0)[:, :, None] & (members >= 0)[:, None]
    weights = jnp.where(real, pair_shares[rows[:, :, None], members[:, None]], 0)
    used = jnp.flatnonzero(members[:, 0] >= 0, size=len(members))

    def block_cost(params: PyTree, block: Array) -> Array:
        encoded = encode(params, signals[rows[block]]).reshape(1, members.shape[1], -1)
        return (weights[block] * pair_hinge(_dot_products(encoded)[0])).sum()

    def add(number: Array, totals: PyTree) -> PyTree:
        return optax.tree.add(totals, jax.value_and_grad(block_cost)(fixed, used[number]))

    start = (jnp.float32(0), optax.tree.zeros_like(fixed))
    value, gradient = jax.lax.fori_loop(0, (members[:, 0] >= 0).sum(), add, start)
    # The second term is zero, and hands the finished gradient to whoever differentiates this.
    return value + optax.tree.vdot(gradient, optax.tree.sub(params, fixed))


def triplet_costs(
    encoded: Float[Array, "subject slot feature"], triplets: Int[Array, "batch 3"], loss: TripletLoss
) -> Float[Array, " batch"]:
    """Each triplet's loss, read from the subjects' matrices of dot products unless those are far larger."""
    anchor, second, third = triplets.T
    if encoded.shape[0] * encoded.shape[1] ** 2 > _PRODUCTS_A_TRIPLET * len(triplets):
        subject, slot = jnp.divmod(anchor, encoded.shape[1])
        alike, unlike = ((encoded[subject, slot] * encoded[subject, other]).sum(axis=1) for other in (second, third))
    else:
        similarity = _dot_products(encoded).reshape(-1, encoded.shape[1])
        alike = entries(similarity, anchor, second)
        unlike = entries(similarity, anchor, third)
    if loss == "pair":
        return pair_hinge(alike)
    if loss == "triplet":
        return triplet_hinge(alike, unlike)
    subject, slot = jnp.divmod(anchor, encoded.shape[1])
    power = jnp.square(encoded).sum(axis=-1)
    anchor_power = entries(power, subject, slot)

    def distance(other: Array, dot_product: Array) -> Array:
        square = anchor_power + entries(power, subject, other) - 2 * dot_product
        return jnp.sqrt(square.clip(1e-12))

    return distance_softmax(distance(second, alike), distance(third, unlike))


@jax.custom_vjp
def _dot_products(encoded: Float[Array, "subject slot feature"]) -> Float[Array, "subject slot slot"]:
    return encoded @ encoded.mT


# The matrix is symmetric, so its gradient needs one product where automatic differentiation takes two.
_dot_products.defvjp(
    lambda encoded: (_dot_products(encoded), encoded),
    lambda encoded, gradient: ((gradient + gradient.mT) @ encoded,),
)
