"""Temporal response functions: which features of the music explain which channels, and when."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from miirjax.audio.features import envelope, onset_strength
from miirjax.commands import identification
from miirjax.commands.features import open_features
from miirjax.commands.identification import Listening
from miirjax.commands.inputs import Data, filtered, open_trials, resolve_cue
from miirjax.commands.mixing import amplitude_unit, default_band
from miirjax.commands.noisy import screened
from miirjax.datasets.load import load
from miirjax.errors import InputError, listing, require_choice
from miirjax.evaluation.familywise import familywise_p
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.group import ENOUGH
from miirjax.evaluation.overlap import require_separate
from miirjax.evaluation.splits import Fold, Rows, rows_by_value
from miirjax.files import from_cell, write_csv
from miirjax.methods.responses import FitListener, Listener, Stimuli, TrfSettings, draw_null
from miirjax.options import command
from miirjax.options.trf import TrfOptions
from miirjax.progress import tracked
from miirjax.report import trf as report
from miirjax.report.content import p_text
from miirjax.runs.result import Result
from miirjax.runs.run import Run, begun_run
from miirjax.settings import as_recorded, override
from miirjax.training.fleet import LazyJobs
from miirjax.trials import Trials

_LEAST_SONGS = 3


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
    trials, noisy = screened(open_trials(data, options.channels, options.where), options.mask_noisy)
    chosen = _settings(trials, options)
    features = open_features(options, trials.sfreq)
    listening = identification.open_listening(trials, options.target, options.audio, cue, chosen.duration_s, features)
    lags = identification.lag_range(chosen.first_lag_s, chosen.last_lag_s, listening, chosen.sfreq)
    names, inputs, bands = _layout(listening)
    identification.require_few_weights(len(inputs), lags)
    listeners = rows_by_value(listening.trials.labels("subject"))
    fold = _dealt(listening, listeners, chosen.folds)
    require_separate(trials, _folds(listeners, fold))

    def work(run: Run) -> Result:
        stimuli, spreads = _stimuli(listening, chosen, options)
        factor, unit = amplitude_unit(listening.trials.signals[:: -(-len(trials) // 8)])
        groups, n_times = list(listeners.values()), stimuli.features.shape[2]
        size = max(map(len, groups)), len(trials.channels), n_times
        jobs = LazyJobs(len(groups), lambda n: _listener(listening, groups[n], fold, chosen, size, factor))
        fit = FitListener(lags, bands, int(fold.max()) + 1)
        fitted = run.fleet.map(fit, stimuli, jobs, stage="responses", label="Fitting listeners")
        weights = fitted["weights"].transpose(0, 2, 3, 1) / (factor * spreads[:, None, None])
        outcome = _tested(list(listeners), names, inputs, np.array(lags) / chosen.sfreq, weights, fitted)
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

    result = identification.execute_on(
        work, "trf", dataclasses.replace(options, cue=cue), chosen, trials, listening.sounds
    )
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


def _settings(trials: Trials, options: TrfOptions) -> TrfSettings:
    defaults = TrfSettings(band_hz=default_band(trials))
    if begun := begun_run(options.out, "trf"):
        defaults = as_recorded(defaults, begun["settings"], begun["arguments"]["settings"] or ())
    return override(defaults, options.settings)


def _layout(listening: Listening) -> tuple[list[str], list[str], tuple[int, ...]]:
    """The names of the features and of their columns, and each column's feature."""
    counts = [("audio envelope", 1), ("audio onsets", 1)] * bool(listening.waves) + list(listening.columns.items())
    inputs = [name if count == 1 else f"{name} {n + 1}" for name, count in counts for n in range(count)]
    return [name for name, _ in counts], inputs, tuple(b for b, (_, count) in enumerate(counts) for _ in range(count))


def _dealt(listening: Listening, listeners: dict[str, Rows], most: int) -> Int[np.ndarray, " trial"]:
    """Each trial's fold. A song, in all its versions, lies in one."""
    column = identification.song_column(listening)
    songs, fold = listening.trials.labels(column), np.zeros(len(listening.trials), int)
    for name, rows in listeners.items():
        own, codes = np.unique(songs[rows], return_inverse=True)
        if len(own) < _LEAST_SONGS:
            raise InputError(
                f"Subject {name} of {listening.trials.source} heard only {listing(own)} ({column}). It takes three to "
                "fit, choose penalties and test. Leave the subject out, or cut long pieces into stimuli of their own."
            )
        fold[rows] = codes % most
    return fold


def _folds(listeners: dict[str, Rows], fold: Int[np.ndarray, " trial"]) -> list[Fold]:
    return [
        Fold(name, f"{name}+{number}", np.setdiff1d(rows, test), test)
        for name, rows in listeners.items()
        for number, test in rows_by_value(fold, rows).items()
    ]


def _stimuli(
    listening: Listening, chosen: TrfSettings, options: TrfOptions
) -> tuple[Stimuli, Float[np.ndarray, " input"]]:
    """The features, band-passed like the EEG, and the size that each was divided by to suit float32."""
    sfreq, trials = chosen.sfreq, listening.trials
    lengths = np.zeros(len(listening.sounds), int)
    np.maximum.at(lengths, listening.heard, (trials.lengths * sfreq / trials.sfreq + 1e-6).astype(int))
    curves = []
    for place, length in enumerate(tracked(lengths.tolist(), "Features")):
        own = list(identification.own_curves(listening, place, sfreq, length))
        if listening.waves:
            wave = listening.waves[place]
            own = [envelope(wave, sfreq, cutoff_hz=sfreq)[None], onset_strength(wave, sfreq), *own]
        curve = identification.stacked(own)[:, :length]
        curves.append(np.pad(curve - curve.mean(axis=1, keepdims=True), ((0, 0), (0, lengths.max() - curve.shape[1]))))
    bands, sizes = np.array(_layout(listening)[2]), np.abs(curves).max(axis=(0, 2))
    spreads = np.array([sizes[bands == band].max() or 1.0 for band in bands])
    features = filtered(Trials(curves / spreads[:, None], sfreq, lengths=lengths), chosen.band_hz).signals
    null = draw_null(options.null, identification.sound_songs(listening), lengths, options.seed)
    return Stimuli(features, lengths, *null, chosen.penalties), spreads


def _listener(
    listening: Listening, rows: Rows, fold: np.ndarray, chosen: TrfSettings, size: tuple[int, int, int], factor: float
) -> Listener:
    """Made when its turn comes, so that the filtered EEG of all listeners is never in memory."""
    own, eeg = filtered(listening.trials.select(rows), chosen.band_hz, chosen.sfreq), np.zeros(size, np.float32)
    kept = own.signals[..., : size[2]]
    np.multiply(kept, factor, out=eeg[: len(rows), :, : kept.shape[2]])
    parts = own.lengths.clip(0, size[2]), listening.heard[rows], fold[rows], own.mask
    return Listener(eeg, *(np.pad(part, [(0, size[0] - len(rows)), (0, 0)][: part.ndim]) for part in parts))


def _tested(
    listeners: list[str],
    names: list[str],
    inputs: list[str],
    lags_s: Float[np.ndarray, " lag"],
    weights: Float[np.ndarray, "listener input channel lag"],
    fitted: dict[str, Any],
) -> report.Outcome:
    r, baseline = fitted["r"][:, 0], np.concatenate([fitted["r_null"][:, None], fitted["r"][:, 1:]], axis=1)
    if np.isnan(weights).all(axis=(1, 2, 3)).any():
        raise InputError("The penalty is too small for features that are so alike. Raise it with --set penalty=.")

    def tests(gains: np.ndarray) -> np.ndarray:
        return np.concatenate([familywise_p(part) for part in (gains[:, :1], gains[:, 1:]) if part.size])

    # Penalties shrink one listener's weights far more than another's, so the test is of the responses' shapes.
    shapes = weights / np.linalg.norm(weights, axis=3, keepdims=True).clip(1e-300)
    gains, effects = r[:, None] - baseline, [report.ALL, *names][: baseline.shape[1]]
    p = tests(report.known_mean(gains, 2)), tests(gains), familywise_p(shapes, two_sided=True)
    return report.Outcome(listeners, effects, inputs, lags_s, r, baseline, weights, fitted["penalties"], *p)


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
