"""What happens to each trial, on its own and without its label, before any model sees it."""

import dataclasses
from typing import Literal

import numpy as np

from miirjax.errors import InputError, listing
from miirjax.inputs.cutting import Cue, cue_seconds, cut, filtered, from_onset, missing_band, resolve_cue
from miirjax.settings import Recipe, setting
from miirjax.trials import Trials

_DRIFT_HZ = 0.5
_SAMPLES_A_CYCLE = 2.1


@dataclasses.dataclass(frozen=True)
class PreparationSettings:
    band_hz: tuple[float, float] | None = setting(
        None,
        "Band-pass, such as `1-30`; 0 turns an edge off. By default, the band that the dataset lacks, else (in the "
        "default recipe) a 0.5 Hz high-pass unless the data are known to have one",
        least=0,
        candidates=True,
    )
    sfreq: float | None = setting(
        None, "The rate that models see. By default the lowest that holds the band; as published, the data's", above=0
    )
    duration_s: float | None = setting(
        None, "Seconds to decode. By default the shortest trial; as published, the shortest music", above=0
    )
    scaling: Literal["trial", "peak"] = setting(
        "trial", "One factor for a trial, or each channel by its peak", published="peak"
    )


def prepare(
    trials: Trials, recipe: Recipe, cue: Cue | None, settings: PreparationSettings
) -> tuple[Trials, PreparationSettings]:
    """Cut to one length, filter and scale; returns the settings too, with what depends on the data filled in.

    The authors filtered first. The default recipe cuts first, so that neither cue nor length leaves a trace.
    """
    cue, published = resolve_cue(cue, recipe), recipe == "published"
    band_hz = settings.band_hz or missing_band(trials) or (None if published else _against_drift(trials))
    applied = band_hz if band_hz and any(band_hz) else None
    trials = from_onset(filtered(trials, applied if published else None), cue)
    lengths = trials.lengths
    if published and cue == "keep":
        # The authors counted the music's length from the start of the cue.
        music = lengths - np.floor(cue_seconds(trials) * trials.sfreq + 1e-6).astype(int)
        lengths = music if (music > 1).all() else lengths
    settings = dataclasses.replace(
        settings,
        band_hz=band_hz,
        sfreq=settings.sfreq or (trials.sfreq if published else _sufficient_rate(trials, band_hz)),
        duration_s=settings.duration_s or float(lengths.min() / trials.sfreq),
    )
    window = cut(trials, 0, _window_samples(trials, settings))
    result = filtered(window, None if published else applied, settings.sfreq)
    # `cut` made a copy, which is ours to change.
    for row, signal in enumerate(result.signals):
        whole = settings.scaling == "peak" and result is window
        source = trials.signals[row, :, : lengths[row]] if whole else signal
        signal -= np.where(trials.mask[row, :, None], source, 0).mean(axis=1, keepdims=True, dtype=float)
        if settings.scaling == "peak":
            size = np.abs(signal).max(axis=1, keepdims=True)
        else:
            size = np.sqrt(np.square(signal[trials.mask[row]], dtype=float).mean())
        signal /= np.where(size > 0, size, 1)
    return result, settings


def _window_samples(trials: Trials, settings: PreparationSettings) -> int:
    assert settings.duration_s is not None and settings.sfreq is not None
    count = round(settings.duration_s * trials.sfreq)
    if (short := trials.lengths < count).any():
        raise InputError(
            f"Trials {listing(trials.table.index[short])} of {trials.source} are shorter than the "
            f"{settings.duration_s:g} s to decode; the shortest has {trials.lengths.min() / trials.sfreq:g} s. "
            "Leave them out with --where, or decode with a lower --set duration_s."
        )
    if min(count, round(settings.duration_s * settings.sfreq)) < 3:
        raise InputError(
            f"The {settings.duration_s:g} s to decode in {trials.source} hold fewer than three samples. "
            "Leave out the shortest trials with --where, or raise --set duration_s or sfreq."
        )
    return count


def _against_drift(trials: Trials) -> tuple[float, float] | None:
    """A high-pass for data that are not known to have had one."""
    low_hz = (trials.provenance.get("band_hz") or (None, None))[0]
    return None if low_hz or trials.sfreq < 16 * _DRIFT_HZ else (_DRIFT_HZ, 0.0)


def _sufficient_rate(trials: Trials, band_hz: tuple[float, float] | None) -> float:
    """The lowest whole fraction of the rate that still holds the signals' band."""
    edges = [band[1] for band in (band_hz, trials.provenance.get("band_hz")) if band and band[1]]
    return trials.sfreq / max(1, int(trials.sfreq / (_SAMPLES_A_CYCLE * min(edges, default=np.inf))))
