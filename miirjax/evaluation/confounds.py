"""Checks of the design and the split: could something other than the music predict the label?"""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from miirjax.evaluation.design import Design
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.group import ENOUGH
from miirjax.evaluation.sharing import Sharing
from miirjax.evaluation.splits import Rows, rows_by_value
from miirjax.evaluation.statistics import permutation_p
from miirjax.evaluation.structure import STREAK
from miirjax.evaluation.unit_folds import UNIT
from miirjax.evaluation.units import Codes, Hint, Units, crossed, hint, streak_starts

ALPHA = 0.01
"""How often each check raises a false alarm on a randomised design."""

LABEL_FINDINGS = ("shared-trial", "shared-stimulus", "subject-confound", "order-confound", "unknown-order")
"""The ids that `check_labels` can raise."""

_SHUFFLES = 499
_WORTH_NAMING = 0.01

Labelings = Int[np.ndarray, "labeling trial"]
Seconds = Float[np.ndarray, " trial"]


def check_labels(design: Design, sharing: Sharing) -> list[Finding]:
    """What else a model that learns the labels could have learned."""
    if design.labels.max() == 0:
        return []
    order = _order_confound(design, sharing)
    found = [
        _shared_trial(design, sharing),
        _shared_stimulus(design, sharing),
        _subject_confound(design, sharing),
        order or _unknown_order(design, sharing),
    ]
    return [finding for finding in found if finding]


def check_windows(design: Design, trial_s: Seconds, cue_s: Seconds) -> list[Finding]:
    """From how long each trial, and the cue in it, was as the models saw them."""
    found = [length_confound(design, {"trial": trial_s, "cue": cue_s}), _cue_included(cue_s)]
    return [finding for finding in found if finding]


def shuffle_within(codes: Codes, strata: list[Rows], count: int, rng: np.random.Generator) -> Labelings:
    """The labels as they are, then `count` shuffles that keep each stratum's labels within it."""
    labelings = np.tile(codes.astype(np.int32), (1 + count, 1))
    for rows in strata:
        labelings[1:, rows] = rng.permuted(labelings[1:, rows], axis=1)
    return labelings


def _shared_trial(design: Design, sharing: Sharing) -> Finding | None:
    target, units = design.target, design.labelled_stretches
    if sharing.trials:
        return Finding(
            "shared-trial",
            "Models are trained and tested on different parts of the same trials, so anything that identifies a "
            f"trial, such as electrode noise, gives away its {target}.",
            "Test on whole trials: use --split leave-out:COLUMN, or miirjax cross-trial.",
        )
    if units is None or not sharing.stretches:
        return None
    evidence = (
        f"Each {units.name} has a single {target}, and pieces of one {units.name} are in both training and test, so "
        f"anything that identifies a {units.name} gives away the label."
    )
    if not sharing.rotating:
        remedy = f"Predict {units.plural} that the run did not train on."
    elif units.size > crossed(design.listeners.codes, design.labels).max() + 1:
        remedy = f"Use --split leave-out:{units.name if len(units.columns) == 2 else UNIT}."
    else:
        remedy = f"A listener has one {units.name} of each {target}, so only --split leave-out:subject avoids that."
    if not units.columns:
        remedy += " If the rows are separate trials that were recorded in another order, add the column `order`."
    if units.name == STREAK:
        evidence = f"The classes come in {units.size} streaks of neighbouring trials. {evidence}"
    return Finding("shared-trial", evidence, remedy)


def _shared_stimulus(design: Design, sharing: Sharing) -> Finding | None:
    """A label that belongs to the stimulus, tested on stimuli that the models trained on."""
    target, sounds = design.target, design.labelled_sounds or design.sounds
    if sounds is None or not sharing.sounds or hint(target) is Hint.SOUND or not sounds.each_has_one(design.labels):
        return None
    if design.labelled_sounds is None and (design.stated or not sharing.rotating):
        return None
    column = sounds.name
    evidence = (
        f"Each {column} has one {target}, and the models are tested on stimuli that they trained on, so "
        f"recognising the {column} is enough. Any other grouping of them might score as well."
    )
    if not sharing.rotating:
        remedy = f"To test {target} itself, predict {sounds.plural} that the run did not train on."
    elif np.bincount(design.labels[np.unique(sounds.codes, return_index=True)[1]]).min() > 1:
        remedy = f"To test {target} itself, use --split leave-out:{column}{' --pool' if sharing.pooled else ''}."
    else:
        remedy = f"No split can test {target} itself: --split leave-out:{column} needs several for every class."
    if hint(column) is None and not design.stated:
        remedy += f" If {column} is not what the labels belong to, say what is with --units."
    return Finding("shared-stimulus", evidence, remedy, "caution" if design.labelled_sounds else "note")


def _unknown_order(design: Design, sharing: Sharing) -> Finding | None:
    in_doubt = design.sorted_runs is not None and (sharing.stretches or not design.blocks)
    # Stretches that training and test share have a finding of their own.
    if not (in_doubt or (design.unordered and not sharing.stretches)):
        return None
    if not sharing.listeners and design.listeners.size >= ENOUGH:
        return None
    return Finding(
        "unknown-order",
        f"Each {design.target} is an unbroken run of rows, and no column says when they were recorded. If a run is "
        "one recording that was cut up, or its trials followed one another, slow drift gives the label away.",
        "Add the column `order`, with each trial's place in its listener's session, and for windows the column "
        "`recording`, with what they were cut from. If the order was random, state what the labels belong to: "
        "--units COLUMN, or --units trial for separate trials.",
    )


def _order_confound(design: Design, sharing: Sharing) -> Finding | None:
    """Classes that come in streaks, or that lean towards the start or the end."""
    if design.timeline is None or design.by_listener:
        return None
    what, sequences = _presentations(design, sharing, design.timeline.sequences)
    pairs = sum(len(rows) - 1 for rows in sequences)
    if not pairs:
        return None
    target = design.target
    remedy = (
        "Holding out trials does not remove this. Run miirjax audit for the drift control, and interleave the "
        "classes in the next recording."
    )
    if design.labelled_stretches and _one_after_another(design.labels, sequences, sharing.listeners):
        evidence = f"All of one {target} was recorded before the next began, so slow drift can pass for {target}."
        return Finding("order-confound", evidence, remedy)

    labelings = shuffle_within(design.labels, list(map(np.sort, sequences)), _SHUFFLES, np.random.default_rng(0))
    repeats = np.sum([(labelings[:, rows[1:]] == labelings[:, rows[:-1]]).sum(axis=1) for rows in sequences], axis=0)
    if sharing.listeners:
        trend = np.mean([_explained(labelings[:, rows], np.arange(len(rows))) for rows in sequences], axis=0)
        p = _joint_p(repeats, trend)
    else:
        # A model of other listeners gains only from an order that they have in common.
        places = np.concatenate([(np.arange(len(rows)) + 0.5) / len(rows) for rows in sequences])
        trend = _explained(labelings[:, np.concatenate(sequences)], places)
        p = _joint_p(trend)
    if p > ALPHA:
        return None
    evidence = (
        f"{target} is predictable from recording order (p = {p:.3f}): {repeats[0] / pairs:.0%} of {what} follow one "
        f"of their own class ({repeats[1:].mean() / pairs:.0%} if shuffled), and class explains {trend[0]:.0%} of the "
        f"variance in order ({trend[1:].mean():.0%} if shuffled). Slow drift can pass for {target}."
    )
    return Finding("order-confound", evidence, remedy)


def _presentations(design: Design, sharing: Sharing, sequences: list[Rows]) -> tuple[str, list[Rows]]:
    """What had to come in a random order, and the first row of each: windows of one song cannot be interleaved."""
    if stretches := design.labelled_stretches:
        firsts = [np.unique(stretches.codes[rows], return_index=True)[1] for rows in sequences]
        return stretches.plural, [rows[np.sort(first)] for rows, first in zip(sequences, firsts, strict=True)]
    if (sounds := design.labelled_sounds) and not sharing.sounds:
        return "presentations", [rows[streak_starts(sounds.codes[rows])] for rows in sequences]
    return "trials", sequences


def _one_after_another(labels: Codes, sequences: list[Rows], within_listeners: bool) -> bool:
    """With few blocks no test can show that an order is lopsided, but this is the most lopsided of all."""
    orders = {tuple(labels[rows][streak_starts(labels[rows])]) for rows in sequences}
    return Units("", labels).unbroken(sequences) and (within_listeners or len(orders) == 1)


def _subject_confound(design: Design, sharing: Sharing) -> Finding | None:
    target, listeners = design.target, _listeners_rows(design)
    if not sharing.listeners or target == "subject":
        return None
    if design.by_listener:
        evidence = (
            f"Each listener has one {target}, and the models are tested on listeners that they trained on, so "
            "recognising the listener is enough."
        )
        remedy = (
            "Use --split leave-out:subject." if sharing.rotating else "Predict listeners that the run did not have."
        )
        return Finding("subject-confound", evidence, remedy)
    if len(listeners) < 2:
        return None
    labels = design.labels
    labelings = shuffle_within(labels, [np.arange(len(labels))], _SHUFFLES, np.random.default_rng(0))
    counts = np.stack([_class_sums(labelings[:, rows], np.ones(len(rows)), labels.max() + 1) for rows in listeners])
    expected = np.outer([len(rows) for rows in listeners], np.bincount(labels) / len(labels))[:, None]
    if (p := _joint_p(((counts - expected) ** 2 / expected).sum(axis=(0, 2)))) > ALPHA:
        return None
    evidence = (
        f"{target} is predictable from the subject (p = {p:.3f}): naming each subject's commonest class gets "
        f"{counts[:, 0].max(axis=1).sum() / len(labels):.0%} of trials right without any EEG."
    )
    # The verdict weighs each listener's classes equally, so only a class that a listener lacks can help it.
    has = counts[:, 0] > 0
    gain = ((has / has.sum(axis=0)).max(axis=1).sum() - 1) / has.shape[1]
    if sharing.pooled and gain > _WORTH_NAMING:
        remedy = "Use --split leave-out:subject, or give every subject every class."
        return Finding("subject-confound", evidence, remedy)
    remedy = "Quote the mean over listeners, which allows for that, and not the accuracy over all trials."
    return Finding("subject-confound", evidence, remedy, "note")


def length_confound(design: Design, lengths_s: dict[str, Seconds]) -> Finding | None:
    varying = {name: values for name, values in lengths_s.items() if np.ptp(values) > 0}
    if not varying:
        return None
    listeners = _listeners_rows(design)
    labelings = shuffle_within(design.labels, listeners, _SHUFFLES, np.random.default_rng(0))

    def explained(values: Seconds) -> Float[np.ndarray, " labeling"]:
        each = [_explained(labelings[:, rows], pd.Series(values[rows]).rank().to_numpy()) for rows in listeners]
        return np.mean(each, axis=0)

    shares = {name: explained(values) for name, values in varying.items()}
    if (p := _joint_p(*shares.values())) > ALPHA:
        return None
    name = max(shares, key=lambda name: shares[name][0])
    return Finding(
        "length-confound",
        f"{design.target} is predictable from {name} length (p = {p:.3f}): class explains {shares[name][0]:.0%} of the "
        f"variance in its rank, and it ranges from {lengths_s[name].min():.2f} to {lengths_s[name].max():.2f} s.",
        "Use --cue skip." if name == "cue" else "Cut all trials to one length: --set duration_s=SECONDS.",
    )


def _cue_included(cue_s: Seconds) -> Finding | None:
    if not (cued := cue_s[cue_s > 0]).size:
        return None
    return Finding(
        "cue-included",
        f"{len(cued)} trials begin with {cued.min():.1f} to {cued.max():.1f} s of cue, and the models saw it. The "
        "response to the cue, and the time at which it ends, can identify a stimulus without its music.",
        "Use --cue skip, or run miirjax audit to compare the cue alone with the music alone.",
    )


def _listeners_rows(design: Design) -> list[Rows]:
    return list(rows_by_value(design.listeners.codes).values())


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
