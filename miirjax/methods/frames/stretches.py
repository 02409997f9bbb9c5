"""Frames as indices: which stretches of the shared steps a model reads, and runs of frames within them."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from miirjax.arrays import AnyArray
from miirjax.platforms import count_up_to, take_few


class Stretches(NamedTuple):
    """Each stretch's first step, its number of frames and its class. Stretches of no frames are padding."""

    start: Int[AnyArray, " stretch"]
    frames: Int[AnyArray, " stretch"]
    label: Int[AnyArray, " stretch"]

    def padded(self, size: int) -> "Stretches":
        arrays = np.zeros((3, size), np.int32)
        arrays[:, : len(self.start)] = self
        return Stretches(*arrays)

    def count_runs(self, run_frames: int) -> Int[AnyArray, ""]:
        return ((self.frames + run_frames - 1) // run_frames).sum()


class FrameRuns(NamedTuple):
    """Neighbouring frames. A stretch's last run may have fewer `frames` than the others."""

    stretch: Int[Array, " run"]
    start: Int[Array, " run"]
    frames: Int[Array, " run"]
    label: Int[Array, " run"]


def runs_at(stretches: Stretches, run_frames: int, hop: int, numbers: Int[AnyArray, " run"]) -> FrameRuns:
    """Some of the runs that together hold each frame once. Those beyond the last are empty."""
    start, frames, label = map(jnp.asarray, stretches)
    numbers = jnp.asarray(numbers)
    counts = (frames + run_frames - 1) // run_frames
    ends = jnp.cumsum(counts)
    stretch = count_up_to(ends[:-1], numbers)
    first = run_frames * (numbers - take_few(ends - counts, stretch))
    held = jnp.clip(take_few(frames, stretch) - first, 0, run_frames)
    first_step = jnp.where(held > 0, take_few(start, stretch) + hop * first, 0)
    return FrameRuns(stretch, first_step, held, take_few(label, stretch))
