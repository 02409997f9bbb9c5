"""What the training trials and the test trials have in common."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from miirjax.evaluation.design import Design
from miirjax.evaluation.splits import Fold
from miirjax.evaluation.units import Hint, Units, hinted


class Sharing(NamedTuple):
    """Whether some model is tested on something that it trained on.

    Attributes:
        trials: On other parts of the same rows.
        listeners: On the same listener.
        sounds: On the same sound.
        stretches: On the same one of the design's labelled stretches, or else of its sorted runs.
        pooled: Models have several listeners.
        rotating: The test trials of one model train another, as in cross-validation.
    """

    trials: bool
    listeners: bool
    sounds: bool
    stretches: bool
    pooled: bool
    rotating: bool


def shared_by(folds: Sequence[Fold], design: Design) -> Sharing:
    sounds = design.labelled_sounds or design.sounds
    stretches = design.labelled_stretches or design.sorted_runs
    return Sharing(
        trials=any(fold.within_trial for fold in folds),
        listeners=design.listeners.straddle(folds),
        sounds=bool(sounds and sounds.straddle(folds)),
        stretches=bool(stretches and stretches.straddle(folds)),
        pooled=any(np.ptp(design.listeners.codes[np.r_[fold.train, fold.test]]) for fold in folds),
        rotating=True,
    )


def trained_units(design: Design, table: pd.DataFrame, folds: Sequence[Fold]) -> list[dict[str, Any]]:
    """For a run's record: the labelled sounds and stretches that its models met, each by its cells and its label."""
    trained = table.iloc[np.unique(np.concatenate([fold.train for fold in folds]))]
    entries = []
    for kind, units in {"sounds": design.labelled_sounds, "stretches": design.labelled_stretches}.items():
        if units is None or not units.columns:
            continue
        # Block 1 of another session is another block.
        around = hinted(table, Hint.STRETCH) if kind == "stretches" else []
        around = [name for name in around if units.each_has_one(Units.of(table, name).codes)]
        columns = list(dict.fromkeys([*around, *units.columns]))
        columns.append(columns.pop(columns.index(units.name)))
        cells = _texts(trained[[*columns, design.target]]).drop_duplicates()
        entries.append({"kind": kind, "columns": columns, "cells": cells.to_numpy().tolist()})
    return entries


def shared_with_run(
    design: Design, table: pd.DataFrame, trained: Sequence[Mapping[str, Any]] | None, tested: pd.DataFrame
) -> tuple[Design, Sharing]:
    """The design of new trials, with what a finished run knew of their labels, and what they share with its trials.

    Args:
        trained: The run's `trained_units`. None if it recorded none: any sound may then have been trained on.
        tested: The run's predictions, with the columns `subject` and `true`.
    """
    listeners = _texts(tested[["subject", "true"]]).drop_duplicates()["subject"]
    known_listener = bool(_texts(table[["subject"]])["subject"].isin(listeners).any())
    design = dataclasses.replace(design, by_listener=design.by_listener or (len(listeners) > 1 and listeners.is_unique))
    shared = {"sounds": trained is None or design.labelled_sounds is None, "stretches": False}
    for entry in trained or ():
        columns = entry["columns"]
        if not set(columns) <= set(table):
            continue
        known = pd.DataFrame(entry["cells"], columns=[*columns, "_trained_label"])
        met = _texts(table[[*columns, design.target]]).merge(known, on=columns)
        # Units of the same names under other labels are other units.
        shared[entry["kind"]] = bool(len(met) and (met[design.target] == met["_trained_label"]).all())
        units = Units.of(table, *columns)
        if entry["kind"] == "sounds":
            design = dataclasses.replace(design, labelled_sounds=units, sounds=units, sorted_runs=None)
        elif shared["stretches"]:
            design = dataclasses.replace(design, labelled_stretches=units, sorted_runs=None)
    sharing = Sharing(False, known_listener, shared["sounds"], shared["stretches"], pooled=False, rotating=False)
    return design, sharing


def _texts(cells: pd.DataFrame) -> pd.DataFrame:
    """An empty cell turns a column of whole numbers into floats, which must still match."""
    return cells.astype(object).map(str).replace(r"^(-?\d+)\.0$", r"\1", regex=True)
