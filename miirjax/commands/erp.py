"""Average the EEG around downbeats, and read the tempo of the bars off the average."""

import dataclasses

import numpy as np

from miirjax.analysis.accents import bar_tests
from miirjax.analysis.bars import (
    ErpSettings,
    beat_events,
    beat_tempo,
    downbeat_events,
    length_remedy,
    sound_beats,
    trial_meters,
)
from miirjax.analysis.mixing import Spatial, amplitude_unit, default_band, one_signal
from miirjax.dsp.autocorrelation import tempo_curve
from miirjax.dsp.epochs import epoch_sums
from miirjax.errors import listing, require_choice
from miirjax.evaluation import tempo_errors
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.tempo_errors import Estimates
from miirjax.inputs.columns import Fusion, fusions, positive_numbers, require_duration
from miirjax.inputs.cutting import filtered
from miirjax.inputs.opening import Data, open_trials
from miirjax.inputs.sounds import audio_fingerprint, find_sounds, require_audio
from miirjax.options import ErpOptions, command
from miirjax.progress import tracked
from miirjax.report import erp as report
from miirjax.report.tempo_errors import octave_table
from miirjax.runs.result import Result, with_verdicts
from miirjax.runs.run import Run, describe_data, execute
from miirjax.settings import RECIPES
from miirjax.workflow.records import analysis_settings


@command(ErpOptions)
def erp(data: Data, options: ErpOptions) -> Result:
    """Average stretches that start on downbeats and never overlap, per listener and per stimulus.

    Beats are the data's own; else they are tracked in the audio at the column `tempo`; else laid out by it.
    """
    target, audio = options.target, options.audio
    require_choice("recipe", options.recipe, RECIPES)
    trials = open_trials(data, options.channels, options.where, options.out)
    spatial: Spatial = "mean" if options.recipe == "published" else "correlated"
    chosen = analysis_settings("erp", ErpSettings(spatial=spatial, band_hz=default_band(trials)), options)
    # Bars count from the music's first beat, also where the trials start later.
    sounds, heard = find_sounds(trials.replace(start_s=0.0), target, audio, "skip")
    if audio is not None:
        require_audio(sounds, trials, audio)
    require_duration(trials, chosen.before_s + chosen.after_s, length_remedy(trials, chosen))
    meters = trial_meters(trials, chosen)
    tempi = positive_numbers(trials.table, "tempo", trials.source)
    beats = [sound_beats(sound, tempi[heard == n], trials) for n, sound in enumerate(tracked(sounds, "Finding beats"))]
    tempi = np.where(np.isnan(tempi), np.array([beat_tempo(times) for times in beats])[heard], tempi)
    own_beats = [beats[sound] for sound in heard]
    events, offered = downbeat_events(trials, own_beats, meters, chosen)
    sets = fusions(trials, target)

    def work(run: Run) -> Result:
        ready = filtered(trials, chosen.band_hz, chosen.sfreq)
        signals, findings = one_signal(ready, sets[-1].rows, chosen.spatial)
        scale, unit = amplitude_unit(signals)

        def averaged(starts: np.ndarray) -> list[report.Averages]:
            sums, counts = map(np.asarray, epoch_sums(scale * signals, ready.lengths, starts, chosen.offsets))
            return [_averages(fusion, sums, counts, tempi / meters, chosen) for fusion in sets]

        at_downbeats = averaged(events)
        at_beats = averaged(beat_events(trials, own_beats, chosen))
        levels = _estimates(sets, at_downbeats, chosen)
        tables = [
            report.epoch_table(level, fusion.sums(events >= 0).sum(axis=1), fusion.sums(offered), fusion is sets[-1])
            for level, fusion in zip(levels, sets, strict=True)
        ]
        octaves = octave_table(levels, chosen.tempi, report.UNIT)
        octaves = report.with_beats_alone(octaves, _estimates(sets, at_beats, chosen))
        tests = bar_tests(signals, ready, sets[-1], own_beats, meters)
        verdicts, summary, cautions = report.bars_verdict(tests, octaves.frame)
        titles = sets[-1].titles()
        time_s = np.array(chosen.offsets) / chosen.sfreq
        findings += tempo_errors.mixed_tempi(titles, [tempi[rows] for rows in sets[-1].rows])
        findings += tempo_errors.at_the_beat(levels[-1], sets[-1].medians(tempi))
        if even := [sound.label for sound in sounds if len(sound.beats_s) < 2 and sound.path is None]:
            evidence = f"Without audio or beats, {listing(even)} are taken to keep strict time from their onset."
            findings.append(Finding("even-beats", evidence, "Give --audio to track the beats.", "note"))
        result = Result(
            "Bar-aligned averages",
            summary=f"{(events >= 0).sum()} stretches from {offered.sum()} downbeats. {summary}",
            tables=[report.bars_table(tests), octaves, *tables[::-1]],
            charts=report.charts(
                at_downbeats[0],
                at_downbeats[-1],
                at_beats[-1],
                titles=titles,
                time_s=time_s,
                tempi=chosen.tempi,
                unit=unit,
            ),
            findings=[*cautions, *findings],
        )
        return with_verdicts(result, verdicts)

    return execute(
        work,
        command="erp",
        arguments=options.recorded(),
        settings=dataclasses.asdict(chosen) | {"audio_fingerprint": audio_fingerprint(sounds)},
        data=describe_data(trials),
        out=options.out,
    )


def _averages(
    fusion: Fusion, sums: np.ndarray, counts: np.ndarray, bar_tempi: np.ndarray, chosen: ErpSettings
) -> report.Averages:
    signals = fusion.sums(sums) / fusion.sums(counts).clip(1)
    curves = np.asarray(tempo_curve(signals, chosen.sfreq, chosen.tempi))
    return report.Averages(fusion.names, signals, curves, fusion.medians(bar_tempi))


def _estimates(sets: list[Fusion], averages: list[report.Averages], chosen: ErpSettings) -> list[Estimates]:
    return [
        Estimates(fusion.level, fusion.names, chosen.tempi[0] + own.curves.argmax(axis=1, keepdims=True), own.true)
        for fusion, own in zip(sets, averages, strict=True)
    ]
