"""The outer folds of `decode`, and the checks that a design must pass before any fitting."""

import contextlib
import dataclasses
from collections.abc import Sequence

import flax.linen as nn
import numpy as np
import pandas as pd

from miirjax.commands.columns import without_samples
from miirjax.commands.decode.settings import Arguments, Model
from miirjax.commands.own_module import output_of, require_module
from miirjax.errors import InputError, listing
from miirjax.evaluation.design import recording_ranks
from miirjax.evaluation.splits import (
    Fold,
    describe_group,
    encode_classes,
    left_out_column,
    make_folds,
    require_learnable,
)
from miirjax.training.inner_folds import repetition_folds
from miirjax.trials import Trials

_BY_REPETITION = "leave-out:repetition"
_MOST_REPETITION_FOLDS = 5
_TRIPLET_REPETITIONS = 3


def run_folds(trials: Trials, arguments: Arguments) -> list[Fold]:
    """The folds of a run with these arguments."""
    if left_out_column(arguments["split"]) is None:
        raise InputError(
            "decode compares whole trials from their onset, so it cannot split within-trial. "
            "Use --split leave-out:COLUMN, or leave --split out."
        )
    folds = make_folds(with_repetitions(trials, arguments), arguments["split"], arguments["pool"])
    folds = restricted(folds, trials, arguments)
    require_learnable(trials, arguments["target"], folds)
    return folds


def default_split(trials: Trials, arguments: Arguments) -> str:
    """Hold out whole blocks or recordings where the design allows it; else repetitions; else subjects."""
    if trials.table[arguments["target"]].is_unique:
        raise InputError(
            f"No two trials of {trials.source} have the same '{arguments['target']}', so no class can be both "
            "learned and tested. Choose another --target, or group its values in a new column."
        )
    columns = [name for name in ("block", "recording", "run", "session") if name in trials.table]
    for column in [*columns, "repetition", "subject"]:
        with contextlib.suppress(InputError):
            run_folds(trials, {**arguments, "split": f"leave-out:{column}"})
            if column != "repetition" or _repeats(trials, arguments["target"]):
                return f"leave-out:{column}"
    return _BY_REPETITION


def with_repetitions(trials: Trials, arguments: Arguments) -> Trials:
    """Add the column `repetition` if the split needs it: up to five runs of each class, in recording order."""
    if arguments["split"] != _BY_REPETITION or "repetition" in trials.table:
        return trials
    labels = encode_classes(trials, arguments["target"])[1]
    numbers = repetition_folds(labels, subject_codes(trials), recording_ranks(trials), _MOST_REPETITION_FOLDS)
    return trials.replace(table=trials.table.assign(repetition=numbers + 1))


def restricted(folds: Sequence[Fold], trials: Trials, arguments: Arguments) -> list[Fold]:
    """Keep on each side the trials that `train` and `test` select, and the folds with something to test."""
    labels = without_samples(trials)
    train, test = (
        trials.table.index.isin(labels.select(where=arguments.get(side)).table.index) for side in ("train", "test")
    )
    kept = [dataclasses.replace(f, train=f.train[train[f.train]], test=f.test[test[f.test]]) for f in folds]
    kept = [fold for fold in kept if len(fold.test)]
    if empty := [fold for fold in kept if not len(fold.train)]:
        raise InputError(
            f"{describe_group(empty[0].group)} of {trials.source} has no trial to train on in fold "
            f"'{empty[0].name}'. Loosen --train, or narrow --test."
        )
    return kept


def subject_codes(trials: Trials) -> np.ndarray:
    return np.unique(trials.labels("subject"), return_inverse=True)[1]


def feature_column(model: Model, arguments: Arguments) -> str:
    """The column whose labels the model's features learn from."""
    by_stimulus = model.dummy or (model.features == "sce" and arguments.get("similarity"))
    return arguments.get("features_from") or ("stimulus" if by_stimulus else arguments["target"])


def check_model(model: Model, trials: Trials, arguments: Arguments, folds: Sequence[Fold]) -> None:
    if model.features == "pca" and model.settings.component > len(trials.channels):
        raise InputError(
            f"{trials.source} has {len(trials.channels)} channels, so no principal component "
            f"{model.settings.component}. Lower --set component."
        )
    if model.dummy:
        classes = pd.Series(trials.labels(arguments["target"])).groupby(trials.labels("stimulus")).nunique()
        if (classes > 1).any():
            raise InputError(
                f"The dummy derives '{arguments['target']}' from the stimulus, but in {trials.source} stimulus "
                f"{listing(classes.index[classes > 1])} has several values of it. Choose another --method."
            )
    if model.features in ("sce", "corrca"):
        require_learnable(
            trials, feature_column(model, arguments), [dataclasses.replace(f, test=f.train) for f in folds]
        )
    if model.features == "sce" and not arguments.get("similarity"):
        _require_triplets(trials, feature_column(model, arguments), folds)


def require_encoder(module: nn.Module, trials: Trials) -> None:
    require_module(module)
    given = (3, *trials.signals.shape[1:])
    shape: tuple[int, ...] = getattr(output_of(module, given), "shape", ())
    if len(shape) < 2 or shape[0] != given[0]:
        raise InputError(
            f"The module must turn trials of shape {given} into one array with a row for each, such as "
            f"(3, filters, time), not {shape or 'several values'}."
        )


def _require_triplets(trials: Trials, column: str, folds: Sequence[Fold]) -> None:
    for fold in folds:
        counts = pd.crosstab(trials.labels(column)[fold.train], trials.labels("subject")[fold.train])
        # A triplet's third trial comes from another class of the same subject.
        most = (counts * ((counts > 0).sum() > 1)).max(axis=1)
        if (few := most < _TRIPLET_REPETITIONS).any():
            raise InputError(
                f"{describe_group(fold.group)} of {trials.source}, in fold '{fold.name}', has too few repetitions "
                f"of {column} {listing(most.index[few])} for triplets. The encoder needs {_TRIPLET_REPETITIONS} "
                "training trials of a class, and another class, in one subject. Leave these out with --where, "
                "or use corrca features."
            )


def _repeats(trials: Trials, target: str) -> bool:
    return bool(trials.table.duplicated(list({"subject", target})).any())
