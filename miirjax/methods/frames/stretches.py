"""Frames as indices: which stretches of the shared steps a model reads, and runs of frames within them."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from miirjax.arrays import AnyArray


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


def list_runs(stretches: Stretches, run_frames: int, hop: int, capacity: int) -> FrameRuns:
    """Cut the stretches into runs that hold each frame once, followed by empty runs up to `capacity`."""
    start, frames, label = map(jnp.asarray, stretches)
    counts = (frames + run_frames - 1) // run_frames
    stretch = jnp.repeat(jnp.arange(len(counts)), counts, total_repeat_length=capacity)
    first = run_frames * (jnp.arange(capacity) - (jnp.cumsum(counts) - counts)[stretch])
    held = jnp.clip(frames[stretch] - first, 0, run_frames)
    return FrameRuns(stretch, jnp.where(held > 0, start[stretch] + hop * first, 0), held, label[stretch])
