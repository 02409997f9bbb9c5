"""Lab Streaming Layer's XDF files: one stream of EEG, and streams of markers on their own computers' clocks."""

import contextlib
import dataclasses
import logging
import logging.handlers
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from miirjax.errors import InputError, listing, unknown, warn
from miirjax.recordings.clock import Clock, measured_rate
from miirjax.recordings.events import Events, Opened
from miirjax.recordings.mne_warnings import quiet_mne
from miirjax.recordings.prepare_options import PrepareOptions
from miirjax.storage import guards
from miirjax.storage.units import VOLTS, Scale, volts_in

Stream = dict[str, Any]

_KINDS = {"": "eeg", "eeg": "eeg", "exg": "eeg", "eog": "eog", "ecg": "ecg", "emg": "emg"}
_TRIGGERS = ("marker", "markers", "trigger", "triggers", "trg", "trig", "stim", "event", "events")


def read_xdf(path: Path, options: PrepareOptions, wanted: str | None) -> Opened:
    """The markers are those of all streams of markers, or of the one that is `wanted`."""
    with guards.reading(path, "an XDF file"), _logged_damage(path):
        import pyxdf

        guards.require_within(path, 2 * path.stat().st_size)
        # pyxdf's own removal of jitter would draw a line through any dropout of under a second.
        streams = [one for one in pyxdf.load_xdf(path, dejitter_timestamps=False)[0] if len(one["time_stamps"])]
        eeg = _eeg_stream(path, streams, options.stream)
        sfreq, samples = float(_field(eeg["info"], "nominal_srate")), np.asarray(eeg["time_series"], float).T
        clock = Clock.stamped(eeg["time_stamps"], sfreq)
        names, kinds, units = zip(*_channels(eeg, len(samples)), strict=True)
        with quiet_mne():
            raw = mne.io.RawArray(samples, mne.create_info(list(names), sfreq, list(kinds)))
    if "footer" not in eeg:
        warn(f"{path} was not closed, and may be truncated. Check that its last trials are there.")
    if abs((measured := measured_rate(eeg["time_stamps"], clock.breaks)) / sfreq - 1) > 0.01:
        warn(f"{path}: {_name(eeg)} claims {sfreq:g} Hz, but its timestamps give {measured:.1f} Hz.")
    markers = [one for one in streams if one is not eeg and _holds_markers(one)]
    if wanted:
        markers = [one for one in markers if _name(one).casefold() == wanted.casefold()]
    for one in markers:
        elsewhere = _field(one["info"], "hostname") != _field(eeg["info"], "hostname")
        if elsewhere and not (len(one["clock_times"]) and len(eeg["clock_times"])):
            warn(f"{path}: {_name(one)} comes from another computer, without clock offsets. Its times may be wrong.")
    unused = [_name(one) for one in streams if not any(one is used for used in (eeg, *markers))]
    notes = [f"The EEG is the stream {_name(eeg)}."] + [f"Streams that are not used: {listing(unused)}."] * bool(unused)
    scales = {name: Scale(volts_in(unit, VOLTS["uV"]), 1.0) for name, unit in zip(raw.ch_names, units, strict=True)}
    return Opened(raw, scales, clock, markers=[_events(markers, clock, options)] if markers else [], notes=notes)


@contextlib.contextmanager
def _logged_damage(path: Path) -> Iterator[None]:
    """pyxdf skips what it cannot read, and only logs it."""
    logger, handler = logging.getLogger("pyxdf"), logging.handlers.BufferingHandler(1 << 20)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
    for text in {record.getMessage() for record in handler.buffer if record.levelno >= logging.WARNING}:
        if "clock-segments differ" not in text:
            warn(f"{path} may be damaged: {text}")


def _field(node: Any, *names: str) -> Any:
    """pyxdf gives each element of the XML as a list, which may hold None."""
    for name in names:
        node = (node.get(name) or [None])[0] if isinstance(node, dict) else None
    return node or ""


def _name(stream: Stream) -> str:
    return _field(stream["info"], "name")


def _holds_markers(stream: Stream) -> bool:
    info = stream["info"]
    irregular = not float(_field(info, "nominal_srate")) and _field(info, "channel_count") == "1"
    return irregular or _field(info, "channel_format") == "string" or _field(info, "type").lower() in _TRIGGERS


def _eeg_stream(path: Path, streams: list[Stream], wanted: str | None) -> Stream:
    signals = [one for one in streams if not _holds_markers(one) and float(_field(one["info"], "nominal_srate"))]
    if wanted:
        found = [one for one in signals if wanted.casefold() in (_name(one).casefold(), str(one["info"]["stream_id"]))]
        if not found:
            raise unknown("stream of samples", wanted, map(_name, signals), str(path))
    else:
        found = [one for one in signals if _field(one["info"], "type").lower() in ("eeg", "exg")] or signals
    if not found:
        raise InputError(f"{path} has no stream of samples at a steady rate. Check that the EEG was recorded.")
    if len(found) > 1:
        choices = listing(f"{_name(one)} ({one['info']['stream_id']})" for one in found)
        raise InputError(f"{path} has the streams {choices}. Choose the EEG by its name or number with --stream.")
    return found[0]


def _channels(stream: Stream, n_channels: int) -> list[tuple[str, str, str]]:
    """Each channel's name, MNE's type and unit."""
    described: list[Any] = (_field(stream["info"], "desc", "channels") or {}).get("channel", [])
    found = []
    for number, channel in enumerate(described if len(described) == n_channels else [{}] * n_channels, 1):
        kind = _field(channel, "type").lower()
        kind = "stim" if kind in _TRIGGERS else _KINDS.get(kind, "misc")
        found.append(
            (_field(channel, "label") or _field(channel, "name") or f"ch{number}", kind, _field(channel, "unit"))
        )
    return found


def _events(streams: list[Stream], clock: Clock, options: PrepareOptions) -> Events:
    rows = pd.concat([_markers(stream) for stream in streams], ignore_index=True)
    placed = clock.from_stamps(rows["time_s"].to_numpy())
    source = f"the stream{'s' * (len(streams) > 1)} {listing(map(_name, streams))}"
    events = Events.named(source, placed, rows["name"].tolist(), options.stimuli, rows[["stream"] * (len(streams) > 1)])
    return dataclasses.replace(events, reading="their times are put on the EEG's clock")


def _markers(stream: Stream) -> pd.DataFrame:
    def text(value: object) -> str:
        return value.strip() if isinstance(value, str) else f"{value:.15g}"

    names = pd.Series(["/".join(filter(None, map(text, sample))) for sample in stream["time_series"]])
    kept = names != ""
    if float(_field(stream["info"], "nominal_srate")) and _field(stream["info"], "channel_format") != "string":
        # A stream that is sampled steadily says 0 for nothing, and repeats a code while it lasts.
        kept &= np.asarray(stream["time_series"]).any(axis=1) & (names != names.shift())
    return pd.DataFrame({"time_s": stream["time_stamps"], "name": names, "stream": _name(stream)})[kept]
