"""Where the bars of each trial begin, with the settings of `erp`."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from miirjax.analysis.mixing import Spatial
from miirjax.audio.beats import downbeats, track_beats
from miirjax.dsp.epochs import spaced
from miirjax.dsp.filters import MUSIC_BAND_HZ
from miirjax.errors import InputError, listing
from miirjax.inputs.columns import positive_numbers
from miirjax.inputs.sounds import Sound
from miirjax.settings import setting
from miirjax.trials import Trials

_FASTEST_BARS = 120
_LEAST_AFTER_S = 1


@dataclasses.dataclass(frozen=True)
class ErpSettings:
    before_s: float = setting(0.1, "The part of a stretch before its downbeat, which is its baseline.", least=0)
    after_s: float = setting(2.4, "The part of a stretch after its downbeat.", least=_LEAST_AFTER_S)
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
        """The tempi whose bars fit in a stretch."""
        return range(int(np.ceil(60 * self.sfreq / len(self.offsets))), _FASTEST_BARS + 1)


def length_remedy(trials: Trials, chosen: ErpSettings) -> str:
    """For trials that are shorter than a stretch."""
    after_s = np.floor(10 * (trials.lengths.min() / trials.sfreq - chosen.before_s) + 1e-6) / 10
    if after_s >= _LEAST_AFTER_S:
        return f"Leave them out with --where, or use --set after_s={after_s:g}."
    return (
        f"erp averages whole bars, which takes at least {chosen.before_s + _LEAST_AFTER_S:g} s. Leave them out with "
        "--where. For the response to a single event, average in MNE (Trials.to_epochs), or use decode --over-time."
    )


def trial_meters(trials: Trials, chosen: ErpSettings) -> Int[np.ndarray, " trial"]:
    if chosen.meter:
        return np.full(len(trials), chosen.meter)
    meters = positive_numbers(trials.table, "meter", trials.source)
    if (unknown := meters % 1 != 0).any():
        raise InputError(
            f"Trials {listing(trials.table.index[unknown], 6)} of {trials.source} have no whole number of beats a "
            "bar. Add a column 'meter', or give one for all with --set meter=4."
        )
    return meters.astype(int)


def sound_beats(sound: Sound, tempi: Float[np.ndarray, " trial"], trials: Trials) -> Float[np.ndarray, " beat"]:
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


def downbeat_events(
    trials: Trials, beats: Sequence[np.ndarray], meters: Int[np.ndarray, " trial"], chosen: ErpSettings
) -> tuple[Int[np.ndarray, "trial event"], Int[np.ndarray, " trial"]]:
    """The samples of each trial's spaced downbeats, filled up with -1, and how many downbeats it has."""
    ends_s = trials.lengths / trials.sfreq
    bars = [downbeats(times[times < end_s], meter) for times, meter, end_s in zip(beats, meters, ends_s, strict=True)]
    kept = [spaced(np.floor(times[times >= 0] * chosen.sfreq), len(chosen.offsets)) for times in bars]
    if empty := [trial for trial, samples in zip(trials.table.index, kept, strict=True) if not len(samples)]:
        raise InputError(f"Trials {listing(empty)} of {trials.source} hold no downbeat. Leave them out with --where.")
    return _filled_up(kept), np.array([(times >= 0).sum() for times in bars])


def beat_events(trials: Trials, beats: Sequence[np.ndarray], chosen: ErpSettings) -> Int[np.ndarray, "trial event"]:
    """The samples of all of each trial's beats, filled up with -1."""
    ends_s = trials.lengths / trials.sfreq
    inside = [times[(times >= 0) & (times < end_s)] for times, end_s in zip(beats, ends_s, strict=True)]
    return _filled_up([np.floor(times * chosen.sfreq) for times in inside])


def _filled_up(samples: Sequence[np.ndarray]) -> Int[np.ndarray, "trial event"]:
    events = np.full((len(samples), max(map(len, samples))), -1)
    for row, own in zip(events, samples, strict=True):
        row[: len(own)] = own
    return events


def beat_tempo(beats_s: Float[np.ndarray, " beat"]) -> float:
    return 60 / np.median(np.diff(beats_s))
