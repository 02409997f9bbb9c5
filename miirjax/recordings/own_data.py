"""A lab's own recordings to trials: everything is checked first, then each recording is cleaned and cut."""

import collections
import contextlib
import dataclasses
import functools
import hashlib
import warnings
from collections.abc import Iterator, Sequence
from importlib import metadata
from pathlib import Path

import mne
import pandas as pd

from miirjax.errors import DataWarning, InputError, listing, unknown, warn
from miirjax.progress import tracked
from miirjax.recordings.cutting import cut_recording, reasons_lost
from miirjax.recordings.event_counts import count_events, timeline
from miirjax.recordings.events import LATE, OUTSIDE, PAUSED
from miirjax.recordings.labelling import add_labels, attach_audio, overlaid
from miirjax.recordings.names import match_name
from miirjax.recordings.preparation import LostTrial, Preparation, Quality, no_trials, prepare_pieces
from miirjax.recordings.prepare_options import PrepareOptions
from miirjax.recordings.recording import open_recording
from miirjax.recordings.sources import Given, Source, find_sources
from miirjax.storage import guards
from miirjax.storage.joining import mixed_rates
from miirjax.storage.units import check_units
from miirjax.trial_data import Stimulus, TrialData

_LOST = "_lost"
_FIRST_COLUMNS = ("subject", "recording", "stimulus", "order", "onset_s")
_AUDIO = (".wav", ".flac", ".mp3", ".ogg", ".aif", ".aiff")


@dataclasses.dataclass(frozen=True)
class _Survey:
    """`events` has a row for each event, with the reason if it gives no trial. `kept` are some of the `channels`.

    `outside` says which events lie outside the recording, and `if_outside` why they might.
    """

    events: pd.DataFrame
    sfreq: float
    channels: list[str]
    kept: list[str]
    outside: pd.Series
    if_outside: str


def prepare_recordings(given: Sequence[Given], options: PrepareOptions, out: Path | None) -> Preparation:
    labels = Path(options.labels).expanduser() if options.labels else None
    sources = find_sources(given, options.subjects, options.task, options.events, labels)
    # Each recording's warnings come again, and are recorded, when it is cut.
    with _collected() as early:
        surveys = [_survey(source, options) for source in tracked(sources, "Checking")]
    digests = [_digest(source.path) if source.raw is None else _raw_digest(source.raw) for source in sources]
    with _collected() as cautions:
        for source, digest in zip(sources, digests, strict=True):
            if (first := sources[digests.index(digest)]) is not source:
                warn(f"{source.path} is a copy of {first.path}. Leave it out, or models are tested on their training.")
        _compare_channels(sources, surveys, options)
        try:
            found = pd.concat([survey.events for survey in surveys], ignore_index=True)
            table, stimuli = _label(found, labels, options)
            if (table[_LOST] != "").all():
                raise _no_trials(sources, surveys, table)
        except InputError:
            for caution in early:
                warn(caution)
            raise
    for caution in cautions:
        warn(caution)
    if sources[0].sounds and not stimuli:
        table, stimuli = _bids_audio(table, sources[0].sounds)
    _require_one_rate(sources, [survey.sfreq for survey in surveys], table, options)
    shared = Quality("", cautions=cautions)
    if len(sources) > 1 and not options.subjects and (table["subject"] == "S1").all():
        shared.notes.append("All recordings are taken as one subject's. If they are not, give --subjects.")
    jobs, first_row = {}, 0
    for source, survey in zip(sources, surveys, strict=True):
        # The index counts the recording's own events, chosen or not.
        own = table[table["recording"] == source.name].rename(index=lambda row, first=first_row: row - first)
        jobs[source.name] = functools.partial(_job, source, own, stimuli, shared, options)
        first_row += len(survey.events)
    identity = dataclasses.asdict(options) | {
        "files": digests,
        "events or labels": hashlib.sha256(table.to_csv().encode()).hexdigest()[:16],
        "audio": {key: _digest(stimulus.audio) for key, stimulus in stimuli.items() if stimulus.audio},
    }
    prepared = prepare_pieces(jobs, out, identity)
    kept = {name.casefold() for survey in surveys for name in survey.kept}
    if others := [name for name in prepared.trials.channels if name.casefold() not in kept]:
        warn(f"{out} was prepared earlier with channels that are not EEG: {listing(others)}. Delete it and run again.")
    return prepared


def _survey(source: Source, options: PrepareOptions) -> _Survey:
    recording = open_recording(source, options)
    events, sfreq = recording.events.table, recording.raw.info["sfreq"]
    table = events[["sample", "event"]].assign(recording=source.name, onset_s=events["sample"] / sfreq)
    table = table.assign(**{"subject": "S1", **source.labels, _LOST: reasons_lost(recording, options)})
    table = overlaid(table, events.drop(columns=["sample", "event", PAUSED, LATE]), recording.events.source)
    outside = recording.events.lie_outside(recording.raw.n_times)
    return _Survey(table, sfreq, recording.raw.ch_names, recording.kept, outside, recording.events.if_outside)


def _no_trials(sources: list[Source], surveys: list[_Survey], table: pd.DataFrame) -> InputError:
    """No window can help events that lie outside their recordings."""
    names = [source.name for source in sources]
    if pd.concat([survey.outside for survey in surveys], ignore_index=True)[table.index].all():
        cause = surveys[names.index(table["recording"].iloc[0])].if_outside
        return InputError(f"No trial is left of {listing(names)}: every event {OUTSIDE}. {cause}")
    return no_trials(names, table[_LOST])


def _compare_channels(sources: list[Source], surveys: list[_Survey], options: PrepareOptions) -> None:
    known = {name.casefold(): name for survey in surveys for name in survey.channels}
    if absent := [name for name in options.named_bad if name.casefold() not in known]:
        raise unknown("channel", absent[0], known.values(), "the recordings")
    kept = {name.casefold(): name for survey in surveys for name in survey.kept}
    lacking = collections.defaultdict(list)
    for source, survey in zip(sources, surveys, strict=True):
        own = {name.casefold() for name in survey.kept}
        if absent := [name for key, name in kept.items() if key not in own]:
            lacking[listing(absent)].append(source.name)
    for names, recordings in lacking.items():
        warn(f"Channels that other recordings have are masked in {listing(recordings)}: {names}. --channels chooses.")


def _label(
    table: pd.DataFrame, labels: Path | None, options: PrepareOptions
) -> tuple[pd.DataFrame, dict[str, Stimulus]]:
    if options.stimuli:
        known = sorted(table["event"].unique())
        wanted = {name: match_name(name, known) for name in options.stimuli}
        if absent := [name for name, match in wanted.items() if match is None]:
            columns = table.columns.difference(["sample", "onset_s", "recording", "subject", _LOST])
            if holding := [name for name in columns if match_name(absent[0], table[name].map(str).unique())]:
                raise InputError(
                    f"There is no event '{absent[0]}'. To choose by that column, add --event-column {holding[0]}."
                )
            raise unknown("event", absent[0], known, "the recordings")
        table = table[table["event"].isin(wanted.values())]
    if labels:
        table = add_labels(table, labels)
    # EEGLAB's codes come as 1.0, 2.0...
    if (codes := table["event"].str.removesuffix(".0")).str.fullmatch(r"0|-?[1-9][0-9]{0,15}").all():
        table = table.assign(event=codes.astype(int))
    if "stimulus" not in table:
        table = table.rename(columns={"event": "stimulus"})
    if "order" not in table:
        table = table.assign(order=(table[_LOST] == "").groupby(table["subject"]).cumsum() - 1)
    table = table[list(dict.fromkeys([*_FIRST_COLUMNS, *table]))]
    return attach_audio(table, labels.parent) if labels and "audio" in table else (table, {})


def _bids_audio(table: pd.DataFrame, folder: Path) -> tuple[pd.DataFrame, dict[str, Stimulus]]:
    """Attach the sounds of `stim_file` that came with the dataset; music is often withheld."""

    def present(name: object) -> bool:
        path = Path(str(name))
        inside = not path.is_absolute() and ".." not in path.parts
        return inside and path.suffix.lower() in _AUDIO and (folder / path).is_file()

    names = table.get("stim_file", table["stimulus"])
    audio = names.where(names.map(present).astype(bool))
    return attach_audio(table.assign(audio=audio), folder) if audio.notna().any() else (table, {})


def _require_one_rate(sources: list[Source], rates: list[float], table: pd.DataFrame, options: PrepareOptions) -> None:
    def whose(source: Source) -> str:
        subjects = table.loc[table["recording"] == source.name, "subject"].unique()
        return f"{source.path} (subject {listing(subjects)})"

    for source, sfreq in zip(sources, rates, strict=True):
        if sfreq != rates[0] and not options.resample:
            raise mixed_rates(whose(sources[0]), rates[0], whose(source), sfreq)


def _job(
    source: Source, events: pd.DataFrame, stimuli: dict[str, Stimulus], shared: Quality, options: PrepareOptions
) -> tuple[TrialData | None, Quality]:
    whole = events[events[_LOST] == ""].drop(columns=_LOST)
    reasons = events.loc[events[_LOST] != "", _LOST].astype(object)
    trials = None
    with _collected() as cautions:
        recording = open_recording(source, options)
        quality = Quality(source.name)
        reasons[recording.events.lie_outside(recording.raw.n_times)[reasons.index]] = OUTSIDE
        if len(whole):
            n_times = len(range(*options.window_samples(options.resample or recording.raw.info["sfreq"])))
            if (n_bytes := 4 * len(whole) * len(recording.kept) * n_times) > guards.MOST_ARRAY_BYTES:
                raise InputError(
                    f"The {len(whole)} trials of {source.path} would take {n_bytes / guards.GIB:.0f} GiB. "
                    "Choose the events that are trials with --stimuli, or shorten --window."
                )
            trials, lost_in_cutting = cut_recording(recording, whole, options, quality)
            reasons = pd.concat([reasons, lost_in_cutting]).sort_index()
        else:
            warn(f"{source.path} gives no trial.")
        if trials is not None:
            check_units(trials, source.path, "give --unit")
    for caution in cautions:
        warn(caution)
    quality.notes = [*(entry.text for entry in recording.account.entries), *quality.notes, *shared.notes]
    quality.cautions = shared.cautions + cautions
    cut = events.index.drop(reasons.index)
    lost = events.loc[reasons.index, ["stimulus", "onset_s"]].assign(reason=reasons)
    quality.lost = [LostTrial(*row) for row in lost.itertuples(index=False)]
    quality.events, quality.timeline = count_events(recording, events.index, cut, reasons), timeline(recording, cut)
    provenance = {"warnings": cautions, "account": recording.account.stored()} | _applied(options)
    return trials and trials.replace(stimuli=stimuli, provenance=provenance), quality


def _applied(options: PrepareOptions) -> dict[str, object]:
    """The clean-up, for the trials' provenance."""
    steps = {
        "band_hz": options.band and [edge or None for edge in options.band],
        "notch_hz": list(options.notch),
        "baseline_s": list(options.baseline or ()),
        "reject_uv": options.reject,
        "ica": options.ica,
        "interpolated": options.interpolate,
        "reference": list(options.reference),
        "resampled_hz": options.resample,
        "window_s": list(options.window),
        "mne": metadata.version("mne"),
    }
    return {name: value for name, value in steps.items() if value}


@contextlib.contextmanager
def _collected() -> Iterator[list[str]]:
    """Hold back warnings about the data; the list has their text afterwards. After an error they may explain it."""
    texts: list[str] = []
    caught: list[warnings.WarningMessage] = []
    failed = True
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            yield texts
        failed = False
    finally:
        texts += dict.fromkeys(str(warning.message) for warning in caught if warning.category is DataWarning)
        for text in texts * failed:
            warn(text)


def _digest(path: Path) -> str:
    """Enough of a file, and of those that share its name, to notice that it has been replaced."""
    digest = hashlib.sha256()
    for file in (path, path.with_suffix(".eeg"), path.with_suffix(".fdt")):
        if file.is_file():
            size = file.stat().st_size
            digest.update(str(size).encode())
            with file.open("rb") as stream:
                for offset in range(0, size, max(size // 64, 1 << 16)):
                    stream.seek(offset)
                    digest.update(stream.read(1 << 16))
    return digest.hexdigest()[:16]


def _raw_digest(raw: mne.io.BaseRaw) -> str:
    """Of all its samples, since a user may have changed any."""
    described = (raw.info["sfreq"], raw.ch_names, raw.get_channel_types(), raw.info["bads"])
    digest = hashlib.sha256(repr(described).encode())
    for channel in raw.info["chs"]:
        digest.update(channel["loc"].tobytes())
    for start in range(0, raw.n_times, 1 << 16):
        digest.update(raw.get_data(start=start, stop=start + (1 << 16), verbose="error").tobytes())
    return digest.hexdigest()[:16]
