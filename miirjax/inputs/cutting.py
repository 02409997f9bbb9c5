"""Cut and filter trials, each on its own."""

from typing import Literal

import numpy as np
from jaxtyping import Float, Int

from miirjax.dsp.filters import cycle_sizes, filter_mirrored, rate_ratio, require_band
from miirjax.errors import InputError, listing, require_choice
from miirjax.evaluation.findings import Finding
from miirjax.settings import RECIPES, Recipe
from miirjax.trials import Trials

Cue = Literal["skip", "keep"]
Window = tuple[float, float]

_SAMPLES_AT_ONCE = 1 << 22


def cut(trials: Trials, starts: Int[np.ndarray, " trial"] | int, stops: Int[np.ndarray, " trial"] | int) -> Trials:
    """Samples from `starts` up to `stops` of each trial, with zeros in padding and masked channels.

    `start_s` is left to the caller, since the cut may differ from trial to trial.
    """
    starts = np.broadcast_to(starts, len(trials))
    lengths = np.minimum(stops, trials.lengths) - starts
    if (lengths < 1).any():
        raise InputError(
            f"Trials {listing(trials.table.index[lengths < 1])} of {trials.source} end before the stretch to "
            "analyse begins. Leave them out with --where, or cut longer trials."
        )
    signals = np.zeros((*trials.mask.shape, lengths.max()), np.float32)
    for row, (start, length, usable) in enumerate(zip(starts, lengths, trials.mask, strict=True)):
        signals[row, usable, :length] = trials.signals[row, usable, start : start + length]
    return trials.replace(signals=signals, lengths=lengths)


def resolve_cue(cue: Cue | None, recipe: Recipe, published: Cue = "keep") -> Cue:
    """The default recipe skips the cue; the published one does what the authors did."""
    require_choice("recipe", recipe, RECIPES)
    require_choice("cue option", cue or "skip", ("skip", "keep"))
    return cue or (published if recipe == "published" else "skip")


def cue_seconds(trials: Trials) -> np.ndarray:
    """Seconds of cue in each trial; zero without a `cue_s` column."""
    if "cue_s" not in trials.table:
        return np.zeros(len(trials))
    try:
        return trials.table["cue_s"].astype(float).fillna(0.0).to_numpy()
    except ValueError:
        raise InputError(f"The column cue_s of {trials.source} must hold seconds as numbers.") from None


def onset_seconds(trials: Trials, cue: Cue) -> Float[np.ndarray, " trial"]:
    """Where the models start to look, counted from the start of the sound."""
    return cue_seconds(trials) if cue == "skip" else np.zeros(len(trials))


def from_onset(trials: Trials, cue: Cue) -> Trials:
    """Trials from the start of the sound, or of the music if the cue is skipped. `cue_s` keeps its values."""
    starts = np.floor((onset_seconds(trials, cue) - trials.start_s) * trials.sfreq + 1e-6).astype(int).clip(0)
    if not starts.any():
        return trials
    return cut(trials, starts, trials.lengths).replace(start_s=0.0)


def in_window(trials: Trials, cue: Cue, window_s: Window | None) -> Trials:
    """The stretch between two times, which count from where `from_onset` starts; without them, all from there on."""
    if window_s is None:
        return from_onset(trials, cue)
    if np.shape(window_s) != (2,) or not -np.inf < window_s[0] < window_s[1] < np.inf:
        raise InputError(f"--window takes a start and a later stop in seconds, such as 0.1 0.5, not {window_s}.")
    onsets_s = onset_seconds(trials, cue) - trials.start_s
    starts = np.floor((onsets_s + window_s[0]) * trials.sfreq + 1e-6).astype(int)
    stops = starts + max(round((window_s[1] - window_s[0]) * trials.sfreq), 1)
    if starts.min() < 0 or (stops > trials.lengths).any():
        first_s, last_s = common_window(trials, cue)
        raise InputError(
            f"The window from {window_s[0]:g} to {window_s[1]:g} s reaches beyond the trials of {trials.source}, "
            f"which all hold {first_s:.4g} to {last_s:.4g} s. Narrow --window, or leave out short trials with --where."
        )
    return cut(trials, starts, stops).replace(start_s=window_s[0])


def common_window(trials: Trials, cue: Cue) -> Window:
    """The longest window that all trials hold. A cue that is skipped is no part of it."""
    onsets_s = onset_seconds(trials, cue)
    first_s = 0.0 if onsets_s.any() and trials.start_s <= onsets_s.min() else trials.start_s - onsets_s.min()
    starts = np.floor((onsets_s - trials.start_s + first_s) * trials.sfreq + 1e-6)
    return float(first_s), float(first_s + (trials.lengths - starts).min() / trials.sfreq)


def missing_band(trials: Trials) -> tuple[float, float] | None:
    """The band-pass that a dataset says it lacks, which default recipes apply."""
    band = trials.provenance.get("lacks_band_hz")
    return (band[0], band[1]) if band else None


def filtered(
    trials: Trials, band_hz: tuple[float | None, float | None] | None = None, sfreq: float | None = None
) -> Trials:
    """Band-pass and resample each trial on its own; padding and other trials have no influence."""
    low_hz, high_hz = band_hz or (None, None)
    require_band(trials.sfreq, low_hz, high_hz)
    ratio = rate_ratio(trials.sfreq, sfreq or trials.sfreq)
    if band_hz is None and ratio == 1:
        return trials
    lengths = np.maximum(trials.lengths * ratio.numerator // ratio.denominator, 1)
    signals = np.zeros((*trials.mask.shape, lengths.max()), np.float32)
    for row, (length, usable) in enumerate(zip(trials.lengths, trials.mask, strict=True)):
        n_in, n_out = cycle_sizes(length, trials.sfreq, ratio, low_hz)
        step = max(1, _SAMPLES_AT_ONCE // n_in)
        for first in range(0, len(usable), step):
            part = slice(first, first + step)
            block = np.where(usable[part, None], trials.signals[row, part], 0)
            # An amplifier's offset can dwarf the signal, and would cost float32 its digits.
            offset = block[:, :length].mean(axis=1, keepdims=True)
            done = filter_mirrored(block - offset, length, n_in, n_out, trials.sfreq, low_hz, high_hz)
            signals[row, part, : lengths[row]] = np.asarray(done)[:, : lengths[row]] + (0 if low_hz else offset)
    provenance = trials.provenance
    if band_hz is not None:
        provenance = provenance | {"band_hz": list(band_hz), "lacks_band_hz": None}
    return trials.replace(signals=signals, lengths=lengths, sfreq=sfreq or trials.sfreq, provenance=provenance)


def short_trial_notes(selected: Trials, prepared: Trials) -> list[Finding]:
    kept_s = prepared.lengths[0] / prepared.sfreq
    usual_s = np.median(selected.lengths / selected.sfreq + min(selected.start_s, 0) - cue_seconds(selected))
    if kept_s > usual_s / 2:
        return []
    evidence = (
        f"Every trial was cut to the shortest, {kept_s:.2f} s, although half of them have {usual_s:.2f} s or more."
    )
    return [Finding("short-trial", evidence, "Leave out the short trials with --where.", "note")]
