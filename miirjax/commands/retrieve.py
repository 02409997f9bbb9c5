"""Name the song that a trial heard, by a forward model that was never trained on it."""

import dataclasses
from typing import Any

import numpy as np

from miirjax.audio.features import SFREQ
from miirjax.commands import identification
from miirjax.commands.analysis_settings import analysis_settings
from miirjax.commands.identification import Identifier, Listening
from miirjax.commands.inputs import Data, open_trials, resolve_cue
from miirjax.commands.noisy import screened
from miirjax.commands.ranking import ranking_result
from miirjax.commands.sounds import audio_fingerprint
from miirjax.errors import InputError
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.overlap import require_separate
from miirjax.evaluation.splits import POOLED, Fold, make_folds
from miirjax.methods import forward
from miirjax.methods.listening import Paired
from miirjax.options import RetrieveOptions, command
from miirjax.progress import tracked
from miirjax.report.retrieve import choices_table, response_chart
from miirjax.runs.result import Result
from miirjax.runs.run import Run, describe_data, execute
from miirjax.training.fleet import Fleet
from miirjax.trials import Trials


@command(RetrieveOptions)
def retrieve(data: Data, options: RetrieveOptions) -> Result:
    """Rank candidate sounds for each trial by how well the EEG predicted from each one matches it."""
    cue = resolve_cue(options.cue, "default")
    options = dataclasses.replace(options, cue=cue)
    chosen = analysis_settings("retrieve", forward.RetrieveSettings(), options)
    trials, noisy = screened(open_trials(data, options.channels, options.where), options.mask_noisy)
    identifier = forward_identifier(trials, options, chosen)
    listening, folds, lags = identifier.listening, identifier.folds, identifier.lags

    def work(run: Run) -> Result:
        fitted = identifier.fit(identifier.paired(), run.fleet)
        priors = [", ".join(forward.PRIORS[place]) for place in fitted["choice"].prior]
        responses, pattern = forward.mean_response(fitted["weights"], fitted["pattern"], lags)
        result = ranking_result(
            "Retrieval by a forward model",
            identifier,
            identification.by_trial(folds, fitted["scores"]),
            options.seed,
            [choices_table(folds, fitted["choice"]._asdict() | {"prior": priors})],
            [response_chart(responses, np.array(lags) / SFREQ, pattern, trials)],
        )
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

    return execute(
        work,
        command="retrieve",
        arguments=options.recorded(),
        settings=dataclasses.asdict(chosen) | {"audio_fingerprint": audio_fingerprint(listening.sounds)},
        data=describe_data(trials),
        out=options.out,
    )


def forward_identifier(trials: Trials, options: RetrieveOptions, chosen: forward.RetrieveSettings) -> Identifier:
    cue, split = resolve_cue(options.cue, "default"), options.split
    listening = identification.open_listening(trials, options.target, options.audio, cue, chosen.duration_s)
    lags = identification.lag_range(chosen.first_lag_s, chosen.last_lag_s, listening)
    folds = _unseen_folds(listening) if split is None else make_folds(listening.trials, split, options.pool)
    jobs = identification.jobs(listening, folds)
    require_separate(trials, folds)

    def paired() -> Paired:
        curves = [
            forward.sound_features(wave, chosen.onset_bands) for wave in tracked(listening.waves, "Audio features")
        ]
        return identification.paired(listening, curves, chosen.band_hz)

    def fit(data: Paired, fleet: Fleet) -> dict[str, Any]:
        reduced = forward.reduce_trials(data, lags, listening.window, chosen)
        fit_fold = forward.FitFold(lags, min(chosen.components, len(trials.channels)))
        return fleet.map(fit_fold, reduced, jobs, stage="forward", label="Fitting forward models")

    return Identifier("forward", listening, folds, lags, paired, fit)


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
