"""Every fit of a run, through the fleet: first the features, then the classifiers behind them."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int, PyTree

from miirjax.commands.decode.design import feature_column, likeness_for, restricted, subject_codes
from miirjax.commands.decode.models import Model, named_models
from miirjax.evaluation.splits import Fold, encode_classes
from miirjax.evaluation.timeline import recording_ranks
from miirjax.methods.own_code import NO_OWN_CODE, OwnCode
from miirjax.methods.stages import Labelings, Stage, Stages, Task, one_fit
from miirjax.methods.via_stimulus import commonest_classes
from miirjax.options import DecodeOptions
from miirjax.training.fleet import Fleet
from miirjax.training.layout import Layout
from miirjax.trials import Trials


class Fits(NamedTuple):
    """The results of a stage, with one task along the first axis of each array."""

    tasks: list[Task]
    arrays: PyTree

    @property
    def predicted(self) -> Int[np.ndarray, "task slot"]:
        """The class that a stage of classifiers gives each trial."""
        return self.arrays["predicted"]


def refit(
    prepared_trials: Trials,
    options: DecodeOptions,
    folds: Sequence[Fold],
    labelings: Labelings,
    fleet: Fleet,
    own: OwnCode = NO_OWN_CODE,
) -> pd.DataFrame:
    """Fit a run's models anew, inner selection included, for each labeling of its target.

    The options `train` and `test` apply to the folds. `true` and `predicted` are codes, as in `labelings`.
    """
    folds = restricted(folds, prepared_trials, options)
    pipeline = Pipeline(prepared_trials, options, folds, labelings, fleet, own)
    frames = [pipeline.predictions(model, pipeline.classify(model, keep=False)) for model in pipeline.models]
    return pd.concat(frames, ignore_index=True)


def model_seeds(options: DecodeOptions, random: bool = True) -> range:
    """The seeds to fit. What does not depend on the seed is fitted once."""
    return range(options.seed, options.seed + (options.seeds if random else 1))


class Pipeline:
    """A run's models on prepared trials. Models with the same features share them."""

    def __init__(
        self,
        trials: Trials,
        options: DecodeOptions,
        folds: Sequence[Fold],
        labelings: Labelings,
        fleet: Fleet,
        own: OwnCode = NO_OWN_CODE,
    ) -> None:
        self.trials = trials
        self.options = options
        self.folds = folds
        self.fleet = fleet
        self.labelings = np.asarray(labelings, np.int32)
        self.models = named_models(options)
        self.layout = Layout.of(subject_codes(trials), recording_ranks(trials), folds)
        self.stages = Stages(trials.signals, trials.sfreq, self.layout, folds, trials.channels, own)
        self._features: dict[tuple, Fits] = {}

    def features(self, model: Model) -> Fits:
        """The states of a model's features, which must be of a kind that learns."""
        key = (model.features_name, feature_column(model, self.options), model.settings)
        if key not in self._features:
            tasks, stage = self.features_stage(model)
            name = f"{model.number}-{model.features_name}"
            label = f"{model.features_name} filters"
            self._features[key] = Fits(tasks, self.fleet.map(*stage, stage=name, label=label))
        return self._features[key]

    def features_stage(self, model: Model) -> tuple[list[Task], Stage]:
        step = model.fitted_features
        assert step is not None
        labelings = self._labelings(feature_column(model, self.options))
        if step.learns_from == "signals":
            labelings = labelings[:1]
        tasks = self._tasks(len(labelings), step.random)
        likeness = likeness_for(model, self.trials, self.options)
        return tasks, self.stages.single(step, model.settings, labelings, tasks, likeness)

    def classify(self, model: Model, keep: bool = True, pairs: Labelings | None = None) -> Fits:
        """Fit a model's classifiers. `pairs` replaces the labels by 0, 1 and -1 (left out), and keeps the features."""
        if pairs is None:
            labelings = self._labelings("stimulus" if model.via_stimulus else None)
            tasks = self._tasks(len(self.labelings), model.random)
        else:
            labelings = pairs
            tasks = self._tasks(len(pairs), model.random)
        features = self.features(model) if model.fitted_features else None
        places = {task: place for place, task in enumerate(features.tasks if features else ())}

        def given(task: Task) -> dict[str, PyTree]:
            job = {}
            if model.via_stimulus and pairs is None:
                job["answers"] = commonest_classes(labelings[0], self.labelings[task.labeling], task.fold.train)
            if features is not None:
                last = features.tasks[-1]
                source = Task(min(task.labeling, last.labeling), min(task.seed, last.seed), task.fold)
                job["weights"] = one_fit(features.arrays["weights"], places[source])
            return job

        stage = self.stages.classifiers(model.features, model.classifier, model.settings, labelings, tasks, given, keep)
        name = model.stage if pairs is None else f"{model.stage}-pairs"
        label = model.name if pairs is None else f"{model.name}, pairs"
        return Fits(tasks, self.fleet.map(*stage, stage=name, label=label))

    def predictions(self, model: Model, fitted: Fits, pairs: Labelings | None = None) -> pd.DataFrame:
        """One row for each tested trial of each task, and of each seed that a task stands for."""
        slots: dict[object, np.ndarray] = {fold: self.layout.slots(fold, fold.test) for fold in self.folds}
        sizes = [len(task.fold.test) for task in fitted.tasks]
        rows = np.concatenate([task.fold.test for task in fitted.tasks])
        labeling = np.repeat([task.labeling for task in fitted.tasks], sizes)
        predicted = [row[slots[task.fold]] for task, row in zip(fitted.tasks, fitted.predicted, strict=True)]
        frame = pd.DataFrame(
            {
                "labeling": labeling,
                "model": model.name,
                "seed": np.repeat([task.seed for task in fitted.tasks], sizes),
                "fold": np.repeat(np.array([task.fold.name for task in fitted.tasks], object), sizes),
                "trial": self.trials.table.index[rows],
                "subject": self.trials.labels("subject")[rows],
                "true": (self.labelings if pairs is None else pairs)[labeling, rows],
                "predicted": np.concatenate(predicted),
            }
        )
        copies = [frame] if model.random else [frame.assign(seed=seed) for seed in model_seeds(self.options)]
        return pd.concat(copies, ignore_index=True)

    def _labelings(self, column: str | None) -> Labelings:
        """The target's labelings, or the one true labeling of another column."""
        if column in (None, self.options.target):
            return self.labelings
        return encode_classes(self.trials, str(column))[1][None]

    def _tasks(self, n_labelings: int, random: bool) -> list[Task]:
        seeds = model_seeds(self.options, random)
        return [Task(*parts) for parts in itertools.product(range(n_labelings), seeds, self.folds)]
