"""Apply a finished run's saved models to new trials."""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from miirjax.commands.inputs import Data, filtered, open_trials
from miirjax.commands.pipelines import load_run, module_argument, pipeline_of
from miirjax.errors import InputError, listing
from miirjax.evaluation.accuracy import accuracy_row
from miirjax.evaluation.findings import Finding
from miirjax.report.content import Bars, Chart, Table
from miirjax.runs.result import Result
from miirjax.runs.run import Out, Run, describe_data, execute
from miirjax.trials import Trials, Where


def predict(
    run: Result | str | os.PathLike, data: Data, *, where: Where | None = None, module: Any = None, out: Out = None
) -> Result:
    """Apply saved models, with their own pre-processing, to new trials.

    A trial gets the models of its own subject or pool, and all of them if it has none. `predictions` has every
    model's answer, and the table `votes` their majority.

    Args:
        run: The run folder of `sweep`, `cross_trial` or `decode`, or a result that was written to one.
        data: Trials that have the run's channels, at its sampling rate or a higher one.
        where: Column name to the values to keep.
        module: The Flax module that the run trained, if it was your own.
        out: The run folder for the predictions; without it nothing is written.
    """
    source = run if isinstance(run, Result) else load_run(run)
    pipeline, extras = pipeline_of(source, "predict"), module_argument(source, module)
    if source.folder is None or not (source.folder / "checkpoints").is_dir():
        raise InputError("The run has no saved models. Repeat it with out= (or --out), and keep its checkpoints.")
    folder, trained_on = source.folder, source.record["data"]
    selected = open_trials(data, trained_on["channels"], where)
    if selected.sfreq < trained_on["sfreq"] * (1 - 1e-4):
        raise InputError(
            f"{selected.source} is sampled at {selected.sfreq:g} Hz and the models were trained at "
            f"{trained_on['sfreq']:g} Hz, so it lacks frequencies that they use. Train at the lower rate."
        )
    seen_from_s, from_s = max(trained_on.get("start_s", 0), 0), max(selected.start_s, 0)
    if source.record["command"] == "decode" and abs(from_s - seen_from_s) > 1 / trained_on["sfreq"]:
        raise InputError(
            f"The models know time courses from {seen_from_s:g} s after the stimulus, and those of {selected.source} "
            f"start at {from_s:g} s. Cut the new trials with the run's --window."
        )
    described = describe_data(selected)

    def work(_: Run) -> Result:
        trials = filtered(selected, sfreq=trained_on["sfreq"]).replace(sfreq=trained_on["sfreq"])
        return _result(source, pipeline.apply_saved(folder, source, trials, **extras), trials, described)

    return execute(
        work,
        command="predict",
        arguments={"where": where, "trained": source.record["arguments"], "trained_on": trained_on["fingerprint"]},
        settings=source.record["settings"],
        data=described | {"simulated": selected.simulated or source.simulated},
        out=out,
    )


def _result(source: Result, answers: pd.DataFrame, trials: Trials, described: Mapping[str, Any]) -> Result:
    arguments, trained_on = source.record["arguments"], source.record["data"]
    answers, findings = _own_models(answers, trials, arguments.get("pool", False))
    if seen := len(set(described["trial_hashes"]) & set(trained_on["trial_hashes"])):
        evidence = f"{seen} of these {len(trials)} trials were in the data that the models were trained on."
        findings.append(Finding("shared-trial", evidence, "For those, quote the run's own held-out accuracy."))
    target = arguments["target"]
    known = trials.table[target] if target in trials.table else pd.Series(np.nan, trials.table.index)
    answers = answers.assign(true=known[answers["trial"]].to_numpy())
    counts = answers.groupby(["model", "trial", "subject", "predicted"]).size().rename("count").reset_index()
    counts["agreement_pct"] = 100 * counts["count"] / counts.groupby(["model", "trial"])["count"].transform("sum")
    votes = counts.loc[counts.groupby(["model", "trial"])["count"].idxmax()].drop(columns="count")
    votes = votes.assign(true=known[votes["trial"]].to_numpy()).reset_index(drop=True)
    shares = pd.crosstab(votes["predicted"], votes["model"]).rename_axis(columns=None)
    tables = [Table("classes", "Trials given to each class", shares.reset_index(), headline=True)]
    labelled, classes = votes.dropna(subset="true"), [_text(name) for name in source.record["classes"]]
    labelled = labelled.assign(true=labelled["true"].map(_text), predicted=labelled["predicted"].map(_text))
    learned = labelled["true"].isin(classes)
    if len(others := labelled[~learned]):
        evidence = (
            f"{others['trial'].nunique()} trials have a {target} that the models never learned "
            f"({listing(others['true'].unique(), 6)}), and count towards no accuracy."
        )
        findings.append(Finding("new-class", evidence, f"The models know {listing(classes)}.", "note"))
    if rows := [{"model": name} | accuracy_row(own, len(classes)) for name, own in labelled[learned].groupby("model")]:
        tables.append(Table("accuracy", "Accuracy of the majority", pd.DataFrame(rows), headline=True))
    bars = Bars(
        categories=[str(name) for name in shares.index], series=dict(shares.items()), x_label=target, y_label="Trials"
    )
    return Result(
        f"Predictions of {target}",
        summary=f"{len(trials)} trials, from the models of: {source.title}.",
        tables=[*tables, Table("votes", "Majority over folds and seeds", votes)],
        charts=[Chart("classes", "Trials given to each class", [bars])],
        predictions=answers[["model", "seed", "fold", "trial", "subject", "true", "predicted", "group"]],
        findings=findings,
    )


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
