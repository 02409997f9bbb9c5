"""The verdict that a reader meets first: the table `group`, and the same in words."""

import itertools
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from miirjax.evaluation.accuracy import chance_level, per_trial, uneven
from miirjax.evaluation.controls import SIGNIFICANCE
from miirjax.evaluation.design import Design
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.group import ENOUGH, Marks, Sample
from miirjax.evaluation.sharing import Sharing
from miirjax.evaluation.splits import Fold
from miirjax.evaluation.statistics import bonferroni
from miirjax.report.content import Table, Verdict, p_text

ABOVE = "above chance"
BELOW = "below chance"
NOT_SHOWN = "not shown"


RESERVATIONS = {
    "shared-trial": "only within trials",
    "shared-stimulus": "only on known stimuli",
    "own-stimuli": "only for these songs",
    "subject-confound": "only on known listeners",
    "order-confound": "confounded by order",
    "unknown-order": "only if interleaved",
    "foreign-channel": "confounded by a channel",
    "audio-channel": "confounded by a channel",
    "length-confound": "confounded by length",
    "cue-included": "only with the cue",
}
"""By their ids, the cautions that can explain a result away, and what then stands in the place of `above chance`."""

_FEW_SONGS = "only for these songs"
_MOST_NAMED = 6
_MOST_COMPARED = 3
# Held-out blocks of drifting EEG often score a little below chance, in a sound design too.
_CLEARLY_BELOW = 0.005
_GROUP = (
    "Every class and every listener counts equally in the mean. Low, high (95%) and the one-sided p are over what the "
    "column `over` names, and allow for models that share training trials. A result is above chance if the interval "
    "excludes chance and p, corrected for the number of models, is at most 0.05. The last three columns take listeners "
    "as independent and the songs as given: Student's interval, and the exact test that flips each listener's "
    "difference from chance."
)
_COMPARISONS = "The first method's mean less the second's, paired within listeners and songs. p is two-sided."


class Claim(NamedTuple):
    """All that a run knows beside its predictions.

    Attributes:
        index: The index of the table that the design describes.
        findings: Those about the design and the channels.
        held_out: In words; empty if the trials are new.
    """

    design: Design
    sharing: Sharing
    index: pd.Index
    findings: Sequence[Finding]
    held_out: str = ""


class Headline(NamedTuple):
    """`tables` are `group` and, with several models and listeners, `group_comparisons`."""

    verdicts: list[Verdict]
    summary: str
    tables: list[Table]
    findings: list[Finding]


def headline(predictions: pd.DataFrame, claim: Claim, n_choices: float) -> Headline:
    """Judge every model's predictions of the same trials. The findings are the claim's, and any that this adds."""
    marked = {str(model): per_trial(rows) for model, rows in predictions.groupby("model", sort=False)}
    tested = next(iter(marked.values()))
    true = tested["true"].to_numpy()
    sample = Sample.of(claim.design, claim.sharing, claim.index.get_indexer(tested.index))
    right = {model: own["correct"].to_numpy() for model, own in marked.items()}
    # A model may choose among more classes than are tested, and then an honest guess scores less than chance.
    blind = 1 / max(n_choices, len({*true, *predictions["predicted"]}))
    group = _group_table(right, sample, chance_level(true, n_choices), blind, _at_best(claim, sample))
    verdicts = _verdicts(group, "balanced accuracy" if uneven(true) else "right", len(true))
    sentences = [
        *(verdict.sentence for verdict in verdicts),
        _held_out(claim, sample),
        claim.design.sentence(),
        *_too_few(sample),
    ]
    return Headline(
        verdicts,
        " ".join(filter(None, sentences)),
        [
            Table("group", "Mean over listeners", group, _GROUP, len(group) > _MOST_NAMED),
            *_comparisons(sample, right, bool(sample.factors)),
        ],
        [*claim.findings, *_below_chance(group)],
    )


def held_out_text(folds: Sequence[Fold]) -> str:
    return "the end of each trial" if folds[0].within_trial else f"each {folds[0].held_out} in turn"


def reservation(findings: Sequence[Finding]) -> str:
    """The words that take the place of a plain claim under these findings; empty if it may be made."""
    cautions = {finding.id for finding in findings if finding.level == "caution"}
    return next((words for name, words in RESERVATIONS.items() if name in cautions), "")


def judged(found: bool, findings: Sequence[Finding], claim: str, denial: str, figures: str) -> Verdict:
    """The one rule for a test's verdict: a claim, the same with its reservation, or the denial."""
    if not found:
        return Verdict(denial, figures, "not shown")
    if reserved := reservation(findings):
        return Verdict(f"{claim}, but {reserved}", figures, "reserved")
    return Verdict(claim, figures, "shown")


def _at_best(claim: Claim, sample: Sample) -> str:
    """The verdict of a model that beats chance."""
    if reserved := reservation(claim.findings):
        return reserved
    if claim.design.by_audio and sample.songs and not sample.songs.counts:
        return _FEW_SONGS
    return ABOVE


def _group_table(right: dict[str, Marks], sample: Sample, chance: float, blind: float, at_best: str) -> pd.DataFrame:
    """Each model's figures and verdict. A result is below chance if it is below what a `blind` guess scores."""
    several = len(right) > 1
    corrected = (
        dict(zip(right, sample.corrected_p(np.array([*right.values()]), chance), strict=True)) if several else {}
    )
    rows = []
    for model, marks in right.items():
        found = sample.accuracy(marks, chance)
        plain = sample.over_listeners(marks, chance)
        p = max(found.p, corrected.get(model, 0.0))
        above = found.low > chance and p <= SIGNIFICANCE
        below = found.high < blind and sample.accuracy(1 - marks, 1 - blind, exact=False).p <= _CLEARLY_BELOW
        row = {
            "model": model,
            "listeners": sample.listeners.size,
            "over": sample.over,
            "mean_pct": 100 * found.mean,
            "low_pct": 100 * found.low,
            "high_pct": 100 * found.high,
            "chance_pct": 100 * chance,
            "p": found.p,
            **({"p_corrected": p} if several else {}),
            "verdict": at_best if above else BELOW if below else NOT_SHOWN,
            "listeners_low_pct": 100 * np.clip(plain.low, 0, 1),
            "listeners_high_pct": 100 * np.clip(plain.high, 0, 1),
            "listeners_p": plain.p,
        }
        rows.append(row)
    return pd.DataFrame(rows)


def _verdicts(group: pd.DataFrame, measure: str, n_trials: int) -> list[Verdict]:
    if len(group) > _MOST_NAMED:
        above = group["verdict"][~group["verdict"].isin([BELOW, NOT_SHOWN])]
        claim = f"{len(above)} of {len(group)} models are {_in_words(next(iter(above), ABOVE))}"
        figures = f"intervals over {group['over'][0]}, in {n_trials} trials, with correction for their number"
        return [Verdict(claim, figures, _standing(next(iter(above), NOT_SHOWN)))]
    verdicts = []
    for row in group.itertuples():
        interval = f"95% interval over {row.over} {row.low_pct:.1f}–{row.high_pct:.1f}"
        p = f"{p_text(row.p_corrected)}, corrected for {len(group)} models" if len(group) > 1 else p_text(row.p)
        figures = f"chance {row.chance_pct:.1f}%; {interval}; {p}"
        if row.verdict == NOT_SHOWN and row.low_pct > row.chance_pct:
            # Beside this verdict, an interval that excludes chance would seem to contradict it.
            figures = f"chance {row.chance_pct:.1f}%; the strictest test over {row.over} gives {p}"
        claim = f"{row.model}: {row.mean_pct:.1f}% {measure} in {n_trials} trials, {_in_words(row.verdict)}"
        verdicts.append(Verdict(claim, figures, _standing(row.verdict)))
    return verdicts


def _standing(verdict: str) -> Literal["shown", "reserved", "not shown"]:
    return "shown" if verdict == ABOVE else "not shown" if verdict == NOT_SHOWN else "reserved"


def _in_words(verdict: str) -> str:
    return {ABOVE: ABOVE, BELOW: BELOW, NOT_SHOWN: f"{NOT_SHOWN} to be {ABOVE}"}.get(verdict, f"{ABOVE} but {verdict}")


def _held_out(claim: Claim, sample: Sample) -> str:
    if not claim.held_out:
        return ""
    if sample.listeners.size > 1 and not claim.sharing.pooled:
        return f"Held out: {claim.held_out}, with models for each listener."
    return f"Held out: {claim.held_out}."


def _too_few(sample: Sample) -> list[str]:
    sentences = []
    for factor in (sample.listeners, sample.songs):
        if factor and factor.size < ENOUGH:
            count = f"One {factor.name[:-1]} is" if factor.size == 1 else f"{factor.size} {factor.name} are"
            sentences.append(f"{count} too few for a claim about other {factor.name}, which takes {ENOUGH} of them.")
    return sentences


def _comparisons(sample: Sample, right: dict[str, Marks], leads: bool) -> list[Table]:
    if len(right) < 2 or sample.listeners.size < 2:
        return []
    songs = [sample.songs] if sample.songs and sample.songs.counts else []
    factors = [sample.listeners, *songs]
    rows = []
    for (first, a), (second, b) in itertools.combinations(right.items(), 2):
        more, less = sample.estimate(a - b, 0, factors), sample.estimate(b - a, 0, factors)
        rows.append((first, second, *(100 * np.clip(more[:3], -1, 1)), min(1.0, 2 * min(more.p, less.p))))
    frame = pd.DataFrame(rows, columns=["first", "second", "difference_pct", "low_pct", "high_pct", "p"])
    frame["p_bonferroni"] = bonferroni(frame["p"].to_numpy())
    title = f"Differences between methods, over {' and '.join(factor.name for factor in factors)}"
    return [Table("group_comparisons", title, frame, _COMPARISONS, leads and len(right) <= _MOST_COMPARED)]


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
