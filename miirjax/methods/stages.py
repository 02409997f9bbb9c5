"""Steps as the pure functions that the engine maps: first the features of every fold, then their classifiers."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from miirjax.methods.contract import Method, Signals
from miirjax.methods.own_code import NO_OWN_CODE, OwnCode
from miirjax.methods.step import Context, Learned, Measured, Step
from miirjax.progress import tracked
from miirjax.settings import static_part, traced_values
from miirjax.training.fleet import LazyJobs
from miirjax.training.inner_folds import TrainingFold
from miirjax.training.layout import FoldJob, Layout, of_group, training_only
from miirjax.training.rounds import QUICK_TO_COMPILE, FitOne

Labelings = Int[np.ndarray, "labeling trial"]


class Task(NamedTuple):
    labeling: int
    seed: int
    fold: TrainingFold


class Stage(NamedTuple):
    """The arguments of `Fleet.map`."""

    fit_one: FitOne
    shared: PyTree
    jobs: Sequence[FoldJob]


@dataclasses.dataclass(frozen=True)
class Program:
    """A step with its shapes. Its traced settings come with each job."""

    step: Step
    settings: Any
    context: Context

    @staticmethod
    def of(step: Step, settings: Any, context: Context) -> "Program":
        return Program(step, static_part(step.own_settings(settings)), context)

    def settings_of(self, job: FoldJob) -> Any:
        return dataclasses.replace(self.settings, **(job.traced or {}))

    @property
    def apply(self) -> Callable[[PyTree, Any], Array]:
        return self.step.build(self.settings, self.context).apply

    def fit(self, signals: Signals, job: FoldJob) -> PyTree:
        fit = self.step.build(self.settings_of(job), self.context).fit
        return fit(job.key, signals, job.labels, job.inner, **(job.plan or {}))

    def __call__(self, shared: PyTree, job: FoldJob) -> PyTree:
        return self.fit(jax.tree.map(lambda array: of_group(array, job), shared), job)


@dataclasses.dataclass(frozen=True)
class Decoder:
    """A classifier behind its features. A fitted one is a dict: the classifier's `params`, the features' `weights`,
    and `answers`, the class of the target that each of the classifier's own classes stands for."""

    features: Program | None
    classifier: Program

    @property
    def first(self) -> Program:
        """The step that meets the trials. The other functions take its `inputs` for signals."""
        return self.features or self.classifier

    def features_of(self, model: PyTree, signals: Signals) -> Array:
        return signals if self.features is None else self.features.apply({"weights": model.get("weights")}, signals)

    def scores(self, model: PyTree, signals: Signals) -> Float[Array, "trial class"]:
        return self.classifier.apply({"params": model["params"]}, self.features_of(model, signals))

    def class_scores(self, model: PyTree, signals: Signals, n_classes: int) -> Float[Array, "trial class"]:
        """For each class of the target, the best of the scores that stand for it."""
        stands_for = model["answers"][:, None] == jnp.arange(n_classes)
        return jnp.where(stands_for, self.scores(model, signals)[..., None], -jnp.inf).max(axis=1)

    def predict(self, model: PyTree, signals: Signals) -> Int[Array, " trial"]:
        return jnp.asarray(model["answers"])[self.scores(model, signals).argmax(axis=1)]


@dataclasses.dataclass(frozen=True)
class FitDecoder:
    """One outer fold's classifier. It predicts every slot of the job's group.

    Attributes:
        keep: Return the fitted model and the state's notes as well.
    """

    decoder: Decoder
    keep: bool

    def __call__(self, shared: dict[str, Array], job: FoldJob) -> PyTree:
        prepared = jax.tree.map(lambda array: of_group(array, job), shared)
        signals = prepared.pop("signals")
        program = self.decoder.classifier
        # Stored runs have the model's parts under these names.
        model = {"weights": job.weights, "answers": job.answers}
        features = self.decoder.features_of(model, signals)
        if program.step.fit_and_predict:
            settings = program.settings_of(job)
            state, predicted = program.step.fit_and_predict(
                settings, program.context, job.key, features, job.labels, job.inner, **prepared
            )
        else:
            state = program.fit(features, job)
            predicted = program.apply(state, features).argmax(axis=1)
        result = {"predicted": jnp.asarray(job.answers)[predicted]}
        if not self.keep:
            return result
        model = {name: part for name, part in model.items() if part is not None}
        model["params"] = state.pop("params")
        return result | state | {"model": model}


def classifier_states(results: PyTree) -> PyTree:
    """The states within the results of `FitDecoder`."""
    notes = {name: part for name, part in results.items() if name not in ("predicted", "model")}
    return notes | {"params": results["model"]["params"]}


def measured_inputs(
    step: Step, signals: Float[np.ndarray, "trial channel time"], sfreq: float, subjects: Int[np.ndarray, " trial"]
) -> Any:
    """`Step.inputs` on the host, a trial at a time."""
    if step.measure is None:
        return signals
    found: Measured = {}
    for row in tracked(range(len(signals)), "Measuring trials"):
        for name, array in _measure(step.measure, signals[row], sfreq).items():
            if not row:
                found[name] = np.empty((len(signals), *array.shape), array.dtype)
            found[name][row] = array
    return found | {"signals": signals, "subject": subjects.astype(np.int32)}


@jax.jit(static_argnums=(0, 2), compiler_options=QUICK_TO_COMPILE)
def _measure(measure: Callable[[Array, float], Measured], signal: Array, sfreq: float) -> Measured:
    return measure(signal, sfreq)


def own_step(name: str) -> Step:
    """A method of `Context.own` as a classifier. Its `fit` never meets a held-out trial, whatever it does."""

    def build(_: Any, context: Context) -> Method:
        method = context.own.methods[name]
        return Method(
            lambda key, signals, labels, inner: {
                "params": method.fit(key, training_only(signals, labels), labels, inner)
            },
            # Pairs of classes and an audit's controls have fewer classes than the method has scores.
            lambda state, signals: method.apply(state["params"], signals)[:, : context.n_classes],
        )

    def describe(states: PyTree) -> Learned:
        history = states["params"].get("history") if isinstance(states["params"], dict) else None
        if not (isinstance(history, dict) and "epoch" in history):
            return Learned()
        return Learned(epochs=[epoch[epoch > 0] for epoch in history["epoch"].reshape(len(history["epoch"]), -1)])

    return Step(build, random=True, describe=describe)


@dataclasses.dataclass(frozen=True, eq=False)
class Stages:
    """Builds the stages of the steps that are fitted on one set of prepared signals and folds."""

    signals: Float[np.ndarray, "trial channel time"]
    sfreq: float
    layout: Layout
    folds: Sequence[TrainingFold]
    channels: tuple[str, ...] = ()
    own: OwnCode = NO_OWN_CODE
    _measured: dict[Callable, Measured] = dataclasses.field(default_factory=dict, init=False)

    def single(
        self, step: Step, settings: Any, labelings: Labelings, tasks: Sequence[Task], likeness: np.ndarray | None = None
    ) -> Stage:
        """One step on the prepared signals; its results are its states."""
        program, jobs = self._planned(step, settings, labelings, tasks, likeness)
        return Stage(program, self._inputs(step), jobs)

    def classifiers(
        self,
        features: Step | None,
        step: Step,
        settings: Any,
        labelings: Labelings,
        tasks: Sequence[Task],
        given: Callable[[Task], dict[str, PyTree]] = lambda _: {},
        keep: bool = True,
    ) -> Stage:
        """`given` has a task's `weights` if its features learn, and may have its `answers`."""
        program, jobs = self._planned(step, settings, labelings, tasks, None)
        front = Program.of(features, settings, program.context) if features else None
        if front and front.step.learns_from == "nothing":
            shared = {"signals": self.layout.arranged(np.asarray(front.apply({}, self.signals)))}
            front = None
        else:
            shared = {"signals": self._inputs(features or step)}
        if front is None and step.share:
            shared |= step.share(shared["signals"])
        own_classes = np.arange(program.context.n_classes, dtype=np.int32)

        def complete(number: int) -> FoldJob:
            return jobs[number]._replace(answers=own_classes)._replace(**given(tasks[number]))

        return Stage(FitDecoder(Decoder(front, program), keep), shared, LazyJobs(len(tasks), complete))

    def _inputs(self, step: Step) -> Any:
        """What a step takes, by group and slot."""
        if step.measure is None:
            return self.layout.arranged(self.signals)
        if step.measure not in self._measured:
            rows = self.layout.rows
            inputs = measured_inputs(step, self.signals, self.sfreq, self.layout.subjects)
            # An empty slot repeats a trial, which must not count towards a subject's mean.
            subjects = np.where(rows >= 0, np.arange(rows.shape[1])[:, None], -1).reshape(len(rows), -1)
            arranged = jax.tree.map(self.layout.arranged, inputs)
            self._measured[step.measure] = arranged | {"subject": subjects.astype(np.int32)}
        return self._measured[step.measure]

    def _planned(
        self, step: Step, settings: Any, labelings: Labelings, tasks: Sequence[Task], likeness: np.ndarray | None
    ) -> tuple[Program, Sequence[FoldJob]]:
        step_settings = step.own_settings(settings)
        n_classes = int(labelings.max()) + 1
        sides = [labelings[:, fold.train] for fold in self.folds]
        class_size = max(1, *(int((side == label).sum(axis=1).max()) for side in sides for label in range(n_classes)))
        context = Context(
            n_classes,
            self.sfreq,
            n_inner=min(step_settings.inner_folds, class_size),
            class_size=class_size,
            n_subjects=self.layout.rows.shape[1],
            channels=self.channels,
            own=self.own,
        )

        def job(number: int) -> FoldJob:
            task = tasks[number]
            labels = labelings[task.labeling % len(labelings)]
            placed = self.layout.job(task.fold, labels, step_settings.inner_folds, task.seed)
            return placed._replace(traced=traced_values(step_settings))

        jobs: Sequence[FoldJob] = LazyJobs(len(tasks), job)
        if step.plan:
            plan, jobs = step.plan(step_settings, context, jobs, likeness)
            context = dataclasses.replace(context, plan=plan)
        return Program.of(step, settings, context), jobs


def one_fit(states: PyTree, place: int = 0) -> PyTree:
    """One fit's part of stacked states."""
    return jax.tree.map(lambda leaf: leaf[place], states)
