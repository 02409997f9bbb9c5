"""A frame classifier's fit on random numbers, to time and to check."""

import dataclasses

import numpy as np

from miirjax.errors import InputError
from miirjax.methods.frames.classifier import ClassifierJob, FrameClassifier, Scaling
from miirjax.methods.frames.settings import OVERHANG_STEPS, FrameSettings
from miirjax.methods.frames.stretches import Stretches
from miirjax.settings import static_part, traced_values
from miirjax.training.randomness import identity_key


@dataclasses.dataclass(frozen=True)
class Workload:
    """A real fit, validation included, on random sequences as long as the rhythm study's."""

    program: FrameClassifier
    steps: np.ndarray
    job: ClassifierJob

    @property
    def frames(self) -> int:
        """Training frames in one fit."""
        return int(self.job.train.frames.sum()) * self.program.settings.epochs


def workload(settings: FrameSettings, sequences: int = 48, sequence_s: float = 24.0) -> Workload:
    size = int(settings.steps_in(round(sequence_s * settings.max_sfreq)))
    if size // 6 < settings.frame:
        raise InputError(f"The benchmark's validation sequences hold frames of up to {size // 6} steps. Lower frame.")
    steps = np.random.default_rng(0).standard_normal((sequences * size + OVERHANG_STEPS, settings.n_bins), np.float32)

    def stretches(length: int) -> Stretches:
        frames = np.full(sequences, (length - settings.frame) // settings.frame_hop + 1)
        return Stretches(size * np.arange(sequences), frames, np.arange(sequences) % 2).padded(sequences)

    train = stretches(size)
    scored = stretches(size // 6)
    program = FrameClassifier(static_part(settings), 2, capacity=int(train.count_runs(settings.run_frames)))
    scaling = Scaling(np.zeros(settings.n_bins, np.float32), np.ones(settings.n_bins, np.float32))
    job = ClassifierJob(identity_key(0), traced_values(settings), scaling, {}, train, scored, scored)
    return Workload(program, steps, job)
