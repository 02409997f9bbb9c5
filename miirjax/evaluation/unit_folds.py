"""The split `leave-out:unit`, which holds out whatever the labels belong to, with or without a column for it."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from miirjax.evaluation.design import Design, describe_design
from miirjax.evaluation.splits import left_out_column
from miirjax.evaluation.units import Codes, Units, crossed
from miirjax.training.inner_folds import repetition_folds
from miirjax.trials import Trials

UNIT = "unit"
MOST_FOLDS = 30
"""More units than this in one model's trials are dealt into a few folds."""

_DEALT_FOLDS = 5


def with_units(trials: Trials, split: str | None, target: str, stated: Sequence[str] | None, pooled: bool) -> Trials:
    """Add the column `unit` if the split needs it."""
    if split is None or left_out_column(split) != UNIT or UNIT in trials.table:
        return trials
    numbers = _fold_numbers(describe_design(trials, target, stated), pooled)
    return trials.replace(table=trials.table.assign(**{UNIT: numbers + 1}))


def most_in_a_model(units: Units, design: Design, pooled: bool) -> int:
    if pooled:
        return units.size
    firsts = np.unique(crossed(units.codes, design.listeners.codes), return_index=True)[1]
    return int(np.bincount(design.listeners.codes[firsts]).max())


def _fold_numbers(design: Design, pooled: bool) -> Codes:
    units = _joined(design)
    firsts = np.unique(units.codes, return_index=True)[1]
    shared = not units.each_has_one(design.listeners.codes)
    owners = np.zeros(units.size, int) if shared else design.listeners.codes[firsts]
    labels = design.labels[firsts]
    repeated = crossed(owners, labels).max() + 1 < units.size
    if repeated and most_in_a_model(units, design, pooled) <= MOST_FOLDS:
        return units.codes
    return repetition_folds(labels, owners, firsts, _DEALT_FOLDS)[units.codes]


def _joined(design: Design) -> Units:
    """The smallest sets of trials that divide none of the design's units."""
    rows = np.arange(len(design.labels))
    firsts = [np.unique(units.codes, return_index=True)[1][units.codes] for units in design.units]
    ends = np.concatenate([rows, *firsts])
    links = coo_array((np.ones(len(ends)), (np.resize(rows, len(ends)), ends)))
    return Units(UNIT, connected_components(links, directed=False)[1])
