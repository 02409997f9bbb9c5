"""What a run's models learned, for its report: spatial filters, their outputs, and the layers of the networks."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.analysis.templates import mean_templates, running_scores
from miirjax.commands.decode.models import Model
from miirjax.commands.decode.pipeline import Fits, Pipeline
from miirjax.linear.delays import centred_lags
from miirjax.methods.stages import Program, classifier_states, one_fit
from miirjax.methods.step import Context, Learned, Step
from miirjax.report import filters
from miirjax.report.content import Chart, Table


class FittedModel(NamedTuple):
    """A model's fits, and what they learned. `encoder` is None unless its features learn."""

    model: Model
    fits: Fits
    classifier: Learned
    encoder: Learned | None

    @property
    def stages(self) -> dict[str, Learned]:
        """By the names that the table `fits` uses."""
        if self.encoder is None:
            return {"classifier": self.classifier}
        return {"classifier": self.classifier, "encoder": self.encoder}


def fit_model(pipeline: Pipeline, model: Model) -> FittedModel:
    fits = pipeline.classify(model)
    encoder = None
    if model.fitted_features:
        encoder = model.fitted_features.describe(pipeline.features(model).arrays)
    return FittedModel(model, fits, model.classifier.describe(classifier_states(fits.arrays)), encoder)


def features_report(
    pipeline: Pipeline, fitted_models: Sequence[FittedModel], courses: filters.TimeCourses
) -> tuple[list[Table], list[Chart]]:
    """Maps and outputs, once for each distinct kind of features that has a single time course to show."""
    trials = pipeline.trials
    frames = []
    charts = []
    seen = set()
    for fitted in fitted_models:
        model = fitted.model
        encoder = fitted.encoder
        name = f"{model.features_name}{model.variant}"
        if model.features is None or model.via_stimulus or name in seen:
            continue
        seen.add(name)
        program = _program(pipeline, model, model.features)
        outputs = None
        if encoder is None:
            outputs = _fixed_outputs(pipeline, program)
        elif encoder.spatial:
            fits = pipeline.features(model)
            maps = filters.scalp_maps(*encoder.spatial)
            outputs = _held_out_outputs(pipeline, program, fits, encoder, maps.signs)
            if len(trials.channels) > 1:
                groups = [task.fold.group for task in fits.tasks]
                frames.append(filters.map_table(name, groups, maps, trials))
                charts.append(filters.map_chart(name, maps, trials))
        if outputs is not None:
            charts += courses.output_charts(name, outputs)
    caption = "The first filter and its forward model at unit length, averaged over each group's folds and seeds."
    tables = [Table("filters", "Spatial filters", pd.concat(frames, ignore_index=True), caption)] if frames else []
    return tables, charts


def _program(pipeline: Pipeline, model: Model, step: Step) -> Program:
    return Program.of(step, model.settings, Context(2, pipeline.trials.sfreq, model.settings.inner_folds))


def _fixed_outputs(pipeline: Pipeline, program: Program) -> Float[np.ndarray, "trial time"] | None:
    apply = program.apply
    signals = pipeline.trials.signals
    if apply({}, signals[:1]).shape != (1, 1, signals.shape[2]):
        return None
    tested = np.isin(np.arange(len(signals)), np.concatenate([fold.test for fold in pipeline.folds]))
    return np.where(tested[:, None], apply({}, signals)[:, 0], np.nan)


def _held_out_outputs(
    pipeline: Pipeline, program: Program, fits: Fits, encoder: Learned, signs: Float[np.ndarray, " fit"]
) -> Float[np.ndarray, "trial time"] | None:
    """Each tested trial through the first filter of a fit that never saw it; NaN for the other trials."""
    if encoder.first_filter is None:
        return None
    signals = pipeline.trials.signals
    apply = jax.jit(program.apply)
    outputs = np.full((len(signals), signals.shape[2]), np.nan, np.float32)
    for place, (task, sign) in enumerate(zip(fits.tasks, signs, strict=True)):
        if task.seed == fits.tasks[0].seed:
            output = apply(one_fit(encoder.first_filter, place), signals[task.fold.test])
            outputs[task.fold.test] = sign * np.asarray(output)[:, 0]
    return outputs


def network_charts(
    pipeline: Pipeline, fitted: FittedModel, classes: np.ndarray, courses: filters.TimeCourses
) -> list[Chart]:
    """The layers of a network that ends in templates, if its input has a time axis."""
    model = fitted.model
    name = model.name
    network = fitted.classifier
    templates = network.templates
    if templates is None or model.via_stimulus or (model.features and not model.features.gives_time):
        return []
    spatial = network.spatial or (fitted.encoder.spatial if fitted.encoder else None)
    signs = np.resize(filters.scalp_maps(*spatial).signs if spatial else 1.0, len(templates))
    if network.temporal_filters is not None:
        # Pooling takes maxima, so fits whose filters differ in sign or delay have templates that cannot be averaged.
        kernel = signs[0] * network.temporal_filters[0]
        delays_s = np.array(centred_lags(len(kernel), 1)) / pipeline.trials.sfreq
        first = dict(zip(classes, templates[0, :, 0], strict=True))
        return [
            filters.temporal_chart(name, kernel, delays_s),
            courses.template_chart(name, "Learned templates of the first fit, after pooling", first),
        ]
    charts = []
    if spatial or (templates.shape[2] == 1 and fitted.encoder is None):
        means = dict(zip(classes, mean_templates(templates, signs), strict=True))
        charts.append(courses.template_chart(name, "Learned templates", means))
    # A network with spatial filters of its own does not put its templates on the features.
    if model.features and not network.spatial:
        scores = _running_scores(pipeline, _program(pipeline, model, model.features), fitted.fits, templates)
        if scores is not None:
            charts.append(courses.score_chart(name, scores, classes))
    return charts


def _running_scores(
    pipeline: Pipeline, features: Program, fits: Fits, templates: Float[np.ndarray, "fit class feature time"]
) -> Float[np.ndarray, "true class time"] | None:
    """Each class's score from the samples up to each time, as a mean over the tested trials of each true class."""
    signals = pipeline.trials.signals
    codes = pipeline.labelings[0]
    apply = jax.jit(features.apply)
    if templates.ndim != 4 or templates.shape[3] != signals.shape[2]:
        return None
    weights = fits.arrays["model"].get("weights")
    tested = [task.fold.test for task in fits.tasks]
    outputs = (apply({"weights": one_fit(weights, place)}, signals[rows]) for place, rows in enumerate(tested))
    return running_scores(outputs, [codes[rows] for rows in tested], templates)
