"""Every fit of a run, through the fleet: first the filters, then the classifiers behind them."""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import flax.linen as nn
import jax
import numpy as np
import pandas as pd
from jaxtyping import Int, PyTree

from miirjax.commands.decode.design import feature_column, restricted
from miirjax.commands.decode.settings import Arguments, Model, named_models
from miirjax.commands.decode.similarity import similarity_matrix
from miirjax.evaluation.splits import Fold, encode_classes
from miirjax.methods.classifiers.svm import Classifier, FitClassifier
from miirjax.methods.features.corrca import FIXED, FitCorrelated, FitPrincipal, fixed_features
from miirjax.methods.features.sce import FitEncoder
from miirjax.methods.triplets import drawn_triplets, inner_triplets, triplet_counts
from miirjax.settings import static_part, traced_values
from miirjax.training.fleet import Fleet, LazyJobs
from miirjax.training.folds import Job, Layout
from miirjax.training.randomness import identity_key
from miirjax.training.rounds import FitOne
from miirjax.trials import Trials

Labelings = Int[np.ndarray, "labeling trial"]


class Task(NamedTuple):
    labeling: int
    seed: int
    fold: Fold


class Fitted(NamedTuple):
    """The results of a stage, with one task along the first axis of each array."""

    tasks: list[Task]
    arrays: PyTree


def refit(
    prepared_trials: Trials,
    arguments: Arguments,
    folds: Sequence[Fold],
    labelings: Labelings,
    fleet: Fleet,
    module: nn.Module | None = None,
) -> pd.DataFrame:
    """Fit a run's models anew, inner selection included, for each labeling of its target.

    The arguments' `train` and `test` apply to the folds. `true` and `predicted` are codes, as in `labelings`.
    """
    folds = restricted(folds, prepared_trials, arguments)
    pipeline = Pipeline(prepared_trials, arguments, folds, labelings, fleet, module)
    frames = [pipeline.predictions(model, pipeline.classify(model, keep=False)) for model in pipeline.models]
    return pd.concat(frames, ignore_index=True)


def model_seeds(arguments: Arguments, random: bool = True) -> range:
    """The seeds to fit. What does not depend on the seed is fitted once."""
    return range(arguments["seed"], arguments["seed"] + (arguments["seeds"] if random else 1))


def classifier_stage(number: int, model: Model) -> str:
    return f"{number}-{model.features}+{model.classifier}"


class Pipeline:
    """A run's models on prepared trials. Models with the same features share them."""

    def __init__(
        self,
        trials: Trials,
        arguments: Arguments,
        folds: Sequence[Fold],
        labelings: Labelings,
        fleet: Fleet,
        module: nn.Module | None = None,
    ) -> None:
        self.trials, self.arguments, self.folds, self.fleet = trials, arguments, folds, fleet
        self.labelings = np.asarray(labelings, np.int32)
        self.models = named_models(arguments, trials.sfreq, module)
        self.layout = Layout.of(trials, folds)
        self._filters: dict[tuple, Fitted] = {}

    def filters(self, model: Model) -> Fitted:
        """The learned filters of a model: `weights`, `pattern`, and what the inner folds chose."""
        key = (model.features, feature_column(model, self.arguments), model.settings)
        if key not in self._filters:
            fit_one, tasks, jobs = self.filter_jobs(model)
            names = {"stage": f"{self.models.index(model)}-{model.features}", "label": f"{model.features} filters"}
            shared = self.layout.arranged(self.trials.signals)
            self._filters[key] = Fitted(tasks, self.fleet.map(fit_one, shared, jobs, **names))
        return self._filters[key]

    def classify(self, model: Model, keep: bool = True, pairs: Labelings | None = None) -> Fitted:
        """Fit a model's classifiers. `pairs` replaces the labels by 0, 1 and -1 (left out), and keeps the filters."""
        labelings = pairs if pairs is not None else self._labelings("stimulus" if model.dummy else None)
        tasks = self._tasks(len(self.labelings if pairs is None else pairs), model.random)
        n_classes, class_size, n_inner = self._sizes(labelings, model)
        classifier = Classifier(model.features, model.classifier, static_part(model.settings), n_classes, model.module)
        signals, filters, places = self.trials.signals, None, {}
        if model.features in FIXED:
            signals = fixed_features(model.features, signals, model.settings)
        else:
            filters = self.filters(model)
            places = {task: place for place, task in enumerate(filters.tasks)}
        shared = {"signals": self.layout.arranged(signals)}
        if filters is None and model.classifier == "svm":
            flat = shared["signals"].reshape(*shared["signals"].shape[:2], -1)
            shared["gram"] = flat @ flat.mT

        def build(number: int) -> Job:
            task = tasks[number]
            job = self._job(model, task, labelings) | {"answers": np.arange(n_classes, dtype=np.int32)}
            if model.dummy and pairs is None:
                job["answers"] = _commonest(labelings[0], self.labelings[task.labeling], task.fold)
            if filters is not None:
                last = filters.tasks[-1]
                source = Task(min(task.labeling, last.labeling), min(task.seed, last.seed), task.fold)
                job["weights"] = jax.tree.map(lambda leaf: leaf[places[source]], filters.arrays["weights"])
            return job

        stage = classifier_stage(self.models.index(model), model) + "-pairs" * (pairs is not None)
        fit_one, label = (
            FitClassifier(classifier, n_inner, class_size, keep),
            model.name + ", pairs" * (pairs is not None),
        )
        return Fitted(tasks, self.fleet.map(fit_one, shared, LazyJobs(len(tasks), build), stage=stage, label=label))

    def predictions(self, model: Model, fitted: Fitted, pairs: Labelings | None = None) -> pd.DataFrame:
        """One row for each tested trial of each task, and of each seed that a task stands for."""
        slots = {fold: self.layout.slots(fold, fold.test) for fold in self.folds}
        sizes = [len(task.fold.test) for task in fitted.tasks]
        rows = np.concatenate([task.fold.test for task in fitted.tasks])
        labeling = np.repeat([task.labeling for task in fitted.tasks], sizes)
        predicted = [row[slots[task.fold]] for task, row in zip(fitted.tasks, fitted.arrays["predicted"], strict=True)]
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
        copies = [frame] if model.random else [frame.assign(seed=seed) for seed in model_seeds(self.arguments)]
        return pd.concat(copies, ignore_index=True)

    def filter_jobs(self, model: Model) -> tuple[FitOne, list[Task], Sequence[Job]]:
        """The function that fits a model's filters, and its work."""
        column, settings = feature_column(model, self.arguments), static_part(model.settings)
        labelings = self._labelings(column)[: 1 if model.features == "pca" else None]
        tasks = self._tasks(len(labelings), model.features == "sce")
        n_classes, _, n_inner = self._sizes(labelings, model)
        jobs: Sequence[Job] = LazyJobs(len(tasks), lambda number: self._job(model, tasks[number], labelings))
        fit_one: FitOne = FitPrincipal(settings)
        if model.features == "corrca":
            fit_one = FitCorrelated(settings, n_classes, n_inner)
        elif model.features == "sce":
            names, wanted = [name.casefold() for name in self.trials.channels], settings.polarity_channel or ""
            polarity = names.index(wanted.casefold()) if wanted.casefold() in names else None
            likeness, blocks = np.eye(n_classes), None
            if self.arguments.get("similarity"):
                likeness = similarity_matrix(self.arguments["similarity"], encode_classes(self.trials, column)[0])
            elif settings.loss == "pair":
                sets = self.layout.subjects * n_classes + labelings
                blocks = n_classes, max(int(np.bincount(row[f.train]).max()) for row in sets for f in self.folds)
            fit_one = FitEncoder(settings, self.layout.rows.shape[1], polarity, blocks, model.module)
            jobs = _with_triplets(jobs, likeness, fit_one, n_inner)
        return fit_one, tasks, jobs

    def _labelings(self, column: str | None) -> Labelings:
        """The target's labelings, or the one true labeling of another column."""
        if column in (None, self.arguments["target"]):
            return self.labelings
        return encode_classes(self.trials, str(column))[1][None]

    def _tasks(self, n_labelings: int, random: bool) -> list[Task]:
        seeds = model_seeds(self.arguments, random)
        return [Task(*parts) for parts in itertools.product(range(n_labelings), seeds, self.folds)]

    def _job(self, model: Model, task: Task, labelings: Labelings) -> Job:
        job = self.layout.job(task.fold, labelings[task.labeling % len(labelings)], model.settings.inner_folds)
        key = identity_key("decode", task.seed, task.fold.group, task.fold.name)
        return job | traced_values(model.settings) | {"key": key}

    def _sizes(self, labelings: Labelings, model: Model) -> tuple[int, int, int]:
        """The number of classes, the most training trials of one, and the most inner folds."""
        n_classes = int(labelings.max()) + 1
        sides = [labelings[:, fold.train] for fold in self.folds]
        class_size = max(int((side == label).sum(axis=1).max()) for side in sides for label in range(n_classes))
        return n_classes, max(class_size, 1), max(min(model.settings.inner_folds, class_size), 1)


def _with_triplets(jobs: Sequence[Job], likeness: np.ndarray, encoder: FitEncoder, n_inner: int) -> Sequence[Job]:
    """An encoder's jobs with their constraints, padded to the largest job's."""
    per_epoch = encoder.settings.triplets
    folds_of = functools.partial(inner_triplets, likeness=likeness, n_subjects=encoder.n_subjects, n_inner=n_inner)
    most = (
        np.array([per_epoch] * 2)
        if per_epoch
        else np.max([triplet_counts(folds_of(job), None) for job in jobs], (0, 1))
    )
    capacities = max(int(most[0]), 1), max(int(most[1]), 1)

    def build(number: int) -> Job:
        job = jobs[number]
        return job | drawn_triplets(folds_of(job), per_epoch, capacities, job["key"])

    return LazyJobs(len(jobs), build)


def _commonest(stimuli: np.ndarray, labels: np.ndarray, fold: Fold) -> Int[np.ndarray, " stimulus"]:
    """The class that each stimulus has in the training trials."""
    counts = np.zeros((stimuli.max() + 1, labels.max() + 1), int)
    np.add.at(counts, (stimuli[fold.train], labels[fold.train]), 1)
    return counts.argmax(axis=1).astype(np.int32)
