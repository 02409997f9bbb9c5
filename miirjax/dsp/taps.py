"""The rate of tapping, from a row of tap times in seconds that is filled up with NaN."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

# Intervals outside these multiples of the usual one are bounces or skipped taps.
_REGULAR = (0.4, 1.65)


@jax.jit
def instantaneous_rate(taps_s: Float[Array, " tap"], grid_s: Float[Array, " time"]) -> Float[Array, " time"]:
    """Reciprocal intervals, placed at their midpoints and interpolated; NaN before the first and after the last."""
    midpoints_s = (taps_s[1:] + taps_s[:-1]) / 2
    rates_hz = jnp.nan_to_num(1 / jnp.diff(taps_s))
    inside = (grid_s >= midpoints_s[0]) & (grid_s <= jnp.nanmax(midpoints_s))
    return jnp.where(inside, jnp.interp(grid_s, jnp.nan_to_num(midpoints_s, nan=1e30), rates_hz), jnp.nan)


@jax.jit
def mean_rate(taps_s: Float[Array, " tap"]) -> Float[Array, ""]:
    """One over the mean regular interval. The rounding of timestamps cancels in a sum, as it cannot in a median."""
    intervals_s = jnp.diff(taps_s)
    usual_s = jnp.nanquantile(intervals_s, 0.5, method="lower")
    for _ in range(2):
        usual_s = intervals_s.mean(where=(intervals_s > _REGULAR[0] * usual_s) & (intervals_s < _REGULAR[1] * usual_s))
    return 1 / usual_s
