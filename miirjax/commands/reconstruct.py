"""Reconstruct a sound's envelope from time-lagged EEG, and identify the sound by it."""

import dataclasses
import re
from pathlib import Path
from typing import Any

import numpy as np

from miirjax.analysis import identification
from miirjax.analysis.identification import Identifier
from miirjax.analysis.reconstruction import stimulus_averages, target_curves
from miirjax.audio.features import SFREQ, shaped_noise
from miirjax.audio.files import write_audio
from miirjax.errors import InputError
from miirjax.evaluation.overlap import require_separate
from miirjax.evaluation.splits import make_folds
from miirjax.inputs.cutting import resolve_cue
from miirjax.inputs.noisy import screened
from miirjax.inputs.opening import Data, open_trials
from miirjax.methods import backward
from miirjax.methods.listening import Paired
from miirjax.options import ReconstructOptions, command
from miirjax.progress import tracked
from miirjax.report.reconstruct import penalties_table, reconstructions_chart
from miirjax.runs.result import Result
from miirjax.runs.run import Run, begun_run
from miirjax.settings import for_recipe
from miirjax.training.fleet import Fleet
from miirjax.trials import Trials
from miirjax.workflow.comparison import Analysis, accuracies, compare_values
from miirjax.workflow.ranking import ranking_result
from miirjax.workflow.records import analysis_settings, execute_on


@command(ReconstructOptions)
def reconstruct(data: Data, options: ReconstructOptions) -> Result:
    """Reconstruct held-out trials' envelopes by ridge regression. `out/audio` gets each stimulus's as shaped noise."""
    if options.by is None:
        return _reconstruct(data, options)
    pooled = options.pool or options.split == "leave-out:subject"
    return compare_values(data, options, Analysis("reconstruct", _reconstruct, accuracies, pooled, one_window=True))


def _reconstruct(data: Data, options: ReconstructOptions) -> Result:
    cue = resolve_cue(options.cue, options.recipe, published="skip")
    options = dataclasses.replace(options, cue=cue, begun=begun_run(options.out, "reconstruct"))
    chosen = analysis_settings("reconstruct", for_recipe(backward.ReconstructSettings(), options.recipe), options)
    trials, noisy = screened(open_trials(data, options.channels, options.where, options.out), options.mask_noisy)
    identifier = backward_identifier(trials, options, chosen)
    listening, folds = identifier.listening, identifier.folds

    def work(run: Run) -> Result:
        paired = identifier.paired()
        fitted = identifier.fit(paired, run.fleet)
        averages = stimulus_averages(
            listening, identification.by_trial(folds, fitted["estimates"]), np.asarray(paired.features)
        )
        if run.folder:
            _write_sounds(run.folder / "audio", averages, options.seed, trials.simulated)
        result = ranking_result(
            f"Reconstruction of the {chosen.feature if listening.waves else 'features'}",
            identifier,
            identification.by_trial(folds, fitted["scores"]),
            options.seed,
            [penalties_table(folds, fitted["penalty"])],
            [reconstructions_chart(averages, options.target)],
        )
        result.findings += noisy
        result.summary += " Reconstruction is the weaker test: on real EEG, retrieve names the sound more often."
        return result

    return execute_on(work, "reconstruct", options, chosen, trials, listening.sounds)


def backward_identifier(
    trials: Trials, options: ReconstructOptions, chosen: backward.ReconstructSettings
) -> Identifier:
    if (chosen.components or 0) > len(trials.channels):
        raise InputError(f"components must be at most the {len(trials.channels)} channels of {trials.source}.")
    cue = resolve_cue(options.cue, options.recipe, published="skip")
    listening = identification.open_candidates(trials, options, cue, chosen.duration_s)
    if chosen.feature != "envelope" and not listening.waves:
        raise InputError("The setting feature chooses what is taken from --audio. Choose others with --use-features.")
    # The EEG follows the sound, so the decoder looks ahead.
    lags = identification.lag_range(-chosen.last_lag_s, -chosen.first_lag_s, listening)
    split = options.split or f"leave-out:{identification.song_column(listening)}"
    folds = make_folds(listening.trials, split, options.pool)
    jobs = identification.jobs(listening, folds)
    require_separate(trials, folds)

    def paired() -> Paired:
        curves = [
            target_curves(listening, place, chosen) for place in tracked(range(len(listening.sounds)), "Features")
        ]
        return identification.paired(listening, curves, chosen.band_hz)

    def fit(data: Paired, fleet: Fleet) -> dict[str, Any]:
        shared = backward.Decoding(data, chosen.penalties)
        if chosen.decoder == "trial":
            fit_trial, rows = backward.FitTrial(lags, chosen.components), range(len(listening.trials))
            decoders = fleet.map(fit_trial, shared, rows, stage="trials", label="Trial decoders")
            shared = shared._replace(decoders=decoders)
        fit_fold = backward.FitFold(lags, chosen.components, listening.window)
        return fleet.map(fit_fold, shared, jobs, stage="folds", label="Decoding folds")

    return Identifier(f"{chosen.decoder}-ridge", listening, folds, lags, paired, fit)


def _write_sounds(folder: Path, averages: dict[str, np.ndarray], seed: int, simulated: bool) -> None:
    for number, (label, (_, estimate)) in enumerate(averages.items(), 1):
        name = f"{number:02d}-" + re.sub(r"[^\w+-]", "_", label)[:80] + "-simulated" * simulated
        write_audio(folder / f"{name}.wav", shaped_noise(estimate, SFREQ, seed))
