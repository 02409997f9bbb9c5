"""Fit a run's models and assemble its result."""

import dataclasses
import itertools
from collections import Counter

import numpy as np
import pandas as pd

from miirjax.commands.decode import notes
from miirjax.commands.decode.learned import FittedModel, features_report, fit_model, network_charts
from miirjax.commands.decode.pipeline import Fits, Pipeline
from miirjax.evaluation.class_pairs import class_pairs
from miirjax.evaluation.design import Design
from miirjax.evaluation.findings import Finding
from miirjax.inputs.cutting import cue_seconds
from miirjax.inputs.similarity import similarity_matrix
from miirjax.report import comparison, filters
from miirjax.report.content import Table
from miirjax.report.frequencies import frequency_report
from miirjax.report.pair_confusions import pair_confusion_chart
from miirjax.runs.result import Result, with_verdicts
from miirjax.workflow.assessment import assess, counted_units


def fit_and_report(pipeline: Pipeline, design: Design, classes: np.ndarray, findings: list[Finding]) -> Result:
    trials = pipeline.trials
    options = pipeline.options
    target = pipeline.options.target
    courses = filters.TimeCourses(trials, target, cue_seconds(trials), options.cue == "skip")
    fitted_models = [fit_model(pipeline, model) for model in pipeline.models]
    predictions = _predictions(pipeline, fitted_models, classes)
    subjects = trials.labels("subject")
    findings = list(findings)
    recentring = {}
    for fitted in fitted_models:
        name = fitted.model.name
        findings += _troubles(pipeline, fitted)
        for learned in fitted.stages.values():
            if learned.recentres is not None and learned.recentres.any():
                strangers = notes.untrained(subjects, pipeline.folds, learned.recentres)
                findings += notes.recentred(name, strangers, subjects)
                recentring[name] = notes.trained_in_all(subjects, pipeline.folds, learned.recentres)

    assessment = assess(predictions, trials, design, list(pipeline.folds), options.cue)
    units, _ = counted_units(design, trials.table.index)
    tables = [*assessment.tables, *comparison.method_comparisons(predictions, units)]
    charts = list(assessment.charts)
    pairs = None
    if options.pairs:
        answers = _pair_predictions(pipeline)
        pair_table = comparison.pair_table(answers, list(itertools.combinations(classes, 2)), units)
        pairs = pair_table.frame
        tables.append(pair_table)
        charts.append(comparison.pair_chart(pairs, classes, target))
        charts.append(pair_confusion_chart(answers, classes, target))
    if options.ratings is not None:
        ratings = similarity_matrix(options.ratings, classes)
        tables.append(comparison.rating_correlations(predictions, pairs, ratings, classes))

    stages = [(fitted.model.name, learned) for fitted in fitted_models for learned in fitted.stages.values()]
    if chosen := {name: learned.chosen for name, learned in stages if learned.chosen is not None}:
        tables.append(_chosen_table(chosen))
    else:
        findings += notes.near_chance(assessment.tables[0].frame)
    choices = pd.concat(map(_choices, fitted_models), ignore_index=True)
    tables.append(Table("fits", "What the inner folds chose", choices))

    map_tables, map_charts = features_report(pipeline, fitted_models, courses)
    frequencies = {name: learned.frequencies for name, learned in stages if learned.frequencies}
    frequency_tables, frequency_charts = frequency_report(frequencies, trials)
    tables += map_tables + frequency_tables
    charts += map_charts + frequency_charts
    for fitted in fitted_models:
        charts += network_charts(pipeline, fitted, classes, courses)

    raised = {finding.id for finding in assessment.findings}
    result = Result(
        f"Decoding of {target} ({options.split})",
        summary=assessment.summary,
        tables=tables,
        charts=charts,
        predictions=predictions,
        findings=assessment.findings + [finding for finding in findings if finding.id not in raised],
        record={
            "classes": classes,
            "folds": [(fold.group, fold.name) for fold in pipeline.folds],
            "subjects": [str(name) for name in np.unique(subjects)],
            "recentring": recentring,
            **assessment.record,
        },
    )
    return with_verdicts(result, assessment.verdicts)


def _predictions(pipeline: Pipeline, fitted_models: list[FittedModel], classes: np.ndarray) -> pd.DataFrame:
    frames = [pipeline.predictions(fitted.model, fitted.fits) for fitted in fitted_models]
    codes = pd.concat(frames, ignore_index=True).drop(columns="labeling")
    return codes.assign(true=classes[codes.true], predicted=classes[codes.predicted])


def _chosen_table(chosen: dict[str, np.ndarray]) -> Table:
    rows = [(model, *pair) for model, names in chosen.items() for pair in Counter(map(str, names)).most_common()]
    caption = "Those that led in inner folds of the training trials. The table of fits has each fold's choice."
    return Table("chosen", "Methods chosen", pd.DataFrame(rows, columns=["model", "chosen", "fits"]), caption, True)


def _pair_predictions(pipeline: Pipeline) -> pd.DataFrame:
    """Fit a two-class classifier for every pair of classes, behind the features learned on all of them."""
    labelings, counted = class_pairs(pipeline.labelings[0], pipeline.folds)
    answers = pd.concat(
        pipeline.predictions(model, pipeline.classify(model, keep=False, pairs=labelings), labelings)
        for model in pipeline.models
    )
    rows = pipeline.trials.table.index.get_indexer(answers.trial)
    return answers[counted[answers.labeling, rows]]


def _choices(fitted: FittedModel) -> pd.DataFrame:
    tasks = fitted.fits.tasks
    frame = pd.DataFrame(
        [(fitted.model.name, task.seed, task.fold.group, task.fold.name, len(task.fold.train)) for task in tasks],
        columns=["model", "seed", "group", "fold", "training_trials"],
    )
    for stage, learned in fitted.stages.items():
        columns = {name: _as_written(values) for name, values in learned.choices.items()}
        if learned.epochs is not None:
            columns[f"{stage}_epochs"] = np.array([" ".join(map(str, epochs)) for epochs in learned.epochs])
        for name, values in columns.items():
            # Features that do not depend on the seed were fitted once for all seeds.
            frame[name] = np.resize(values, len(frame))
    return frame


def _as_written(values: np.ndarray) -> np.ndarray:
    """Through text, so that a float32 0.3 is shown as 0.3."""
    return values.astype(str).astype(float) if values.dtype.kind == "f" else values


def _troubles(pipeline: Pipeline, fitted: FittedModel) -> list[Finding]:
    name = fitted.model.name
    findings = []
    untrained = 0
    for learned in fitted.stages.values():
        for finding in learned.findings:
            findings.append(dataclasses.replace(finding, evidence=finding.evidence.replace("{model}", name)))
        untrained += sum(len(epochs) == 0 for epochs in learned.epochs or ())
    if untrained:
        evidence = f"{untrained} fits of {name} learned nothing: they diverged, or had no triplets."
        findings.append(Finding("not-trained", evidence, "Lower the learning rate, or add repetitions."))
    elif stuck := _count_one_class(pipeline, fitted.fits):
        evidence = f"{stuck} of {len(fitted.fits.tasks)} fits of {name} give all their training trials one class."
        remedy = "Uneven classes can cause this. Try the classifier template, or larger --set costs for an SVM."
        findings.append(Finding("one-class", evidence, remedy))
    return findings


def _count_one_class(pipeline: Pipeline, fits: Fits) -> int:
    count = 0
    for task, predicted in zip(fits.tasks, fits.predicted, strict=True):
        trained_on = pipeline.layout.slots(task.fold, task.fold.train)
        count += len(np.unique(predicted[trained_on])) == 1
    return count
