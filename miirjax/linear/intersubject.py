"""How much each listener's time course has in common with the others'."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from miirjax.dsp.shapes import leading_axes
from miirjax.errors import InputError


@leading_axes(courses="listener time", used="time")
def intersubject_correlation(
    courses: Float[Array, "listener time"], used: Bool[Array, " time"] | None = None
) -> Float[Array, " listener"]:
    """Each listener's mean Pearson's r with every other listener. It is NaN for one whose course is constant.

    Args:
        courses: (..., listener, time), such as one output of `correlated_components` for a held-out song.
        used: (..., time): true for the samples that count; by default all.

    Example:
        >>> linear.intersubject_correlation(signals[:, 0]).shape  # each trial as a listener
        (20,)
    """
    if len(courses) < 2:
        raise InputError("A correlation between listeners takes at least two listeners.")
    courses = jnp.asarray(courses)
    inside = jnp.ones(courses.shape[-1], bool) if used is None else jnp.asarray(used)
    count = inside.sum(axis=-1, keepdims=True).clip(1)
    kept = jnp.where(inside, courses, 0)
    centred = jnp.where(inside, kept - kept.sum(axis=-1, keepdims=True) / count, 0)
    energy = jnp.square(centred).sum(axis=-1)
    varies = energy > 1e-10 * jnp.square(kept).sum(axis=-1)
    unit = centred * jnp.where(varies, jax.lax.rsqrt(jnp.where(varies, energy, 1)), 0)[..., None]
    with_others = (unit * (unit.sum(axis=0) - unit)).sum(axis=-1)
    n_others = varies.sum(axis=0) - 1
    return jnp.where(varies & (n_others > 0), with_others / n_others.clip(1), jnp.nan)
