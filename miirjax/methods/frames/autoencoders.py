"""Pre-train autoencoders on the training sides of folds, without labels."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from miirjax.evaluation.splits import Fold
from miirjax.methods.frames.pretraining import Pretrained, Pretraining
from miirjax.methods.frames.sequences import FoldSide, Sequences
from miirjax.methods.frames.settings import FrameSettings
from miirjax.methods.frames.stretches import Stretches
from miirjax.training.fleet import Fleet, LazyJobs
from miirjax.training.randomness import identity_key
from miirjax.trials import Trials


def pretrain(
    trials: Trials,
    sequences: Sequences,
    training: dict[Fold, FoldSide],
    settings: FrameSettings,
    seeds: Sequence[int],
    fleet: Fleet,
    *,
    stage: str,
    label: str,
) -> dict[tuple[str, int], Pretrained]:
    """One autoencoder for each seed and fold name, on the training sides of all subjects' folds of that name."""
    sources: dict[str, list] = {}
    for fold, side in training.items():
        sources.setdefault(fold.name, []).append(sequences.of(side))
    numbers = {name: _donors(trials, sequences, np.unique(np.concatenate(s)), settings) for name, s in sources.items()}
    identities = [(name, seed) for name in numbers for seed in seeds]
    widest = max(map(len, numbers.values()))

    def job(index: int) -> tuple:
        name, seed = identities[index]
        chosen = numbers[name]
        stretches = Stretches(sequences.start[chosen], sequences.frames(chosen, settings), np.zeros_like(chosen))
        return identity_key("pretraining", seed, name), stretches.padded(widest)

    program = Pretraining(settings, max(int(sequences.frames(n, settings).sum()) for n in numbers.values()))
    results = fleet.map(program, sequences.steps, LazyJobs(len(identities), job), stage=stage, label=label)
    return {identity: jax.tree.map(lambda a, n=n: a[n], results) for n, identity in enumerate(identities)}


def _donors(trials: Trials, sequences: Sequences, numbers: np.ndarray, settings: FrameSettings) -> np.ndarray:
    """Configuration A was pre-trained on the study's second subject."""
    if settings.pretrain_on == "all":
        return numbers
    subjects = trials.labels("subject")[sequences.row[numbers]]
    return numbers[subjects == np.unique(subjects)[:2][-1]]


class Reconstruction(NamedTuple):
    """How the first autoencoder of a grid does on test frames, and on its training frames."""

    msre: float
    training_msre: float
    frames: Float[np.ndarray, "example input"]
    output: Float[np.ndarray, "example input"]
    diverged: bool
