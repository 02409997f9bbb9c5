"""The verdict that a reader meets first: the table `group`, and the same in words."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

from miirjax.evaluation.accuracy import chance_level, per_trial, uneven
from miirjax.evaluation.confounds import shared_stimulus
from miirjax.evaluation.controls import SIGNIFICANCE
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.group import ENOUGH, Marks, Sample
from miirjax.evaluation.splits import Fold
from miirjax.evaluation.statistics import bonferroni
from miirjax.report.content import Table, p_text
from miirjax.trials import Trials

ABOVE, BELOW, NOT_SHOWN = "above chance", "below chance", "not shown"

_MOST_NAMED = 3
_GROUP = (
    "Every class and every listener counts equally in the mean. Low, high (95%) and the one-sided p are over what the "
    "column `over` names, and allow for models that share training trials. A result is above chance if p is at most "
    "0.05 and the interval excludes chance. The last three columns take listeners as independent and the songs as "
    "given: Student's interval, and the exact test that flips each listener's difference from chance."
)
_COMPARISONS = "The first method's mean less the second's, paired within listeners and songs. p is two-sided."


class Headline(NamedTuple):
    """`tables` are `group` and, with several models and listeners, `group_comparisons`."""

    summary: str
    tables: list[Table]
    findings: list[Finding]


def headline(
    predictions: pd.DataFrame, trials: Trials, target: str, folds: list[Fold], n_choices: float, classifies: bool = True
) -> Headline:
    """Judge every model's predictions of the same trials. A model that `classifies` was trained on the labels."""
    marked = {str(model): per_trial(rows) for model, rows in predictions.groupby("model", sort=False)}
    tested = next(iter(marked.values()))
    sample, true = Sample.of(trials, target, folds, tested.index), tested["true"].to_numpy()
    right = {model: own["correct"].to_numpy() for model, own in marked.items()}
    shared = shared_stimulus(trials, target, folds) if classifies else None
    # A model may choose among more classes than are tested, and then an honest guess scores less than chance.
    blind = 1 / max(n_choices, len({*true, *predictions["predicted"]}))
    group = group_table(right, sample, chance_level(true, n_choices), blind, folds, shared)
    measure = "balanced accuracy" if uneven(true) else "right"
    sentences = [
        *_results(group, measure, len(true)),
        _held_out(folds, sample),
        *_limits(sample, target, folds, shared),
    ]
    leads = bool(sample.factors)
    return Headline(
        " ".join(filter(None, sentences)),
        [Table("group", "Mean over listeners", group, _GROUP, leads), *_comparisons(sample, right, leads)],
        [*([shared] if shared else []), *_below_chance(group)],
    )


def group_table(
    right: dict[str, Marks], sample: Sample, chance: float, blind: float, folds: list[Fold], shared: Finding | None
) -> pd.DataFrame:
    """Each model's figures and verdict. A result is below chance if it is below what a `blind` guess scores."""
    group = pd.DataFrame([{"model": model} | _group_row(sample, own, chance, blind) for model, own in right.items()])
    if folds and folds[0].within_trial:
        return group.replace({"verdict": {ABOVE: "only within trials"}})
    if shared and shared.level == "caution":
        return group.replace({"verdict": {ABOVE: "only on known stimuli"}})
    return group


def _group_row(sample: Sample, right: Marks, chance: float, blind: float) -> dict[str, object]:
    found, plain = sample.accuracy(right, chance), sample.over_listeners(right, chance)
    above = found.low > chance and found.p <= SIGNIFICANCE
    return {
        "listeners": sample.listeners.size,
        "over": sample.over,
        "mean_pct": 100 * found.mean,
        "low_pct": 100 * found.low,
        "high_pct": 100 * found.high,
        "chance_pct": 100 * chance,
        "p": found.p,
        "verdict": ABOVE if above else BELOW if found.high < blind else NOT_SHOWN,
        "listeners_low_pct": 100 * np.clip(plain.low, 0, 1),
        "listeners_high_pct": 100 * np.clip(plain.high, 0, 1),
        "listeners_p": plain.p,
    }


def _results(group: pd.DataFrame, measure: str, n_trials: int) -> list[str]:
    if len(group) > _MOST_NAMED:
        above = ~group["verdict"].isin([BELOW, NOT_SHOWN])
        return [
            f"{above.sum()} of {len(group)} models are {_in_words(next(iter(group['verdict'][above]), ABOVE))}, by "
            f"intervals over {group['over'][0]}, in {n_trials} trials and without correction for their number."
        ]
    return [
        f"{row.model}: {row.mean_pct:.1f}% {measure} in {n_trials} trials, {_in_words(row.verdict)} (chance "
        f"{row.chance_pct:.1f}%; 95% interval over {row.over} {row.low_pct:.1f}–{row.high_pct:.1f}; {p_text(row.p)})."
        for row in group.itertuples()
    ]


def _in_words(verdict: str) -> str:
    return {ABOVE: ABOVE, BELOW: BELOW, NOT_SHOWN: f"{NOT_SHOWN} to be {ABOVE}"}.get(verdict, f"{ABOVE} but {verdict}")


def held_out_text(folds: list[Fold]) -> str:
    return "the end of each trial" if folds[0].within_trial else f"each {folds[0].held_out} in turn"


def _held_out(folds: list[Fold], sample: Sample) -> str:
    if not folds:
        return ""
    own = sample.listeners.size > 1 and not sample.listeners.coupled
    return f"Held out: {held_out_text(folds)}{', with models for each listener' * own}."


def _limits(sample: Sample, target: str, folds: list[Fold], shared: Finding | None) -> list[str]:
    """What the figure does not show."""
    sentences = []
    if folds and folds[0].within_trial:
        sentences.append(
            f"The models trained on the same trials, so this can show that trials are told apart, not that {target} is."
        )
    if shared:
        sentences.append(
            "The models trained on the same stimuli, so this can show that stimuli are told apart, not that "
            f"{target} is. {shared.remedy}"
        )
    for factor in (sample.listeners, sample.songs):
        if factor and factor.size < ENOUGH:
            count = f"One {factor.name[:-1]} is" if factor.size == 1 else f"{factor.size} {factor.name} are"
            sentences.append(f"{count} too few for a claim about other {factor.name}, which takes {ENOUGH}.")
    return sentences


def _comparisons(sample: Sample, right: dict[str, Marks], leads: bool) -> list[Table]:
    if len(right) < 2 or sample.listeners.size < 2:
        return []
    factors = [sample.listeners, *(factor for factor in sample.factors if factor is not sample.listeners)]
    rows = []
    for (first, a), (second, b) in itertools.combinations(right.items(), 2):
        more, less = sample.estimate(a - b, 0, factors), sample.estimate(b - a, 0, factors)
        rows.append((first, second, *(100 * np.clip(more[:3], -1, 1)), min(1.0, 2 * min(more.p, less.p))))
    frame = pd.DataFrame(rows, columns=["first", "second", "difference_pct", "low_pct", "high_pct", "p"])
    frame["p_bonferroni"] = bonferroni(frame["p"].to_numpy())
    title = f"Differences between methods, over {' and '.join(factor.name for factor in factors)}"
    return [Table("group_comparisons", title, frame, _COMPARISONS, leads and len(right) <= _MOST_NAMED)]


def _below_chance(group: pd.DataFrame) -> list[Finding]:
    below = group[group["verdict"] == BELOW]
    if below.empty:
        return []
    scores = ", ".join(f"{row.model} ({row.mean_pct:.1f}%, at most {row.high_pct:.1f}%)" for row in below.itertuples())
    evidence = f"Significantly below the chance of {below['chance_pct'].iloc[0]:.1f}%: {scores}."
    remedy = (
        "This is no evidence of an effect. Look for classes that are common in a fold's test trials and rare in its "
        "training trials, and for labels that are swapped in some blocks or listeners. If an earlier release "
        "began this run, repeat it in a new folder."
    )
    return [Finding("below-chance", evidence, remedy)]
