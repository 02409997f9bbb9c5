"""Products and transpositions that tell the CPU compiler how to lay out their arrays. Elsewhere they are plain."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from miirjax.platforms import in_memory


@partial(jax.custom_vjp, nondiff_argnums=(2,))
def product(
    small: Float[Array, "... row inner"], large: Float[Array, "... inner column"], precision: str | None = None
) -> Float[Array, "... row column"]:
    """A matrix product whose left side is laid out by rows, forwards and backwards.

    On a CPU, any other goes to a library that spreads it over the cores, which are busy with models of their own.
    """
    return jnp.matmul(in_memory(small), large, precision=precision)


def _product_backward(precision: str | None, saved: tuple[Array, Array], gradient: Array) -> tuple[Array, Array]:
    small, large = saved
    # The right side of a product is copied in transposing it, so the side with fewer rows goes there, unless it
    # would leave vector registers partly filled.
    if gradient.shape[-2] < large.shape[-2] and gradient.shape[-2] % 4 == 0:
        of_small = in_memory(jnp.matmul(large, gradient.mT, precision=precision)).mT
    else:
        of_small = in_memory(jnp.matmul(gradient, large.mT, precision=precision))
    return of_small, product(small.mT, gradient, precision)


product.defvjp(lambda small, large, precision: (product(small, large, precision), (small, large)), _product_backward)


@partial(jax.custom_vjp, nondiff_argnums=(1,))
def transposed(values: Array, axes: tuple[int, ...]) -> Array:
    """A transposition carried out on its own. Fused with a reshape, it divides to find every element."""
    return in_memory(in_memory(values).transpose(axes))


transposed.defvjp(
    lambda values, axes: (transposed(values, axes), None),
    lambda axes, _, gradient: (transposed(gradient, tuple(np.argsort(axes).tolist())),),
)


def unfused(values: Array) -> Array:
    """Write these values out, and their gradient too, so that no reshape is fused into the work on either."""
    return transposed(values, tuple(range(values.ndim)))
