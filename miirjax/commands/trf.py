"""Temporal response functions: which features of the music explain which channels, and when."""

import dataclasses
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from miirjax.analysis import identification
from miirjax.analysis.identification import Listening, open_features
from miirjax.analysis.mixing import amplitude_unit, default_band
from miirjax.analysis.trf import held_out_folds, listener_job, plan_fits
from miirjax.analysis.trf_stimuli import feature_layout, modelled_sounds, values_without_onsets
from miirjax.analysis.trf_tests import tested_outcomes
from miirjax.datasets.load import load
from miirjax.errors import InputError, listing, require_choice
from miirjax.evaluation.design import describe_songs
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.group import ENOUGH
from miirjax.evaluation.overlap import require_separate
from miirjax.files import from_cell, write_csv
from miirjax.inputs.cutting import resolve_cue
from miirjax.inputs.noisy import screened
from miirjax.inputs.opening import Data, open_trials
from miirjax.methods.responses import FitListener, TrfSettings
from miirjax.options import command
from miirjax.options.trf import TrfOptions
from miirjax.report import trf as report
from miirjax.runs.result import Result, read_run, with_verdicts
from miirjax.runs.run import Run, begun_run
from miirjax.training.fleet import LazyJobs
from miirjax.trials import Trials
from miirjax.workflow.comparison import Analysis, compare_values
from miirjax.workflow.records import analysis_settings, execute_on


class TrfResult(Result):
    """The outcome of `trf`.

    Attributes:
        responses: The weights, as a trial for each `subject` and `feature` whose time is the lag. They are in the EEG's
            unit for each unit of the feature. The run folder has them as the trials folder `responses`.
        correlations: For each `subject` and `channel`, the held-out r, its null and each feature's unique part. The
            run folder has them as `correlations.csv`.

    Both have a column `condition` if conditions were fitted apart.
    """

    responses: Trials
    correlations: pd.DataFrame


@command(TrfOptions)
def trf(data: Data, options: TrfOptions) -> TrfResult:
    """Predict each listener's channels from lagged features by banded ridge regression, tested on held-out songs."""
    if options.by is None:
        return _trf(data, options)
    parts: list[TrfResult] = []

    def run_one(trials: Trials, own: TrfOptions) -> TrfResult:
        parts.append(_trf(trials, own))
        return parts[-1]

    compared = compare_values(data, options, Analysis("trf", run_one, _gains))
    return _of_parts(compared, parts)


def _gains(result: Result) -> pd.DataFrame:
    gains = result.tables["subjects"].pivot_table("gain", "subject", "effect", sort=False)
    return gains.rename(columns=lambda effect: "gain" if effect == report.ALL else f"unique {effect}")


def _of_parts(compared: Result, parts: Sequence[TrfResult]) -> TrfResult:
    """The result of `--by`, whose responses and correlations have that column too."""
    column = compared.record["arguments"]["by"]
    values = compared.record["values"]
    result = TrfResult(compared.title)
    vars(result).update(vars(compared))

    def labelled(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
        named = [table.assign(**{column: value}) for table, value in zip(tables, values, strict=True)]
        return pd.concat(named, ignore_index=True)

    result.correlations = labelled(part.correlations for part in parts)
    result.responses = parts[0].responses.replace(
        signals=np.concatenate([part.responses.signals for part in parts]),
        mask=np.concatenate([part.responses.mask for part in parts]),
        table=labelled(part.responses.table for part in parts),
        lengths=None,
    )
    return result


def _trf(data: Data, options: TrfOptions) -> TrfResult:
    require_choice("null", options.null, ("mismatched", "shifted"))
    if options.seed < 0:
        raise InputError(f"--seed must not be negative, but is {options.seed}.")
    options = dataclasses.replace(options, begun=begun_run(options.out, "trf"))
    cue = resolve_cue(options.cue, "default")
    trials, noisy = screened(open_trials(data, options.channels, options.where, options.out), options.mask_noisy)
    chosen = analysis_settings("trf", TrfSettings(band_hz=default_band(trials)), options)
    features = open_features(options, trials)
    listening = identification.open_listening(trials, options.target, options.audio, cue, chosen.duration_s, features)
    if options.reads_design:
        design = describe_songs(listening.trials, options.target, options.units)
        listening = dataclasses.replace(listening, design=design)
    lags = identification.lag_range(chosen.first_lag_s, chosen.last_lag_s, listening, chosen.sfreq)
    layout = feature_layout(listening)
    identification.require_few_weights(len(layout.inputs), lags)
    fits, pooled = plan_fits(listening, chosen)
    require_separate(trials, held_out_folds(fits))

    def work(run: Run) -> Result:
        stimuli, spreads, repeated = modelled_sounds(listening, chosen, options, lags)
        factor, unit = amplitude_unit(listening.trials.signals[:: -(-len(trials) // 8)])
        size = max(len(fit.rows) for fit in fits), len(trials.channels), stimuli.features.shape[2]
        jobs = LazyJobs(len(fits), lambda n: listener_job(listening, fits[n], chosen, size, factor))
        model = FitListener(lags, layout.bands, max(len(fit.song_sets) for fit in fits), chosen.over_songs)
        fitted = run.fleet.map(model, stimuli, jobs, stage="responses", label="Fitting listeners")
        weights = fitted["weights"].transpose(0, 2, 3, 1) / (factor * spreads[:, None, None])
        outcomes = tested_outcomes(fits, layout, np.array(lags) / chosen.sfreq, weights, fitted)
        null = "shifted" if repeated.all() else "mismatched or shifted" if repeated.any() else options.null
        notes = _notes(outcomes, listening, repeated)
        songs = listening.design.songs if chosen.over_songs else None
        recorded = listening.recorded_sound()
        result = TrfResult(
            "Temporal response functions",
            tables=report.tables(outcomes, trials.channels),
            charts=report.charts(outcomes, trials, factor, unit),
            findings=[*pooled, *notes, *listening.findings, *recorded, *noisy],
        )
        with_verdicts(result, report.verdicts(outcomes, null, trials.channels, songs, bool(recorded)))
        result.responses = _as_trials(outcomes, trials, chosen.sfreq)
        result.correlations = report.by_condition(outcomes, lambda one: report.correlations(one, trials.channels))
        if run.folder:
            write_csv(run.folder / "correlations.csv", result.correlations)
            if not (run.folder / "responses" / "dataset.json").exists():
                result.responses.save(run.folder / "responses")
        return result

    result = execute_on(work, "trf", dataclasses.replace(options, cue=cue), chosen, trials, listening.sounds)
    return result if isinstance(result, TrfResult) else with_responses(result)


def with_responses(stored: Result) -> TrfResult:
    """A result that was read from its folder, with the arrays that lie beside it."""
    folder = Path(stored.folder or "")
    if "values" in stored.record:
        return _of_parts(stored, [with_responses(read_run(own)) for own in sorted(folder.glob("by/[0-9]-*"))])
    result = TrfResult(stored.title)
    vars(result).update(vars(stored))
    result.responses = load(folder / "responses")
    try:
        texts = dict.fromkeys(("condition", "subject", "channel"), from_cell)
        table = pd.read_csv(folder / "correlations.csv", converters=texts)
    except (OSError, ValueError):
        raise InputError(f"{folder / 'correlations.csv'} is missing or damaged. Restore it.") from None
    result.correlations = table
    return result


def _as_trials(outcomes: list[report.Outcome], trials: Trials, sfreq: float) -> Trials:
    def labels(outcome: report.Outcome) -> pd.DataFrame:
        index = pd.MultiIndex.from_product([outcome.listeners, outcome.inputs], names=["subject", "feature"])
        return index.to_frame(index=False)

    weights = np.concatenate([outcome.weights.reshape(-1, *outcome.weights.shape[2:]) for outcome in outcomes])
    table = report.by_condition(outcomes, labels)
    return Trials(
        np.nan_to_num(weights),
        sfreq,
        table.assign(stimulus=table["feature"]),
        channels=trials.channels,
        mask=~np.isnan(weights[..., 0]),
        positions=trials.positions,
        start_s=outcomes[0].lags_s[0],
        provenance={"simulated": trials.simulated},
    )


def _notes(outcomes: list[report.Outcome], listening: Listening, repeated: np.ndarray) -> list[Finding]:
    findings = []
    if alone := values_without_onsets(listening):
        evidence = f"The events' onsets are not modelled, so a response to any event is credited to {listing(alone)}."
        findings.append(Finding("no-onsets", evidence, "Add onsets to --use-features."))
    if repeated.any():
        names = dict.fromkeys(sound.label for sound, same in zip(listening.sounds, repeated, strict=True) if same)
        evidence = (
            f"For {listing(names)}, every other song repeats a feature, so a mismatched null would be the stimulus "
            "itself. Their own features, out of time, are the null instead. Anything else that these songs share and "
            "that keeps time with the feature can beat it too."
        )
        findings.append(Finding("null-is-stimulus", evidence, level="note"))
    if (count := min(len(outcome.listeners) for outcome in outcomes)) <= ENOUGH:
        evidence = f"The tests are over listeners, and there are {count}. To reach p = 0.05, r needs 5 and weights 6."
        findings.append(Finding("few-listeners", evidence, level="note"))
    return findings
