"""Applying the models in a run folder to new trials."""

import dataclasses
import os
from pathlib import Path

import flax.linen as nn
import jax
import numpy as np
import pandas as pd
from flax.traverse_util import unflatten_dict

from miirjax.commands.decode.pipeline import classifier_stage, model_seeds
from miirjax.commands.decode.preparation import prepare
from miirjax.commands.decode.settings import named_models, settings_grid
from miirjax.errors import InputError
from miirjax.methods.classifiers.svm import Classifier
from miirjax.methods.features.corrca import FIXED, fixed_features
from miirjax.progress import progress
from miirjax.runs.result import Result
from miirjax.training.checkpoints import saved_models
from miirjax.trials import Trials

_predict = jax.jit(Classifier.predict, static_argnums=0)


def apply_saved(
    folder: str | os.PathLike, result: Result, trials: Trials, module: nn.Module | None = None
) -> pd.DataFrame:
    """What every model of a `decode` run predicts for opened trials with the run's channels and rate."""
    arguments, used = result.record["arguments"], result.record["settings"]
    band_hz = used["band_hz"] and tuple(used["band_hz"])
    settings = dataclasses.replace(
        settings_grid(arguments)[0], band_hz=band_hz, sfreq=used["sfreq"], duration_s=used["duration_s"]
    )
    trials = prepare(trials, arguments, settings)[0]
    classes, frames = np.array(result.record["classes"]), []
    identity = {"trial": trials.table.index, "subject": trials.labels("subject")}
    for number, model in enumerate(named_models(arguments, trials.sfreq, module)):
        stage = Path(folder) / "checkpoints" / classifier_stage(number, model)
        tasks = [(seed, *fold) for seed in model_seeds(arguments, model.random) for fold in result.record["folds"]]
        fixed = model.features in FIXED
        signals = jax.device_put(
            fixed_features(model.features, trials.signals, model.settings) if fixed else trials.signals
        )
        predicted = {}
        with progress(model.name, len(tasks)) as advance:
            for index, arrays in saved_models(stage):
                saved = unflatten_dict(arrays, sep=":")["model"]
                classifier = Classifier(
                    model.features, model.classifier, model.settings, saved["answers"].shape[1], model.module
                )
                for place, task in enumerate(index):
                    one = jax.tree.map(lambda array, place=place: array[place], saved)
                    predicted[int(task)] = classes[np.asarray(_predict(classifier, one, signals))]
                    advance(1)
        if len(predicted) < len(tasks):
            raise InputError(f"{stage} lacks fitted models. Restore it, or run the command again with a new --out.")
        frames += [
            pd.DataFrame(
                {
                    "model": model.name,
                    "seed": seed,
                    "group": group,
                    "fold": fold,
                    **identity,
                    "predicted": predicted[task],
                }
            )
            for task, (fitted_seed, group, fold) in enumerate(tasks)
            for seed in ([fitted_seed] if model.random else model_seeds(arguments))
        ]
    return pd.concat(frames, ignore_index=True)
