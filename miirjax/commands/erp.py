"""Average the EEG around downbeats, and read the tempo of the bars off the average."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from miirjax.audio.beats import downbeats, track_beats
from miirjax.commands.analysis_settings import analysis_settings
from miirjax.commands.columns import fusions, positive_numbers, require_duration
from miirjax.commands.inputs import MUSIC_BAND_HZ, Data, filtered, open_trials
from miirjax.commands.mixing import Spatial, amplitude_unit, default_band, one_signal
from miirjax.commands.sounds import Sound, audio_fingerprint, find_sounds, require_audio
from miirjax.dsp.autocorrelation import tempo_curve
from miirjax.dsp.epochs import epoch_sums, spaced
from miirjax.errors import InputError, listing, require_choice
from miirjax.evaluation import tempo_errors
from miirjax.evaluation.findings import Finding
from miirjax.options import ErpOptions, command
from miirjax.progress import tracked
from miirjax.report import erp as report
from miirjax.report.tempo_errors import octave_table, verdict
from miirjax.runs.result import Result
from miirjax.runs.run import Run, describe_data, execute
from miirjax.settings import RECIPES, setting
from miirjax.trials import Trials

_FASTEST_BARS = 120


@dataclasses.dataclass(frozen=True)
class ErpSettings:
    before_s: float = setting(0.1, "The part of an epoch before its downbeat, which is its baseline.", least=0)
    after_s: float = setting(2.4, "The part of an epoch after its downbeat.", least=1)
    meter: int | None = setting(None, "Beats a bar, instead of the column.", least=1)
    spatial: Spatial = setting("correlated", "How the channels are mixed into one signal.")
    band_hz: tuple[float, float] | None = setting(MUSIC_BAND_HZ, "The band-pass.", above=0)
    sfreq: float = setting(64.0, "The rate to resample to.", least=16)

    @property
    def offsets(self) -> range:
        first = -round(self.before_s * self.sfreq)
        return range(first, first + round((self.before_s + self.after_s) * self.sfreq))

    @property
    def tempi(self) -> range:
        """The tempi whose bars fit in an epoch."""
        return range(int(np.ceil(60 * self.sfreq / len(self.offsets))), _FASTEST_BARS + 1)


@command(ErpOptions)
def erp(data: Data, options: ErpOptions) -> Result:
    """Average epochs that start on downbeats and never overlap, per listener and per stimulus.

    Beats are the data's own; else they are tracked in the audio at the column `tempo`; else laid out by it.
    """
    target, audio = options.target, options.audio
    require_choice("recipe", options.recipe, RECIPES)
    trials = open_trials(data, options.channels, options.where)
    spatial: Spatial = "mean" if options.recipe == "published" else "correlated"
    chosen = analysis_settings("erp", ErpSettings(spatial=spatial, band_hz=default_band(trials)), options)
    # Bars count from the music's first beat, also where the trials start later.
    sounds, heard = find_sounds(trials.replace(start_s=0.0), target, audio, "skip")
    if audio is not None:
        require_audio(sounds, trials, audio)
    require_duration(trials, chosen.before_s + chosen.after_s, "Leave them out with --where, or lower after_s.")
    meters = _meters(trials, chosen)
    tempi = positive_numbers(trials.table, "tempo", trials.source)
    beats = [_beats(sound, tempi[heard == n], trials) for n, sound in enumerate(tracked(sounds, "Finding beats"))]
    tempi = np.where(np.isnan(tempi), np.array([60 / np.median(np.diff(times)) for times in beats])[heard], tempi)
    events, offered = _events(trials, [beats[sound] for sound in heard], meters, chosen)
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


def _meters(trials: Trials, chosen: ErpSettings) -> Int[np.ndarray, " trial"]:
    if chosen.meter:
        return np.full(len(trials), chosen.meter)
    meters = positive_numbers(trials.table, "meter", trials.source)
    if (unknown := meters % 1 != 0).any():
        raise InputError(
            f"Trials {listing(trials.table.index[unknown], 6)} of {trials.source} have no whole number of beats a "
            "bar. Add a column 'meter', or give one for all with --set meter=4."
        )
    return meters.astype(int)


def _beats(sound: Sound, tempi: Float[np.ndarray, " trial"], trials: Trials) -> Float[np.ndarray, " beat"]:
    """The music's beats, counted from the first sample of a trial."""
    if len(sound.beats_s) > 1:
        beats_s = np.array(sound.beats_s)
    elif np.isnan(tempi).all():
        raise InputError(
            f"{trials.source} has neither beats nor a tempo for {sound.label}. Add a column 'tempo' in BPM."
        )
    elif sound.path is None:
        end_s = max(trials.start_s, 0) + trials.lengths.max() / trials.sfreq
        beats_s = np.arange(0, end_s + 60 / np.nanmin(tempi), 60 / np.nanmedian(tempi))
    elif len(beats_s := track_beats(sound.wave(), np.nanmedian(tempi))) < 2:
        raise InputError(f"No beats were found in {sound.path}. Check the file and the column 'tempo'.")
    return beats_s + sound.offset_s - trials.start_s


def _events(
    trials: Trials, beats: Sequence[np.ndarray], meters: Int[np.ndarray, " trial"], chosen: ErpSettings
) -> tuple[Int[np.ndarray, "trial event"], Int[np.ndarray, " trial"]]:
    """The samples of each trial's spaced downbeats, filled up with -1, and how many downbeats it has."""
    ends_s = trials.lengths / trials.sfreq
    bars = [downbeats(times[times < end_s], meter) for times, meter, end_s in zip(beats, meters, ends_s, strict=True)]
    kept = [spaced(np.floor(times[times >= 0] * chosen.sfreq), len(chosen.offsets)) for times in bars]
    if empty := [trial for trial, samples in zip(trials.table.index, kept, strict=True) if not len(samples)]:
        raise InputError(f"Trials {listing(empty)} of {trials.source} hold no downbeat. Leave them out with --where.")
    events = np.full((len(kept), max(map(len, kept))), -1)
    for row, samples in zip(events, kept, strict=True):
        row[: len(samples)] = samples
    return events, np.array([(times >= 0).sum() for times in bars])
