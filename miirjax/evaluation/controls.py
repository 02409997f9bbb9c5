"""The labels and folds of an audit's controls. A control that the design does not allow raises `InputError`."""

import math

import numpy as np
import pandas as pd
from jaxtyping import Int
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from miirjax.errors import InputError
from miirjax.evaluation.confounds import Labelings, shuffle_within
from miirjax.evaluation.design import Design
from miirjax.evaluation.splits import Fold, Rows, evened, model_groups, rows_by_value
from miirjax.evaluation.units import Codes, Units
from miirjax.trials import Trials

SIGNIFICANCE = 0.05
ALARM = 0.01
"""The level of a control that ought to find nothing. All of an audit's alarms together must stay under 5%."""

_PROBES = 999
_FOLDS = 5
_DRIFT_TRIALS = 8


def shuffled_labels(
    design: Design, table: pd.DataFrame, held_out: str | None, count: int, seed: int
) -> tuple[str, Labelings]:
    """The level at which labels were assigned, and the true labelling followed by `count` shuffles at that level."""
    units, strata = _assignment(design, table, held_out)
    level = units.name
    _, first, unit_of = np.unique(units.codes, return_index=True, return_inverse=True)
    groups = list(rows_by_value(strata[first]).values())
    labels = design.labels[first]
    # A shuffle that only renames the classes scores what the true labels do, and so puts a floor under p.
    probes = shuffle_within(labels, groups, _PROBES, np.random.default_rng(0))[1:]
    renames = (probes == probes[:, np.unique(labels, return_index=True)[1][labels]]).all(axis=1)
    if renames.mean() > SIGNIFICANCE:
        raise InputError(
            f"Labels were assigned by {level}, and with so few ({len(labels)}) a shuffle too often only renames the "
            f"classes for p to reach {SIGNIFICANCE}."
        )
    return level, shuffle_within(labels, groups, count, np.random.default_rng(seed))[:, unit_of]


def _assignment(design: Design, table: pd.DataFrame, held_out: str | None) -> tuple[Units, Codes]:
    """The units that trade labels, and for each trial the stratum within which they do."""
    listeners = design.listeners.codes
    if design.by_listener:
        return design.listeners, np.zeros(len(table), int)
    if (sounds := design.labelled_sounds) and sounds.size < len(table):
        # A stimulus keeps one label for everyone, and trades it only with stimuli that share listeners with it.
        heard = coo_array((np.ones(len(table)), (listeners, sounds.codes)))
        return sounds, connected_components(heard @ heard.T)[1][listeners]
    left_out = Units.of(table, "subject", held_out) if held_out and held_out in table else None
    stretches = [
        units
        for units in (design.labelled_stretches, left_out)
        if units and units.size < len(table) and units.each_has_one(design.labels)
    ]
    if stretches:
        return min(stretches, key=lambda units: units.size), listeners
    # Labels stay in their block and fold where they vary there, which keeps a balanced design balanced.
    varied = [units.name for units in (design.blocks, left_out) if units and not units.each_has_one(design.labels)]
    return Units("trial", np.arange(len(table))), Units.of(table, "subject", *varied).codes


def stratified_folds(
    groups: dict[str, Rows], units: np.ndarray, labels: np.ndarray, what: str, even: bool = True
) -> list[Fold]:
    """Up to five folds in each group. Units stay whole, and are dealt out class by class."""
    folds = []
    for group, rows in groups.items():
        members = list(rows_by_value(units, rows).values())
        kinds = [repr(np.unique(labels[unit]).tolist()) for unit in members]
        count = min(_FOLDS, *np.unique(kinds, return_counts=True)[1]) if len(set(labels[members[0]])) == 1 else _FOLDS
        if min(count, len(members)) < 2:
            raise InputError(f"A class has only one {what}, so holding it out leaves none to learn from.")
        order = np.random.default_rng(0).permutation(len(members))
        dealt = order[np.argsort(np.array(kinds)[order], kind="stable")]
        own = []
        for number in range(min(count, len(members))):
            test = np.sort(np.concatenate([members[place] for place in dealt[number::count]]))
            own.append(Fold(group, f"part {number + 1}", np.setdiff1d(rows, test), test, held_out=what))
        folds += evened(own, units, labels) if even else own
    return folds


def mismatches(songs: np.ndarray, count: int, seed: int) -> Int[np.ndarray, "shuffle stimulus"]:
    """From each stimulus's song, `count` ways to give it another's sound. Versions of one song move together."""
    by_size: dict[int, list[Rows]] = {}
    for versions in rows_by_value(songs).values():
        by_size.setdefault(len(versions), []).append(versions)
    if 1 / math.prod(math.factorial(len(alike)) for alike in by_size.values()) > SIGNIFICANCE:
        raise InputError(
            f"With so few songs ({len(set(songs))}), too few mismatches exist for p to reach {SIGNIFICANCE}."
        )
    rng, orders = np.random.default_rng(seed), np.empty((count, len(songs)), int)
    for order in orders:
        for alike in map(np.array, by_size.values()):
            order[alike] = rng.permutation(alike)
    return orders


def drift_task(trials: Trials, design: Design) -> tuple[Rows, np.ndarray, np.ndarray]:
    """The rows to use, whether each is early or late within its class, and which are modelled together.

    Each class of each subject gets its own models if it has the trials for that. Otherwise a subject's classes
    share them; every class then has as many early trials as late ones, so knowing the class does not help.
    """
    subjects = model_groups(trials, pool=False)
    if design.timeline is None or len(design.timeline.sequences) < len(subjects):
        raise InputError(
            "The table has no numbers under `order`, `onset_s` or `block` to say when each trial was recorded."
        )
    labels, entries = trials.labels(design.target), []
    for subject, timeline in zip(subjects, design.timeline.sequences, strict=True):
        classes = rows_by_value(labels, timeline)
        large = {name: members for name, members in classes.items() if len(members) >= _DRIFT_TRIALS}
        for name, members in (large or classes).items():
            half, group = len(members) // 2, f"{subject} {name}" if large else subject
            entries += [(row, "early", group) for row in members[:half]]
            entries += [(row, "late", group) for row in members[len(members) - half :]]
    if len(entries) < _DRIFT_TRIALS:
        raise InputError("No class has enough repetitions to compare early with late.")
    rows, halves, groups = map(np.array, zip(*sorted(entries), strict=True))
    return rows, halves, groups
