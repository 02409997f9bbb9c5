"""Accuracy at each moment over all folds, and its test."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from miirjax.errors import InputError
from miirjax.evaluation.accuracy import chance_level, choices
from miirjax.evaluation.clusters import cluster_test
from miirjax.evaluation.controls import shuffled_labels
from miirjax.evaluation.design import Design
from miirjax.evaluation.group import Sample
from miirjax.evaluation.sharing import shared_by
from miirjax.evaluation.splits import Fold
from miirjax.evaluation.units import Codes, crossed
from miirjax.methods.over_time import FitMoments, MomentFolds, MomentHits, MomentJob
from miirjax.report.over_time import TimeCourse
from miirjax.training.fleet import Fleet, LazyJobs
from miirjax.training.layout import Layout
from miirjax.trials import Trials

# The curve and the matrix are two looks at one question.
_LOOKS = 2
# With fewer, changing signs cannot reach p = 0.05 for each of them.
_ENOUGH_LISTENERS = 6


class Labelled(NamedTuple):
    """The true labels or a shuffle of them, with the folds that those labels get."""

    labels: Codes
    folds: Sequence[Fold]

    @property
    def tested(self) -> Codes:
        return np.concatenate([fold.test for fold in self.folds])


class Plan(NamedTuple):
    """What to fit, from the true labels on, and the null in words. That is empty if the design allows no test."""

    labelings: list[Labelled]
    null: str


def plan_test(
    moments: Trials, design: Design, folds: list[Fold], folds_for: Callable[[Codes], list[Fold]], count: int, seed: int
) -> Plan:
    """Listeners with models and labels of their own are independent. Otherwise the labels are shuffled."""
    true = Labelled(design.labels, folds)
    listeners = design.listeners.codes[true.tested]
    n_listeners = len(set(listeners))
    complete = crossed(listeners, true.labels[true.tested]).max() + 1 == n_listeners * (true.labels.max() + 1)
    independent = not (shared_by(folds, design).pooled or design.labelled_sounds)
    if independent and complete and n_listeners >= _ENOUGH_LISTENERS:
        return Plan([true], f"changing the signs of {n_listeners} listeners")
    try:
        level, shuffles = shuffled_labels(design, moments.table, folds[0].held_out, count, seed)
    except InputError:
        return Plan([true], "")
    labelings = [true]
    for labels in shuffles[1:]:
        try:
            # Where labels belong to songs or blocks, the folds follow them.
            labelings.append(Labelled(labels, folds_for(labels) if design.units else folds))
        except InputError:
            continue
    return Plan(labelings, f"{len(labelings) - 1} shuffles of the labels by {level}" if labelings[1:] else "")


def time_course(moments: Trials, design: Design, plan: Plan, fleet: Fleet) -> TimeCourse:
    true = plan.labelings[0]
    subjects = design.listeners.codes
    layout = Layout.of(subjects, subjects, true.folds)
    groups = sorted({layout.group(fold) for fold in true.folds})
    hits = _fit(moments, layout, groups, plan.labelings, fleet)
    matrices = hits.matrix.sum(axis=1, dtype=float)

    shares = np.bincount(subjects, _weights(true, subjects))
    by_listener = hits.by_subject[0].reshape(-1, matrices.shape[1])
    present = np.flatnonzero(shares)
    curves = (by_listener[present] if len(layout.rows) == 1 else by_listener) / shares[present, None]
    chance = chance_level(true.labels[true.tested], choices(true.labels, list(true.folds)))
    tests = []
    if plan.null:
        over_listeners = len(matrices) == 1
        # Rounding errors must not pass for a difference from chance.
        scores = (hits.matrix[0] / shares[present, None, None] - chance).round(5) if over_listeners else matrices
        found = [cluster_test(own, listeners=over_listeners) for own in (scores.diagonal(0, 1, 2), scores)]
        tests = [clusters._replace(p=np.minimum(_LOOKS * clusters.p, 1)) for clusters in found]
    return TimeCourse(
        times_s=moments.start_s + np.arange(matrices.shape[1]) / moments.sfreq,
        matrix=matrices[0],
        listeners=np.unique(moments.labels("subject"))[present],
        curves=curves,
        chance=chance,
        shuffled=matrices[1:].diagonal(0, 1, 2),
        null=plan.null,
        along_curve=tests[0] if tests else None,
        in_matrix=tests[1] if tests else None,
    )


def _weights(labelled: Labelled, subjects: Codes) -> Float[np.ndarray, " trial"]:
    """As in every verdict: classes count equally, and within a class, listeners. Untested trials have none."""
    weights = np.zeros(len(subjects))
    weights[labelled.tested] = Sample.balanced_weights(labelled.labels[labelled.tested], subjects[labelled.tested])
    return weights


def _fit(moments: Trials, layout: Layout, groups: list[int], labelings: list[Labelled], fleet: Fleet) -> MomentHits:
    """The results have the leading axes (labelling, group)."""
    tasks = list(itertools.product(labelings, groups))
    own_folds = [[fold for fold in labelled.folds if layout.group(fold) == group] for labelled, group in tasks]
    n_folds = max(map(len, own_folds))
    n_tested = max(len(fold.test) for folds in own_folds for fold in folds)

    def job(number: int) -> MomentJob:
        labelled, group = tasks[number]
        weights = _weights(labelled, layout.subjects)
        placed = MomentFolds(
            labels=np.full((n_folds, layout.rows[0].size), -1, np.int32),
            tested=np.zeros((n_folds, n_tested), np.int32),
            true=np.zeros((n_folds, n_tested), np.int32),
            weights=np.zeros((n_folds, n_tested), np.float32),
        )
        for place, fold in enumerate(own_folds[number]):
            placed.labels[place, layout.slots(fold, fold.train)] = labelled.labels[fold.train]
            placed.tested[place, : len(fold.test)] = layout.slots(fold, fold.test)
            placed.true[place, : len(fold.test)] = labelled.labels[fold.test]
            placed.weights[place, : len(fold.test)] = weights[fold.test]
        return MomentJob(np.int32(group), placed)

    program = FitMoments(int(labelings[0].labels.max()) + 1, layout.rows.shape[1])
    jobs = LazyJobs(len(tasks), job)
    hits = fleet.map(program, layout.arranged(moments.signals), jobs, stage="moments", label="Decoding moments")
    return MomentHits(*(part.reshape(len(labelings), len(groups), *part.shape[1:]) for part in hits))
