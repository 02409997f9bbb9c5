"""Temporal response functions: which features of the music explain which channels, and when."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd

from miirjax.analysis import identification
from miirjax.analysis.identification import open_features
from miirjax.analysis.mixing import amplitude_unit, default_band
from miirjax.analysis.trf import (
    deal_songs,
    feature_layout,
    listener_folds,
    listener_job,
    stimulus_features,
    tested_outcome,
)
from miirjax.datasets.load import load
from miirjax.errors import InputError, require_choice
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.group import ENOUGH
from miirjax.evaluation.overlap import require_separate
from miirjax.evaluation.splits import rows_by_value
from miirjax.files import from_cell, write_csv
from miirjax.inputs.cutting import resolve_cue
from miirjax.inputs.noisy import screened
from miirjax.inputs.opening import Data, open_trials
from miirjax.methods.responses import FitListener, TrfSettings
from miirjax.options import command
from miirjax.options.trf import TrfOptions
from miirjax.report import trf as report
from miirjax.report.content import p_text
from miirjax.runs.result import Result
from miirjax.runs.run import Run
from miirjax.training.fleet import LazyJobs
from miirjax.trials import Trials
from miirjax.workflow.records import analysis_settings, execute_on


class TrfResult(Result):
    """The outcome of `trf`.

    Attributes:
        responses: The weights, as a trial for each `subject` and `feature` whose time is the lag. They are in the EEG's
            unit for each unit of the feature. The run folder has them as the trials folder `responses`.
        correlations: For each `subject` and `channel`, the held-out r, its null and each feature's unique part. The
            run folder has them as `correlations.csv`.
    """

    responses: Trials
    correlations: pd.DataFrame


@command(TrfOptions)
def trf(data: Data, options: TrfOptions) -> TrfResult:
    """Predict each listener's channels from lagged features by banded ridge regression, tested on held-out songs."""
    require_choice("null", options.null, ("mismatched", "shifted"))
    if options.seed < 0:
        raise InputError(f"--seed must not be negative, but is {options.seed}.")
    cue = resolve_cue(options.cue, "default")
    trials, noisy = screened(open_trials(data, options.channels, options.where, options.out), options.mask_noisy)
    chosen = analysis_settings("trf", TrfSettings(band_hz=default_band(trials)), options)
    features = open_features(options, trials)
    listening = identification.open_listening(trials, options.target, options.audio, cue, chosen.duration_s, features)
    lags = identification.lag_range(chosen.first_lag_s, chosen.last_lag_s, listening, chosen.sfreq)
    names, inputs, bands = feature_layout(listening)
    identification.require_few_weights(len(inputs), lags)
    listeners = rows_by_value(listening.trials.labels("subject"))
    fold = deal_songs(listening, listeners, chosen.folds)
    require_separate(trials, listener_folds(listeners, fold))

    def work(run: Run) -> Result:
        stimuli, spreads = stimulus_features(listening, chosen, options)
        factor, unit = amplitude_unit(listening.trials.signals[:: -(-len(trials) // 8)])
        groups, n_times = list(listeners.values()), stimuli.features.shape[2]
        size = max(map(len, groups)), len(trials.channels), n_times
        jobs = LazyJobs(len(groups), lambda n: listener_job(listening, groups[n], fold, chosen, size, factor))
        fit = FitListener(lags, bands, int(fold.max()) + 1)
        fitted = run.fleet.map(fit, stimuli, jobs, stage="responses", label="Fitting listeners")
        weights = fitted["weights"].transpose(0, 2, 3, 1) / (factor * spreads[:, None, None])
        outcome = tested_outcome(list(listeners), names, inputs, np.array(lags) / chosen.sfreq, weights, fitted)
        result = TrfResult(
            "Temporal response functions",
            summary=_summary(outcome, options.null, trials),
            tables=report.tables(outcome, trials.channels),
            charts=report.charts(outcome, trials, factor, unit),
            findings=[*_notes(outcome), *listening.findings, *listening.recorded_sound(), *noisy],
        )
        result.responses = _as_trials(outcome, trials, chosen.sfreq)
        result.correlations = report.correlations(outcome, trials.channels)
        if run.folder:
            write_csv(run.folder / "correlations.csv", result.correlations)
            if not (run.folder / "responses" / "dataset.json").exists():
                result.responses.save(run.folder / "responses")
        return result

    result = execute_on(work, "trf", dataclasses.replace(options, cue=cue), chosen, trials, listening.sounds)
    return result if isinstance(result, TrfResult) else with_responses(result)


def with_responses(stored: Result) -> TrfResult:
    """A result that was read from its folder, with the arrays that lie beside it."""
    folder, result = Path(stored.folder or ""), TrfResult(stored.title)
    vars(result).update(vars(stored))
    result.responses = load(folder / "responses")
    try:
        table = pd.read_csv(folder / "correlations.csv", converters={"subject": from_cell, "channel": from_cell})
    except (OSError, ValueError):
        raise InputError(f"{folder / 'correlations.csv'} is missing or damaged. Restore it.") from None
    result.correlations = table
    return result


def _as_trials(outcome: report.Outcome, trials: Trials, sfreq: float) -> Trials:
    weights = outcome.weights.reshape(-1, *outcome.weights.shape[2:])
    table = pd.MultiIndex.from_product([outcome.listeners, outcome.inputs], names=["subject", "feature"])
    return Trials(
        np.nan_to_num(weights),
        sfreq,
        table.to_frame(index=False).assign(stimulus=table.get_level_values("feature")),
        channels=trials.channels,
        mask=~np.isnan(weights[..., 0]),
        positions=trials.positions,
        start_s=outcome.lags_s[0],
        provenance={"simulated": trials.simulated},
    )


def _summary(outcome: report.Outcome, null: str, trials: Trials) -> str:
    r, baseline = (report.known_mean(own, 1).mean() for own in (outcome.r, outcome.baseline[:, 0]))
    by_channel, count = report.known_mean(outcome.r, 0), len(outcome.listeners)
    best = int(np.nanargmax(by_channel))
    text = (
        f"On held-out songs r is {r:.3f} over channels ({by_channel[best]:.3f} at {trials.channels[best]}), against "
        f"{baseline:.3f} with {null} features."
    )
    if count < ENOUGH:
        return text
    found = (outcome.channel_p[0] <= report.SIGNIFICANCE).sum()
    verb = "beats" if outcome.effect_p[0] <= report.SIGNIFICANCE else "does not beat"
    return (
        f"{text} Over {count} listeners the model {verb} its null ({p_text(outcome.effect_p[0])}); after correction, "
        f"{found} of {len(trials.channels)} channels do."
    )


def _notes(outcome: report.Outcome) -> list[Finding]:
    if (count := len(outcome.listeners)) > ENOUGH:
        return []
    evidence = f"The tests are over listeners, of whom there are {count}. To reach p = 0.05, r needs 5 and weights 6."
    return [Finding("few-listeners", evidence, level="note")]
