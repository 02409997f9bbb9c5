"""Describe a data set."""

from miirjax.datasets.load import load
from miirjax.evaluation.findings import Finding
from miirjax.inputs.opening import Data
from miirjax.options import InfoOptions, command
from miirjax.recordings.account import sentences, stored_entries
from miirjax.report import info as report
from miirjax.runs.result import Result


@command(InfoOptions)
def info(data: Data, options: InfoOptions) -> Result:
    """Sizes, channels, subjects and label columns. The tables are `subjects` and `columns`."""
    trials = load(data).select(channels=options.channels, where=options.where)
    findings = [Finding("data-warning", text, level="note") for text in trials.provenance.get("warnings", ())]
    findings += [Finding("reading", text, level="note") for text in sentences(stored_entries(trials.provenance))]
    return Result(
        trials.source if "source" in trials.provenance else "Trials",
        summary=report.summary(trials),
        tables=[report.subject_table(trials), report.column_table(trials)],
        findings=findings,
        record={"data": {"simulated": trials.simulated}},
    )
