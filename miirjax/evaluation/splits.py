"""Which trials train, validate and test each model. Rows are positions in the `Trials` given."""

import dataclasses
import itertools

import numpy as np
from jaxtyping import Int

from miirjax.errors import InputError, listing
from miirjax.trials import Trials

Rows = Int[np.ndarray, " row"]

WITHIN_TRIAL = "within-trial"
POOLED = "all"
PAIR = "pair of trials"


@dataclasses.dataclass(frozen=True, eq=False)
class Fold:
    """The trials of one model.

    Attributes:
        group: The subject, or the pool of subjects, that the model belongs to.
        name: What is held out; unique within the group.
        train: The positions of the trials to train on, (row,).
        test: The positions of the trials to test, (row,).
        within_trial: Both sides list the same trials, and each trial is divided in time.
        held_out: What kind of thing the test trials are, for reports: a column, such as `block`.
        subjects: Where a model has several subjects, the subject of every trial as a number, (trial,). Inner folds then
            hold out trials of each.

    Example:
        >>> fold = evaluation.Fold("all", "last five", train=np.arange(15), test=np.arange(15, 20))
        >>> signals[fold.test].shape
        (5, 4, 64)
    """

    group: str
    name: str
    train: Rows
    test: Rows
    within_trial: bool = False
    held_out: str = "trial"
    subjects: Int[np.ndarray, " trial"] | None = dataclasses.field(default=None, repr=False)


def left_out_column(split: str) -> str | None:
    """The column of `leave-out:COLUMN`, or None for `within-trial`."""
    kind, _, column = split.partition(":")
    if split != WITHIN_TRIAL and (kind != "leave-out" or not column):
        meant = column or (kind if kind and not kind.startswith(("leave", "within")) else "COLUMN")
        within = " In sweep, within-trial divides each trial instead." if kind.startswith("within") else ""
        raise InputError(f"There is no split '{split}'. Write --split leave-out:{meant}.{within}")
    return column or None


def rows_by_value(values: np.ndarray, rows: Rows | None = None) -> dict[str, Rows]:
    """The rows that hold each value, by its text, in sorted order."""
    among = np.arange(len(values)) if rows is None else rows
    return {str(value): among[values[among] == value] for value in np.unique(values[among])}


def model_groups(trials: Trials, pool: bool | str) -> dict[str, Rows]:
    """The rows that are modelled together: each subject's, everyone's, or those of each value of a column."""
    if isinstance(pool, str):
        return rows_by_value(trials.labels(pool))
    return {POOLED: np.arange(len(trials))} if pool else rows_by_value(trials.labels("subject"))


def make_folds(trials: Trials, split: str, pool: bool | str = False, *, target: str | None = None) -> list[Fold]:
    """The folds that the commands use: for each subject, one for each value that is left out.

    Args:
        trials: Their table must have the column of the split.
        split: `leave-out:COLUMN`, `leave-out:trial` or `within-trial`. Leaving out subjects pools them.
        pool: True for models of all subjects together, or a column whose values are each modelled on their own.
        target: The column to predict. Give it whenever each left-out value has one class, as a song has one meter:
            a value of every other class then stays out of training too. Otherwise the tested class is always the
            one that training lacks, and noise scores far below chance.

    Example:
        >>> folds = evaluation.make_folds(trials, "leave-out:block")
        >>> sum(len(fold.test) for fold in folds) == len(trials)
        True
    """
    column = left_out_column(split)
    groups = model_groups(trials, pool or column == "subject")
    if column is None:
        return [Fold(group, WITHIN_TRIAL, rows, rows, within_trial=True) for group, rows in groups.items()]
    by_trial = column == "trial" and column not in trials.table
    values = trials.table.index.to_numpy() if by_trial else trials.labels(column)
    subjects = np.unique(trials.labels("subject"), return_inverse=True)[1]
    folds = []
    for group, rows in groups.items():
        held_out = rows_by_value(values, rows)
        if len(held_out) < 2:
            raise InputError(
                f"{describe_group(group)} of {trials.source} has only one {column} ({listing(held_out)}), so "
                "leaving it out leaves nothing to train on. Choose another --split, or add --pool."
            )
        pooled_subjects = subjects if np.ptp(subjects[rows]) else None
        own = [
            Fold(group, name, np.setdiff1d(rows, test), test, held_out=column, subjects=pooled_subjects)
            for name, test in held_out.items()
        ]
        folds += own if target is None else evened(own, values, trials.labels(target))
    return folds


def evened(folds: list[Fold], units: np.ndarray, labels: np.ndarray) -> list[Fold]:
    """One group's folds, changed so that the classes' shares in training do not tell which class is tested.

    This applies where each unit, such as a song, has one class and each class has several units. Every fold then
    leaves out equally many units of a class, and where units differ in size, single trials make up the difference.
    """
    rows = np.union1d(folds[0].train, folds[0].test)
    unit, label = (np.unique(values[rows], return_inverse=True)[1] for values in (units, labels))
    label_of = label[np.unique(unit, return_index=True)[1]]
    counts = np.bincount(label_of)
    if (label_of[unit] != label).any() or counts.min() < 2:
        return folds
    # Each unit's place in its class by size, from 0 to 1, so that like stays out with like.
    place, sizes = np.empty(len(label_of)), np.bincount(unit)
    members = [np.flatnonzero(label_of == code) for code in range(len(counts))]
    for own in members:
        place[own[np.argsort(sizes[own], kind="stable")]] = (np.arange(len(own)) + 0.5) / len(own)
    tested = [np.unique(unit[np.searchsorted(rows, fold.test)]) for fold in folds]
    most = np.max([np.bincount(label_of[own], minlength=len(counts)) for own in tested], axis=0)
    sides = []
    for own in tested:
        distance = np.abs(place - place[own].mean())
        distance[own] = -1
        out = [one[np.argsort(distance[one], kind="stable")[:n]] for one, n in zip(members, most, strict=True)]
        trains = ~np.isin(unit, np.concatenate(out))
        sides.append([rows[trains & (label == code)] for code in range(len(counts))])
    have = np.array([[len(part) for part in side] for side in sides])
    usual = have.mean(axis=0)
    keep = np.round(usual * (have / usual).min(axis=1, keepdims=True)).astype(int).clip(1)
    return [
        dataclasses.replace(fold, train=np.sort(np.concatenate(list(map(_spaced, side, kept)))))
        for fold, side, kept in zip(folds, sides, keep, strict=True)
    ]


def _spaced(rows: Rows, count: int) -> Rows:
    return rows[np.arange(count) * len(rows) // count]


def pair_folds(trials: Trials, target: str) -> list[Fold]:
    """For each subject, hold out every pair of one trial from each of two classes, as `cross_trial` does.

    The rhythm study's 12 trials a class give 144 pairs a subject.

    Args:
        trials: Each subject must have both classes, and no third.
        target: The column to predict.

    Example:
        >>> folds = evaluation.pair_folds(trials, "stimulus")  # two subjects with 8 trials a class
        >>> len(folds), folds[0].test.tolist()
        (128, [0, 1])
    """
    labels, ids = trials.labels(target), trials.table.index
    folds = []
    for group, rows in model_groups(trials, pool=False).items():
        classes = rows_by_value(labels, rows)
        if len(classes) != 2:
            raise InputError(
                f"Holding out pairs needs two classes, but '{target}' has {len(classes)} for subject {group} of "
                f"{trials.source}: {listing(classes)}. Keep two with --where {target}=A,B, or use sweep."
            )
        for first, second in itertools.product(*classes.values()):
            test = np.array([first, second])
            folds.append(Fold(group, f"{ids[first]}+{ids[second]}", np.setdiff1d(rows, test), test, held_out=PAIR))
    return folds


def encode_classes(trials: Trials, target: str) -> tuple[np.ndarray, Int[np.ndarray, " trial"]]:
    """The sorted classes of a column, (class,), and each trial's position among them, (trial,).

    Args:
        trials: Their table must have the column.
        target: The column to predict.

    Example:
        >>> classes, labels = evaluation.encode_classes(trials, "stimulus")
        >>> classes[labels].tolist() == trials.table["stimulus"].tolist()
        True
    """
    classes, codes = np.unique(trials.labels(target), return_inverse=True)
    if len(classes) < 2:
        raise InputError(
            f"The column '{target}' of {trials.source} has one class only ({classes[0]}). "
            "Choose another --target, or loosen --where."
        )
    return classes, codes.astype(np.int32)


def require_learnable(trials: Trials, target: str, folds: list[Fold]) -> None:
    """Refuse folds that train on one class, or that test only classes they never saw."""
    labels = trials.labels(target)
    for fold in folds:
        seen = np.unique(labels[fold.train])
        place = f"{describe_group(fold.group)} of {trials.source}, in fold '{fold.name}',"
        if len(seen) < 2:
            raise InputError(
                f"{place} has one class only of '{target}' to train on ({seen[0]}). "
                "Choose another --split or --target, or add --pool."
            )
        if not np.isin(labels[fold.test], seen).any():
            raise InputError(
                f"{place} is tested only on classes of '{target}' that it never trains on "
                f"({listing(np.unique(labels[fold.test]))}). Choose another --split."
            )


def describe_group(group: str) -> str:
    return "The data" if group == POOLED else f"Subject {group}"
