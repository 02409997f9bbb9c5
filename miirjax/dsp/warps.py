"""Matching a signal whose start and tempo are known only within bounds."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from miirjax.arrays import AnyArray

_MOST_STEPS = 100


class Warps(NamedTuple):
    """Every pair of these is tried. A signal that starts `shift` samples late holds `original[(t - shift) * tempo]`."""

    shifts: Float[AnyArray, " shift"]
    tempi: Float[AnyArray, " tempo"]


class Match(NamedTuple):
    """Each candidate's score with all warps weighed, and the warp under which it scores best."""

    score: Float[Array, " candidate"]
    shift: Float[Array, " candidate"]
    tempo: Float[Array, " candidate"]


def warps_within(most_shift: float, most_stretch: float, n_times: int) -> Warps:
    """Shifts a sample apart, and tempi that end two samples apart; of each at most 100 to either side."""

    def steps(reach: float, count: float) -> np.ndarray:
        return np.linspace(-reach, reach, 2 * min(int(np.ceil(count)), _MOST_STEPS) + 1, dtype=np.float32)

    return Warps(steps(most_shift, most_shift), 1 + steps(most_stretch, most_stretch * n_times / 2))


def unwarped(signal: Float[Array, "channel time"], shift: Float[Array, ""], tempo: Float[Array, ""]) -> Array:
    """The signal back in the original's time, with zeros where it has no samples."""
    before, share = jnp.divmod(jnp.arange(signal.shape[1]) / tempo + shift, 1)
    padded = jnp.pad(signal, ((0, 0), (1, 1)))
    first, second = (jnp.take(padded, before.astype(int) + step, axis=1, mode="clip") for step in (1, 2))
    return first + share * (second - first)


def tolerant_match(
    score: Callable[[Float[Array, "channel time"]], Float[Array, " candidate"]],
    signal: Float[Array, "channel time"],
    warps: Warps,
) -> Match:
    """Score a signal under every warp, and take each candidate's soft maximum.

    The best of hundreds of warps would mostly be luck. So each counts by its likelihood for a weak response, exp(z),
    where z is its score in standard deviations of all this signal's scores.
    """
    by_shift = jax.vmap(lambda shift, tempo: score(unwarped(signal, shift, tempo)), (0, None))
    scores = jax.lax.map(lambda tempo: by_shift(warps.shifts, tempo), warps.tempi)
    flat = scores.reshape(-1, scores.shape[-1])
    spread = flat.std(where=jnp.isfinite(flat))
    spread = jnp.where(spread > 0, spread, 1)
    tempo, shift = jnp.divmod(flat.argmax(axis=0), len(warps.shifts))
    soft = spread * (jax.nn.logsumexp(flat / spread, axis=0) - np.log(len(flat)))
    return Match(soft, jnp.asarray(warps.shifts)[shift], jnp.asarray(warps.tempi)[tempo])
