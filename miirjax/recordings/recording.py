"""One continuous recording: open it, check what is asked of it, clean it and cut it into trials."""

import dataclasses
import math
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy import signal

from miirjax.errors import InputError, listing, warn
from miirjax.recordings import channels, cleaning, event_files, events, formats, marks
from miirjax.recordings.bids import apply_sidecars
from miirjax.recordings.electrodes import not_electrodes
from miirjax.recordings.mne_warnings import quiet_mne
from miirjax.recordings.names import match_name
from miirjax.recordings.preparation import BadChannel, Quality
from miirjax.recordings.prepare_options import PrepareOptions
from miirjax.recordings.sources import Source
from miirjax.recordings.text_recording import read_text_recording
from miirjax.recordings.xdf import read_xdf
from miirjax.storage import guards
from miirjax.storage.units import VOLTS, Scale
from miirjax.trial_data import TrialData

Gaps = Mapping[str, Bool[np.ndarray, " time"]]
"""Where samples were missing, for each channel that lacked some."""

_FEW_FOR_ICA = 8
_START = "start"


@dataclasses.dataclass(frozen=True)
class Recording:
    """An open recording.

    Attributes:
        marks: Its breaks and bad stretches, from every source.
        kept: The channels of its trials.
        eog: Those that ICA compares with.
        unnamed: Those left out because they are not named for an electrode.
    """

    source: Source
    raw: mne.io.BaseRaw
    scales: Mapping[str, Scale]
    events: events.Events
    marks: list[marks.Mark]
    kept: list[str]
    eog: list[str]
    unnamed: list[str]
    notes: list[str]

    @property
    def breaks(self) -> Int[np.ndarray, " pause"]:
        return marks.break_samples(self.marks, self.raw.n_times)


def open_recording(source: Source, options: PrepareOptions) -> Recording:
    """Read the header and the events, and check the options against them."""
    path, wanted = source.path, source.events if isinstance(source.events, str) else None
    named = wanted if wanted and wanted.lower() not in (events.ANNOTATIONS, _START) else None
    opened = _open(source, options, named)
    try:
        kept, eog, unnamed = _choose_channels(opened.raw, options, named)
        options.check_rate(opened.raw.info["sfreq"])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not options.channels and (doubtful := not_electrodes(kept)):
        warn(f"{path}: {listing(doubtful)} are kept as EEG, though not named for electrodes. --channels chooses.")
    with guards.reading(path, "a recording"):
        (chosen, *others), notes = _find_events(source, opened, options, named)
        found = [*marks.breaks_at(opened.clock.breaks), *events.biosemi_pauses(opened)]
    found = list(dict.fromkeys([*found, *(mark for one in (notes, chosen, *opened.markers) for mark in one.marks)]))
    marks.annotate(opened.raw, found)
    for doubt in chosen.doubts:
        warn(f"{path}, {chosen.source}: {doubt}. The quality page draws the line.")
    if titles := dict.fromkeys(mark.name for mark in found if marks.may_be_a_title(mark)):
        warn(f"{path}: {listing(titles)} is taken to mark bad data or a break. Name any stimulus in --stimuli.")
    told = [*opened.notes, f"The events are those of {chosen.source}{f': {chosen.reading}' * bool(chosen.reading)}."]
    told += [
        f"The {len(one.table)} of {one.source} are not used; --events chooses."
        for one in others
        if _differ(one, chosen)
    ]
    return Recording(source, opened.raw, opened.scales, chosen, found, kept, eog, unnamed, told)


def _open(source: Source, options: PrepareOptions, marker: str | None) -> events.Opened:
    path = source.path
    if formats.suffix(path) == ".xdf":
        opened = read_xdf(path, options, marker)
    elif options.stream:
        raise InputError(f"--stream chooses within an XDF file, and {path} is none. Leave it out.")
    elif formats.is_text(path):
        return read_text_recording(path, options, marker)
    else:
        opened = formats.open_file(path)
    if options.sfreq and options.sfreq != opened.raw.info["sfreq"]:
        raise InputError(f"{path} gives its own rate, {opened.raw.info['sfreq']:g} Hz. Change it with --resample.")
    if source.bids:
        apply_sidecars(source.bids, opened.raw)
    return opened


def _find_events(
    source: Source, opened: events.Opened, options: PrepareOptions, named: str | None
) -> tuple[list[events.Events], events.Events]:
    """The sources that have events, the one to use first; and the annotations, whose marks count in any case."""
    wanted = source.events.lower() if isinstance(source.events, str) else None
    file = None if wanted else source.events or event_files.file_beside(source.path)
    found = [event_files.read_events(Path(file), opened, options)] if file else []
    stimuli = [*options.stimuli, *(name for one in found for name in one.table["event"].unique())]
    notes = events.annotated(opened, lambda name: any(match_name(given, [name]) for given in stimuli))
    if wanted == _START:
        found = [events.Events.at("the start of each file", [0], [source.name])]
    elif wanted == events.ANNOTATIONS:
        found = [notes]
    elif named:
        found = list(opened.markers) or events.triggered(opened, named, options)
    elif not file:
        lines = events.triggered(opened, None, options)
        asked = options.trigger_mask or options.trigger_rest is not None
        found = [*opened.markers, *lines, notes] if asked else [*opened.markers, notes, *lines]
    if not (found := [one for one in found if len(one.table)]):
        spare = [name for name in opened.raw.ch_names if name not in cleaning.all_eeg(opened.raw)]
        raise InputError(
            f"{file or source.path} has no events. Name an events file, channel or marker column with --events"
            f"{f' (the channels that are not EEG are {listing(spare)})' * bool(spare)}, give --events start if "
            f"each file is one trial, or leave the recording out{' with --task' * ('task' in source.labels)}."
        )
    if options.event_column and not file:
        raise InputError(f"--event-column is for a table of events, and {source.path} has none. Give it with --events.")
    if found[0].line is None and (options.trigger_mask or options.trigger_rest is not None):
        raise InputError(
            f"--trigger-mask and --trigger-rest are for a trigger line, but the events of {source.path} are those of "
            f"{found[0].source}. Name the line with --events, or leave them out."
        )
    return found, notes


def _differ(other: events.Events, chosen: events.Events) -> bool:
    return not other.table["sample"].isin(chosen.table["sample"]).all()


def _choose_channels(
    raw: mne.io.BaseRaw, options: PrepareOptions, trigger: str | None
) -> tuple[list[str], list[str], list[str]]:
    chosen, eog = channels.spelled(raw, options.channels), channels.spelled(raw, options.eog)
    unnamed = channels.set_kinds(raw, chosen, eog, trigger)
    eeg, bad = cleaning.all_eeg(raw), _named_bad(raw, options)
    if not (kept := [name for name in chosen or eeg if options.interpolate or name not in bad]):
        raise InputError(f"No EEG channel is left among {listing(raw.ch_names)}. Name some with --channels.")
    channels.place(raw, options.montage)
    # A reference must be cleaned like the EEG, or subtracting it would bring back what was filtered out.
    channels.make_eeg(raw, [name for name in channels.spelled(raw, options.named_reference) if name not in eog])
    if options.interpolate and cleaning.positions(raw.info, eeg) is None:
        raise InputError("Interpolation needs the channels' positions. Give them with --montage.")
    return kept, (eog or channels.eye_channels(raw)) if options.ica else [], unnamed


def _named_bad(raw: mne.io.BaseRaw, options: PrepareOptions) -> list[str]:
    return [name for name in raw.ch_names if name.casefold() in map(str.casefold, options.named_bad)]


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


def cut_recording(
    recording: Recording, table: pd.DataFrame, options: PrepareOptions, quality: Quality
) -> tuple[TrialData | None, pd.Index]:
    """Clean the recording, and cut out the rows of `table` at each `sample`. The index says which gave trials."""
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
    if not usable.any():
        return None, table.index[usable]
    rate = options.resample or sfreq
    first, stop = options.window_samples(rate)
    picks = [raw.ch_names.index(name) for name in kept]
    edges = np.concatenate([[0], recording.breaks, [raw.n_times]])
    windows = (_window(raw, picks, at, first, stop, rate, edges) for at in samples[usable])
    trials = TrialData(
        np.fromiter(windows, np.dtype((np.float32, (len(kept), stop - first))), usable.sum()),
        rate,
        table[usable].drop(columns="sample").reset_index(drop=True),
        channels=kept,
        mask=mask[usable],
        positions=cleaning.positions(raw.info, kept),
        start_s=first / rate,
    )
    return trials, table.index[usable]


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
    reasons = dict.fromkeys(recording.unnamed, "not named for an electrode; --channels keeps it")
    reasons |= dict.fromkeys(reference, "the reference") | dict.fromkeys(_named_bad(raw, options), "named by --bad")
    usual = {"eeg": "not in --channels", "stim": "holds triggers"}
    for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True):
        if name not in recording.kept:
            reason = reasons.get(name) or usual.get(kind, f"not EEG ({kind})")
            quality.channels.append(BadChannel(name, reason, "dropped"))
    with guards.reading(path, "a recording"), quiet_mne():
        raw.pick([place for place, name in enumerate(raw.ch_names) if name in needed]).load_data()
    for place, name in enumerate(raw.ch_names):
        stated, applied = recording.scales[name]
        if (factor := (VOLTS[options.unit] if options.unit else stated) / applied) != 1:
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
