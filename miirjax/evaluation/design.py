"""Checks of the label table and the split: could something other than the music predict the label?"""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.stats import rankdata

from miirjax.evaluation.findings import Finding
from miirjax.evaluation.splits import Fold, Rows, rows_by_value
from miirjax.evaluation.statistics import permutation_p
from miirjax.trials import Trials

ALPHA = 0.01
"""How often each check raises a false alarm on a randomised design."""

_SHUFFLES = 499

Labelings = Int[np.ndarray, "labeling trial"]


def check_design(trials: Trials, target: str, folds: list[Fold], cue_s: Float[np.ndarray, " trial"]) -> list[Finding]:
    """Every finding about a design. `cue_s` is the cue that the models saw in each trial."""
    codes = np.unique(trials.labels(target), return_inverse=True)[1]
    subjects = list(rows_by_value(trials.labels("subject")).values())
    within = shuffle_within(codes, subjects, _SHUFFLES, np.random.default_rng(0))
    found = [
        _shared_trial(trials, target, folds),
        _order_confound(trials, target, within, subjects),
        _subject_confound(target, codes, subjects),
        _length_confound(target, within, subjects, {"trial": trials.lengths / trials.sfreq, "cue": cue_s}),
        _cue_included(cue_s),
    ]
    return [finding for finding in found if finding]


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
    """One subject's rows as they were recorded (by `order`, or else `block`), or None if the table does not say."""
    # Rows are often sorted by class, so their own order must not break ties.
    return _timeline(trials, np.random.RandomState(0).permutation(rows))


def recording_ranks(trials: Trials) -> Rows:
    """Each trial's place among its subject's. Where the table does not say, the order of the rows does."""
    ranks = np.empty(len(trials), int)
    for rows in pd.Series(ranks).groupby(trials.labels("subject")).indices.values():
        timeline = _timeline(trials, rows)
        ranks[rows if timeline is None else timeline] = np.arange(len(rows))
    return ranks


def _timeline(trials: Trials, rows: Rows) -> Rows | None:
    column = "order" if "order" in trials.table else "block"
    if column not in trials.table:
        return None
    table = trials.table.iloc[rows].assign(_row=rows, order=lambda t: pd.to_numeric(t[column], errors="coerce"))
    if table["order"].isna().any():
        return None
    # An order that starts again in each recording or block counts within it.
    sessions = [name for name in ("recording", "block") if name in table and not table["order"].is_unique]
    return table.sort_values([*sessions, "order"], kind="stable")["_row"].to_numpy()


def _shared_trial(trials: Trials, target: str, folds: list[Fold]) -> Finding | None:
    if any(fold.within_trial for fold in folds):
        return Finding(
            "shared-trial",
            "Models are trained and tested on different parts of the same trials, so anything that identifies a "
            f"trial, such as electrode noise, gives away its {target}.",
            "Test on whole trials: use --split leave-out:COLUMN, or miirjax cross-trial.",
        )
    if target != "recording" and determines(trials, ["subject", "recording"], target):
        recordings = trials.table.groupby(["subject", "recording"]).ngroup().to_numpy()
        if any(np.isin(recordings[fold.test], recordings[fold.train]).any() for fold in folds):
            return Finding(
                "shared-trial",
                f"Each recording has a single {target}, and pieces of one recording are on both sides of the split, "
                "so anything that identifies a recording gives away the label.",
                "Use --split leave-out:recording or --split leave-out:subject.",
            )
    return None


def _order_confound(trials: Trials, target: str, labelings: Labelings, subjects: list[Rows]) -> Finding | None:
    """Classes that come in streaks, or that lean towards the start or the end."""
    timelines = [rows for rows in (in_recording_order(trials, rows) for rows in subjects) if rows is not None]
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
        f"{target} is predictable from recording order (p = {p:.3f}): {repeats[0] / pairs:.0%} of trials follow one "
        f"of their own class ({repeats[1:].mean() / pairs:.0%} if shuffled), and class explains {trend[0]:.0%} of the "
        f"variance in order ({trend[1:].mean():.0%} if shuffled). Slow drift can pass for {target}.",
        "Holding out trials does not remove this. Run miirjax audit for the drift control, and interleave the "
        "classes in the next recording.",
    )


def _subject_confound(target: str, codes: Int[np.ndarray, " trial"], subjects: list[Rows]) -> Finding | None:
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


def _length_confound(
    target: str, labelings: Labelings, subjects: list[Rows], lengths_s: dict[str, Float[np.ndarray, " trial"]]
) -> Finding | None:
    shares = {
        name: np.mean([_explained(labelings[:, rows], rankdata(values[rows])) for rows in subjects], axis=0)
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
