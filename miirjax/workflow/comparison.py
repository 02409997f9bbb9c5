"""`--by`: any analysis for each value of a column, on equally much data, and the differences over listeners."""

import dataclasses
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from miirjax.errors import InputError, listing
from miirjax.evaluation.confounds import check_labels
from miirjax.evaluation.controls import SIGNIFICANCE
from miirjax.evaluation.design import describe_design
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.matching import matched_rows
from miirjax.evaluation.sharing import Sharing
from miirjax.evaluation.splits import left_out_column, rows_by_value
from miirjax.evaluation.timeline import recording_ranks
from miirjax.evaluation.units import Hint, hint
from miirjax.files import write_csv
from miirjax.inputs.cutting import cue_seconds, cut
from miirjax.inputs.opening import Data, open_trials
from miirjax.progress import say
from miirjax.report.content import Table, Verdict, p_text
from miirjax.report.differences import comparison_chart, differences
from miirjax.report.headings import capitalised, heading
from miirjax.runs.result import Result, joined, with_verdicts
from miirjax.runs.run import Run, describe_data, execute
from miirjax.trials import Trials
from miirjax.workflow.headline import judged

_MOST_VALUES = 8
_MOST_VERDICTS = 3
_ENOUGH_PAIRED = 6


class Analysis(NamedTuple):
    """What `--by` must know of a command.

    Attributes:
        run: Takes the trials and the options.
        scores: From its result to a row for each subject and a column for each measure.
        pooled: Listeners share models.
        one_window: All trials are cut to the shortest.
        classes: The target names classes or songs, and no quantity.
        blocks: The column whose values the folds hold out, if `--split` does not name it.
    """

    command: str
    run: Callable[[Trials, Any], Result]
    scores: Callable[[Result], pd.DataFrame]
    pooled: bool = False
    one_window: bool = False
    classes: bool = True
    blocks: str | None = None


def accuracies(result: Result) -> pd.DataFrame:
    """The `scores` of a command that classifies."""
    subjects = result.tables["subjects"]
    column = "balanced_pct" if "balanced_pct" in subjects else "accuracy_pct"
    scores = subjects.pivot_table(column, "subject", "model", sort=False)
    return scores.rename(columns=lambda model: "accuracy_pct" if scores.shape[1] == 1 else f"{model}_pct")


def compare_values(data: Data, options: Any, analysis: Analysis) -> Result:
    column = options.by
    selected = open_trials(data, options.channels, options.where, options.out)
    _require_values(selected, column, options.target)
    trials, trimmed = _matched(selected, options, analysis)
    values = rows_by_value(trials.labels(column))

    def run_each(folder: Path | None) -> dict[str, Result]:
        results = {}
        for number, (value, rows) in enumerate(values.items(), 1):
            say(f"{column} {value}")
            name = f"{number}-" + re.sub(r"[^\w+-]", "_", value)[:40]
            own = dataclasses.replace(options, by=None, where=None, out=folder and folder / "by" / name)
            try:
                results[value] = analysis.run(trials.select(rows), own)
            except InputError as error:
                raise InputError(f"For {column} {value}: {error}") from error
        return results

    fresh = []

    def work(run: Run) -> Result:
        fresh.append(True)
        result = _compared(run_each(run.folder), trials, options, analysis, trimmed)
        if run.folder:
            write_csv(run.folder / "listeners.csv", result.tables["listeners"])
        return result

    # Each value's own run records, and checks, all the rest.
    arguments = {name: getattr(options, name) for name in ("by", "target", "where", "channels")}
    command = f"{analysis.command} --by"
    result = execute(
        work, command=command, arguments=arguments, settings={}, data=describe_data(selected), out=options.out
    )
    if not fresh:
        run_each(result.folder)
    return result


def _require_values(trials: Trials, column: str, target: str) -> None:
    values = np.unique(trials.labels(column))
    if column in ("subject", target):
        raise InputError(f"--by takes a condition or a group. The tables have a row for each {column} already.")
    if not 2 <= len(values) <= _MOST_VALUES:
        raise InputError(
            f"--by compares 2 to {_MOST_VALUES} values, and '{column}' has {len(values)} in {trials.source}: "
            f"{listing(values, 10)}. Choose another column, or change --where."
        )


def _matched(trials: Trials, options: Any, analysis: Analysis) -> tuple[Trials, list[Finding]]:
    """Equally many songs or classes, blocks, trials and seconds for each value, and a note of what that cost."""

    def codes(column: str | None) -> np.ndarray:
        if column is None or column not in trials.table:
            return np.zeros(len(trials), int)
        return np.unique(trials.labels(column), return_inverse=True)[1]

    split = getattr(options, "split", None)
    held_out = left_out_column(split) if split else analysis.blocks
    cells = {
        "listener": codes("subject"),
        "value": codes(options.by),
        "label": codes(options.target if analysis.classes else None),
        "block": codes(held_out),
    }
    in_order = np.argsort(recording_ranks(trials), kind="stable")
    rows = np.sort(in_order[matched_rows(pd.DataFrame(cells).iloc[in_order], analysis.pooled)])
    kept = trials.select(rows)

    cues = np.round(cue_seconds(kept) * kept.sfreq).astype(int)
    music = pd.DataFrame(cells).iloc[rows].assign(samples=kept.lengths - cues)
    usual = music.groupby(["label", "value"])["samples"].transform("min" if analysis.one_window else "median")
    shared = music.groupby("label")["value"].nunique().min() > 1 and not analysis.one_window
    most = usual.groupby(music["label"]).transform("min") if shared else usual.min()
    lengths = np.minimum(kept.lengths, cues + np.asarray(most, int))

    losses = []
    if len(kept) < len(trials):
        losses.append(f"{len(trials) - len(kept)} of {len(trials)} trials were left out")
    if gone := sorted(set(trials.labels("subject")) - set(kept.labels("subject"))):
        losses.append(f"among them all of subject {listing(gone)}")
    if (shortened := lengths < kept.lengths).any():
        kept = cut(kept, 0, lengths)
        losses += [] if analysis.one_window else [f"{shortened.sum()} trials were shortened"]
    evidence = f"So that each {options.by} has equally much data, {', '.join(losses)}."
    remedy = "For one value with all its trials, use --where."
    return kept, [Finding("matched-trials", evidence, remedy, "note")] if losses else []


def _compared(
    results: dict[str, Result], trials: Trials, options: Any, analysis: Analysis, notes: list[Finding]
) -> Result:
    column = options.by
    parts = {value: analysis.scores(result).rename(index=str) for value, result in results.items()}
    scores = pd.concat(parts, names=[column, "subject"]).swaplevel().rename_axis(columns=None)
    tested = differences(scores, list(results), analysis.pooled)
    findings = [*_check_design(trials, column, options.target), *notes, *_too_few(tested.frame)]
    verdicts = _verdicts(tested.frame, column, findings)
    tidy = scores.sort_index(level="subject", sort_remaining=False).reset_index()
    lead = Result(
        "",
        tables=[tested, Table("listeners", f"Each listener and {column}", tidy, "Also in listeners.csv.")],
        charts=[comparison_chart(scores, list(results), column)],
        findings=findings,
    )
    first = next(iter(results.values()))
    title = f"{first.title.partition(' (')[0]}, by {column}"
    result = joined(title, {f"{column} {value}": own for value, own in results.items()}, lead)
    result.record = {"analysis": {name: part for name, part in first.record.items() if name not in ("data", "timings")}}
    result.record |= {"values": list(results), "pooled": analysis.pooled}
    return with_verdicts(result, verdicts + result.verdicts)


def _check_design(trials: Trials, column: str, target: str) -> list[Finding]:
    """What else the values differ in."""
    design = describe_design(trials, column)
    apart = Sharing(trials=False, listeners=False, sounds=False, stretches=False, pooled=True, rotating=False)
    findings = [
        dataclasses.replace(finding, remedy="Vary the order between listeners in the next recording.")
        for finding in check_labels(design, apart)
        if finding.id == "order-confound"
    ]
    sounds = design.sounds.name if design.sounds else target if hint(target) is Hint.SOUND else None
    if sounds in trials.table and trials.table.groupby(sounds)[column].nunique().max() == 1:
        evidence = f"Each {column} has its own {sounds}, and the test is over listeners alone."
        findings.append(Finding("own-stimuli", evidence, "Any two sets of songs may differ as much."))
    return findings


def _too_few(tested: pd.DataFrame) -> list[Finding]:
    if not (tested["p"].isna() | (tested["listeners"] < np.where(tested["paired"], _ENOUGH_PAIRED, 8))).any():
        return []
    evidence = f"To reach p = 0.05, a difference takes {_ENOUGH_PAIRED} listeners with both values, or 4 in each group."
    return [Finding("few-listeners", evidence, level="note")]


def _verdicts(tested: pd.DataFrame, column: str, findings: list[Finding]) -> list[Verdict]:
    found = tested["p"] <= SIGNIFICANCE
    if len(tested) > _MOST_VERDICTS:
        claim = f"{found.sum()} of {len(tested)} differences by {column} are significant"
        return [judged(found.any(), findings, claim, claim, "corrected for their number")]
    verdicts = []
    for row, passes in zip(tested.itertuples(), found, strict=True):
        measure = capitalised(heading(row.measure))
        figures = f"{row.first_mean:.3g} against {row.second_mean:.3g}"
        if np.isfinite(row.p):
            figures += (
                f"; 95% interval of the difference {row.low:.2g} to {row.high:.2g}, "
                f"{'within' if row.paired else 'between'} {row.listeners} listeners; {p_text(row.p)}"
            )
        claim = f"{measure} is {'higher' if row.difference > 0 else 'lower'} for {column} {row.first} than {row.second}"
        denial = f"{measure} is not shown to differ between {column} {row.first} and {row.second}"
        verdicts.append(judged(passes, findings, claim, denial, figures))
    return verdicts
