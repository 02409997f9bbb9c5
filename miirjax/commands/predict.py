"""Apply a finished run's saved models to new trials."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from miirjax.commands.pipelines import load_run, pipeline_of
from miirjax.errors import listing
from miirjax.evaluation.accuracy import accuracy_row
from miirjax.evaluation.findings import Finding
from miirjax.inputs.opening import Data
from miirjax.options import PredictOptions, command
from miirjax.report.comparison import class_counts_chart
from miirjax.report.content import Table
from miirjax.runs.own_code import run_code
from miirjax.runs.result import Result, with_verdicts
from miirjax.runs.run import Run, describe_data, execute
from miirjax.trials import Trials
from miirjax.workflow.assessment import counted_units
from miirjax.workflow.headline import headline
from miirjax.workflow.new_claim import new_claim
from miirjax.workflow.new_data import at_rate, screened_new_trials


@command(PredictOptions)
def predict(run: Result | str | os.PathLike, data: Data, options: PredictOptions) -> Result:
    """Apply saved models, with their own pre-processing, to new trials.

    A trial gets the models of its own subject or pool, and all of them if it has none. `predictions` has every
    model's answer, and the table `votes` their majority.

    Args:
        run: The result or run folder of `sweep`, `cross_trial` or `decode`.
        data: Trials that have the run's channels, at its sampling rate or a higher one.
    """
    source = run if isinstance(run, Result) else load_run(run)
    pipeline, own = pipeline_of(source, "predict"), run_code(source, module=options.module, method=options.method)
    (selected, noisy), record = screened_new_trials(source.record, data, options.where), source.record
    described = describe_data(selected)

    def work(_: Run) -> Result:
        trials = at_rate(source, selected)
        answers = pipeline.apply_saved(source, trials, own)
        notes = answers.attrs.pop("findings", [])
        result = _result(source, answers, trials, described, options)
        result.findings += noisy + notes
        return result

    return execute(
        work,
        command="predict",
        arguments=options.recorded() | {"trained": record["arguments"], "trained_on": record["data"]["fingerprint"]},
        settings=record["settings"],
        data=described | {"simulated": selected.simulated or source.simulated},
        out=options.out,
        own_code=record.get("own_code"),
    )


def _result(
    source: Result, answers: pd.DataFrame, trials: Trials, described: Mapping[str, Any], options: PredictOptions
) -> Result:
    trained, trained_on = pipeline_of(source, "predict").recorded_options(source.record), source.record["data"]
    answers, findings = _own_models(answers, trials, getattr(trained, "pool", False))
    if seen := len(set(described["trial_hashes"]) & set(trained_on["trial_hashes"])):
        evidence = f"{seen} of these {len(trials)} trials were in the data that the models were trained on."
        findings.append(Finding("shared-trial", evidence, "For those, quote the run's own held-out accuracy."))
    target = trained.target
    known = trials.table[target] if target in trials.table else pd.Series(np.nan, trials.table.index)
    answers = answers.assign(true=known[answers["trial"]].to_numpy())
    counts = answers.groupby(["model", "trial", "subject", "predicted"]).size().rename("count").reset_index()
    counts["agreement_pct"] = 100 * counts["count"] / counts.groupby(["model", "trial"])["count"].transform("sum")
    votes = counts.loc[counts.groupby(["model", "trial"])["count"].idxmax()].drop(columns="count")
    votes = votes.assign(true=known[votes["trial"]].to_numpy()).reset_index(drop=True)
    shares = pd.crosstab(votes["predicted"], votes["model"]).rename_axis(columns=None)
    tables = [Table("classes", "Trials given to each class", shares.reset_index(), headline=len(shares) <= 12)]
    labelled, classes = votes.dropna(subset="true"), [_text(name) for name in source.record["classes"]]
    labelled = labelled.assign(true=labelled["true"].map(_text), predicted=labelled["predicted"].map(_text))
    learned = labelled["true"].isin(classes)
    if len(others := labelled[~learned]):
        evidence = (
            f"{others['trial'].nunique()} trials have a {target} that the models never learned "
            f"({listing(others['true'].unique(), 6)}), and count towards no accuracy."
        )
        findings.append(Finding("new-class", evidence, f"The models know {listing(classes)}.", "note"))
    summary = f"{len(trials)} trials, {len(trials) - seen} of them held out from the models of: {source.title}."
    verdicts = []
    if len(scored := labelled[learned]):
        claim = new_claim(source, trials, scored.groupby("trial")["true"].first(), options.units, findings)
        first = headline(scored, claim, len(classes))
        units, counted = counted_units(claim.design, claim.index)
        rows = [{"model": name} | accuracy_row(own, len(classes), units) for name, own in scored.groupby("model")]
        caption = f"The interval, chance, threshold and p are those of the balanced accuracy, over trials.{counted}"
        verdicts = first.verdicts
        tables += [Table("accuracy", "Accuracy of the majority", pd.DataFrame(rows), caption), *first.tables]
        summary = f"{first.summary} {summary}"
        findings = first.findings
    result = Result(
        f"Predictions of {target}",
        summary=summary,
        tables=[*tables, Table("votes", "Majority over folds and seeds", votes)],
        charts=[class_counts_chart(shares, target)],
        predictions=answers[["model", "seed", "fold", "trial", "subject", "true", "predicted", "group"]],
        findings=findings,
    )
    return with_verdicts(result, verdicts)


def _own_models(answers: pd.DataFrame, trials: Trials, pool: bool | str) -> tuple[pd.DataFrame, list[Finding]]:
    column = pool if isinstance(pool, str) and pool in trials.table else "subject"
    wanted = trials.table[column].map(_text)[answers["trial"]].to_numpy()
    groups = answers["group"].map(_text)
    strangers = ~np.isin(wanted, groups.unique())
    findings = []
    if strangers.any() and groups.nunique() > 1:
        evidence = f"No model was trained on {column} {listing(np.unique(wanted[strangers]))}, so all models vote."
        findings.append(Finding("new-subject", evidence, "Models trained with --pool usually transfer better.", "note"))
    return answers[strangers | (wanted == groups)].reset_index(drop=True), findings


def _text(label: object) -> str:
    """An empty cell turns a column of whole numbers into floats, which must still match."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", str(label))
