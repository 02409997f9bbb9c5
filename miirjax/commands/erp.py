"""Average the EEG around downbeats, and read the tempo of the bars off the average."""

import dataclasses

import numpy as np

from miirjax.analysis.bars import ErpSettings, beat_tempo, downbeat_events, sound_beats, trial_meters
from miirjax.analysis.mixing import Spatial, amplitude_unit, default_band, one_signal
from miirjax.dsp.autocorrelation import tempo_curve
from miirjax.dsp.epochs import epoch_sums
from miirjax.errors import listing, require_choice
from miirjax.evaluation import tempo_errors
from miirjax.evaluation.findings import Finding
from miirjax.inputs.columns import fusions, positive_numbers, require_duration
from miirjax.inputs.cutting import filtered
from miirjax.inputs.opening import Data, open_trials
from miirjax.inputs.sounds import audio_fingerprint, find_sounds, require_audio
from miirjax.options import ErpOptions, command
from miirjax.progress import tracked
from miirjax.report import erp as report
from miirjax.report.tempo_errors import octave_table, verdict
from miirjax.runs.result import Result
from miirjax.runs.run import Run, describe_data, execute
from miirjax.settings import RECIPES
from miirjax.workflow.records import analysis_settings


@command(ErpOptions)
def erp(data: Data, options: ErpOptions) -> Result:
    """Average epochs that start on downbeats and never overlap, per listener and per stimulus.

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
    require_duration(trials, chosen.before_s + chosen.after_s, "Leave them out with --where, or lower after_s.")
    meters = trial_meters(trials, chosen)
    tempi = positive_numbers(trials.table, "tempo", trials.source)
    beats = [sound_beats(sound, tempi[heard == n], trials) for n, sound in enumerate(tracked(sounds, "Finding beats"))]
    tempi = np.where(np.isnan(tempi), np.array([beat_tempo(times) for times in beats])[heard], tempi)
    events, offered = downbeat_events(trials, [beats[sound] for sound in heard], meters, chosen)
    sets = fusions(trials, target)

    def work(run: Run) -> Result:
        ready = filtered(trials, chosen.band_hz, chosen.sfreq)
        signals, findings = one_signal(ready, sets[-1].rows, chosen.spatial)
        scale, unit = amplitude_unit(signals)
        sums, counts = map(np.asarray, epoch_sums(scale * signals, ready.lengths, events, chosen.offsets))
        levels, tables, drawn = [], [], []
        for fusion in sets:
            averages = fusion.sums(sums) / fusion.sums(counts).clip(1)
            curves = np.asarray(tempo_curve(averages, chosen.sfreq, chosen.tempi))
            peaks = chosen.tempi[0] + curves.argmax(axis=1, keepdims=True)
            levels.append(tempo_errors.Estimates(fusion.level, fusion.names, peaks, fusion.medians(tempi / meters)))
            drawn.append(report.Averages(fusion.names, averages, curves, levels[-1].true))
            epochs = fusion.sums(events >= 0).sum(axis=1)
            tables.append(report.epoch_table(levels[-1], epochs, fusion.sums(offered), headline=fusion is sets[-1]))
        octaves = octave_table(levels, chosen.tempi, report.UNIT)
        summary, cautions = verdict(octaves.frame, report.UNIT)
        titles, time_s = sets[-1].titles(), np.array(chosen.offsets) / chosen.sfreq
        findings += tempo_errors.mixed_tempi(titles, [tempi[rows] for rows in sets[-1].rows])
        findings += tempo_errors.at_the_beat(levels[-1], sets[-1].medians(tempi))
        if even := [sound.label for sound in sounds if len(sound.beats_s) < 2 and sound.path is None]:
            evidence = f"Without audio or beats, {listing(even)} are taken to keep strict time from their onset."
            findings.append(Finding("even-beats", evidence, "Give --audio to track the beats.", "note"))
        return Result(
            "Bar-aligned averages",
            summary=f"{(events >= 0).sum()} epochs from {offered.sum()} downbeats. {summary}",
            tables=[octaves, *tables[::-1]],
            charts=report.charts(*drawn, titles=titles, time_s=time_s, tempi=chosen.tempi, unit=unit),
            findings=[*cautions, *findings],
        )

    return execute(
        work,
        command="erp",
        arguments=options.recorded(),
        settings=dataclasses.asdict(chosen) | {"audio_fingerprint": audio_fingerprint(sounds)},
        data=describe_data(trials),
        out=options.out,
    )
