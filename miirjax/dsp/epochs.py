"""Averages of epochs around events."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int


def spaced(events: Int[np.ndarray, " event"], gap: int) -> Int[np.ndarray, " kept"]:
    """Going forward in time, the events that come at least `gap` samples after the last one kept."""
    kept: list[int] = []
    for event in np.sort(events):
        if not kept or event - kept[-1] >= gap:
            kept.append(event)
    return np.array(kept, int)


@partial(jax.jit, static_argnames="offsets")
def epoch_sums(
    signals: Float[Array, "trial time"],
    lengths: Int[Array, " trial"],
    events: Int[Array, "trial event"],
    offsets: range,
) -> tuple[Float[Array, "trial offset"], Int[Array, "trial offset"]]:
    """Each trial's sum of epochs, each minus its mean before the event, and how many epochs reach each offset.

    An epoch counts only where it lies inside its trial. Negative events fill up the array.
    """
    before = np.array(offsets) < 0

    def one(signal: Array, length: Array, samples: Array) -> tuple[Array, Array]:
        times = samples[:, None] + np.array(offsets)
        inside = (samples[:, None] >= 0) & (times >= 0) & (times < length)
        epochs = jnp.where(inside, signal[times], 0)
        baseline = (epochs * before).sum(axis=1) / jnp.maximum((inside & before).sum(axis=1), 1)
        return ((epochs - baseline[:, None]) * inside).sum(axis=0), inside.sum(axis=0)

    return jax.vmap(one)(signals, lengths, events)
