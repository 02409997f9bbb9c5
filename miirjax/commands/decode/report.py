"""Fit a run's models and assemble its result."""

import numpy as np
import pandas as pd

from miirjax.commands.assessment import assess
from miirjax.commands.decode import comparison, interpretation
from miirjax.commands.decode.pipeline import Fitted, Pipeline
from miirjax.commands.decode.settings import END_TO_END, Model
from miirjax.commands.decode.similarity import similarity_matrix
from miirjax.evaluation.findings import Finding
from miirjax.linear.svm import TOLERANCE
from miirjax.methods.features.corrca import FIXED, fixed_features
from miirjax.report.content import Chart, Table
from miirjax.runs.result import Result


def fit_and_report(pipeline: Pipeline, classes: np.ndarray, findings: list[Finding]) -> Result:
    trials, arguments, target = pipeline.trials, pipeline.arguments, pipeline.arguments["target"]
    frames, choices, learned = [], [], []
    for model in pipeline.models:
        fitted = pipeline.classify(model)
        frames.append(pipeline.predictions(model, fitted))
        choices.append(_choices(pipeline, model, fitted))
        learned += _learned_templates(pipeline, model, fitted, classes)
        findings = findings + _troubles(pipeline, model, fitted)
    predictions = pd.concat(frames, ignore_index=True).drop(columns="labeling")
    predictions = predictions.assign(true=classes[predictions["true"]], predicted=classes[predictions["predicted"]])

    assessment = assess(predictions, trials, target, list(pipeline.folds), arguments["cue"], trained_on_classes=True)
    tables = [*assessment.tables, *comparison.method_comparisons(predictions)]
    charts = [comparison.accuracy_chart(assessment.tables[0].frame), *assessment.charts]
    pairs = None
    if arguments["pairs"]:
        tables.append(comparison.pair_accuracies(pipeline, classes))
        charts.append(comparison.pair_chart(pairs := tables[-1].frame, classes, target))
    if arguments["ratings"]:
        ratings = similarity_matrix(arguments["ratings"], classes)
        tables.append(comparison.rating_correlations(predictions, pairs, ratings, classes))
    maps, pictures = _features_report(pipeline)
    raised = {finding.id for finding in assessment.findings}
    return Result(
        f"Decoding of {target} ({arguments['split']})",
        summary=assessment.summary,
        tables=[*tables, Table("fits", "What the inner folds chose", pd.concat(choices, ignore_index=True)), *maps],
        charts=[*charts, *pictures, *learned],
        predictions=predictions,
        findings=assessment.findings + [finding for finding in findings if finding.id not in raised],
        record={"classes": classes, "folds": [(fold.group, fold.name) for fold in pipeline.folds]},
    )


def _choices(pipeline: Pipeline, model: Model, fitted: Fitted) -> pd.DataFrame:
    frame = pd.DataFrame(
        [(model.name, task.seed, task.fold.group, task.fold.name, len(task.fold.train)) for task in fitted.tasks],
        columns=["model", "seed", "group", "fold", "training_trials"],
    )
    stages = {"classifier": fitted.arrays} | (
        {} if model.features in FIXED else {"encoder": pipeline.filters(model).arrays}
    )
    for stage, arrays in stages.items():
        columns = {
            name: arrays[name].astype(str).astype(float) for name in ("cost", "taps", "shrinkage") if name in arrays
        }
        if "epoch" in arrays:
            by_fold = zip(arrays["epoch"], arrays["usable"], strict=True)
            columns[f"{stage}_epochs"] = np.array([" ".join(map(str, epochs[usable])) for epochs, usable in by_fold])
        # Filters that do not depend on the seed were fitted once for all seeds.
        frame = frame.assign(**{name: np.resize(values, len(frame)) for name, values in columns.items()})
    return frame


def _troubles(pipeline: Pipeline, model: Model, fitted: Fitted) -> list[Finding]:
    found = []
    if (violation := fitted.arrays.get("violation", np.zeros(1)).max()) > 10 * TOLERANCE:
        evidence = (
            f"An SVM of {model.name} stopped {violation:.2g} from optimality, against a tolerance of {TOLERANCE}."
        )
        found.append(Finding("not-converged", evidence, "Leave the largest values out of --set costs.", "note"))
    stages = [fitted, *([pipeline.filters(model)] if model.features == "sce" else [])]
    if untrained := sum(
        int((~stage.arrays["usable"].any(axis=1)).sum()) for stage in stages if "usable" in stage.arrays
    ):
        evidence = f"{untrained} fits of {model.name} learned nothing: they diverged, or had no triplets."
        found.append(Finding("not-trained", evidence, "Lower --set learning_rate, or add repetitions."))
    elif stuck := sum(
        not np.ptp(predicted[pipeline.layout.slots(task.fold, task.fold.train)])
        for task, predicted in zip(fitted.tasks, fitted.arrays["predicted"], strict=True)
    ):
        evidence = f"{stuck} of {len(fitted.tasks)} fits of {model.name} give all their training trials one class."
        remedy = "Uneven classes can cause this. Try the classifier template, or larger --set costs for an SVM."
        found.append(Finding("one-class", evidence, remedy))
    return found


def _features_report(pipeline: Pipeline) -> tuple[list[Table], list[Chart]]:
    """Maps and outputs, once for each distinct kind of features."""
    trials, frames, charts, seen = pipeline.trials, [], [], set()
    for model in pipeline.models:
        name = model.features + model.name.partition(" ")[1] + model.name.partition(" ")[2]
        if model.dummy or model.module or name in seen or (model.features == "raw" and len(trials.channels) > 1):
            continue
        seen.add(name)
        if model.features in FIXED:
            tested = np.isin(np.arange(len(trials)), np.concatenate([fold.test for fold in pipeline.folds]))
            outputs = np.where(
                tested[:, None], fixed_features(model.features, trials.signals, model.settings)[:, 0], np.nan
            )
        else:
            fitted = pipeline.filters(model)
            maps = interpretation.scalp_maps(fitted)
            outputs = interpretation.held_out_outputs(model, fitted, maps, trials)
            if len(trials.channels) > 1:
                frames.append(interpretation.map_table(name, fitted, maps, trials))
                charts.append(interpretation.map_chart(name, maps, trials))
        charts += interpretation.output_charts(name, outputs, trials, pipeline.arguments)
    caption = "The first filter and its forward model at unit length, averaged over each group's folds and seeds."
    return [
        Table("filters", "Spatial filters", pd.concat(frames, ignore_index=True), caption)
    ] if frames else [], charts


def _learned_templates(pipeline: Pipeline, model: Model, fitted: Fitted, classes: np.ndarray) -> list[Chart]:
    """The weights of a one-layer network on a single time course, averaged over its fits."""
    if model.classifier not in ("nn", END_TO_END) or model.dummy or model.module:
        return []
    params = fitted.arrays["model"]["params"]
    templates = params.get("output", params)["templates"]
    if model.classifier == END_TO_END:
        weights = params["encoder"]["weights"]
        signs = interpretation.scalp_maps(Fitted(fitted.tasks, {"weights": weights, "pattern": weights[..., 0]})).signs
    elif model.features not in FIXED:
        signs = np.resize(interpretation.scalp_maps(pipeline.filters(model)).signs, len(templates))
    elif templates.shape[2] == 1:
        signs = np.ones(len(templates))
    else:
        return []
    means = dict(zip(classes, np.tensordot(signs / len(signs), templates[:, :, 0], 1), strict=True))
    return [interpretation.template_chart(model.name, "Learned templates", means, pipeline.trials, pipeline.arguments)]
