"""New trials for the models of a finished run: its channels, at its rate."""

from collections.abc import Mapping
from typing import Any

from miirjax.errors import InputError
from miirjax.evaluation.findings import Finding
from miirjax.inputs.cutting import filtered
from miirjax.inputs.noisy import screened
from miirjax.inputs.opening import Data, open_trials
from miirjax.runs.result import Result
from miirjax.trials import Trials, Where


def open_new_trials(run: Result, data: Data, where: Where | None = None) -> Trials:
    return screened_new_trials(run.record, data, where)[0]


def screened_new_trials(
    record: Mapping[str, Any], data: Data, where: Where | None = None
) -> tuple[Trials, list[Finding]]:
    """With the finding on noisy channels, which are masked if the run masked its own."""
    trained_on = record["data"]
    selected = open_trials(data, trained_on["channels"], where)
    if selected.sfreq < trained_on["sfreq"] * (1 - 1e-4):
        raise InputError(
            f"{selected.source} is sampled at {selected.sfreq:g} Hz and the models were trained at "
            f"{trained_on['sfreq']:g} Hz, so it lacks frequencies that they use. Train at the lower rate."
        )
    return screened(selected, record["arguments"].get("mask_noisy", False))


def at_rate(run: Result, trials: Trials) -> Trials:
    sfreq = run.record["data"]["sfreq"]
    return filtered(trials, sfreq=sfreq).replace(sfreq=sfreq)
