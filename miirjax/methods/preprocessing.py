"""What happens to each trial, on its own and without its label, before any model sees it."""

import dataclasses
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Int

from miirjax.errors import InputError, listing, warn
from miirjax.inputs.cutting import (
    Cue,
    Window,
    cue_seconds,
    cut,
    filtered,
    in_window,
    missing_band,
    resolve_cue,
    short_trial_notes,
)
from miirjax.inputs.opening import open_trials
from miirjax.methods.registry import settings_grid
from miirjax.settings import Overrides, Recipe, for_recipe, setting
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


class Prepared(NamedTuple):
    """The trials, and the settings with what depends on the data filled in."""

    trials: Trials
    settings: PreparationSettings


def preprocess(
    trials: Trials, *, recipe: Recipe = "default", cue: Cue | None = None, settings: Overrides | None = None
) -> Trials:
    """The trials as `decode`'s methods see them: cut to one length, filtered and scaled, with no padding.

    Each trial is treated on its own and without its label, so this may come before the folds. Flat channels are
    masked, and masked ones are zero. A trial without a usable channel is left out with a warning, so take labels and
    folds from the result.

    Args:
        trials: As they were loaded.
        recipe: `default` is the best we know; `published` is the authors'.
        cue: `skip` or `keep` the cue of trials with a column `cue_s`. By default only the published recipe keeps it.
        settings: One value each for any of `band_hz`, `sfreq`, `duration_s` and `scaling`, as for `decode`.

    Example:
        >>> ready = methods.preprocess(trials, settings={"band_hz": (1, 12), "duration_s": 0.5})
        >>> ready.signals.shape, ready.sfreq
        ((32, 4, 16), 32.0)
    """
    if not isinstance(trials, Trials):
        raise InputError(f"preprocess takes Trials, not {type(trials).__name__}. Use miirjax.load or miirjax.Trials.")
    asked, *others = settings_grid(for_recipe(PreparationSettings(), recipe), settings)
    if others:
        raise InputError("preprocess takes one value for each setting.")
    checked = open_trials(trials)
    prepared = prepare(checked, recipe, cue, asked).trials
    if asked.duration_s is None:
        for note in short_trial_notes(checked, prepared):
            warn(f"{note.evidence} Leave out the short trials with Trials.select.")
    return prepared


def prepare(
    trials: Trials, recipe: Recipe, cue: Cue | None, settings: PreparationSettings, window_s: Window | None = None
) -> Prepared:
    """`preprocess` for trials that are checked already.

    The authors filtered first. The default recipe cuts first, so that neither cue nor length leaves a trace.
    """
    cue = resolve_cue(cue, recipe)
    published = recipe == "published"
    band_hz = settings.band_hz or missing_band(trials)
    if band_hz is None and not published:
        band_hz = _against_drift(trials)
    applied_hz = band_hz if band_hz and any(band_hz) else None
    if published:
        trials = filtered(trials, applied_hz)
    trials = in_window(trials, cue, window_s)

    lengths = _music_lengths(trials) if published and cue == "keep" and window_s is None else trials.lengths
    default_sfreq = trials.sfreq if published else _sufficient_rate(trials, band_hz)
    settings = dataclasses.replace(
        settings,
        band_hz=band_hz,
        sfreq=settings.sfreq or default_sfreq,
        duration_s=settings.duration_s or float(lengths.min() / trials.sfreq),
    )
    window = cut(trials, 0, _window_samples(trials, settings))
    prepared = filtered(window, None if published else applied_hz, settings.sfreq)

    centre_on_whole_trial = settings.scaling == "peak" and prepared is window
    # `cut` made a copy, which is ours to change.
    for row, signal in enumerate(prepared.signals):
        usable = trials.mask[row]
        reference = trials.signals[row, :, : lengths[row]] if centre_on_whole_trial else signal
        signal -= np.where(usable[:, None], reference, 0).mean(axis=1, keepdims=True, dtype=float)
        if settings.scaling == "peak":
            size = np.abs(signal).max(axis=1, keepdims=True)
        else:
            size = np.sqrt(np.square(signal[usable], dtype=float).mean())
        signal /= np.where(size > 0, size, 1)
    return Prepared(prepared, settings)


def _music_lengths(trials: Trials) -> Int[np.ndarray, " trial"]:
    """The authors counted the music's length from the start of the cue."""
    lengths = trials.lengths - np.floor(cue_seconds(trials) * trials.sfreq + 1e-6).astype(int)
    return lengths if (lengths > 1).all() else trials.lengths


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
