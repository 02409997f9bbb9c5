"""Trials to model input. Each part of each channel is a sequence, processed on its own."""

import dataclasses
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from miirjax.dsp.spectra import count_frames
from miirjax.evaluation.splits import Rows
from miirjax.inputs.cutting import cut, filtered
from miirjax.methods.frames.front_end import front_end
from miirjax.methods.frames.settings import FRONT_END, OVERHANG_STEPS, FrameSettings
from miirjax.progress import progress
from miirjax.trials import Trials

Part = Literal["head", "body", "tail", "rest", "whole"]
EIGHTHS: dict[Part, tuple[int, int]] = {"head": (0, 1), "body": (1, 7), "tail": (7, 8), "rest": (1, 8), "whole": (0, 8)}

_TRIALS_AT_ONCE = 32


@dataclasses.dataclass(frozen=True, eq=False)
class FoldSide:
    """One part of some trials: what a model trains, validates or is tested on."""

    rows: Rows
    part: Part


@dataclasses.dataclass(frozen=True, eq=False)
class Sequences:
    """Every sequence's steps, end to end in one array that all models share, and an index into it."""

    steps: Float[np.ndarray, "step bin"]
    numbers: Mapping[Part, Int[np.ndarray, "trial channel"]]
    row: Int[np.ndarray, " sequence"]
    channel: Int[np.ndarray, " sequence"]
    start: Int[np.ndarray, " sequence"]
    size: Int[np.ndarray, " sequence"]
    moments: Float[np.ndarray, "sequence 2 bin"]

    def of(self, side: FoldSide) -> Int[np.ndarray, " sequence"]:
        """The numbers of a side's sequences."""
        numbers = self.numbers[side.part][side.rows].ravel()
        return numbers[numbers >= 0]

    def frames(self, numbers: Int[np.ndarray, " sequence"], settings: FrameSettings) -> Int[np.ndarray, " sequence"]:
        return count_frames(self.size[numbers], settings.frame, settings.frame_hop)

    def statistics(self, numbers: Int[np.ndarray, " sequence"]) -> tuple[Float[np.ndarray, " bin"], ...]:
        """Each bin's mean and standard deviation over these sequences."""
        mean, square = self.moments[numbers].sum(axis=0) / self.size[numbers].sum()
        return mean, np.sqrt(np.maximum(square - mean**2, 1e-8))


class Bounds(NamedTuple):
    starts: Int[np.ndarray, " trial"]
    stops: Int[np.ndarray, " trial"]


def model_sfreq(sfreq: float, settings: FrameSettings) -> float:
    return min(sfreq, settings.max_sfreq)


def part_bounds(trials: Trials, part: Part, settings: FrameSettings) -> Bounds:
    """Where a part starts and stops in each trial, in the trials' own samples."""
    lengths = trials.lengths
    if settings.duration_s is not None:
        lengths = np.minimum(lengths, round(settings.duration_s * trials.sfreq))
    first, last = EIGHTHS[part]
    return Bounds(lengths * first // 8, lengths * last // 8)


def part_samples(trials: Trials, part: Part, settings: FrameSettings) -> Int[np.ndarray, " trial"]:
    """A part's length in each trial, at the model's rate."""
    starts, stops = part_bounds(trials, part, settings)
    return np.floor((stops - starts) * model_sfreq(trials.sfreq, settings) / trials.sfreq + 1e-6).astype(int)


def pieces(trials: Trials, side: FoldSide, settings: FrameSettings) -> Trials:
    """A side's signals at the model's rate. Cutting comes first, so that no sample reaches another part."""
    starts, stops = (bound[side.rows] for bound in part_bounds(trials, side.part, settings))
    return filtered(cut(trials.select(side.rows), starts, stops), sfreq=model_sfreq(trials.sfreq, settings))


def build_sequences(trials: Trials, sides: list[FoldSide], settings: FrameSettings) -> Sequences:
    """Run the front end over every part that some side needs."""
    settings = settings.keeping(FRONT_END)
    numbers = {}
    blocks = []
    count = 0
    for part in sorted({side.part for side in sides}):
        wanted = np.zeros_like(trials.mask)
        for side in sides:
            wanted[side.rows] |= trials.mask[side.rows] & (side.part == part)
        numbers[part] = np.where(wanted, count + np.cumsum(wanted).reshape(wanted.shape) - 1, -1)
        count += int(wanted.sum())
        rows = np.flatnonzero(wanted.any(axis=1))
        blocks += [FoldSide(rows[n : n + _TRIALS_AT_ONCE], part) for n in range(0, len(rows), _TRIALS_AT_ONCE)]
    places = {part: np.nonzero(table >= 0) for part, table in numbers.items()}
    samples = {part: part_samples(trials, part, settings) for part in numbers}
    size = np.concatenate([settings.steps_in(samples[part][rows]) for part, (rows, _) in places.items()])
    start = np.cumsum(size) - size
    steps = _aligned_zeros((int(size.sum()) + OVERHANG_STEPS, settings.n_bins))
    moments = np.zeros((count, 2, settings.n_bins))
    with progress("Preparing the input", count) as advance:
        for block in blocks:
            wanted = numbers[block.part][block.rows]
            piece = pieces(trials, block, settings)
            lengths = np.repeat(piece.lengths, piece.mask.sum(axis=1))
            results = front_end(piece.signals[piece.mask], lengths, int(samples[block.part].max()), settings)
            for number, result in zip(wanted[wanted >= 0], results, strict=True):
                result = result[: size[number]]
                steps[start[number] : start[number] + size[number]] = result
                moments[number] = result.sum(axis=0, dtype=float), np.square(result).sum(axis=0, dtype=float)
            advance(len(results))
    row, channel = (np.concatenate(axis) for axis in zip(*places.values(), strict=True))
    return Sequences(steps, numbers, row, channel, start, size, moments)


def every_frame(
    sequences: Sequences, trials: Trials, settings: FrameSettings
) -> Float[np.ndarray, "trial channel frame step bin"]:
    """The frames of whole trials, as a read-only view. Masked channels and the ends of short trials are NaN."""
    steps = np.full((*trials.mask.shape, sequences.size.max(), settings.n_bins), np.nan, np.float32)
    for number, start in enumerate(sequences.start):
        size = sequences.size[number]
        steps[sequences.row[number], sequences.channel[number], :size] = sequences.steps[start : start + size]
    return sliding_window_view(steps, settings.frame, axis=2)[:, :, :: settings.frame_hop].swapaxes(-1, -2)


def _aligned_zeros(shape: tuple[int, int]) -> Float[np.ndarray, "step bin"]:
    """JAX's CPU devices share an array that starts at a multiple of 64 bytes; any other they each copy."""
    memory = np.zeros(shape[0] * shape[1] + 16, np.float32)
    skip = -memory.ctypes.data % 64 // memory.itemsize
    return memory[skip : skip + shape[0] * shape[1]].reshape(shape)
