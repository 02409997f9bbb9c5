"""The models of a finished run: applied to new trials, or handed to the researcher."""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd
from flax.traverse_util import unflatten_dict
from jaxtyping import Int, PyTree

from miirjax.commands.decode import notes
from miirjax.commands.decode.models import FROM_THE_DATA, Model, named_models, settings_grid
from miirjax.commands.decode.pipeline import model_seeds
from miirjax.errors import InputError
from miirjax.inputs.opening import Data
from miirjax.methods.own_code import NO_OWN_CODE, OwnCode, state_shapes
from miirjax.methods.preprocessing import prepare
from miirjax.methods.stages import Decoder, Program, measured_inputs, one_fit
from miirjax.methods.step import Context
from miirjax.options import DecodeOptions
from miirjax.progress import tracked
from miirjax.runs.fitted import Fitted, ModelName
from miirjax.runs.result import Result, stage_arrays
from miirjax.training.checkpoints import unflatten
from miirjax.trials import Trials
from miirjax.workflow.new_data import at_rate, open_new_trials

_predict = jax.jit(Decoder.predict, static_argnums=0)


def apply_saved(result: Result, trials: Trials, own: OwnCode = NO_OWN_CODE) -> pd.DataFrame:
    """What every model of a `decode` run predicts for opened trials with the run's channels and rate.

    The table's `attrs` have the `findings` that go with it.
    """
    options, trials = DecodeOptions.from_record(result.record), _as_trained(result, trials)
    classes, frames = np.array(result.record["classes"]), []
    subjects = _subject_codes(result, trials.labels("subject"))
    identity = {"trial": trials.table.index, "subject": trials.labels("subject")}
    for model in named_models(options):
        listed = _listed(result, options, model)
        decoder, fits = _restored(result, model, own, list(range(listed["number"].max() + 1)), subjects.max() + 1)
        signals = jax.device_put(measured_inputs(decoder.first.step, trials.signals, trials.sfreq, subjects))
        numbers = tracked(range(len(fits["answers"])), model.name)
        predicted = [classes[np.asarray(_predict(decoder, one_fit(fits, number), signals))] for number in numbers]
        frames += [
            pd.DataFrame({name: row[name] for name in ("model", "seed", "group", "fold")} | identity).assign(
                predicted=predicted[row["number"]]
            )
            for row in listed.to_dict("records")
        ]
    answers, names = pd.concat(frames, ignore_index=True), trials.labels("subject")
    answers.attrs["findings"] = [
        finding
        for name, trained in result.record.get("recentring", {}).items()
        for finding in notes.recentred(name, set(map(str, names)) - set(trained), names)
    ]
    return answers


def open_fitted(result: Result, name: ModelName, own: OwnCode) -> Fitted:
    options, classes = DecodeOptions.from_record(result.record), np.array(result.record["classes"])
    models = {model.name: model for model in named_models(options)}
    row = name.among(pd.concat([_listed(result, options, model) for model in models.values()]))
    n_subjects = len(result.record.get("subjects", ())) + 1
    decoder, fits = _restored(result, models[row["model"]], own, [int(row["number"])], n_subjects)

    def preprocess(data: Data) -> np.ndarray:
        return _as_trained(result, at_rate(result, open_new_trials(result, data))).signals

    if method := own.methods.get(row["model"]):
        state = one_fit(fits["params"])
        return Fitted(state, preprocess, method.apply, lambda *given: {"output": method.apply(*given)}, classes)

    def inputs(signals: Any, subject: object) -> Any:
        codes = None if subject is None else _subject_codes(result, np.full(len(signals), subject))
        return decoder.first.step.inputs(signals, decoder.first.context.sfreq, codes)

    def apply(state: PyTree, signals: Any, subject: object = None) -> Any:
        return decoder.class_scores(state, inputs(signals, subject), len(classes))

    def activations(state: PyTree, signals: Any, subject: object = None) -> dict[str, Any]:
        features = decoder.features_of(state, inputs(signals, subject)) if decoder.features else signals
        return {"features": features, "output": apply(state, signals, subject)}

    return Fitted(one_fit(fits), preprocess, apply, activations, classes)


def _subject_codes(result: Result, subjects: np.ndarray) -> Int[np.ndarray, " trial"]:
    """The run's subjects keep their numbers, and new ones follow."""
    known = result.record.get("subjects", [])
    return pd.factorize(np.array([*known, *map(str, subjects)]))[0][len(known) :]


def _as_trained(result: Result, trials: Trials) -> Trials:
    options, trained_on = DecodeOptions.from_record(result.record), result.record["data"]
    seen_from_s, from_s = max(trained_on.get("start_s", 0), 0), max(trials.start_s, 0)
    if abs(from_s - seen_from_s) > 1 / trained_on["sfreq"]:
        raise InputError(
            f"The models know time courses from {seen_from_s:g} s after the stimulus, and those of {trials.source} "
            f"start at {from_s:g} s. Cut the new trials with the run's --window."
        )
    used = {name: result.record["settings"][name] for name in FROM_THE_DATA}
    used["band_hz"] = used["band_hz"] and tuple(used["band_hz"])
    return prepare(trials, options.recipe, options.cue, dataclasses.replace(settings_grid(options)[0], **used)).trials


def _listed(result: Result, options: DecodeOptions, model: Model) -> pd.DataFrame:
    """A model's fits with their numbers in its stage. One that does not depend on the seed stands for every seed."""
    tasks = [(seed, *fold) for seed in model_seeds(options, model.random) for fold in result.record["folds"]]
    rows = [
        (model.name, seed, group, fold, number)
        for number, (fitted_seed, group, fold) in enumerate(tasks)
        for seed in ([fitted_seed] if model.random else model_seeds(options))
    ]
    return pd.DataFrame(rows, columns=["model", "seed", "group", "fold", "number"])


def _restored(
    result: Result, model: Model, own: OwnCode, numbers: list[int], n_subjects: int
) -> tuple[Decoder, PyTree]:
    arrays = stage_arrays(result, model.stage, numbers)
    if method := own.methods.get(model.name):
        like = {"params": state_shapes(method, result.record["own_code"]["example"]), "answers": 0}
        fits = unflatten(arrays, {"model": like})["model"]
    else:
        fits = unflatten_dict(arrays, sep=":")["model"]
    sfreq, channels = result.record["settings"]["sfreq"], tuple(result.record["data"]["channels"])
    n_classes, n_inner = fits["answers"].shape[1], model.settings.inner_folds
    context = Context(n_classes, sfreq, n_inner, n_subjects=int(n_subjects), channels=channels, own=own)
    features = Program.of(model.features, model.settings, context) if model.features else None
    return Decoder(features, Program.of(model.classifier, model.settings, context)), fits
