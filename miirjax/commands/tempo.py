"""Estimate the tempo of what was heard, by a Fourier tempogram or by sliding autocorrelation."""

import dataclasses

import jax
import numpy as np
from jaxtyping import Float

from miirjax.analysis.mixing import default_band, one_signal, short_window
from miirjax.analysis.tempo import (
    LONGEST_WINDOW_S,
    TempoSettings,
    at_unit_peak,
    audio_tempo,
    novelty_average_size,
    tempogram_sizes,
    trial_histograms,
    window_and_hop,
)
from miirjax.dsp.autocorrelation import elected_tempo, sliding_votes, tempo_curve
from miirjax.dsp.spectra import frames
from miirjax.dsp.tempogram import novelty, tempogram, top_peaks
from miirjax.errors import InputError, require_choice
from miirjax.evaluation import tempo_errors
from miirjax.evaluation.findings import Finding
from miirjax.inputs.columns import Fusion, fusions, positive_numbers, require_duration
from miirjax.inputs.cutting import cue_seconds, filtered, from_onset, resolve_cue
from miirjax.inputs.opening import Data, open_trials
from miirjax.inputs.sounds import Sound, audio_fingerprint, find_sounds, require_audio
from miirjax.options import TempoOptions, command
from miirjax.progress import tracked
from miirjax.report import tempo as report
from miirjax.report.content import Chart
from miirjax.runs.result import Result, with_verdicts
from miirjax.runs.run import Run, describe_data, execute
from miirjax.trials import Trials
from miirjax.workflow.records import analysis_settings

_BLANK_BPM = 10


_BARS = TempoSettings((24, 120), window_s=2.5, hop_s=5 / 64)
_RECIPES = {
    ("tempogram", "default"): TempoSettings(),
    ("tempogram", "published"): TempoSettings(
        window_s=8.0, level=False, harmonics=1, spatial="mean", band_hz=None, sfreq=None
    ),
    ("autocorrelation", "default"): _BARS,
    ("autocorrelation", "published"): dataclasses.replace(_BARS, spatial="mean"),
}


@command(TempoOptions)
def tempo(data: Data, options: TempoOptions) -> Result:
    """Estimate each trial's tempo, fuse over trials and listeners, and score against the column `tempo`."""
    method, target, audio = options.method, options.target, options.audio
    require_choice("method", method, ("tempogram", "autocorrelation"))
    cue = resolve_cue(options.cue, options.recipe, published="keep" if method == "tempogram" else "skip")
    opened = open_trials(data, options.channels, options.where, options.out)
    trials = from_onset(opened, cue)
    chosen = _resolve(options, trials)
    single = Fusion(
        "trial", trials.table[["subject"]].reset_index(names="trial"), list(np.arange(len(trials))[:, None])
    )
    sets = [single]
    if target != "stimulus" or target in trials.table:
        sets += fusions(trials, target)
    true = written = positive_numbers(trials.table, "tempo", trials.source)
    doubts = tempo_errors.mixed_tempi(sets[-1].titles(), [written[rows] for rows in sets[-1].rows])
    if method == "tempogram" and trials.lengths.min() < LONGEST_WINDOW_S * trials.sfreq:
        doubts += short_window(trials)
    sounds: list[Sound] = []
    if chosen.reference == "audio":
        sounds, heard = find_sounds(opened, target, audio, cue)
        require_audio(sounds, trials, audio)
        measured = [audio_tempo(sound, chosen.harmonics) for sound in tracked(sounds, "Tempo of the audio")]
        true = np.array(measured)[heard]
        doubts += tempo_errors.other_tempi(opened.labels(target), written, true)
    meters = np.ones(len(trials))
    if method == "autocorrelation":
        meters = np.nan_to_num(positive_numbers(trials.table, "meter", trials.source), nan=1)

    def work(run: Run) -> Result:
        ready = filtered(trials, chosen.band_hz, chosen.sfreq)
        signals, findings = one_signal(ready, sets[-1].rows, chosen.spatial)
        signals = at_unit_peak(signals)
        unit = "BPM" if (meters == 1).all() else "bars a minute"
        if method == "tempogram":
            ranked, charts = _by_tempogram(signals, ready, sets, chosen)
        else:
            ranked, charts = _by_autocorrelation(signals, ready, sets, chosen)
            charts.append(_windows_chart(signals[0], ready, chosen, true[0] / meters[0], unit))
        levels = [
            tempo_errors.Estimates(one.level, one.names, peaks, one.medians(true / meters))
            for one, peaks in zip(sets, ranked, strict=True)
        ]
        findings += tempo_errors.at_the_beat(levels[-1], sets[-1].medians(true))
        reservation = "" if (meters == 1).all() else ", as a response to beats alone would; miirjax erp tests for bars"
        if cue == "keep" and cue_seconds(trials).any():
            evidence = "The trials include their cue, whose clicks are at the true tempo."
            findings.append(Finding("cue-included", evidence, "Use --cue skip to measure the music alone."))
            reservation = ", which the clicks of the cue may explain"
        verdict, summary, tables, scatter, cautions = report.scores(
            levels, chosen.tempi, unit, tolerances=method == "tempogram", reservation=reservation
        )
        result = Result(
            f"Tempo by {method}",
            summary=summary,
            tables=tables,
            charts=[*scatter, *charts],
            predictions=report.predictions(levels[0], method, meters),
            findings=[*cautions, *doubts, *findings],
        )
        return with_verdicts(result, [verdict])

    return execute(
        work,
        command="tempo",
        arguments=dataclasses.replace(options, cue=cue).recorded(),
        settings=dataclasses.asdict(chosen) | ({"audio_fingerprint": audio_fingerprint(sounds)} if sounds else {}),
        data=describe_data(opened),
        out=options.out,
    )


def _resolve(options: TempoOptions, trials: Trials) -> TempoSettings:
    """Fill in what depends on the data, and check that the window suits the trials and the tempi."""
    method, base = options.method, _RECIPES[options.method, options.recipe]
    band_hz = base.band_hz and default_band(trials)
    base = dataclasses.replace(base, band_hz=band_hz, reference="audio" if options.audio else "table")
    chosen = analysis_settings("tempo", base, options, derived=("window_s", "reference"))
    slowest, fastest = chosen.tempi_bpm
    sfreq = chosen.sfreq or trials.sfreq
    if not (slowest + 1 if method == "tempogram" else 2 * slowest) <= fastest < 30 * sfreq:
        raise InputError(
            f"tempi_bpm must rise, for autocorrelation by an octave or more, and stay below {30 * sfreq:g}. "
            "Write it as 24-120."
        )
    period_s, shortest_s = 60 / slowest, trials.lengths.min() / trials.sfreq
    window_s = chosen.window_s or float(max(period_s, min(shortest_s, LONGEST_WINDOW_S)))
    if window_s < period_s:
        raise InputError(f"window_s must hold a period of the slowest tempo, {period_s:.3g} s. Raise it, or tempi_bpm.")
    remedy = "Leave them out with --where, or lower window_s and raise the slowest of tempi_bpm with --set."
    require_duration(trials, window_s + (2 / sfreq if method == "autocorrelation" else 0), remedy)
    return dataclasses.replace(chosen, window_s=window_s)


def _by_tempogram(
    signals: Float[np.ndarray, "trial time"], trials: Trials, sets: list[Fusion], chosen: TempoSettings
) -> tuple[list[np.ndarray], list[Chart]]:
    sizes, average_size = tempogram_sizes(chosen, trials.sfreq), novelty_average_size(trials.sfreq)
    histograms = trial_histograms(signals, trials.lengths, trials.sfreq, chosen)
    ranked = [chosen.tempi[0] + np.asarray(top_peaks(fusion.sums(histograms), 3, _BLANK_BPM)) for fusion in sets]
    steps = np.asarray(tempogram(novelty(signals[0, : trials.lengths[0]], average_size), **sizes))
    times_s = np.arange(len(steps)) * sizes["hop"] / trials.sfreq
    first = report.tempogram_chart(steps, times_s, chosen.tempi, trials.table.index[0])
    return ranked, [_profile_chart("Tempo histogram", histograms, sets[-1], chosen), first]


def _by_autocorrelation(
    signals: Float[np.ndarray, "trial time"], trials: Trials, sets: list[Fusion], chosen: TempoSettings
) -> tuple[list[np.ndarray], list[Chart]]:
    votes = sliding_votes(signals, trials.lengths, trials.sfreq, chosen.tempi, *window_and_hop(chosen, trials.sfreq))
    votes = jax.device_get(votes)
    ranked = [np.asarray(elected_tempo(jax.tree.map(one.sums, votes), chosen.tempi))[:, None] for one in sets]
    means = np.asarray(votes.curve / votes.pairs.sum(axis=1, keepdims=True))
    return ranked, [_profile_chart("Autocorrelation", means, sets[-1], chosen)]


def _windows_chart(
    signal: Float[np.ndarray, " time"], trials: Trials, chosen: TempoSettings, true: float, unit: str
) -> Chart:
    """Of the first trial, the windows that vote."""
    (size, hop), length = window_and_hop(chosen, trials.sfreq), trials.lengths[0]
    curves = np.asarray(tempo_curve(frames(signal[: length - 1], size, hop), trials.sfreq, chosen.tempi))
    starts_s = np.arange(len(curves)) * hop / trials.sfreq
    return report.windows_chart(curves, starts_s, chosen.tempi, trial=trials.table.index[0], true=true, unit=unit)


def _profile_chart(
    name: str, profiles: Float[np.ndarray, "trial tempo"], fusion: Fusion, chosen: TempoSettings
) -> Chart:
    means = np.stack([profiles[rows].mean(axis=0) for rows in fusion.rows])
    columns = list(fusion.names.columns)
    return report.profile_chart(name, means, chosen.tempi, per=fusion.level, labels=fusion.labels(), columns=columns)
