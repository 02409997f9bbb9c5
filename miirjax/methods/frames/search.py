"""Fit one model's whole grid, for every labelling, fold and seed."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int, PyTree

from miirjax.errors import InputError
from miirjax.evaluation.splits import Fold
from miirjax.methods.frames.artefacts import Artefacts, find_artefacts
from miirjax.methods.frames.autoencoders import Reconstruction, pretrain
from miirjax.methods.frames.classifier import ClassifierFit, ClassifierJob, FrameClassifier, Scaling
from miirjax.methods.frames.division import FoldDivision, divide, training_side
from miirjax.methods.frames.pretraining import Pretrained, pretraining_settings, reconstruct_frames
from miirjax.methods.frames.sequences import FoldSide, Sequences, build_sequences, part_bounds
from miirjax.methods.frames.settings import FRONT_END, FrameSettings
from miirjax.methods.frames.stretches import Stretches
from miirjax.methods.own_code import OwnCode
from miirjax.settings import static_part, traced_values
from miirjax.training.fleet import Fleet, LazyJobs
from miirjax.training.randomness import identity_key
from miirjax.trials import Trials

_MSRE_FRAMES = 16384


class ModelIdentity(NamedTuple):
    """One model. `point` is its place in the grid."""

    labeling: int
    fold: Fold
    seed: int
    point: int


class TrainedModel(NamedTuple):
    """A trained model, where its checkpoint is, and the trial of each of its test tallies."""

    identity: ModelIdentity
    stage: str
    number: int
    trained: ClassifierFit
    test_rows: Int[np.ndarray, " sequence"]


@dataclasses.dataclass
class GridSearch:
    """The work of one named model.

    Attributes:
        labelings: Class codes, (labeling, trial). A run has one row; an audit has one for each shuffle.
        reconstruction: Filled in by `models` if the model is an autoencoder.
    """

    name: str
    grid: list[FrameSettings]
    trials: Trials
    folds: list[Fold]
    labelings: Int[np.ndarray, "labeling trial"]
    n_classes: int
    seeds: Sequence[int]
    own: OwnCode
    reconstruction: Reconstruction | None = None

    def __post_init__(self) -> None:
        self._training = {fold: training_side(self.trials, fold, self.grid) for fold in self.folds}
        self._sides = [side for fold in self.folds for side in self.sides(ModelIdentity(0, fold, self.seeds[0], 0))]
        self._sides += self._training.values()

    def sides(self, model: ModelIdentity) -> FoldDivision:
        return divide(model.fold, self._training[model.fold], self.labelings[model.labeling], model.seed)

    def models(self, fleet: Fleet) -> Iterator[TrainedModel]:
        """Grid points that differ only in traced settings are fitted together, by one program."""
        stages: dict[FrameSettings, list[int]] = {}
        for point, settings in enumerate(self.grid):
            stages.setdefault(static_part(settings), []).append(point)
        front_end = None
        artefacts: dict[float | None, Artefacts] = {}
        autoencoders: dict[FrameSettings, dict] = {}
        for number, (settings, points) in enumerate(stages.items()):
            stage = f"{self.name}-{number}"
            if settings.keeping(FRONT_END) != front_end:
                front_end = settings.keeping(FRONT_END)
                sequences = build_sequences(self.trials, self._sides, settings)
            if settings.mask_artefacts and settings.duration_s not in artefacts:
                masking = fleet.within(f"{stage}-masks")
                artefacts[settings.duration_s] = find_artefacts(self.trials, self._training, settings, 0, masking)
            unsupervised = pretraining_settings(settings)
            if settings.network == "autoencoder" and settings.pretrain_epochs and unsupervised not in autoencoders:
                autoencoders[unsupervised] = self._pretrain(sequences, unsupervised, fleet, stage)
            masks = artefacts[settings.duration_s] if settings.mask_artefacts else None
            jobs = _StageJobs(self, settings, sequences, autoencoders.get(unsupervised, {}), masks)
            every = itertools.product(range(len(self.labelings)), self.folds, self.seeds, points)
            label = f"Model {self.name}"
            if len(stages) > 1:
                label += f", shape {number + 1} of {len(stages)}"
            yield from jobs.run([ModelIdentity(*parts) for parts in every], fleet, stage, label)

    def _pretrain(self, sequences: Sequences, settings: FrameSettings, fleet: Fleet, stage: str) -> dict:
        names = {"stage": f"{stage}-autoencoders", "label": f"Model {self.name}, pre-training"}
        fitted = pretrain(self.trials, sequences, self._training, settings, self.seeds, fleet, **names)
        if self.reconstruction is None:
            first = [fold for fold in self.folds if fold.name == self.folds[0].name]
            params = fitted[first[0].name, self.seeds[0]].params
            tested = [self.sides(ModelIdentity(0, fold, 0, 0)).test for fold in first]
            frames, output, msre = _reconstructed(params, sequences, tested, settings)
            training_msre = _reconstructed(params, sequences, [self._training[fold] for fold in first], settings)[2]
            examples = np.linspace(0, len(frames) - 1, 3).astype(int)
            diverged = any(np.isnan(autoencoder.losses).any() for autoencoder in fitted.values())
            self.reconstruction = Reconstruction(msre, training_msre, frames[examples], output[examples], diverged)
        return fitted


def _reconstructed(
    params: PyTree, sequences: Sequences, sides: list[FoldSide], settings: FrameSettings
) -> tuple[Float[np.ndarray, "frame input"], Float[np.ndarray, "frame input"], float]:
    """An even sample of the sides' frames, what the autoencoder makes of them, and its MSRE there."""
    numbers = np.concatenate([sequences.of(side) for side in sides])
    counts = sequences.frames(numbers, settings)
    within = np.concatenate([np.arange(count) for count in counts])
    starts = np.repeat(sequences.start[numbers], counts) + settings.frame_hop * within
    frames, output = reconstruct_frames(params, sequences.steps, starts[:: -(-len(starts) // _MSRE_FRAMES)], settings)
    return frames, output, float(np.square(output - frames).sum(axis=1).mean())


@dataclasses.dataclass(frozen=True)
class _StageJobs:
    """The jobs of one program."""

    search: GridSearch
    settings: FrameSettings
    sequences: Sequences
    autoencoders: dict[tuple[str, int], Pretrained]
    artefacts: Artefacts | None

    def run(self, models: list[ModelIdentity], fleet: Fleet, stage: str, label: str) -> Iterator[TrainedModel]:
        divided = [self._stretches(model) for model in models if model.point == models[0].point]
        n_runs = [int(train.count_runs(self.settings.run_frames)) for train, *_ in divided]
        if not all(n_runs):
            raise InputError(f"Model {self.search.name}: masking leaves no frame to train on. Lower mask_artefacts.")
        widths = np.max([[len(side.start) for side in sides] for sides in divided], axis=0).tolist()
        program = FrameClassifier(self.settings, self.search.n_classes, self.search.own, capacity=max(n_runs))
        jobs = LazyJobs(len(models), lambda number: self._job(models[number], widths))
        trained = fleet.map(program, self.sequences.steps, jobs, stage=stage, label=label)
        for number, model in enumerate(models):
            rows = self.sequences.row[self.sequences.of(self.search.sides(model).test)]
            yield TrainedModel(model, stage, number, jax.tree.map(lambda a, n=number: a[n], trained), rows)

    def _stretches(self, model: ModelIdentity) -> list[Stretches]:
        sides = self.search.sides(model)
        codes = self.search.labelings[model.labeling]
        train, *others = (stretches_of(self.sequences, side, codes, self.settings) for side in sides)
        if self.artefacts is not None:
            numbers = self.sequences.of(sides.train)
            train = self.artefacts.clean_stretches(model.fold, self.sequences, numbers, train, self.settings)
        return [train, *others]

    def _job(self, model: ModelIdentity, widths: list[int]) -> ClassifierJob:
        mean, spread = self.sequences.statistics(self.sequences.of(self.search.sides(model).train))
        if not self.settings.standardise:
            mean = np.zeros_like(mean)
            spread = np.ones_like(spread)
        pretrained = self.autoencoders[model.fold.name, model.seed].params if self.autoencoders else {}
        return ClassifierJob(
            # Grid points share a stream, so that what differs between them is the setting.
            identity_key(self.search.name.upper(), model.seed, model.fold.group, model.fold.name),
            traced_values(self.search.grid[model.point]),
            Scaling(np.float32(mean), np.float32(1 / spread)),
            {name: array for name, array in pretrained.items() if not name.startswith("visible")},
            *(side.padded(width) for side, width in zip(self._stretches(model), widths, strict=True)),
        )


def stretches_of(
    sequences: Sequences, side: FoldSide, codes: Int[np.ndarray, " trial"], settings: FrameSettings
) -> Stretches:
    numbers = sequences.of(side)
    return Stretches(sequences.start[numbers], sequences.frames(numbers, settings), codes[sequences.row[numbers]])


def samples_read(trials: Trials, searches: Sequence[GridSearch]) -> Int[np.ndarray, " trial"]:
    """The samples of each trial that some model reads."""
    points = [settings for search in searches for settings in search.grid]
    return np.max([part_bounds(trials, "whole", settings).stops for settings in points], axis=0)
