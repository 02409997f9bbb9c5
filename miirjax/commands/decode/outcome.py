"""Fit a run's models and assemble its result."""

import dataclasses
import itertools
from collections import Counter

import numpy as np
import pandas as pd

from miirjax.commands.decode import notes
from miirjax.commands.decode.learned import LearnedByStage, features_report, network_charts
from miirjax.commands.decode.models import Model
from miirjax.commands.decode.pipeline import Fits, Pipeline
from miirjax.evaluation.class_pairs import class_pairs
from miirjax.evaluation.findings import Finding
from miirjax.inputs.cutting import cue_seconds
from miirjax.inputs.similarity import similarity_matrix
from miirjax.methods.stages import classifier_states
from miirjax.report import comparison, filters
from miirjax.report.content import Table
from miirjax.report.frequencies import frequency_report
from miirjax.report.pair_confusions import pair_confusion_chart
from miirjax.runs.result import Result
from miirjax.workflow.assessment import assess


def fit_and_report(pipeline: Pipeline, classes: np.ndarray, findings: list[Finding]) -> Result:
    trials, options, target = pipeline.trials, pipeline.options, pipeline.options.target
    courses = filters.TimeCourses(trials, target, cue_seconds(trials), options.cue == "skip")
    frames, choices, learned, told = [], [], [], {}
    subjects, recentring = trials.labels("subject"), {}
    for model in pipeline.models:
        fits = pipeline.classify(model)
        by_stage = {"classifier": model.classifier.describe(classifier_states(fits.arrays))}
        if model.fitted_features:
            by_stage["encoder"] = model.fitted_features.describe(pipeline.features(model).arrays)
        frames.append(pipeline.predictions(model, fits))
        choices.append(_choices(model, fits, by_stage))
        learned += network_charts(pipeline, model, fits, by_stage, classes, courses)
        findings = findings + _troubles(pipeline, model, fits, by_stage)
        for flags in (s.recentres for s in by_stage.values() if s.recentres is not None and s.recentres.any()):
            findings += notes.recentred(model.name, notes.untrained(subjects, pipeline.folds, flags), subjects)
            recentring[model.name] = notes.trained_in_all(subjects, pipeline.folds, flags)
        told[model.name] = by_stage
    predictions = pd.concat(frames, ignore_index=True).drop(columns="labeling")
    predictions = predictions.assign(true=classes[predictions["true"]], predicted=classes[predictions["predicted"]])

    assessment = assess(predictions, trials, target, list(pipeline.folds), options.cue, trained_on_classes=True)
    tables = [*assessment.tables, *comparison.method_comparisons(predictions)]
    charts = list(assessment.charts)
    pairs = None
    if options.pairs:
        answers = _pair_predictions(pipeline)
        tables.append(comparison.pair_table(answers, list(itertools.combinations(classes, 2))))
        charts.append(comparison.pair_chart(pairs := tables[-1].frame, classes, target))
        charts.append(pair_confusion_chart(answers, classes, target))
    if options.ratings is not None:
        ratings = similarity_matrix(options.ratings, classes)
        tables.append(comparison.rating_correlations(predictions, pairs, ratings, classes))
    maps, pictures = features_report(pipeline, courses)
    used = {name: s.frequencies for name, by_stage in told.items() for s in by_stage.values() if s.frequencies}
    frequency_tables, frequency_charts = frequency_report(used, trials)
    chosen = {name: s.chosen for name, by_stage in told.items() for s in by_stage.values() if s.chosen is not None}
    if chosen:
        tables.append(_chosen_table(chosen))
    else:
        findings = findings + notes.near_chance(assessment.tables[0].frame)
    tables.append(Table("fits", "What the inner folds chose", pd.concat(choices, ignore_index=True)))
    raised = {finding.id for finding in assessment.findings}
    return Result(
        f"Decoding of {target} ({options.split})",
        summary=assessment.summary,
        tables=[*tables, *maps, *frequency_tables],
        charts=[*charts, *pictures, *frequency_charts, *learned],
        predictions=predictions,
        findings=assessment.findings + [finding for finding in findings if finding.id not in raised],
        record={
            "classes": classes,
            "folds": [(fold.group, fold.name) for fold in pipeline.folds],
            "subjects": [str(name) for name in np.unique(subjects)],
            "recentring": recentring,
        },
    )


def _chosen_table(chosen: dict[str, np.ndarray]) -> Table:
    rows = [(model, *pair) for model, names in chosen.items() for pair in Counter(map(str, names)).most_common()]
    caption = "By balanced accuracy in inner folds of the training trials. The table of fits has each fold's choice."
    return Table("chosen", "Methods chosen", pd.DataFrame(rows, columns=["model", "chosen", "fits"]), caption, True)


def _pair_predictions(pipeline: Pipeline) -> pd.DataFrame:
    """Fit a two-class classifier for every pair of classes, behind the features learned on all of them."""
    labelings, counted = class_pairs(pipeline.labelings[0], pipeline.folds)
    answers = pd.concat(
        pipeline.predictions(model, pipeline.classify(model, keep=False, pairs=labelings), labelings)
        for model in pipeline.models
    )
    return answers[counted[answers["labeling"], pipeline.trials.table.index.get_indexer(answers["trial"])]]


def _choices(model: Model, fits: Fits, by_stage: LearnedByStage) -> pd.DataFrame:
    frame = pd.DataFrame(
        [(model.name, task.seed, task.fold.group, task.fold.name, len(task.fold.train)) for task in fits.tasks],
        columns=["model", "seed", "group", "fold", "training_trials"],
    )
    for stage, lessons in by_stage.items():
        # Through text, so that a float32 0.3 is shown as 0.3.
        columns = {
            name: v.astype(str).astype(float) if v.dtype.kind == "f" else v for name, v in lessons.choices.items()
        }
        if lessons.epochs is not None:
            columns[f"{stage}_epochs"] = np.array([" ".join(map(str, epochs)) for epochs in lessons.epochs])
        # Features that do not depend on the seed were fitted once for all seeds.
        frame = frame.assign(**{name: np.resize(values, len(frame)) for name, values in columns.items()})
    return frame


def _troubles(pipeline: Pipeline, model: Model, fits: Fits, by_stage: LearnedByStage) -> list[Finding]:
    found = [
        dataclasses.replace(finding, evidence=finding.evidence.replace("{model}", model.name))
        for lessons in by_stage.values()
        for finding in lessons.findings
    ]
    if untrained := sum(not len(epochs) for lessons in by_stage.values() for epochs in lessons.epochs or ()):
        evidence = f"{untrained} fits of {model.name} learned nothing: they diverged, or had no triplets."
        found.append(Finding("not-trained", evidence, "Lower the learning rate, or add repetitions."))
    elif stuck := sum(
        not np.ptp(predicted[pipeline.layout.slots(task.fold, task.fold.train)])
        for task, predicted in zip(fits.tasks, fits.arrays["predicted"], strict=True)
    ):
        evidence = f"{stuck} of {len(fits.tasks)} fits of {model.name} give all their training trials one class."
        remedy = "Uneven classes can cause this. Try the classifier template, or larger --set costs for an SVM."
        found.append(Finding("one-class", evidence, remedy))
    return found
