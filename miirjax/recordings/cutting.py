"""Clean an open recording, and cut it into trials."""

import collections
import contextlib
import math
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy import signal

from miirjax.errors import InputError, listing, warn
from miirjax.recordings import channels, cleaning, events
from miirjax.recordings.mne_warnings import quiet_mne
from miirjax.recordings.preparation import BadChannel, Quality
from miirjax.recordings.prepare_options import PrepareOptions
from miirjax.recordings.recording import Recording, named_bad
from miirjax.recordings.rejection import count_rejections
from miirjax.storage import guards
from miirjax.storage.units import VOLTS
from miirjax.trial_data import TrialData

Gaps = Mapping[str, Bool[np.ndarray, " time"]]
"""Where samples were missing, for each channel that lacked some."""

_FEW_FOR_ICA = 8


class Cut(NamedTuple):
    """`lost` has a reason for each event that gave no trial."""

    trials: TrialData | None
    lost: pd.Series


def reasons_lost(recording: Recording, options: PrepareOptions) -> pd.Series:
    """For each event, why its window cannot be a trial; empty where it can."""
    raw, table = recording.raw, recording.events.table
    first, stop = (table["sample"] + offset for offset in options.window_samples(raw.info["sfreq"]))
    reasons = pd.Series("", table.index, object)
    reasons[table.duplicated(["sample", "event"])] = "repeats the event before it"
    for mark in recording.marks:
        if mark.kind == "bad":
            reasons[(first < mark.stop) & (mark.first < stop)] = f"overlaps a stretch marked {mark.name}"
    # The event itself must lie on the window's side of a break, or the time between them is unknown.
    after = np.searchsorted(recording.breaks, np.minimum(first, table["sample"]), "right")
    reasons[after < np.searchsorted(recording.breaks, np.maximum(stop, table["sample"] + 1))] = (
        "spans a break in the recording"
    )
    reasons[first < 0] = "cut short by the start of the recording"
    reasons[stop > raw.n_times] = "cut short by the end of the recording"
    reasons[table[events.PAUSED]] = "falls in a pause of the recording"
    return reasons


def cut_recording(recording: Recording, table: pd.DataFrame, options: PrepareOptions, quality: Quality) -> Cut:
    """Clean the recording, and cut out the rows of `table` at each `sample`."""
    raw, kept = recording.raw, recording.kept
    gaps = _clean(recording, options, quality)
    sfreq = raw.info["sfreq"]
    first, stop = options.window_samples(sfreq)
    samples = table["sample"].to_numpy()
    mask = np.tile([name not in raw.info["bads"] for name in kept], (len(table), 1))
    for place, name in enumerate(kept):
        if name in gaps:
            mask[:, place] &= [not gaps[name][at + first : at + stop].any() for at in samples]
    usable = mask.any(axis=1)
    lost = pd.Series("has samples missing in every good channel", table.index[~usable], object)
    table = table[usable]
    mask = mask[usable]
    if table.empty:
        return Cut(None, lost)
    rate = options.resample or sfreq
    signals = _windows(recording, samples[usable], options)
    if options.reject:
        rejected = _too_large(signals, mask, options.reject, recording, quality)
        quality.rejections = count_rejections(table, rejected)
        reason = f"exceeds --reject {options.reject:g} µV"
        lost = pd.concat([lost, pd.Series(reason, table.index[rejected], object)])
        if rejected.all():
            return Cut(None, lost)
        signals = signals[~rejected]
        table = table[~rejected]
        mask = mask[~rejected]
    trials = TrialData(
        signals,
        rate,
        table.drop(columns="sample").reset_index(drop=True),
        channels=kept,
        mask=mask,
        positions=cleaning.positions(raw.info, kept),
        start_s=options.window_samples(rate)[0] / rate,
    )
    return Cut(trials, lost)


def _windows(
    recording: Recording, samples: Int[np.ndarray, " trial"], options: PrepareOptions
) -> Float[np.ndarray, "trial channel time"]:
    raw = recording.raw
    rate = options.resample or raw.info["sfreq"]
    first, stop = options.window_samples(rate)
    picks = [raw.ch_names.index(name) for name in recording.kept]
    edges = np.concatenate([[0], recording.breaks, [raw.n_times]])
    signals = np.empty((len(samples), len(picks), stop - first), np.float32)
    for trial, at in zip(signals, samples, strict=True):
        window = _window(raw, picks, at, first, stop, rate, edges)
        # Before the cast to single precision, which an amplifier's offset would use up.
        if options.baseline:
            window = mne.baseline.rescale(window, np.arange(first, stop) / rate, options.baseline, verbose="error")
        trial[:] = window
    if options.baseline:
        start_s, stop_s = options.baseline
        recording.account.add("clean-up", f"Each trial is less its mean from {start_s:g} to {stop_s:g} s.")
    return signals


def _too_large(
    signals: Float[np.ndarray, "trial channel time"],
    mask: Bool[np.ndarray, "trial channel"],
    limit_uv: float,
    recording: Recording,
    quality: Quality,
) -> Bool[np.ndarray, " trial"]:
    """MNE's rule, from peak to peak. Its `drop_bad` could not spare a channel that is masked in only some trials."""
    exceeding = (np.ptp(signals, axis=2) > limit_uv * VOLTS["uV"]) & mask
    recording.account.add("clean-up", f"A trial is rejected if a good channel spans over {limit_uv:g} µV.")
    counts = collections.Counter(dict(zip(recording.kept, exceeding.sum(axis=0).tolist(), strict=True)))
    if worst := [f"{name} in {count}" for name, count in counts.most_common(5) if count]:
        quality.notes.append(f"Of {len(signals)} trials, the limit is exceeded by {listing(worst)}.")
    return exceeding.any(axis=1)


def _window(
    raw: mne.io.BaseRaw, picks: list[int], at: int, first: int, stop: int, rate: float, edges: Int[np.ndarray, " edge"]
) -> Float[np.ndarray, "channel time"]:
    """Samples `first` to `stop`, at `rate`, counted from the sample `at`. No filter crosses `edges`."""
    if rate == raw.info["sfreq"]:
        return raw.get_data(picks, at + first, at + stop)
    # Resampling each window from its own event keeps the event on a sample; the whole recording would move it.
    up, down = Fraction(rate / raw.info["sfreq"]).limit_denominator(10_000).as_integer_ratio()
    reach = 10 * math.ceil(max(1, up / down)) + 1
    begin, end = (first - reach) // up, -(-(stop + reach) // up)
    low, high = at + begin * down, at + end * down
    stretch = np.clip(np.searchsorted(edges, at, "right"), 1, len(edges) - 1)
    least, most = edges[stretch - 1 : stretch + 1]
    block = raw.get_data(picks, max(low, least), min(high, most))
    block = np.pad(block, ((0, 0), (max(least - low, 0), max(high - most, 0))), "reflect", reflect_type="odd")
    return signal.resample_poly(block, up, down, axis=1, padtype="mean")[:, first - begin * up : stop - begin * up]


def _clean(recording: Recording, options: PrepareOptions, quality: Quality) -> Gaps:
    raw, path = recording.raw, recording.source.path
    _load(recording, options, quality)
    gaps = _bridge_gaps(raw, path, recording.breaks)
    reasons = dict.fromkeys(raw.info["bads"], "marked bad in the file")
    reasons |= dict.fromkeys(named_bad(raw, options), "named by --bad")
    raw.info["bads"] = list(reasons)
    if found := cleaning.find_bad_channels(raw, noisy="auto" in options.bad):
        warn(f"{path} has bad channels: {listing(f'{name} ({reason})' for name, reason in found.items())}.")
    reasons |= found
    raw.info["bads"] = list(reasons)
    if not (good := [name for name in recording.kept if name not in reasons]):
        raise InputError(f"Every chosen channel of {path} is bad. Leave the recording out, or choose other --channels.")
    for name in found:
        raw[name, :] = np.nan_to_num(raw[name, :][0], posinf=0, neginf=0)
    quality.before = cleaning.spectrum(raw, good)
    for frequencies_hz in options.notches_hz(raw.info["sfreq"]):
        recording.account.add("clean-up", f"Notches remove {listing(f'{hz:g}' for hz in frequencies_hz)} Hz.")
        if not cleaning.notch(raw, frequencies_hz):
            quality.notes.append("An unbroken stretch is shorter than the notch filter, which may distort it.")
    if options.band and not cleaning.band_pass(raw, *options.band):
        quality.notes.append(
            "An unbroken stretch is shorter than the filter, which may distort it. Raise --band's LOW."
        )
    if recording.eog:
        if not (eog := [name for name in recording.eog if name not in reasons and _is_alive(raw, name)]):
            raise InputError(f"{path}: the eye channels {listing(recording.eog)} are bad. Name others with --eog.")
        if (n_eeg := len(cleaning.eeg_names(raw))) < _FEW_FOR_ICA:
            warn(f"{path} has {n_eeg} EEG channels. With so few, ICA removes brain activity along with the eyes'.")
        quality.components = cleaning.remove_eye_components(raw, eog, options.seed)
        if not quality.components:
            quality.notes.append(f"ICA found no component that follows {listing(eog)}, and removed none.")
    mended = _interpolate(raw) if options.interpolate else []
    for name, reason in reasons.items():
        action = "dropped" if name not in recording.kept else "interpolated" if name in mended else "masked"
        quality.channels = [entry for entry in quality.channels if entry.channel != name]
        quality.channels.append(BadChannel(name, reason, action))
    if options.reference:
        _rereference(raw, options, path)
    if options.reference == ("average",):
        quality.notes.append(f"The reference is the average of {len(cleaning.eeg_names(raw))} channels.")
    quality.after = cleaning.spectrum(raw, good, (options.resample or math.inf) / 2)
    return {name: gap for name, gap in gaps.items() if name not in mended}


def _load(recording: Recording, options: PrepareOptions, quality: Quality) -> None:
    """Load, in volts, the channels that the trials or their clean-up need."""
    raw, path = recording.raw, recording.source.path
    shared = options.ica or options.interpolate or options.reference == ("average",)
    reference = channels.spelled(raw, options.named_reference)
    needed = {*recording.kept, *recording.eog, *reference, *(cleaning.all_eeg(raw) if shared else ())}
    reasons = dict(recording.left_out)
    reasons |= dict.fromkeys(reference, "the reference") | dict.fromkeys(named_bad(raw, options), "named by --bad")
    usual = {"eeg": "not in --channels", "stim": "holds triggers"}
    for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True):
        if name not in recording.kept:
            reason = reasons.get(name) or usual.get(kind, f"not EEG ({kind})")
            quality.channels.append(BadChannel(name, reason, "dropped"))
    reading = guards.reading(path, "a recording") if recording.source.raw is None else contextlib.nullcontext()
    with reading, quiet_mne():
        raw.pick([place for place, name in enumerate(raw.ch_names) if name in needed]).load_data()
    for place, name in enumerate(raw.ch_names):
        scale = recording.scales[name]
        if (factor := (VOLTS[options.unit] if options.unit else scale.stated) / scale.applied) != 1:
            raw[place, :] = raw.get_data([place]) * factor


def _bridge_gaps(raw: mne.io.BaseRaw, path: Path, breaks: Int[np.ndarray, " pause"]) -> Gaps:
    """Draw a line across missing samples, which a filter would spread. A channel that is mostly gaps stays bad."""
    gaps = {}
    for place, name in enumerate(raw.ch_names):
        samples = raw.get_data([place])[0]
        if 0 < (missing := ~np.isfinite(samples)).mean() < 0.5:
            for stretch in np.split(samples, breaks):
                known = np.flatnonzero(np.isfinite(stretch))
                stretch[:] = np.interp(np.arange(len(stretch)), known, stretch[known]) if len(known) else 0
            raw[place, :] = samples
            gaps[name] = missing
    if gaps:
        anywhere = np.logical_or.reduce(list(gaps.values()))
        warn(
            f"{path} has {anywhere.sum()} NaN or empty samples in {listing(gaps)}, the first at "
            f"{anywhere.argmax() / raw.info['sfreq']:.2f} s. A channel is masked in the trials where it lacks any."
        )
    return gaps


def _is_alive(raw: mne.io.BaseRaw, name: str) -> bool:
    return bool(0 < np.ptp(raw[name, :][0]) < np.inf)


def _interpolate(raw: mne.io.BaseRaw) -> list[str]:
    """Interpolate the bad channels that have a position, and name them."""
    bad = [name for name in cleaning.all_eeg(raw) if name in raw.info["bads"]]
    mended = [name for name in bad if cleaning.positions(raw.info, [name]) is not None]
    cleaning.interpolate_bads(raw)
    raw.info["bads"] = [name for name in raw.info["bads"] if name not in mended]
    return mended


def _rereference(raw: mne.io.BaseRaw, options: PrepareOptions, path: Path) -> None:
    names = channels.spelled(raw, options.named_reference) or cleaning.eeg_names(raw)
    if bad := [name for name in names if name in raw.info["bads"]]:
        raise InputError(f"{path}: the reference {listing(bad)} is a bad channel. Choose another --reference.")
    reference = sum(raw[name, :][0] for name in names) / len(names)
    for name in cleaning.eeg_names(raw):
        raw[name, :] = raw[name, :][0] - reference
