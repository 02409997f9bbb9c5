"""Name the song that a trial heard, by a forward model that was never trained on it."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float

from miirjax.analysis import identification, matching
from miirjax.analysis.identification import Identifier, Listening
from miirjax.audio.features import SFREQ
from miirjax.audio.tracks import ONSETS
from miirjax.dsp.warps import warps_within
from miirjax.errors import InputError, require_choice
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.overlap import require_separate
from miirjax.evaluation.splits import POOLED, Fold, describe_group, make_folds
from miirjax.inputs.cutting import resolve_cue
from miirjax.inputs.noisy import screened
from miirjax.inputs.opening import Data, open_trials
from miirjax.linear.forward import Forward
from miirjax.methods import forward
from miirjax.methods.listening import Paired
from miirjax.options import RetrieveOptions, command
from miirjax.progress import tracked
from miirjax.report import retrieve as report
from miirjax.runs.result import Result
from miirjax.runs.run import Run, begun_run
from miirjax.training.fleet import Fleet
from miirjax.trials import Trials
from miirjax.workflow.comparison import Analysis, accuracies, compare_values
from miirjax.workflow.ranking import ranking_result
from miirjax.workflow.records import analysis_settings, execute_on

_TITLES = {"forward": "Retrieval by a forward model", "cca": "Retrieval by canonical correlation"}


@command(RetrieveOptions)
def retrieve(data: Data, options: RetrieveOptions) -> Result:
    """Rank candidate sounds for each trial by how well the EEG predicted from each one matches it."""
    if options.by is None:
        return _retrieve(data, options)
    pooled = options.pool or options.split in (None, "leave-out:subject")
    return compare_values(data, options, Analysis("retrieve", _retrieve, accuracies, pooled, one_window=True))


def _retrieve(data: Data, options: RetrieveOptions) -> Result:
    cue = resolve_cue(options.cue, "default")
    options = dataclasses.replace(options, cue=cue, begun=begun_run(options.out, "retrieve"))
    chosen = analysis_settings("retrieve", forward.RetrieveSettings(), options)
    trials, noisy = screened(open_trials(data, options.channels, options.where, options.out), options.mask_noisy)
    identifier = forward_identifier(trials, options, chosen)
    listening, folds, lags = identifier.listening, identifier.folds, identifier.lags
    if chosen.tolerant and options.windows is not None:
        raise InputError("Short windows are matched rigidly. Leave out --windows, or max_shift_s and max_stretch.")
    sizes = [] if chosen.tolerant else matching.window_sizes(options.windows, listening)

    def work(run: Run) -> Result:
        fitted = identifier.fit(identifier.paired(), run.fleet)
        responses, pattern = forward.mean_response(fitted["weights"], fitted["pattern"], _inputs(listening, chosen))
        tables, charts = [], [report.response_chart(responses, np.array(lags) / SFREQ, pattern, trials)]
        if "choice" in fitted:
            priors = [", ".join(forward.PRIORS[place]) for place in fitted["choice"].prior]
            tables.append(report.choices_table(folds, fitted["choice"]._asdict() | {"prior": priors}))
        if sizes:
            windows = matching.window_accuracies(identifier, fitted["sides"], sizes)
            tables.insert(0, report.windows_table(windows))
            charts.insert(0, report.windows_chart(windows))
        if chosen.tolerant:
            timing = matching.timing_estimates(identifier, fitted)
            tables += report.timing_tables(matching.tolerance_gain(identifier, fitted), timing)
            charts.append(report.timing_chart(timing))
        scores = identification.by_trial(folds, fitted["scores"])
        result = ranking_result(_TITLES[options.method], identifier, scores, options.seed, tables, charts)
        result.findings += noisy
        if options.split is None and trials.table["subject"].nunique() == 1:
            evidence = "There is one listener, so the song is unseen in training but the listener is not."
            result.findings.append(Finding("one-listener", evidence, level="note"))
        elif options.split is None:
            result.summary += (
                " No model met its listener. For each listener's own models, which often score higher, use "
                f"--split leave-out:{identification.song_column(listening)}."
            )
        return result

    return execute_on(work, "retrieve", options, chosen, trials, listening.sounds)


def forward_identifier(trials: Trials, options: RetrieveOptions, chosen: forward.RetrieveSettings) -> Identifier:
    require_choice("method", options.method, _TITLES)
    cue, split = resolve_cue(options.cue, "default"), options.split
    listening = identification.open_candidates(trials, options, cue, chosen.duration_s)
    lags = identification.lag_range(chosen.first_lag_s, chosen.last_lag_s, listening)
    inputs, window = _inputs(listening, chosen), listening.window
    identification.require_few_weights(len(inputs), lags)
    if 2 * chosen.max_shift_s * SFREQ > window:
        raise InputError(f"max_shift_s is in seconds, and must be at most half of the {window / SFREQ:.3g} s compared.")
    folds = _unseen_folds(listening) if split is None else make_folds(listening.trials, split, options.pool)
    folds = _restricted(folds, trials, options)
    jobs = identification.jobs(listening, folds)
    require_separate(trials, folds)

    def paired() -> Paired:
        curves = [_features(listening, place, chosen) for place in tracked(range(len(listening.sounds)), "Features")]
        return identification.paired(listening, curves, chosen.band_hz)

    def fit(data: Paired, fleet: Fleet) -> dict[str, Any]:
        """`sides` yields each fold's observed and expected components. With tolerance, `rigid` scores without it."""
        reduced = forward.reduce_trials(data, inputs, lags, window, chosen)
        count = min(chosen.components, len(trials.channels))
        fit_fold: dict[str, Any] = {
            "forward": forward.FitFold(lags, count),
            "cca": forward.FitCca(lags, count, chosen.penalty),
        }
        fitted = fleet.map(fit_fold[options.method], reduced, jobs, stage=options.method, label="Fitting models")
        eeg, features = np.asarray(reduced.eeg), reduced.features
        models = [
            (Forward(*own), job.test) for *own, job in zip(fitted["weights"], fitted["filters"], jobs, strict=True)
        ]
        if not chosen.tolerant:
            sides = (forward.sides(model, eeg[test], features, lags) for model, test in models)
            return fitted | {"sides": (tuple(map(np.asarray, both)) for both in sides)}
        shared = eeg, features, warps_within(chosen.max_shift_s * SFREQ, chosen.max_stretch, window)
        timing = fleet.map(forward.MatchTolerantly(lags), shared, models, stage="timing", label="Weighing timings")
        return fitted | timing | {"rigid": fitted["scores"]}

    return Identifier(options.method, listening, folds, lags, paired, fit)


def _inputs(listening: Listening, chosen: forward.RetrieveSettings) -> list[forward.Input]:
    inputs = forward.sound_inputs(chosen.onset_bands) if listening.waves else []
    for name, count in listening.columns.items():
        series = name in listening.series
        inputs += forward.series_inputs(name, count, chosen) if series else [forward.Input(name, name == ONSETS)]
    return inputs


def _features(listening: Listening, place: int, chosen: forward.RetrieveSettings) -> Float[np.ndarray, "input time"]:
    parts = [forward.sound_features(listening.waves[place], chosen.onset_bands)] if listening.waves else []
    own = identification.own_curves(listening, place, SFREQ, listening.samples(place))
    for name, curves in zip(listening.columns, own, strict=True):
        parts.append(forward.series_features(curves, chosen) if name in listening.series else curves)
    return identification.stacked(parts)


def _restricted(folds: list[Fold], trials: Trials, options: RetrieveOptions) -> list[Fold]:
    """The folds with only the trials that `train` and `test` allow."""
    if not (options.train or options.test):
        return folds
    labels = trials.select(channels=trials.channels[:1])
    train, test = (
        trials.table.index.get_indexer(labels.select(where=w).table.index) for w in (options.train, options.test)
    )
    kept = [
        dataclasses.replace(fold, train=np.intersect1d(fold.train, train), test=tested)
        for fold in folds
        if len(tested := np.intersect1d(fold.test, test))
    ]
    if empty := [fold for fold in kept if not len(fold.train)]:
        raise InputError(
            f"{describe_group(empty[0].group)} has no trial to train on in fold '{empty[0].name}'. Loosen --train."
        )
    if len(set(trials.labels(options.target)[test])) < 2:
        raise InputError(f"The tested trials have one {options.target} only. Loosen --test.")
    return kept


def _unseen_folds(listening: Listening) -> list[Fold]:
    """For each listener and song, train on the other listeners' trials of the other songs."""
    trials = listening.trials
    songs = make_folds(trials, f"leave-out:{identification.song_column(listening)}", pool=True)
    if trials.table["subject"].nunique() == 1:
        return songs
    folds = [
        Fold(
            POOLED,
            f"{one.name}+{song.name}",
            np.intersect1d(one.train, song.train),
            test,
            held_out=f"subject and {song.held_out}",
        )
        for one in make_folds(trials, "leave-out:subject")
        for song in songs
        if len(test := np.intersect1d(one.test, song.test))
    ]
    if not all(len(fold.train) for fold in folds):
        raise InputError(f"In {trials.source}, other listeners heard no other songs to train on. Choose a --split.")
    return folds
