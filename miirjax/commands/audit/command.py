"""`audit`: check that the run can be repeated, run the controls, and report."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from miirjax.commands.audit.refits import Refits
from miirjax.commands.audit.verdict import verdict
from miirjax.commands.inputs import Data, open_trials
from miirjax.commands.pipelines import load_run, module_argument, pipeline_of
from miirjax.errors import InputError, listing
from miirjax.evaluation.controls import SIGNIFICANCE
from miirjax.evaluation.splits import WITHIN_TRIAL
from miirjax.report.content import Bars, Chart, Histogram, Table
from miirjax.runs.result import Result
from miirjax.runs.run import Out, Run, data_differences, describe_data, execute

_COLUMNS = ["model", "control", "trials", "accuracy_pct", "low_pct", "high_pct", "chance_pct", "p", "note"]


def audit(
    run: Result | str | os.PathLike,
    *,
    data: Data | None = None,
    permutations: int = 99,
    module: Any = None,
    seed: int = 0,
    out: Out = None,
    devices: int | None = None,
    in_flight: int | None = None,
) -> Result:
    """Refit a run's whole pipeline with shuffled labels, stricter splits, control windows and a drift control.

    Args:
        run: The result or run folder of `sweep`, `cross_trial` or `decode`.
        data: The run's data, if they were not loaded from a path or have moved.
        permutations: How many shuffles of the labels.
        module: The Flax module that the run trained, if it was your own.
        seed: The seed of the shuffles.
        out: The audit's own run folder; without it nothing is written.
    """
    audited = run if isinstance(run, Result) else load_run(run)
    pipeline, extras = pipeline_of(audited, "audit"), module_argument(audited, module)
    arguments, recorded = audited.record["arguments"], audited.record["data"]
    if permutations < 1 / SIGNIFICANCE - 1 or seed < 0:
        raise InputError("--permutations must be at least 19 for p to reach 0.05, and --seed must not be negative.")
    if data is None and not recorded["source"]:
        raise InputError("The run's data were not loaded from a path. Pass them as data=.")
    if data is None and not Path(recorded["source"]).exists():
        raise InputError(f"The run's data are no longer at {recorded['source']}. Say where they are with --data.")
    trials = open_trials(recorded["source"] if data is None else data, arguments["channels"], arguments["where"])
    described = describe_data(trials)
    if differences := data_differences(recorded, described):
        raise InputError(f"These are not the run's data: {listing(differences)}. Give the original with --data.")

    def work(current: Run) -> Result:
        refits = Refits(pipeline, trials, arguments, extras, permutations, seed, current.fleet)
        return _result(audited, pd.DataFrame(list(refits.rows()), columns=_COLUMNS), refits)

    return execute(
        work,
        command="audit",
        arguments={"permutations": permutations, "seed": seed, "audited": arguments},
        settings=audited.record["settings"],
        data=described,
        out=out,
        devices=devices,
        in_flight=in_flight,
    )


def _result(audited: Result, rows: pd.DataFrame, refits: Refits) -> Result:
    arguments, found = audited.record["arguments"], {finding.id for finding in audited.findings}
    if not np.ptp(refits.prepared.lengths):
        # Then only the cues differ in length, and the control without them answers for that.
        found.discard("length-confound")
    models = audited.tables["accuracy"]["model"]
    by_model = {model: rows[rows["model"].isna() | (rows["model"] == model)].assign(model=model) for model in models}
    within_trial = arguments.get("split") == WITHIN_TRIAL
    verdicts = [(model, *verdict(own, found, arguments["target"], within_trial)) for model, own in by_model.items()]
    controls = pd.concat(by_model.values(), ignore_index=True).astype({"trials": "Int64"})
    controls["note"] = controls["note"].where(controls["p"].notna(), "Not run. " + controls["note"])
    caption = (
        "Apart from the shuffles, p is a binomial test over trials, and is not corrected for the number of controls. "
        "Splits hold out whole trials, blocks or stimuli in up to five folds, and one subject at a time."
    )
    return Result(
        f"Audit of {audited.title}",
        summary=" ".join(f"{model}: {word}." for model, word, _ in verdicts),
        tables=[
            Table("controls", "Controls", controls, caption, headline=True),
            Table("verdict", "Verdict", pd.DataFrame(verdicts, columns=["model", "verdict", "reasons"]), headline=True),
        ],
        charts=[*_controls_chart(by_model), *_null_chart(refits.null)],
        findings=[finding for finding in audited.findings if finding.id != "data-warning"],
    )


def _controls_chart(by_model: dict[str, pd.DataFrame]) -> list[Chart]:
    panels = [
        Bars(
            title=model,
            categories=["as run" if np.isnan(row.low_pct) else row.control for row in ran.itertuples()],
            series={"Accuracy": ran["accuracy_pct"], "Chance": ran["chance_pct"]},
            intervals={"Accuracy": (ran["low_pct"], ran["high_pct"])},
            x_label="Control",
            y_label="Trial accuracy (%)",
        )
        for model, rows in by_model.items()
        if len(ran := rows.dropna(subset="p"))
    ]
    return (
        [Chart("controls", "Accuracy under each control", panels, "Whiskers are 95% intervals.", 1)] if panels else []
    )


def _null_chart(null: dict[str, np.ndarray]) -> list[Chart]:
    panels = []
    for model, scores in null.items():
        counts, edges = np.histogram(scores[1:], bins=15)
        axes = {"x_label": "Trial accuracy (%)", "y_label": "Shuffles", "marks": {"True labels": scores[:1]}}
        panels.append(Histogram(title=model, edges=edges, series={"Shuffled labels": counts}, **axes))  # type: ignore[arg-type]
    return [Chart("permutations", "Permutation test", panels)] if panels else []
