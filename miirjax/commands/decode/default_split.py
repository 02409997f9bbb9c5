"""What `decode` holds out unless it is told."""

import dataclasses
from collections.abc import Iterator

from miirjax.commands.decode.design import run_folds
from miirjax.commands.decode.models import named_models
from miirjax.errors import InputError
from miirjax.evaluation.design import Design
from miirjax.evaluation.splits import Fold
from miirjax.evaluation.unit_folds import MOST_FOLDS, UNIT, most_in_a_model
from miirjax.options import DecodeOptions
from miirjax.trials import Trials

_BLOCKS = ("block", "recording", "run", "session")
_REPETITION = "repetition"


def with_split(trials: Trials, options: DecodeOptions, design: Design) -> DecodeOptions:
    return dataclasses.replace(options, split=options.split or _default_split(trials, options, design))


def _default_split(trials: Trials, options: DecodeOptions, design: Design) -> str:
    """Hold out what the labels belong to, in whole blocks if possible. Failing that, any split that can be learned."""
    if trials.table[options.target].is_unique:
        raise InputError(
            f"No two trials of {trials.source} have the same '{options.target}', so no class can be both "
            "learned and tested. Choose another --target, group its values in a new column, or add --regress."
        )
    if not (options.over_time or options.regress) and any(model.via_stimulus for model in named_models(options)):
        # Such a model can name only the stimuli that it trained on.
        design = dataclasses.replace(design, labelled_sounds=None)
    partly = []
    for column in _strict_columns(design, options.pool) if options.reads_design else ():
        if not (folds := _folds(trials, options, column)):
            continue
        shared = [units.straddle(folds) for units in design.units]
        if not any(shared):
            return f"leave-out:{column}"
        if not all(shared):
            partly.append(column)
    learnable = (column for column in (*partly, *_BLOCKS, _REPETITION, "subject") if _folds(trials, options, column))
    return f"leave-out:{next(learnable, _REPETITION)}"


def _strict_columns(design: Design, pooled: bool) -> Iterator[str]:
    if design.by_listener:
        yield "subject"
        return
    yield from _BLOCKS
    if design.blocks:
        yield design.blocks.name
    trials_in_a_model = len(design.labels) / (1 if pooled else design.listeners.size)
    for units in design.units:
        count = most_in_a_model(units, design, pooled)
        if count < trials_in_a_model:
            yield units.name if units.columns and count <= MOST_FOLDS else UNIT
    yield _REPETITION
    if design.units:
        yield UNIT


def _folds(trials: Trials, options: DecodeOptions, column: str) -> list[Fold]:
    """Empty if the column cannot be held out."""
    if column == _REPETITION and not trials.table.duplicated(list({"subject", options.target})).any():
        return []
    try:
        return run_folds(trials, dataclasses.replace(options, split=f"leave-out:{column}"))
    except InputError:
        return []
