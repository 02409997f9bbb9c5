"""One continuous recording: open it, check what is asked of it, clean it and cut it into trials."""

import dataclasses
import math
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy import signal

from miirjax.errors import InputError, listing, warn
from miirjax.recordings import channels, cleaning, events, formats
from miirjax.recordings.mne_warnings import quiet_mne
from miirjax.recordings.preparation import BadChannel, LostTrial, Quality
from miirjax.recordings.prepare_options import PrepareOptions
from miirjax.recordings.sources import Source
from miirjax.recordings.text_recording import read_text_recording
from miirjax.storage import guards
from miirjax.storage.units import VOLTS, Scale
from miirjax.trial_data import TrialData

Gaps = Mapping[str, Bool[np.ndarray, " time"]]
"""Where samples were missing, for each channel that lacked some."""

_FEW_FOR_ICA = 8


@dataclasses.dataclass(frozen=True)
class Recording:
    """An open recording. `kept` are the channels of its trials, and `eog` those that ICA compares with."""

    source: Source
    raw: mne.io.BaseRaw
    scales: Mapping[str, Scale]
    events: events.Events
    kept: list[str]
    eog: list[str]
    notes: list[str]


def open_recording(source: Source, options: PrepareOptions) -> Recording:
    """Read the header and the events, and check the options against them."""
    path, wanted = source.path, source.events if isinstance(source.events, str) else None
    file = None if wanted else source.events or events.file_beside(path)
    if is_text := formats.suffix(path) in formats.TEXT:
        raw, scales, found, notes = read_text_recording(path, options.sfreq, wanted)
    else:
        raw, found, notes = formats.open_raw(path, source.read), [], []
        scales = formats.scales(raw, path)
        if options.sfreq and options.sfreq != raw.info["sfreq"]:
            raise InputError(f"{path} gives its own rate, {raw.info['sfreq']:g} Hz. Change it with --resample.")
    try:
        kept, eog = _choose_channels(raw, options, wanted)
        options.check_rate(raw.info["sfreq"])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if file is not None:
        found = [events.read_events(Path(file), raw)]
    elif not is_text:
        with guards.reading(path, "a recording"):
            found = events.events_within(raw, wanted, scales)
    events.name_breaks(raw)
    if not (found := [one for one in found if len(one.table)]):
        raise InputError(
            f"{file or path} has no events. Name an events file, channel or marker column with --events, "
            f"or leave the recording out{' with --task' if 'task' in source.labels else ''}."
        )
    notes.append(f"The events are those of {found[0].source}.")
    notes += [f"Those of {one.source} are not used; --events chooses." for one in found[1:] if _differ(one, found[0])]
    return Recording(source, raw, scales, found[0], kept, eog, notes)


def _differ(other: events.Events, chosen: events.Events) -> bool:
    return not other.table["sample"].isin(chosen.table["sample"]).all()


def _choose_channels(raw: mne.io.BaseRaw, options: PrepareOptions, trigger: str | None) -> tuple[list[str], list[str]]:
    chosen, eog = channels.spelled(raw, options.channels), channels.spelled(raw, options.eog)
    channels.set_kinds(raw, chosen, eog, trigger)
    eeg, bad = cleaning.all_eeg(raw), _named_bad(raw, options)
    if not (kept := [name for name in chosen or eeg if options.interpolate or name not in bad]):
        raise InputError(f"No EEG channel is left among {listing(raw.ch_names)}. Name some with --channels.")
    channels.place(raw, options.montage)
    # A reference must be cleaned like the EEG, or subtracting it would bring back what was filtered out.
    channels.make_eeg(raw, [name for name in channels.spelled(raw, options.named_reference) if name not in eog])
    if options.interpolate and cleaning.positions(raw.info, eeg) is None:
        raise InputError("Interpolation needs the channels' positions. Give them with --montage.")
    return kept, (eog or channels.eye_channels(raw)) if options.ica else []


def _named_bad(raw: mne.io.BaseRaw, options: PrepareOptions) -> list[str]:
    return [name for name in raw.ch_names if name.casefold() in map(str.casefold, options.named_bad)]


def reasons_lost(recording: Recording, options: PrepareOptions) -> pd.Series:
    """For each event, why its window cannot be a trial; empty where it can."""
    raw, table = recording.raw, recording.events.table
    first, stop = (table["sample"] + offset for offset in options.window_samples(raw.info["sfreq"]))
    reasons = pd.Series("", table.index, object)
    reasons[table.duplicated(["sample", "event"])] = "repeats the event before it"
    marks = zip(raw.annotations.description, events.annotation_samples(raw), raw.annotations.duration, strict=True)
    for name, at, duration_s in marks:
        if name == events.BREAK:
            reasons[(first < at) & (at < stop)] = "spans a break in the recording"
        elif events.marks_bad(name):
            end = at + max(1, round(duration_s * raw.info["sfreq"]))
            reasons[(first < end) & (at < stop)] = f"overlaps a stretch marked {name}"
    reasons[first < 0] = "cut short by the start of the recording"
    reasons[stop > raw.n_times] = "cut short by the end of the recording"
    return reasons


def cut_recording(
    recording: Recording, table: pd.DataFrame, options: PrepareOptions
) -> tuple[TrialData | None, Quality]:
    """Clean the recording and cut out the rows of `table`, which has each event's `sample`."""
    raw, kept = recording.raw, recording.kept
    quality = Quality(recording.source.name, notes=list(recording.notes))
    gaps = _clean(recording, options, quality)
    sfreq = raw.info["sfreq"]
    first, stop = options.window_samples(sfreq)
    samples = table["sample"].to_numpy()
    mask = np.tile([name not in raw.info["bads"] for name in kept], (len(table), 1))
    for place, name in enumerate(kept):
        if name in gaps:
            mask[:, place] &= [not gaps[name][at + first : at + stop].any() for at in samples]
    usable = mask.any(axis=1)
    for stimulus, onset_s in table.loc[~usable, ["stimulus", "onset_s"]].itertuples(index=False):
        quality.lost.append(LostTrial(stimulus, onset_s, "has samples missing in every good channel"))
    if not usable.any():
        return None, quality
    rate = options.resample or sfreq
    first, stop = options.window_samples(rate)
    picks = [raw.ch_names.index(name) for name in kept]
    windows = (_window(raw, picks, at, first, stop, rate) for at in samples[usable])
    trials = TrialData(
        np.fromiter(windows, np.dtype((np.float32, (len(kept), stop - first))), usable.sum()),
        rate,
        table[usable].drop(columns="sample").reset_index(drop=True),
        channels=kept,
        mask=mask[usable],
        positions=cleaning.positions(raw.info, kept),
        start_s=first / rate,
    )
    return trials, quality


def _window(
    raw: mne.io.BaseRaw, picks: list[int], at: int, first: int, stop: int, rate: float
) -> Float[np.ndarray, "channel time"]:
    """Samples `first` to `stop`, at `rate`, counted from the recording's sample `at`."""
    if rate == raw.info["sfreq"]:
        return raw.get_data(picks, at + first, at + stop)
    # Resampling each window from its own event keeps the event on a sample; the whole recording would move it.
    up, down = Fraction(rate / raw.info["sfreq"]).limit_denominator(10_000).as_integer_ratio()
    reach = 10 * math.ceil(max(1, up / down)) + 1
    begin, end = (first - reach) // up, -(-(stop + reach) // up)
    low, high = at + begin * down, at + end * down
    block = raw.get_data(picks, max(low, 0), min(high, raw.n_times))
    block = np.pad(block, ((0, 0), (max(-low, 0), max(high - raw.n_times, 0))), "reflect", reflect_type="odd")
    return signal.resample_poly(block, up, down, axis=1, padtype="mean")[:, first - begin * up : stop - begin * up]


def _clean(recording: Recording, options: PrepareOptions, quality: Quality) -> Gaps:
    raw, path = recording.raw, recording.source.path
    _load(recording, options, quality)
    gaps = _bridge_gaps(raw, path)
    reasons = dict.fromkeys(raw.info["bads"], "marked bad in the file")
    reasons |= dict.fromkeys(_named_bad(raw, options), "named by --bad")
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
    if options.band:
        cleaning.band_pass(raw, *options.band)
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
    reasons = dict.fromkeys(reference, "the reference") | dict.fromkeys(_named_bad(raw, options), "named by --bad")
    for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True):
        if name not in recording.kept and kind != "stim":
            reason = reasons.get(name, "not in --channels" if kind == "eeg" else f"not EEG ({kind})")
            quality.channels.append(BadChannel(name, reason, "dropped"))
    with guards.reading(path, "a recording"), quiet_mne():
        raw.pick([place for place, name in enumerate(raw.ch_names) if name in needed]).load_data()
    for place, name in enumerate(raw.ch_names):
        stated, applied = recording.scales[name]
        if (factor := (VOLTS[options.unit] if options.unit else stated) / applied) != 1:
            raw[place, :] = raw.get_data([place]) * factor


def _bridge_gaps(raw: mne.io.BaseRaw, path: Path) -> Gaps:
    """Draw a line across missing samples, which a filter would spread. A channel that is mostly gaps stays bad."""
    gaps = {}
    for place, name in enumerate(raw.ch_names):
        samples = raw.get_data([place])[0]
        if 0 < (missing := ~np.isfinite(samples)).mean() < 0.5:
            raw[place, :] = np.interp(np.arange(len(samples)), np.flatnonzero(~missing), samples[~missing])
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
