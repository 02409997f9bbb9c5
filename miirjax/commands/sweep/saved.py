"""Use the frame classifiers of a finished run: on new trials, or one at a time as functions."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, PyTree

from miirjax.commands.sweep.pipeline import prepared, recorded_options
from miirjax.evaluation.aggregation import Tally, pooled
from miirjax.inputs.cutting import filtered
from miirjax.inputs.opening import Data
from miirjax.methods.frames.classifier import FrameClassifier, FrameScoring, Scaling
from miirjax.methods.frames.decisions import scheme_for
from miirjax.methods.frames.division import whole_sequences
from miirjax.methods.frames.search import stretches_of
from miirjax.methods.frames.sequences import every_frame
from miirjax.methods.frames.settings import FrameSettings
from miirjax.methods.frames.trained import FrameFunctions
from miirjax.methods.own_code import OwnCode
from miirjax.runs.fitted import Fitted, ModelName
from miirjax.runs.result import Result, stage_arrays
from miirjax.settings import as_recorded, static_part
from miirjax.training.checkpoints import unflatten
from miirjax.training.fleet import Fleet, LazyJobs
from miirjax.trials import Trials
from miirjax.workflow.new_data import screened_new_trials

SavedStage = Mapping[str, Any]
"""An entry of a run's `saved_models`."""


class _Restored(NamedTuple):
    """Some models of one stage, stacked."""

    classifier: FrameClassifier
    params: PyTree
    state: PyTree
    scaling: Scaling
    validation_accuracy: Float[np.ndarray, " model"]

    def model(self, place: int) -> tuple[PyTree, PyTree, Scaling]:
        return jax.tree.map(lambda a: a[place], (self.params, self.state, self.scaling))


def apply_saved(result: Result, trials: Trials, own: OwnCode) -> pd.DataFrame:
    """Each chosen model's prediction for each trial. The trials have the run's channels and rate."""
    trials = prepared(trials, recorded_options(result.record))
    return pd.concat([_apply(result, saved, trials, own) for saved in result.record["saved_models"]], ignore_index=True)


def open_fitted(result: Result, name: ModelName, own: OwnCode) -> Fitted:
    """Of a grid, the model with the setting that validation chose."""
    stages = result.record["saved_models"]
    columns = ("model", "group", "fold", "seed", "number")
    tables = [pd.DataFrame({c: saved[c] for c in columns}).assign(place=n) for n, saved in enumerate(stages)]
    row = name.among(pd.concat(tables, ignore_index=True))
    restored = _restore(result, stages[row["place"]], [int(row["number"])], own)
    (params, state, scaling), settings = restored.model(0), restored.classifier.settings
    functions = FrameFunctions(restored.classifier.network.module, (settings.frame, settings.n_bins))
    return Fitted(
        {"params": params, **state, "scaling": scaling._asdict()},
        partial(_frames, result.record, row["model"], settings),
        functions.apply,
        functions.activations,
        np.array(result.record["classes"]),
    )


def _restore(result: Result, saved: SavedStage, numbers: Sequence[int], own: OwnCode) -> _Restored:
    settings = static_part(as_recorded(FrameSettings(), saved["settings"]))
    classifier = FrameClassifier(settings, len(result.record["classes"]), own)
    params, state = classifier.shapes()
    fit = {"params": classifier.network.to_stored(params), "state": state, "best_score": 0}
    models = unflatten(stage_arrays(result, saved["stage"], numbers), {"fit": fit, "scaling": Scaling(0, 0)})
    fit = models["fit"]
    params = classifier.network.from_stored(fit["params"])
    return _Restored(classifier, params, fit["state"], models["scaling"], fit["best_score"])


def _apply(result: Result, saved: SavedStage, trials: Trials, own: OwnCode) -> pd.DataFrame:
    restored, classes = _restore(result, saved, saved["number"], own), np.array(result.record["classes"])
    classifier, settings = restored.classifier, restored.classifier.settings
    sequences, side = whole_sequences(trials, saved["model"], settings)
    stretches = stretches_of(sequences, side, np.zeros(len(trials), int), settings).padded(len(sequences.row))
    program = FrameScoring(classifier)
    jobs = LazyJobs(len(saved["number"]), restored.model)
    tallies = Fleet().map(program, (sequences.steps, stretches), jobs, stage="", label=f"Model {saved['model']}")

    tables = []
    for n, accuracy in enumerate(restored.validation_accuracy):
        _, sums = pooled(Tally(*(part[n] for part in tallies)), sequences.row)
        predicted = classes[getattr(sums, scheme_for(settings, accuracy, len(classes))).argmax(axis=1)]
        names = {"model": saved["model"]} | {column: saved[column][n] for column in ("seed", "group", "fold")}
        found = {"trial": trials.table.index, "subject": trials.labels("subject"), "predicted": predicted}
        tables.append(pd.DataFrame(names | found))
    return pd.concat(tables)


def _frames(
    record: Mapping[str, Any], model: str, settings: FrameSettings, data: Data
) -> Float[np.ndarray, "trial channel frame step bin"]:
    trials, sfreq = screened_new_trials(record, data)[0], record["data"]["sfreq"]
    trials = prepared(filtered(trials, sfreq=sfreq).replace(sfreq=sfreq), recorded_options(record))
    sequences, _ = whole_sequences(trials, model, settings)
    return every_frame(sequences, trials, settings)
