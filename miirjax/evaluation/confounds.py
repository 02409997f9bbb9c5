"""Checks of the label table and the split: could something other than the music predict the label?"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from miirjax.evaluation.findings import Finding
from miirjax.evaluation.splits import Fold, Rows, rows_by_value
from miirjax.evaluation.statistics import permutation_p
from miirjax.trials import Trials

ALPHA = 0.01
"""How often each check raises a false alarm on a randomised design."""

SESSIONS = ("session", "recording", "run", "block")
"""Columns that name a stretch of time in which trials were recorded together, usually from long to short."""

_SOUNDS = ("song", "stimulus")
_SHUFFLES = 499
# With fewer blocks than this, even the most lopsided order cannot reach ALPHA.
_BLOCKS_TO_TEST = 12

Labelings = Int[np.ndarray, "labeling trial"]


class Units(NamedTuple):
    """Sets of trials, such as recordings: what they are called, and each trial's."""

    name: str
    codes: Int[np.ndarray, " trial"]

    def straddle(self, folds: list[Fold]) -> bool:
        """Whether some fold both trains and tests on one unit."""
        return any(np.isin(self.codes[fold.test], self.codes[fold.train]).any() for fold in folds)


def check_design(trials: Trials, target: str, folds: list[Fold], cue_s: Float[np.ndarray, " trial"]) -> list[Finding]:
    """Every finding about a design. `cue_s` is the cue that the models saw in each trial."""
    order = _order_confound(trials, target, folds)
    found = [
        # Blocks of one class are streaks, which the finding about order has named already.
        _shared_trial(trials, target, folds, ("recording",) if order else SESSIONS),
        order,
        _subject_confound(trials, target),
        length_confound(trials, target, {"trial": trials.lengths / trials.sfreq, "cue": cue_s}),
        _cue_included(cue_s),
    ]
    return [finding for finding in found if finding]


def shared_stimulus(trials: Trials, target: str, folds: list[Fold]) -> Finding | None:
    """A label that belongs to the stimulus, tested on stimuli that the models trained on."""
    columns = [name for name in _SOUNDS if target not in _SOUNDS and determines(trials, [name], target)]
    shared = [name for name in columns if Units(name, pd.factorize(trials.table[name])[0]).straddle(folds)]
    if not shared:
        return None
    column, table = shared[0], trials.table
    evidence = (
        f"Each {column} has one {target}, and the models are tested on stimuli that they trained on, so "
        f"recognising the {column} is enough. Any other grouping of them might score as well."
    )
    if table.groupby(target)[column].nunique().min() > 1:
        pool = " --pool" * any(table["subject"].iloc[fold.train].nunique() > 1 for fold in folds[:1])
        return Finding("shared-stimulus", evidence, f"To test {target} itself, use --split leave-out:{column}{pool}.")
    remedy = f"No split can test {target} itself: --split leave-out:{column} needs several for every class."
    renamed = table[target].nunique() == table[columns[-1]].nunique()
    return Finding("shared-stimulus", evidence, remedy, "note" if renamed else "caution")


def labelled_units(trials: Trials, target: str, columns: Sequence[str] = SESSIONS) -> Units | None:
    """The largest stretches, such as blocks, that hold several trials and always a single label."""
    present = [name for name in dict.fromkeys(columns) if name in trials.table]
    found = [
        Units(names[-1], trials.table.groupby(["subject", *names]).ngroup().to_numpy())
        # Together too, since the numbers of blocks may start again in each session.
        for names in [*([name] for name in present), present]
        if names and determines(trials, ["subject", *names], target)
    ]
    return min(
        (one for one in found if one.codes.max() + 1 < len(trials)), key=lambda one: one.codes.max(), default=None
    )


def shuffle_within(
    codes: Int[np.ndarray, " trial"], strata: list[Rows], count: int, rng: np.random.Generator
) -> Labelings:
    """The labels as they are, then `count` shuffles that keep each stratum's labels within it."""
    labelings = np.tile(codes.astype(np.int32), (1 + count, 1))
    for rows in strata:
        labelings[1:, rows] = rng.permuted(labelings[1:, rows], axis=1)
    return labelings


def determines(trials: Trials, columns: list[str], target: str) -> bool:
    """Whether trials that agree in these columns always have the same label."""
    if any(column not in trials.table or trials.table[column].isna().any() for column in columns):
        return False
    return bool((trials.table.groupby(columns)[target].nunique() == 1).all())


def in_recording_order(trials: Trials, rows: Rows) -> Rows | None:
    """One subject's rows as they were recorded (by `order`, `onset_s` or `block`), where the table says."""
    # Rows are often sorted by class, so their own order must not break ties.
    return _timeline(trials, np.random.RandomState(0).permutation(rows))


def recording_ranks(trials: Trials) -> Rows:
    """Each trial's place among its subject's. Where the table does not say, the order of the rows does."""
    ranks = np.empty(len(trials), int)
    for rows in rows_by_value(trials.labels("subject")).values():
        timeline = _timeline(trials, rows)
        ranks[rows if timeline is None or len(timeline) < len(rows) else timeline] = np.arange(len(rows))
    return ranks


def _timeline(trials: Trials, rows: Rows) -> Rows | None:
    column = next((name for name in ("order", "onset_s", "block") if name in trials.table), None)
    if column is None:
        return None
    table = trials.table.iloc[rows].assign(_row=rows, order=lambda t: pd.to_numeric(t[column], errors="coerce"))
    if (table := table.dropna(subset="order")).empty:
        return None
    # An order that starts again in each recording or block counts within it, as onsets do.
    restarts = column == "onset_s" or not table["order"].is_unique
    sessions = [name for name in SESSIONS if name in table and restarts]
    return table.sort_values([*sessions, "order"], kind="stable")["_row"].to_numpy()


def _shared_trial(trials: Trials, target: str, folds: list[Fold], columns: Sequence[str]) -> Finding | None:
    if any(fold.within_trial for fold in folds):
        return Finding(
            "shared-trial",
            "Models are trained and tested on different parts of the same trials, so anything that identifies a "
            f"trial, such as electrode noise, gives away its {target}.",
            "Test on whole trials: use --split leave-out:COLUMN, or miirjax cross-trial.",
        )
    units = labelled_units(trials, target, [name for name in columns if name != target])
    if units and units.straddle(folds):
        return Finding(
            "shared-trial",
            f"Each {units.name} has a single {target}, and pieces of one {units.name} are on both sides of the split, "
            f"so anything that identifies a {units.name} gives away the label.",
            f"Use --split leave-out:{units.name} or --split leave-out:subject.",
        )
    return None


def _order_confound(trials: Trials, target: str, folds: list[Fold]) -> Finding | None:
    """Classes that come in streaks, or that lean towards the start or the end."""
    codes, subjects = _classes_and_subjects(trials, target)
    timelines = [rows for rows in (in_recording_order(trials, rows) for rows in subjects) if rows is not None]
    what, units = "trial", labelled_units(trials, target)
    if units and units.codes.max() + 1 >= _BLOCKS_TO_TEST * len(subjects) and not units.straddle(folds):
        # Many blocks of one class each, held out whole: it is their order that had to be random.
        timelines = [rows[np.sort(np.unique(units.codes[rows], return_index=True)[1])] for rows in timelines]
        what = units.name
    labelings = shuffle_within(codes, [np.sort(rows) for rows in timelines], _SHUFFLES, np.random.default_rng(0))
    pairs = sum(len(rows) - 1 for rows in timelines)
    if not pairs:
        return None
    repeats = np.sum([(labelings[:, rows[1:]] == labelings[:, rows[:-1]]).sum(axis=1) for rows in timelines], axis=0)
    trend = np.sum([_explained(labelings[:, rows], np.arange(len(rows))) for rows in timelines], axis=0) / len(
        timelines
    )
    if (p := _joint_p(repeats, trend)) > ALPHA:
        return None
    return Finding(
        "order-confound",
        f"{target} is predictable from recording order (p = {p:.3f}): {repeats[0] / pairs:.0%} of {what}s follow one "
        f"of their own class ({repeats[1:].mean() / pairs:.0%} if shuffled), and class explains {trend[0]:.0%} of the "
        f"variance in order ({trend[1:].mean():.0%} if shuffled). Slow drift can pass for {target}.",
        "Holding out trials does not remove this. Run miirjax audit for the drift control, and interleave the "
        "classes in the next recording.",
    )


def _subject_confound(trials: Trials, target: str) -> Finding | None:
    codes, subjects = _classes_and_subjects(trials, target)
    if len(subjects) < 2:
        return None
    labelings = shuffle_within(codes, [np.arange(len(codes))], _SHUFFLES, np.random.default_rng(0))
    counts = np.stack([_class_sums(labelings[:, rows], np.ones(len(rows)), codes.max() + 1) for rows in subjects])
    expected = np.outer([len(rows) for rows in subjects], np.bincount(codes) / len(codes))[:, None]
    if (p := _joint_p(((counts - expected) ** 2 / expected).sum(axis=(0, 2)))) > ALPHA:
        return None
    return Finding(
        "subject-confound",
        f"{target} is predictable from the subject (p = {p:.3f}): naming each subject's commonest class gets "
        f"{counts[:, 0].max(axis=1).sum() / len(codes):.0%} of trials right without any EEG.",
        "Compare the accuracy with that figure, use --split leave-out:subject, or balance the classes in each subject.",
    )


def length_confound(trials: Trials, target: str, lengths_s: dict[str, Float[np.ndarray, " trial"]]) -> Finding | None:
    codes, subjects = _classes_and_subjects(trials, target)
    labelings = shuffle_within(codes, subjects, _SHUFFLES, np.random.default_rng(0))
    shares = {
        name: np.mean(
            [_explained(labelings[:, rows], pd.Series(values[rows]).rank().to_numpy()) for rows in subjects], axis=0
        )
        for name, values in lengths_s.items()
        if np.ptp(values) > 0
    }
    if not shares or (p := _joint_p(*shares.values())) > ALPHA:
        return None
    name = max(shares, key=lambda name: shares[name][0])
    return Finding(
        "length-confound",
        f"{target} is predictable from {name} length (p = {p:.3f}): class explains {shares[name][0]:.0%} of the "
        f"variance in its rank, and it ranges from {lengths_s[name].min():.2f} to {lengths_s[name].max():.2f} s.",
        "Use --cue skip." if name == "cue" else "Cut all trials to one length: --set duration_s=SECONDS.",
    )


def _cue_included(cue_s: Float[np.ndarray, " trial"]) -> Finding | None:
    if not (cued := cue_s[cue_s > 0]).size:
        return None
    return Finding(
        "cue-included",
        f"{len(cued)} trials begin with {cued.min():.1f} to {cued.max():.1f} s of cue, and the models saw it. The "
        "response to the cue, and the time at which it ends, can identify a stimulus without its music.",
        "Use --cue skip, or run miirjax audit to compare the cue alone with the music alone.",
    )


def _classes_and_subjects(trials: Trials, target: str) -> tuple[Int[np.ndarray, " trial"], list[Rows]]:
    codes = np.unique(trials.labels(target), return_inverse=True)[1]
    return codes, list(rows_by_value(trials.labels("subject")).values())


def _class_sums(
    labelings: Labelings, values: Float[np.ndarray, " trial"], n_classes: int
) -> Float[np.ndarray, "labeling class"]:
    cells = (labelings + n_classes * np.arange(len(labelings))[:, None]).ravel()
    return np.bincount(cells, np.tile(values, len(labelings)), n_classes * len(labelings)).reshape(-1, n_classes)


def _explained(labelings: Labelings, values: Float[np.ndarray, " trial"]) -> Float[np.ndarray, " labeling"]:
    """The share of the values' variance that lies between classes."""
    centred, n_classes = values - values.mean(), labelings.max() + 1
    between = _class_sums(labelings, centred, n_classes) ** 2 / np.bincount(labelings[0], minlength=n_classes).clip(1)
    return between.sum(axis=1) / (np.square(centred).sum() or 1)


def _joint_p(*statistics: Float[np.ndarray, " labeling"]) -> float:
    """One test over several statistics: how unusual is the largest of their standard scores?"""
    largest = np.max([(values - values.mean()) / max(values.std(), 1e-6) for values in statistics], axis=0)
    return permutation_p(largest[0], largest[1:])
