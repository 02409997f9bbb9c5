"""What a run's models learned, for its report: spatial filters, their outputs, and the layers of the networks."""

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.analysis.templates import mean_templates, running_scores
from miirjax.commands.decode.models import Model
from miirjax.commands.decode.pipeline import Fits, Pipeline
from miirjax.linear.delays import centred_lags
from miirjax.methods.stages import Program, one_fit
from miirjax.methods.step import Context, Learned, Step
from miirjax.report import filters
from miirjax.report.content import Chart, Table

LearnedByStage = dict[str, Learned]
"""What a model's `classifier` learned, and its `encoder` if its features learn."""


def features_report(pipeline: Pipeline, courses: filters.TimeCourses) -> tuple[list[Table], list[Chart]]:
    """Maps and outputs, once for each distinct kind of features that has a single time course to show."""
    trials, frames, charts, seen = pipeline.trials, [], [], set()
    for model in pipeline.models:
        name = f"{model.features_name}{model.variant}"
        if model.features is None or model.via_stimulus or name in seen:
            continue
        seen.add(name)
        if model.fitted_features is None:
            outputs = _fixed_outputs(pipeline, model, model.features)
        elif spatial := (lessons := model.features.describe((fits := pipeline.features(model)).arrays)).spatial:
            maps = filters.scalp_maps(*spatial)
            outputs = _held_out_outputs(pipeline, _program(pipeline, model, model.features), fits, lessons, maps.signs)
            if len(trials.channels) > 1:
                frames.append(filters.map_table(name, [task.fold.group for task in fits.tasks], maps, trials))
                charts.append(filters.map_chart(name, maps, trials))
        else:
            continue
        charts += [] if outputs is None else courses.output_charts(name, outputs)
    caption = "The first filter and its forward model at unit length, averaged over each group's folds and seeds."
    tables = [Table("filters", "Spatial filters", pd.concat(frames, ignore_index=True), caption)] if frames else []
    return tables, charts


def _program(pipeline: Pipeline, model: Model, step: Step) -> Program:
    return Program.of(step, model.settings, Context(2, pipeline.trials.sfreq, model.settings.inner_folds))


def _fixed_outputs(pipeline: Pipeline, model: Model, step: Step) -> Float[np.ndarray, "trial time"] | None:
    apply, signals = _program(pipeline, model, step).apply, pipeline.trials.signals
    if apply({}, signals[:1]).shape != (1, 1, signals.shape[2]):
        return None
    tested = np.isin(np.arange(len(signals)), np.concatenate([fold.test for fold in pipeline.folds]))
    return np.where(tested[:, None], apply({}, signals)[:, 0], np.nan)


def _held_out_outputs(
    pipeline: Pipeline, program: Program, fits: Fits, lessons: Learned, signs: Float[np.ndarray, " fit"]
) -> Float[np.ndarray, "trial time"] | None:
    """Each tested trial through the first filter of a fit that never saw it; NaN for the other trials."""
    if lessons.first_filter is None:
        return None
    signals, apply = pipeline.trials.signals, jax.jit(program.apply)
    outputs = np.full((len(signals), signals.shape[2]), np.nan, np.float32)
    for place, (task, sign) in enumerate(zip(fits.tasks, signs, strict=True)):
        if task.seed == fits.tasks[0].seed:
            output = apply(one_fit(lessons.first_filter, place), signals[task.fold.test])
            outputs[task.fold.test] = sign * np.asarray(output)[:, 0]
    return outputs


def network_charts(
    pipeline: Pipeline,
    model: Model,
    fits: Fits,
    by_stage: LearnedByStage,
    classes: np.ndarray,
    courses: filters.TimeCourses,
) -> list[Chart]:
    """The layers of a network that ends in templates, if its input has a time axis."""
    lessons, name = by_stage["classifier"], model.name
    if lessons.templates is None or model.via_stimulus or (model.features and not model.features.gives_time):
        return []
    templates, filtered = lessons.templates, [one.spatial for one in by_stage.values() if one.spatial]
    signs = np.resize(filters.scalp_maps(*filtered[0]).signs if filtered else 1.0, len(templates))
    if lessons.temporal_filters is not None:
        # Pooling takes maxima, so fits whose filters differ in sign or delay have templates that cannot be averaged.
        kernel = signs[0] * lessons.temporal_filters[0]
        delays_s = np.array(centred_lags(len(kernel), 1)) / pipeline.trials.sfreq
        first = dict(zip(classes, templates[0, :, 0], strict=True))
        return [
            filters.temporal_chart(name, kernel, delays_s),
            courses.template_chart(name, "Learned templates of the first fit, after pooling", first),
        ]
    charts = []
    if filtered or (templates.shape[2] == 1 and "encoder" not in by_stage):
        means = dict(zip(classes, mean_templates(templates, signs), strict=True))
        charts.append(courses.template_chart(name, "Learned templates", means))
    # A network with spatial filters of its own does not put its templates on the features.
    if model.features and not lessons.spatial:
        scores = _running_scores(pipeline, _program(pipeline, model, model.features), fits, templates)
        charts += [] if scores is None else [courses.score_chart(name, scores, classes)]
    return charts


def _running_scores(
    pipeline: Pipeline, features: Program, fits: Fits, templates: Float[np.ndarray, "fit class feature time"]
) -> Float[np.ndarray, "true class time"] | None:
    """Each class's score from the samples up to each time, as a mean over the tested trials of each true class."""
    signals, codes, apply = pipeline.trials.signals, pipeline.labelings[0], jax.jit(features.apply)
    if templates.ndim != 4 or templates.shape[3] != signals.shape[2]:
        return None
    weights = fits.arrays["model"].get("weights")
    tested = [task.fold.test for task in fits.tasks]
    outputs = (apply({"weights": one_fit(weights, place)}, signals[rows]) for place, rows in enumerate(tested))
    return running_scores(outputs, [codes[rows] for rows in tested], templates)
