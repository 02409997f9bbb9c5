"""What a finished run's accuracy on new trials can claim."""

from collections.abc import Sequence

import pandas as pd

from miirjax.evaluation.confounds import check_labels
from miirjax.evaluation.design import describe_design
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.sharing import shared_with_run
from miirjax.inputs.columns import without_samples
from miirjax.runs.result import Result
from miirjax.trials import Trials
from miirjax.workflow.headline import Claim

# These are about what the models learned from, and so hold on any trials.
_INHERITED = ("foreign-channel", "cue-included")


def new_claim(
    run: Result, trials: Trials, true: pd.Series, stated: Sequence[str] | None, known: list[Finding]
) -> Claim:
    """The claim about the trials whose classes are `true`, by the table's index.

    Args:
        stated: The user's units for the new trials. By default the run's, if the new table has their columns.
        known: Findings that replace any of the same id.
    """
    arguments = run.record["arguments"]
    target = arguments["target"]
    labelled = without_samples(trials).select(trials.table.index.isin(true.index))
    labelled = labelled.replace(table=labelled.table.assign(**{target: true}))
    earlier = arguments.get("units") or ()
    if stated is None and set(earlier.split(",") if isinstance(earlier, str) else earlier) <= {
        "trial",
        *labelled.table,
    }:
        stated = earlier
    assert run.predictions is not None
    trained = run.record.get("trained_units")
    design = describe_design(labelled, target, stated)
    design, sharing = shared_with_run(design, labelled.table, trained, run.predictions)

    sounds = [entry["columns"][-1] for entry in trained or () if entry["kind"] == "sounds"]
    if sounds and sounds[0] not in labelled.table:
        known = [*known, _perhaps_known(sounds[0], target, f"Add the column `{sounds[0]}` to the new trials.")]
    elif trained is None and design.labelled_sounds:
        remedy = "The run is from a release that did not record them. Repeat it in a new folder."
        known = [*known, _perhaps_known(design.labelled_sounds.name, target, remedy)]
    inherited = [finding for finding in run.findings if finding.id in _INHERITED]
    raised = {finding.id for finding in known}
    checked = [finding for finding in check_labels(design, sharing) if finding.id not in raised]
    return Claim(design, sharing, labelled.table.index, [*known, *checked, *inherited])


def _perhaps_known(column: str, target: str, remedy: str) -> Finding:
    evidence = f"Each {column} has one {target}, and the models may have trained on the ones that these trials heard."
    return Finding("shared-stimulus", evidence, remedy)
