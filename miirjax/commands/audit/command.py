"""`audit`: check that the run can be repeated, run the controls, and report."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from miirjax.commands.audit.refits import Refits
from miirjax.commands.audit.sounds import IDENTIFIERS, SoundRefits, recorded_identifier
from miirjax.commands.audit.verdict import sound_verdict, verdict
from miirjax.commands.pipelines import load_run, pipeline_of
from miirjax.errors import InputError, listing
from miirjax.evaluation.confounds import LABEL_FINDINGS, check_labels
from miirjax.evaluation.controls import SIGNIFICANCE
from miirjax.evaluation.design import Design, describe_design, design_by_names
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.sharing import shared_by
from miirjax.evaluation.splits import Fold
from miirjax.inputs.noisy import screened
from miirjax.inputs.opening import Data, open_trials
from miirjax.options import AuditOptions, command
from miirjax.report.audit import controls_chart, null_chart
from miirjax.report.content import Table, Verdict
from miirjax.runs.own_code import run_code
from miirjax.runs.result import Result, with_verdicts
from miirjax.runs.run import Run, begun_run, data_differences, describe_data, execute
from miirjax.trials import Trials
from miirjax.workflow.headline import held_out_text

_COLUMNS = [
    "model",
    "control",
    "trials",
    "accuracy_pct",
    "balanced_pct",
    "low_pct",
    "high_pct",
    "chance_pct",
    "p",
    "note",
]
_CAPTION = (
    "Intervals, chance and p are those of the balanced accuracy. Apart from the shuffles, they are over trials unless "
    "the note says otherwise. A control that ought to score chance raises an alarm at p = 0.01."
)
_SPLITS = " Splits hold out whole trials, blocks or stimuli in up to five folds, and one subject at a time."


@command(AuditOptions)
def audit(run: Result | str | os.PathLike, options: AuditOptions) -> Result:
    """Refit a run's whole pipeline under controls.

    A classifier gets shuffled labels, stricter splits, control windows and a drift control. A model of the audio gets
    mismatched and time-shifted sounds.

    Args:
        run: The result or run folder of `sweep`, `cross_trial`, `decode`, `retrieve` or `reconstruct`.
    """
    audited = run if isinstance(run, Result) else load_run(run)
    record = audited.record
    pipeline = None if record.get("command") in IDENTIFIERS else pipeline_of(audited, "audit", IDENTIFIERS)
    given = {name: getattr(options, name) for name in ("module", "loss", "optimizer", "method")}
    own = run_code(audited, training=True, **given)
    if options.permutations < 1 / SIGNIFICANCE - 1 or options.seed < 0:
        raise InputError("--permutations must be at least 19 for p to reach 0.05, and --seed must not be negative.")
    if pipeline and (options.audio or options.features):
        flag = "--audio" if options.audio else "--features"
        raise InputError(f"{flag} is for runs of {listing(IDENTIFIERS)}, and this is one of {record['command']}.")
    trials, described = _own_trials(record, options.data)
    identifier = None if pipeline else recorded_identifier(record, trials, options)
    begun = begun_run(options.out, "audit")
    even = begun is None or begun["settings"].get("even_controls", False)
    reads_design = begun is None or begun["settings"].get("described_controls", False)

    def work(current: Run) -> Result:
        effort = options.permutations, options.seed, current.fleet
        if identifier:
            return _sound_result(audited, SoundRefits(identifier, *effort))
        assert pipeline is not None
        recorded = pipeline.recorded_options(record)
        design = describe_design(trials, recorded.target, recorded.units)
        for_controls = design if reads_design else design_by_names(trials, recorded.target)
        refits = Refits(pipeline, trials, for_controls, recorded, own, *effort, even, reads_design)
        return _label_result(audited, refits, design)

    return execute(
        work,
        command="audit",
        arguments=options.recorded() | {"audited": record["arguments"]},
        settings=record["settings"] | {"even_controls": even, "described_controls": reads_design},
        data=described,
        out=options.out,
        devices=options.devices,
        in_flight=options.in_flight,
        own_code=record.get("own_code"),
    )


def _own_trials(record: Mapping[str, Any], data: Data | None) -> tuple[Trials, dict[str, Any]]:
    """The run's selection of its data, and their description."""
    recorded, arguments = record["data"], record["arguments"]
    if data is None and not recorded["source"]:
        raise InputError("The run's data were not loaded from a path. Pass them as data=.")
    if data is None:
        data = [recorded["source"]] if isinstance(recorded["source"], str) else recorded["source"]
        if gone := [path for path in map(str, data) if not Path(path).exists()]:
            raise InputError(f"The run's data are no longer at {listing(gone, 3)}. Say where they are with --data.")
    trials = open_trials(data, arguments["channels"], arguments["where"], record)
    trials = screened(trials, arguments.get("mask_noisy", False))[0]
    described = describe_data(trials)
    if differences := data_differences(recorded, described):
        raise InputError(f"These are not the run's data: {listing(differences)}. Give the original with --data.")
    return trials, described


def _label_result(audited: Result, refits: Refits, design: Design) -> Result:
    by_model = _by_model(audited, refits.rows())
    folds = refits.own_folds(refits.prepared)
    # Looked for anew, since a stored run may be older than these checks.
    findings = check_labels(design, shared_by(folds, design))
    findings += [finding for finding in audited.findings if finding.id not in LABEL_FINDINGS]
    found = {finding.id for finding in findings if finding.level == "caution"}
    if not np.ptp(refits.prepared.lengths):
        # Then only the cues differ in length, and the control without them answers for that.
        found.discard("length-confound")
    verdicts = {model: verdict(own, found, refits.target, folds[0].within_trial) for model, own in by_model.items()}
    return _result(audited, by_model, verdicts, refits.null, folds, _CAPTION + _SPLITS, findings, design)


def _sound_result(audited: Result, refits: SoundRefits) -> Result:
    by_model, found = _by_model(audited, refits.rows()), {finding.id for finding in audited.findings}
    identifier = refits.identifier
    verdicts = {model: sound_verdict(own, found) for model, own in by_model.items()}
    return _result(
        audited, by_model, verdicts, refits.null, identifier.folds, _CAPTION, audited.findings, identifier.design
    )


def _by_model(audited: Result, found: Iterable[dict[str, Any]]) -> dict[str, pd.DataFrame]:
    rows, models = pd.DataFrame(list(found), columns=_COLUMNS), audited.tables["accuracy"]["model"]
    return {model: rows[rows["model"].isna() | (rows["model"] == model)].assign(model=model) for model in models}


def _result(
    audited: Result,
    by_model: dict[str, pd.DataFrame],
    verdicts: dict[str, tuple[str, str]],
    null: dict[str, np.ndarray],
    folds: list[Fold],
    caption: str,
    findings: list[Finding],
    design: Design,
) -> Result:
    controls = pd.concat(by_model.values(), ignore_index=True).astype({"trials": "Int64"})
    controls["note"] = controls["note"].where(controls["p"].notna(), "Not run. " + controls["note"])
    if np.allclose(controls["balanced_pct"], controls["accuracy_pct"], equal_nan=True):
        controls = controls.drop(columns="balanced_pct")
    words = pd.DataFrame([(model, *own) for model, own in verdicts.items()], columns=["model", "verdict", "reasons"])
    result = Result(
        f"Audit of {audited.title}",
        summary=f"The run held out {held_out_text(folds)}. {design.sentence()}",
        tables=[
            Table("controls", "Controls", controls, caption, headline=True),
            Table("verdict", "Verdict", words),
        ],
        charts=[*controls_chart(by_model), *null_chart(null)],
        findings=[finding for finding in findings if finding.id != "data-warning"],
    )
    return with_verdicts(result, [_short(model, *own) for model, own in verdicts.items()])


def _short(model: str, word: str, reasons: str) -> Verdict:
    standing: Any = "shown" if word.startswith("supported") else "reserved" if word == "confounded" else "not shown"
    return Verdict(f"{model}: {word}", reasons.removesuffix("."), standing)
