"""Average the EEG around downbeats, and read the tempo of the bars off the average."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from miirjax.audio.beats import downbeats, track_beats
from miirjax.commands import tempo_errors
from miirjax.commands.columns import fusions, positive_numbers, require_duration
from miirjax.commands.inputs import MUSIC_BAND_HZ, Data, filtered, open_trials
from miirjax.commands.mixing import Spatial, amplitude_unit, default_band, one_signal
from miirjax.commands.sounds import Audio, Sound, audio_fingerprint, find_sounds, require_audio
from miirjax.commands.tempo_errors import Estimates
from miirjax.dsp.autocorrelation import tempo_curve
from miirjax.dsp.epochs import epoch_sums, spaced
from miirjax.errors import InputError, listing, require_choice
from miirjax.evaluation.findings import Finding
from miirjax.progress import tracked
from miirjax.report.content import Chart, Lines, Table
from miirjax.runs.result import Result
from miirjax.runs.run import Out, Run, describe_data, execute
from miirjax.settings import RECIPES, Overrides, Recipe, override, setting
from miirjax.trials import Trials, Where

_UNIT = "bars a minute"
_FASTEST_BARS = 120
_MOST_PANELS = 36


@dataclasses.dataclass(frozen=True)
class ErpSettings:
    before_s: float = setting(0.1, least=0)
    after_s: float = setting(2.4, least=1)
    meter: int | None = setting(None, least=1)
    spatial: Spatial = "correlated"
    band_hz: tuple[float, float] | None = setting(MUSIC_BAND_HZ, above=0)
    sfreq: float = setting(64.0, least=16)

    @property
    def offsets(self) -> range:
        first = -round(self.before_s * self.sfreq)
        return range(first, first + round((self.before_s + self.after_s) * self.sfreq))

    @property
    def tempi(self) -> range:
        """The tempi whose bars fit in an epoch."""
        return range(int(np.ceil(60 * self.sfreq / len(self.offsets))), _FASTEST_BARS + 1)


def erp(
    data: Data,
    *,
    audio: Audio = None,
    target: str = "stimulus",
    channels: Sequence[str] | None = None,
    where: Where | None = None,
    recipe: Recipe = "default",
    settings: Overrides | None = None,
    out: Out = None,
) -> Result:
    """Average epochs that start on downbeats and never overlap, per listener and per stimulus.

    Beats are the data's own; else they are tracked in the audio at the column `tempo`; else laid out by it.

    Args:
        audio: A folder with a file named after each stimulus.
        target: The column that names what each trial heard.
    """
    require_choice("recipe", recipe, RECIPES)
    trials = open_trials(data, channels, where)
    spatial: Spatial = "mean" if recipe == "published" else "correlated"
    chosen = override(ErpSettings(spatial=spatial, band_hz=default_band(trials)), settings)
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
        levels, tables = [], []
        for fusion in sets:
            averages = fusion.sums(sums) / fusion.sums(counts).clip(1)
            curves = np.asarray(tempo_curve(averages, chosen.sfreq, chosen.tempi))
            peaks = chosen.tempi[0] + curves.argmax(axis=1, keepdims=True)
            levels.append(Estimates(fusion, peaks, fusion.medians(tempi / meters)))
            frame = (
                levels[-1].frame().assign(epochs=fusion.sums(events >= 0).sum(axis=1), downbeats=fusion.sums(offered))
            )
            title = f"Epochs and the autocorrelation's peak per {fusion.level} ({_UNIT})"
            tables.append(Table(f"per_{fusion.level}", title, frame, headline=fusion is sets[-1]))
        octaves = tempo_errors.octave_table(levels, chosen.tempi, _UNIT)
        summary, cautions = tempo_errors.verdict(octaves.frame, _UNIT)
        findings += tempo_errors.mixed_tempi(sets[-1].titles(), [tempi[rows] for rows in sets[-1].rows])
        findings += tempo_errors.at_the_beat(levels[-1], tempi)
        if even := [sound.label for sound in sounds if len(sound.beats_s) < 2 and sound.path is None]:
            evidence = f"Without audio or beats, {listing(even)} are taken to keep strict time from their onset."
            findings.append(Finding("even-beats", evidence, "Give --audio to track the beats.", "note"))
        return Result(
            "Bar-aligned averages",
            summary=f"{(events >= 0).sum()} epochs from {offered.sum()} downbeats. {summary}",
            tables=[octaves, *tables[::-1]],
            charts=_charts(averages, curves, levels[-1], chosen, unit),
            findings=[*cautions, *findings],
        )

    arguments = {"audio": audio, "target": target, "channels": channels, "where": where}
    return execute(
        work,
        command="erp",
        arguments=arguments | {"recipe": recipe, "settings": settings},
        settings=dataclasses.asdict(chosen) | {"audio_fingerprint": audio_fingerprint(sounds)},
        data=describe_data(trials),
        out=out,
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


def _charts(
    averages: Float[np.ndarray, "item offset"],
    curves: Float[np.ndarray, "item tempo"],
    level: Estimates,
    chosen: ErpSettings,
    unit: str,
) -> list[Chart]:
    time_s, shapes, peaks = np.array(chosen.offsets) / chosen.sfreq, [], []
    items = zip(level.fusion.titles()[:_MOST_PANELS], averages, curves, level.true, strict=False)
    for title, average, curve, bars in items:
        octaves = [factor * bars for factor in (0.5, 1, 2) if chosen.tempi[0] <= factor * bars <= chosen.tempi[-1]]
        shapes.append(
            Lines(
                title=title,
                x=time_s,
                series={"Average": average},
                marks={"Downbeats": np.arange(0, time_s[-1], 60 / bars)},
                x_label="Time from the downbeat (s)",
                y_label=f"Amplitude ({unit})",
            )
        )
        peaks.append(
            Lines(
                title=title,
                x=np.array(chosen.tempi),
                series={"Autocorrelation": curve},
                marks={"Half, once and twice the true tempo": octaves},
                x_label=f"Tempo ({_UNIT})",
                y_label="Autocorrelation",
            )
        )
    caption = f"All listeners together; at most {_MOST_PANELS} stimuli are drawn."
    return [
        Chart("averages", "Bar-aligned averages", shapes, caption),
        Chart("autocorrelation", "Their autocorrelation over tempo", peaks, caption),
    ]
