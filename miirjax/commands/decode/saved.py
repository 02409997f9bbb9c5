"""The models of a finished run: applied to new trials, or handed to the researcher."""

import itertools
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from flax.traverse_util import unflatten_dict
from jaxtyping import Int, PyTree

from miirjax.commands.decode import notes
from miirjax.commands.decode.models import Model, named_models
from miirjax.commands.decode.pipeline import model_seeds
from miirjax.errors import InputError
from miirjax.inputs.opening import Data
from miirjax.methods.own_code import NO_OWN_CODE, OwnCode, state_shapes
from miirjax.methods.preprocessing import PreparationSettings, prepare
from miirjax.methods.stages import Decoder, Program, measured_inputs, one_fit
from miirjax.methods.step import Context
from miirjax.options import DecodeOptions
from miirjax.progress import tracked
from miirjax.runs.fitted import Fitted, ModelName
from miirjax.runs.result import Result, stage_arrays
from miirjax.settings import as_recorded
from miirjax.training.checkpoints import unflatten
from miirjax.trials import Trials
from miirjax.workflow.new_data import at_rate, open_new_trials

_predict = jax.jit(Decoder.predict, static_argnums=0)


class _Recorded(NamedTuple):
    """What a run's record says of its models and of the trials that they know.

    Attributes:
        folds: Each one's group and name.
        recentring: For each model that recentres, the subjects that all its fits have trained on.
        preparation: With what depended on the data filled in.
    """

    options: DecodeOptions
    classes: np.ndarray
    folds: list[tuple[str, str]]
    subjects: list[str]
    recentring: dict[str, list[str]]
    preparation: PreparationSettings
    channels: tuple[str, ...]
    source_sfreq: float
    start_s: float

    @staticmethod
    def of(result: Result) -> "_Recorded":
        record = result.record
        data = record["data"]
        options = DecodeOptions.from_record(record)
        return _Recorded(
            options=options,
            classes=np.array(record["classes"]),
            folds=record["folds"],
            subjects=record.get("subjects", []),
            recentring=record.get("recentring", {}),
            preparation=as_recorded(PreparationSettings(), record["settings"]),
            channels=tuple(data["channels"]),
            source_sfreq=data["sfreq"],
            start_s=data.get("start_s", 0),
        )


class _SavedFit(NamedTuple):
    """A fit, and its place in its stage."""

    model: str
    seed: int
    group: str
    fold: str
    number: int


def apply_saved(result: Result, trials: Trials, own: OwnCode = NO_OWN_CODE) -> pd.DataFrame:
    """What every model of a `decode` run predicts for opened trials with the run's channels and rate.

    The table's `attrs` have the `findings` that go with it.
    """
    run = _Recorded.of(result)
    trials = _as_trained(run, trials)
    subjects = trials.labels("subject")
    codes = _subject_codes(run, subjects)
    frames = []
    for model in named_models(run.options):
        saved_fits = _saved_fits(run, model)
        numbers = sorted({saved.number for saved in saved_fits})
        decoder, states = _restored(result, model, own, numbers, n_subjects=int(codes.max()) + 1)
        inputs = jax.device_put(measured_inputs(decoder.first.step, trials.signals, trials.sfreq, codes))
        predicted = []
        for number in tracked(numbers, model.name):
            predicted.append(run.classes[np.asarray(_predict(decoder, one_fit(states, number), inputs))])
        for saved in saved_fits:
            columns = {
                "model": saved.model,
                "seed": saved.seed,
                "group": saved.group,
                "fold": saved.fold,
                "trial": trials.table.index,
                "subject": subjects,
                "predicted": predicted[saved.number],
            }
            frames.append(pd.DataFrame(columns))

    findings = []
    for name, trained_on in run.recentring.items():
        strangers = set(map(str, subjects)) - set(trained_on)
        findings += notes.recentred(name, strangers, subjects)
    answers = pd.concat(frames, ignore_index=True)
    answers.attrs["findings"] = findings
    return answers


def open_fitted(result: Result, name: ModelName, own: OwnCode) -> Fitted:
    run = _Recorded.of(result)
    models = {model.name: model for model in named_models(run.options)}
    listed = pd.DataFrame([saved for model in models.values() for saved in _saved_fits(run, model)])
    wanted = _SavedFit(**dict(name.among(listed)))
    decoder, states = _restored(result, models[wanted.model], own, [int(wanted.number)], len(run.subjects) + 1)
    state = one_fit(states)

    def preprocess(data: Data) -> np.ndarray:
        return _as_trained(run, at_rate(result, open_new_trials(result, data))).signals

    if method := own.methods.get(wanted.model):

        def output(*arguments: Any) -> dict[str, Any]:
            return {"output": method.apply(*arguments)}

        return Fitted(state["params"], preprocess, method.apply, output, run.classes)

    def inputs(signals: Any, subject: object) -> Any:
        codes = None if subject is None else _subject_codes(run, np.full(len(signals), subject))
        return decoder.first.step.inputs(signals, decoder.first.context.sfreq, codes)

    def apply(state: PyTree, signals: Any, subject: object = None) -> Any:
        return decoder.class_scores(state, inputs(signals, subject), len(run.classes))

    def activations(state: PyTree, signals: Any, subject: object = None) -> dict[str, Any]:
        features = decoder.features_of(state, inputs(signals, subject)) if decoder.features else signals
        return {"features": features, "output": apply(state, signals, subject)}

    return Fitted(state, preprocess, apply, activations, run.classes)


def _subject_codes(run: _Recorded, subjects: np.ndarray) -> Int[np.ndarray, " trial"]:
    """The run's subjects keep their numbers, and new ones follow."""
    codes, _ = pd.factorize(np.array([*run.subjects, *map(str, subjects)]))
    return codes[len(run.subjects) :]


def _as_trained(run: _Recorded, trials: Trials) -> Trials:
    seen_from_s = max(run.start_s, 0)
    from_s = max(trials.start_s, 0)
    if run.options.window is None and abs(from_s - seen_from_s) > 1 / run.source_sfreq:
        raise InputError(
            f"The models know time courses from {seen_from_s:g} s after the stimulus, and those of {trials.source} "
            f"start at {from_s:g} s. Cut the new trials with the run's --window."
        )
    return prepare(trials, run.options.recipe, run.options.cue, run.preparation, run.options.window).trials


def _saved_fits(run: _Recorded, model: Model) -> list[_SavedFit]:
    """A fit that does not depend on the seed stands for every seed."""
    saved_fits = []
    tasks = itertools.product(model_seeds(run.options, model.random), run.folds)
    for number, (fitted_seed, (group, fold)) in enumerate(tasks):
        seeds = [fitted_seed] if model.random else model_seeds(run.options)
        saved_fits += [_SavedFit(model.name, seed, group, fold, number) for seed in seeds]
    return saved_fits


def _restored(
    result: Result, model: Model, own: OwnCode, numbers: list[int], n_subjects: int
) -> tuple[Decoder, PyTree]:
    """A model's decoder, and the stacked states of some of its fits."""
    run = _Recorded.of(result)
    arrays = stage_arrays(result, model.stage, numbers)
    if method := own.methods.get(model.name):
        like = {"params": state_shapes(method, result.record["own_code"]["example"]), "answers": 0}
        states = unflatten(arrays, {"model": like})["model"]
    else:
        states = unflatten_dict(arrays, sep=":")["model"]
    assert run.preparation.sfreq is not None
    context = Context(
        n_classes=states["answers"].shape[1],
        sfreq=run.preparation.sfreq,
        n_inner=model.settings.inner_folds,
        n_subjects=n_subjects,
        channels=run.channels,
        own=own,
    )
    features = Program.of(model.features, model.settings, context) if model.features else None
    return Decoder(features, Program.of(model.classifier, model.settings, context)), states
