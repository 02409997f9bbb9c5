"""`bench`: whether this machine computes rightly, and how fast."""

from miirjax.commands.bench.command import bench
from miirjax.machine.speed import best_seconds, frames_per_s, measure_fits
from miirjax.methods.frames.workload import workload

__all__ = ["bench", "best_seconds", "frames_per_s", "measure_fits", "workload"]
