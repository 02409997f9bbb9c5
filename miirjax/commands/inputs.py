"""The first steps of every command: load, select, check, cut and filter trials."""

import os
from collections.abc import Sequence
from typing import Literal

import numpy as np
from jaxtyping import Float, Int
from pandas.api.types import infer_dtype

from miirjax.datasets.load import load
from miirjax.dsp.filters import MUSIC_BAND_HZ as MUSIC_BAND_HZ
from miirjax.dsp.filters import cycle_sizes, filter_mirrored, rate_ratio, require_band
from miirjax.errors import InputError, listing, require_choice, warn
from miirjax.settings import RECIPES, Recipe
from miirjax.trials import Trials, Where

Data = Trials | str | os.PathLike
Cue = Literal["skip", "keep"]

_SAMPLES_AT_ONCE = 1 << 22
_LEAST_PADDING = 8


def open_trials(data: Data, channels: Sequence[str] | None = None, where: Where | None = None) -> Trials:
    """The selected trials, with flat channels masked. Samples that are not finite are refused."""
    trials = (data if isinstance(data, Trials) else load(data)).select(channels=channels, where=where)
    trials.labels("subject")
    # Numbers among words, as pandas reads them from a spreadsheet, cannot be sorted into classes.
    if mixed := [name for name, column in trials.table.items() if infer_dtype(column) in ("mixed", "mixed-integer")]:
        texts = {name: trials.table[name].map(str, na_action="ignore") for name in mixed}
        trials = trials.replace(table=trials.table.assign(**texts))
    trials = _without_padding(trials)
    spans = np.stack([np.ptp(s[:, :length], axis=1) for s, length in zip(trials.signals, trials.lengths, strict=True)])
    if (broken := ~np.isfinite(spans) & trials.mask).any():
        raise InputError(
            f"{trials.source} has NaN or infinite samples in {_places(trials, broken)}. "
            "Repair them, or leave them out with --channels or --where."
        )
    if (flat := (spans == 0) & trials.mask).any():
        trials = _amended(trials, f"Flat signal is masked: {_places(trials, flat)}.", mask=trials.mask & ~flat)
    if not (usable := trials.mask.any(axis=1)).all():
        if not usable.any():
            raise InputError(f"Every selected channel of {trials.source} is flat or masked. Choose other --channels.")
        message = f"Trials without a usable channel are left out: {listing(trials.table.index[~usable])}."
        trials = _amended(trials, message).select(usable)
    return trials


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


def _without_padding(trials: Trials) -> Trials:
    """Zeros that fill up short trials would give their length away, and with it often their label."""
    lengths = trials.lengths.copy()
    for row, (signal, length) in enumerate(zip(trials.signals, trials.lengths, strict=True)):
        if not signal[:, max(length - _LEAST_PADDING, 0) : length].any():
            live = np.flatnonzero(signal[:, :length].any(axis=0))
            # In a signal that is often zero, such as a train of clicks, the last zeros are no padding.
            if len(live) and len(live) > 0.9 * live[-1]:
                lengths[row] = live[-1] + 1
    if not (padded := lengths < trials.lengths).any():
        return trials
    message = f"Zeros in every channel at the end of trials {listing(trials.table.index[padded], 6)} count as padding."
    return _amended(trials, message, lengths=lengths)


def _amended(trials: Trials, message: str, **changes: np.ndarray) -> Trials:
    """Change trials, and say so both now and in the report."""
    warn(message)
    warnings = [*trials.provenance.get("warnings", []), message]
    return trials.replace(**changes, provenance=trials.provenance | {"warnings": warnings})


def _places(trials: Trials, where: np.ndarray) -> str:
    channels = [name for name, hit in zip(trials.channels, where.sum(axis=0), strict=True) if hit]
    return f"channel {listing(channels)} (trial {listing(trials.table.index[where.any(axis=1)], 6)})"
