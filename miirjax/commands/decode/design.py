"""The outer folds of `decode`, and the checks that a design must pass before any fitting."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.commands.decode.models import Model, settings_grid
from miirjax.errors import InputError, listing, warn
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.splits import (
    Fold,
    describe_group,
    encode_classes,
    left_out_column,
    make_folds,
    require_learnable,
)
from miirjax.evaluation.timeline import recording_ranks
from miirjax.evaluation.unit_folds import with_units
from miirjax.evaluation.units import hint
from miirjax.inputs.columns import without_samples
from miirjax.inputs.similarity import similarity_matrix
from miirjax.methods import registry
from miirjax.methods.preprocessing import PreparationSettings, prepare
from miirjax.methods.step import Design, Step
from miirjax.options import DecodeOptions
from miirjax.training.inner_folds import repetition_folds
from miirjax.trials import Trials

_BY_REPETITION = "leave-out:repetition"
_MOST_REPETITION_FOLDS = 5
_MANY_NUMBERS = 5


def run_folds(trials: Trials, options: DecodeOptions) -> list[Fold]:
    """The folds of a run with these options."""
    if options.split is None or left_out_column(options.split) is None:
        raise InputError(
            "decode compares whole trials from their onset, so it cannot split within-trial. "
            "Use --split leave-out:COLUMN, or leave --split out."
        )
    target = options.target if options.even_folds else None
    folds = make_folds(with_repetitions(trials, options), options.split, options.pool, target=target)
    folds = restricted(folds, trials, options)
    require_learnable(trials, options.target, folds)
    return folds


def with_repetitions(trials: Trials, options: DecodeOptions) -> Trials:
    """Add the column that the split needs: `unit`, or `repetition` (five runs of each class in recording order)."""
    if options.split != _BY_REPETITION or "repetition" in trials.table:
        return with_units(trials, options.split, options.target, options.units, options.pool)
    labels = encode_classes(trials, options.target)[1]
    numbers = repetition_folds(labels, subject_codes(trials), recording_ranks(trials), _MOST_REPETITION_FOLDS)
    return trials.replace(table=trials.table.assign(repetition=numbers + 1))


def restricted(folds: Sequence[Fold], trials: Trials, options: DecodeOptions) -> list[Fold]:
    """Keep on each side the trials that `train` and `test` select, and the folds with something to test."""
    labels = without_samples(trials)
    train, test = (
        trials.table.index.isin(labels.select(where=side).table.index) for side in (options.train, options.test)
    )
    kept = []
    for fold in folds:
        if test[fold.test].any():
            kept.append(dataclasses.replace(fold, train=fold.train[train[fold.train]], test=fold.test[test[fold.test]]))
    if empty := [fold for fold in kept if not len(fold.train)]:
        raise InputError(
            f"{describe_group(empty[0].group)} of {trials.source} has no trial to train on in fold "
            f"'{empty[0].name}'. Loosen --train, or narrow --test."
        )
    return kept


def subject_codes(trials: Trials) -> np.ndarray:
    return np.unique(trials.labels("subject"), return_inverse=True)[1]


def feature_column(model: Model, options: DecodeOptions) -> str:
    """The column whose labels the model's features learn from."""
    by_stimulus = model.via_stimulus or (_takes(model, "similarity") and options.similarity is not None)
    return options.features_from or ("stimulus" if by_stimulus else options.target)


def likeness_for(model: Model, trials: Trials, options: DecodeOptions) -> Float[np.ndarray, "class class"] | None:
    if options.similarity is None or not _takes(model, "similarity"):
        return None
    return similarity_matrix(options.similarity, encode_classes(trials, feature_column(model, options))[0])


def require_use(models: Sequence[Model], options: DecodeOptions) -> None:
    """Refuse an option that none of the models would use."""
    _require_use_of_settings(models, options)
    uses: dict[str, Callable[[Step], bool]] = {
        "features_from": lambda step: step.learns_from == "labels",
        "similarity": lambda step: "similarity" in step.takes,
        "module": lambda step: "module" in step.takes,
    }
    for option, used_by in uses.items():
        if getattr(options, option) is None or any(model.features and used_by(model.features) for model in models):
            continue
        able = " or ".join(name for name, step in registry.all_steps("features").items() if used_by(step))
        if option == "module":
            raise InputError(
                f"module= is the encoder of {able} features, so it needs a method such as {able}+svm. To train it on "
                'the labels, give method={"its name": methods.supervised(module)}.'
            )
        raise InputError(f"--{option.replace('_', '-')} needs a --method with {able} features.")


def require_plain(options: DecodeOptions, flag: str, fitted: str) -> None:
    """Refuse the options of whole-trial classifiers beside a flag that has a model of its own."""
    if options.over_time and options.regress:
        raise InputError("--over-time decodes classes. Choose it or --regress.")
    defaults = DecodeOptions(target=options.target)
    for name in ("method", "module", "features_from", "similarity", "pairs", "ratings", "seeds", "recipe"):
        given = getattr(options, name)
        default = getattr(defaults, name)
        if given is not None and (default is None or given != default):
            raise InputError(f"{flag} fits {fitted}, and takes no --{name.replace('_', '-')}. Leave that out.")


def quantity_notes(trials: Trials, target: str) -> list[Finding]:
    """Many numbers, of which some are much rarer than others, were measured and not planned as classes."""
    cells = trials.table[target]
    counts = cells.value_counts()
    if not pd.api.types.is_numeric_dtype(cells) or hint(target) or len(counts) < _MANY_NUMBERS:
        return []
    if 2 * counts.min() > counts.max() > 1:
        return []
    evidence = f"'{target}' holds {len(counts)} numbers from {cells.min():g} to {cells.max():g}, and each is a class."
    remedy = "To predict it as a quantity, use decode --regress."
    warn(f"{evidence} {remedy}")
    return [Finding("numbers-as-classes", evidence, remedy, "note")]


def _require_use_of_settings(models: Sequence[Model], options: DecodeOptions) -> None:
    """A researcher's own method is fitted as it was built."""
    spellings = options.method if isinstance(options.method, Mapping) else {}
    own = [name for name, spelling in spellings.items() if not isinstance(spelling, str)]
    read = {"inner_folds", *vars(PreparationSettings())}
    unread = [name for name in options.settings or () if name not in read]
    if not own or not unread:
        return
    message = (
        f"The setting {listing(unread)} does not reach your own method {listing(own)}. Build a method with each value, "
        "and give each its own name in method=."
    )
    if len(own) == len(models) and not options.begun:
        raise InputError(message)
    warn(message)


def check_model(model: Model, trials: Trials, options: DecodeOptions, folds: Sequence[Fold]) -> None:
    if model.via_stimulus:
        classes = pd.Series(trials.labels(options.target)).groupby(trials.labels("stimulus")).nunique()
        if (classes > 1).any():
            raise InputError(
                f"The dummy derives '{options.target}' from the stimulus, but in {trials.source} stimulus "
                f"{listing(classes.index[classes > 1])} has several values of it. Choose another --method."
            )
    if model.features and model.features.learns_from == "labels":
        on_training_sides = [dataclasses.replace(fold, test=fold.train) for fold in folds]
        require_learnable(trials, feature_column(model, options), on_training_sides)
    training = {f"{describe_group(f.group)} of {trials.source}, in fold '{f.name}',": f.train for f in folds}

    def check(step: Step | None, column: str) -> None:
        if step is None or step.check is None:
            return
        classes, labels = encode_classes(trials, column)
        design = Design(
            source=trials.source,
            n_channels=len(trials.channels),
            column=column,
            classes=classes,
            labels=labels,
            subjects=subject_codes(trials),
            training=training,
            likeness=likeness_for(model, trials, options),
        )
        step.check(step.own_settings(model.settings), design)

    check(model.features, feature_column(model, options))
    check(model.classifier, "stimulus" if model.via_stimulus else options.target)


def _takes(model: Model, option: str) -> bool:
    return model.features is not None and option in model.features.takes


def prepared(trials: Trials, options: DecodeOptions) -> Trials:
    """Opened trials as the models of a `decode` run with these options see them."""
    ready = prepare(trials, options.recipe, options.cue, settings_grid(options)[0], options.window)
    return with_repetitions(ready.trials, options)
