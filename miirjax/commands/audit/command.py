"""`audit`: check that the run can be repeated, run the controls, and report."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from miirjax.commands.audit.refits import Refits
from miirjax.commands.audit.verdict import verdict
from miirjax.commands.inputs import open_trials
from miirjax.commands.pipelines import load_run, pipeline_of
from miirjax.errors import InputError, listing
from miirjax.evaluation.controls import SIGNIFICANCE
from miirjax.evaluation.splits import WITHIN_TRIAL
from miirjax.options import AuditOptions, command
from miirjax.report.audit import controls_chart, null_chart
from miirjax.report.content import Table
from miirjax.runs.own_code import run_code
from miirjax.runs.result import Result
from miirjax.runs.run import Run, data_differences, describe_data, execute

_COLUMNS = ["model", "control", "trials", "accuracy_pct", "low_pct", "high_pct", "chance_pct", "p", "note"]


@command(AuditOptions)
def audit(run: Result | str | os.PathLike, options: AuditOptions) -> Result:
    """Refit a run's whole pipeline with shuffled labels, stricter splits, control windows and a drift control.

    Args:
        run: The result or run folder of `sweep`, `cross_trial` or `decode`.
    """
    audited = run if isinstance(run, Result) else load_run(run)
    pipeline, recorded, data = pipeline_of(audited, "audit"), audited.record["data"], options.data
    given = {name: getattr(options, name) for name in ("module", "loss", "optimizer", "method")}
    trained, own = pipeline.recorded_options(audited.record), run_code(audited, training=True, **given)
    if options.permutations < 1 / SIGNIFICANCE - 1 or options.seed < 0:
        raise InputError("--permutations must be at least 19 for p to reach 0.05, and --seed must not be negative.")
    if data is None and not recorded["source"]:
        raise InputError("The run's data were not loaded from a path. Pass them as data=.")
    if data is None and not Path(recorded["source"]).exists():
        raise InputError(f"The run's data are no longer at {recorded['source']}. Say where they are with --data.")
    trials = open_trials(recorded["source"] if data is None else data, trained.channels, trained.where)
    described = describe_data(trials)
    if differences := data_differences(recorded, described):
        raise InputError(f"These are not the run's data: {listing(differences)}. Give the original with --data.")

    def work(current: Run) -> Result:
        refits = Refits(pipeline, trials, trained, own, options.permutations, options.seed, current.fleet)
        return _result(audited, pd.DataFrame(list(refits.rows()), columns=_COLUMNS), refits)

    return execute(
        work,
        command="audit",
        arguments=options.recorded() | {"audited": audited.record["arguments"]},
        settings=audited.record["settings"],
        data=described,
        out=options.out,
        devices=options.devices,
        in_flight=options.in_flight,
        own_code=audited.record.get("own_code"),
    )


def _result(audited: Result, rows: pd.DataFrame, refits: Refits) -> Result:
    found = {finding.id for finding in audited.findings}
    if not np.ptp(refits.prepared.lengths):
        # Then only the cues differ in length, and the control without them answers for that.
        found.discard("length-confound")
    models = audited.tables["accuracy"]["model"]
    by_model = {model: rows[rows["model"].isna() | (rows["model"] == model)].assign(model=model) for model in models}
    within_trial = refits.split == WITHIN_TRIAL
    verdicts = [(model, *verdict(own, found, refits.target, within_trial)) for model, own in by_model.items()]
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
        charts=[*controls_chart(by_model), *null_chart(refits.null)],
        findings=[finding for finding in audited.findings if finding.id != "data-warning"],
    )
