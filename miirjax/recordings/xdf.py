"""Lab Streaming Layer's XDF files: one stream of EEG, and streams of markers on their own computers' clocks."""

import contextlib
import dataclasses
import logging
import logging.handlers
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from miirjax.errors import InputError, listing, unknown, warn
from miirjax.recordings.account import Account
from miirjax.recordings.clock import Clock, stamped_clock
from miirjax.recordings.events import Events, Opened
from miirjax.recordings.mne_warnings import quiet_mne
from miirjax.recordings.prepare_options import PrepareOptions
from miirjax.recordings.signal_checks import why_not_eeg
from miirjax.recordings.stamps import fit_stamps, rough_period
from miirjax.storage import guards
from miirjax.storage.units import scale_of, volts_in

_KINDS = {"": "eeg", "eeg": "eeg", "exg": "eeg", "eog": "eog", "ecg": "ecg", "emg": "emg"}
_TRIGGERS = ("marker", "markers", "trigger", "triggers", "trg", "trig", "stim", "event", "events")
_MEASURES = re.compile(
    r"(?<![a-z])(rri?|ibi|ppi|hrv?|bpm|eda|gsr)(?![a-z])|heart|pulse ?rate|battery|imped|temperature|gaze|pupil",
    re.IGNORECASE,
)
_MOST_PULSE_S = 0.5


@dataclasses.dataclass(frozen=True, eq=False)
class Stream:
    """`times_s` are on the recorder's clock, less `delay_s`. `sfreq` is the rate that it declares, or 0."""

    name: str
    number: int
    kind: str
    sfreq: float
    is_text: bool
    times_s: Float[np.ndarray, " time"]
    values: Any
    delay_s: float
    host: str
    has_offsets: bool
    closed: bool
    described: list[Any]

    @property
    def is_eeg(self) -> bool:
        return self.kind.lower() in ("eeg", "exg")

    @property
    def is_sampled(self) -> bool:
        """Whether it sends all the time. Some declare a rate, and yet send only when something happens."""
        if not self.sfreq or len(self.times_s) < 2:
            return False
        return self.is_eeg or rough_period(self.times_s) * self.sfreq < 2.5


class _Channel(NamedTuple):
    name: str
    kind: str
    unit: str


def read_xdf(path: Path, options: PrepareOptions, wanted: str | None, account: Account) -> Opened:
    """The markers are those of all streams of markers, or of the one that is `wanted`."""
    streams = _load(path)
    eeg = _eeg_stream(path, streams, options.stream)
    account.add("stream", f"The EEG is the stream {eeg.name}.")
    if not eeg.closed:
        warn(f"{path} was not closed, and may be truncated. Check that its last trials are there.")
    if not rough_period(eeg.times_s) > 0:
        raise InputError(f"{path}: the timestamps of {eeg.name} do not advance, so no event can be placed in it.")
    clock = stamped_clock(path, fit_stamps(eeg.times_s), eeg.sfreq, options.sfreq, account)
    samples = np.asarray(eeg.values, float).T
    channels = _channels(path, eeg, samples)
    with quiet_mne():
        info = mne.create_info([one.name for one in channels], clock.sfreq, [one.kind for one in channels])
        raw = mne.io.RawArray(samples, info)
    others = [one for one in streams if one is not eeg]
    markers = [one for one in others if _is_wanted(one, wanted)]
    for one in (eeg, *markers):
        if one.delay_s:
            account.add("clock", f"{one.name} states a delay of {1000 * one.delay_s:g} ms, which is taken off.")
        if one.host != eeg.host and not (one.has_offsets and eeg.has_offsets):
            warn(f"{path}: {one.name} comes from another computer, without clock offsets. Its times may be wrong.")
    unused = [one for one in others if one not in markers]
    account.skip("Streams that are not used", [one.name for one in unused if one.is_sampled or _holds_markers(one)])
    account.skip(
        "Streams that seem to hold measurements, and give events only if --events names them",
        [one.name for one in unused if not one.is_sampled and not _holds_markers(one)],
    )
    scales = {name: scale_of(channel.unit) for name, channel in zip(raw.ch_names, channels, strict=True)}
    return Opened(raw, scales, clock, markers=[_events(path, markers, eeg, clock, options, account)] if markers else [])


def _load(path: Path) -> list[Stream]:
    with guards.reading(path, "an XDF file"), _logged_damage(path):
        import pyxdf

        guards.require_within(path, 2 * path.stat().st_size)
        # pyxdf's own removal of jitter would draw a line through any dropout of under a second.
        loaded, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
        return [_stream(one) for one in loaded if len(one["time_stamps"])]


@contextlib.contextmanager
def _logged_damage(path: Path) -> Iterator[None]:
    """pyxdf skips what it cannot read, and only logs it."""
    logger = logging.getLogger("pyxdf")
    handler = logging.handlers.BufferingHandler(1 << 20)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
    for text, level in {record.getMessage(): record.levelno for record in handler.buffer}.items():
        if level >= logging.ERROR:
            warn(f"{path} may be damaged: {text}")
        elif level >= logging.WARNING and "clock-segments differ" not in text:
            warn(f"{path}: {text}")


def _stream(loaded: dict[str, Any]) -> Stream:
    info = loaded["info"]
    stated_delay = pd.to_numeric(_field(info, "desc", "synchronization", "offset_mean"), errors="coerce")
    delay_s = float(stated_delay) if np.isfinite(stated_delay) else 0.0
    return Stream(
        name=_field(info, "name"),
        number=info["stream_id"],
        kind=_field(info, "type"),
        sfreq=float(_field(info, "nominal_srate")),
        is_text=_field(info, "channel_format") == "string",
        times_s=loaded["time_stamps"] - delay_s,
        values=loaded["time_series"],
        delay_s=delay_s,
        host=_field(info, "hostname"),
        has_offsets=len(loaded["clock_times"]) > 0,
        closed="footer" in loaded,
        described=(_field(info, "desc", "channels") or {}).get("channel", []),
    )


def _field(node: Any, *names: str) -> Any:
    """pyxdf gives each element of the XML as a list, which may hold None."""
    for name in names:
        node = (node.get(name) or [None])[0] if isinstance(node, dict) else None
    return (node.strip() if isinstance(node, str) else node) or ""


def _is_wanted(stream: Stream, wanted: str | None) -> bool:
    return stream.name.casefold() == wanted.casefold() if wanted else _holds_markers(stream)


def _holds_markers(stream: Stream) -> bool:
    """A stream that is not typed as markers may still send codes: whole numbers that come again and again."""
    if stream.is_text or stream.kind.lower() in _TRIGGERS:
        return True
    if stream.is_sampled or stream.is_eeg or stream.values.shape[1] > 1:
        return False
    if re.search("marker|trigger", f"{stream.name} {stream.kind}", re.IGNORECASE):
        return True
    if _MEASURES.search(f"{stream.name} {stream.kind}") or (stream.values % 1).any():
        return False
    return len(np.unique(stream.values)) <= max(20, len(stream.values) / 2)


def _eeg_stream(path: Path, streams: list[Stream], wanted: str | None) -> Stream:
    signals = [one for one in streams if one.is_sampled and not _holds_markers(one)]
    if wanted:
        found = [one for one in signals if wanted.casefold() in (one.name.casefold(), str(one.number))]
        if not found:
            raise unknown("stream of samples", wanted, [one.name for one in signals], str(path))
    else:
        found = [one for one in signals if one.is_eeg] or signals
    if not found:
        raise InputError(f"{path} has no stream of samples at a steady rate. Check that the EEG was recorded.")
    if len(found) > 1:
        choices = listing(f"{one.name} ({one.number})" for one in found)
        raise InputError(f"{path} has the streams {choices}. Choose the EEG by its name or number with --stream.")
    return found[0]


def _channels(path: Path, stream: Stream, samples: Float[np.ndarray, "channel time"]) -> list[_Channel]:
    channels = []
    for number, described in enumerate(_descriptions(path, stream, samples), 1):
        name = _field(described, "label") or _field(described, "name") or f"ch{number}"
        kind = _field(described, "type").lower()
        kind = "stim" if kind in _TRIGGERS else _KINDS.get(kind, "misc")
        channels.append(_Channel(name, kind, _field(described, "unit")))
    if not any(volts_in(one.unit, 0) for one in channels if one.kind == "eeg"):
        return channels
    # Beside channels in volts, one in g or percent is another sensor's.
    return [
        one._replace(kind="misc") if one.kind == "eeg" and one.unit and not volts_in(one.unit, 0) else one
        for one in channels
    ]


def _descriptions(path: Path, stream: Stream, samples: Float[np.ndarray, "channel time"]) -> list[Any]:
    """One for each channel. Too few are those of the first channels, unless counters come first and EEG last."""
    n_extra = len(samples) - len(stream.described)
    if not n_extra or not stream.described:
        return stream.described or [None] * n_extra
    are_last = n_extra > 0 and all(why_not_eeg(row) and not (row % 1).any() for row in samples[:n_extra])
    are_last = are_last and all(np.ptp(row) and not why_not_eeg(row) for row in samples[-n_extra:])
    warn(
        f"{path}: {stream.name} has {len(samples)} channels and describes {len(stream.described)}. The names are "
        f"given in order, {'ending at the last' if are_last else 'from the first'} channel."
    )
    blank = [None] * n_extra
    return blank + stream.described if are_last else (stream.described + blank)[: len(samples)]


def _events(
    path: Path, streams: list[Stream], eeg: Stream, clock: Clock, options: PrepareOptions, account: Account
) -> Events:
    rows = pd.concat([_markers(stream, account) for stream in streams], ignore_index=True)
    placed = clock.from_stamps(rows["time_s"].to_numpy())
    several = len(streams) > 1
    source = f"the {'streams' if several else 'stream'} {listing(one.name for one in streams)}"
    events = Events.named(source, placed, rows["name"].tolist(), options.stimuli, rows[["stream"] if several else []])
    cause = "The EEG may have begun late or ended early."
    if apart := [one for one in streams if not clock.covers(clock.from_stamps(one.times_s))]:
        cause = (
            f"The streams' clocks differ, or they did not run at the same time: {_span(apart[0])}, and {_span(eeg)}. "
            "Give --events a trigger channel, or a table of seconds from the EEG's first sample."
        )
        if len(apart) < len(streams):
            warn(f"{path}: no marker of {listing(one.name for one in apart)} lies within the recording. {cause}")
    return dataclasses.replace(events, reading="their times are put on the EEG's clock", if_outside=cause)


def _span(stream: Stream) -> str:
    return f"{stream.name} is stamped from {stream.times_s[0]:.1f} to {stream.times_s[-1]:.1f} s"


def _markers(stream: Stream, account: Account) -> pd.DataFrame:
    def text(value: object) -> str:
        return value.strip() if isinstance(value, str) else f"{value:.15g}"

    names = pd.Series(["/".join(filter(None, map(text, sample))) for sample in stream.values])
    kept = (names != "").to_numpy()
    if stream.sfreq:
        kept = kept & _begin_a_code(stream, names, account)
    return pd.DataFrame({"time_s": stream.times_s, "name": names, "stream": stream.name})[kept]


def _begin_a_code(stream: Stream, names: pd.Series, account: Account) -> Bool[np.ndarray, " time"]:
    """Which samples are events, in a stream that declares a rate."""
    is_zero = names.str.fullmatch(r"-?0(/-?0)*").to_numpy()
    is_repeat = (names == names.shift()).to_numpy()
    # At a marker a second or so, the rate that is declared may be just that of the trials.
    if stream.is_sampled and (stream.sfreq >= 4 or is_zero.any() or (names == "").any()):
        account.add("stream", f"{stream.name} sends steadily, so each change to a code other than 0 is an event.")
        return ~is_zero & ~is_repeat
    since_s = np.diff(stream.times_s, prepend=-np.inf)
    begins = ~(is_repeat & (since_s < min(1.5 / stream.sfreq, _MOST_PULSE_S / 2)))
    zeros = is_zero[begins]
    ends_each_code = zeros.any() and (zeros[1:] != zeros[:-1]).all() and (since_s[begins][zeros] < _MOST_PULSE_S).any()
    account.add(
        "stream",
        f"{stream.name} declares {stream.sfreq:g} Hz but sends only at events, so each marker is one"
        + (", except for the 0 that ends it." if ends_each_code else "."),
    )
    return begins & ~is_zero if ends_each_code else begins
