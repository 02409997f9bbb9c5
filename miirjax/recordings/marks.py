"""Breaks and bad stretches: what every format calls them, and the one form in which a `Raw` holds them."""

import re
from collections.abc import Iterable
from typing import Literal, NamedTuple

import mne
import numpy as np
from jaxtyping import Int

Kind = Literal["event", "break", "bad"]

BREAK = "EDGE boundary"
"""MNE's name for the place where a recording was paused or joined; its filters do not reach across one."""

_BREAKS = re.compile(
    r"(\w+/)?((edge|bad)[ _-]boundary|boundary|discontinuity|new[ _]?segment(/.*)?|dc[ _]correction(/.*)?)",
    re.IGNORECASE,
)
_GAPS = ("bad_acq_skip", "bad_disconnection")
_FAULTS = (
    "interval|segment|span|data|epoch|trial|channel|blink|eye|eog|ecg|emg|muscle|movement|motion|art[ei]fact|noise"
    "|flat|peak|acq"
)
_PLAINLY_BAD = re.compile(rf"BAD_.*|(?i:bad[ _-]?({_FAULTS})s?([^a-z].*)?)")
_LIKELY_BAD = re.compile(r"(BAD|bad)([_/-].*)?|BAD ?[a-z].*")
_SOUND_FILE = re.compile(r".*\.(wav|flac|mp3|ogg|aiff?|m4a|midi?)", re.IGNORECASE)


class Mark(NamedTuple):
    """A break before the sample `first`, or a bad stretch from there to `stop`."""

    kind: Kind
    name: str
    first: int
    stop: int


def annotation_kind(name: str) -> Kind:
    """As in MNE, any annotation that begins with `bad` or `edge` is a mark."""
    if _BREAKS.fullmatch(name) or name.lower().startswith("edge"):
        return "break"
    return "bad" if name.lower().startswith("bad") else "event"


def name_kind(name: str) -> Kind:
    """In a table or a stream of markers, names are often titles: `Bad Romance` and `Edge of Glory` are events."""
    if name in ("edge", "EDGE"):
        return "break"
    return "bad" if cell_kind(name) == "event" and _is_like(_LIKELY_BAD, name) else cell_kind(name)


def cell_kind(cell: str) -> Kind:
    """A cell beside the name makes its row a mark only if it can mean nothing else; `bad` may be a rating."""
    return "break" if _BREAKS.fullmatch(cell) else "bad" if _is_like(_PLAINLY_BAD, cell) else "event"


def may_be_a_title(mark: Mark) -> bool:
    return cell_kind(mark.name) == "event" and mark.name.lower() not in ("bad", "edge")


def _is_like(pattern: re.Pattern, name: str) -> bool:
    return bool(pattern.fullmatch(name) and not _SOUND_FILE.fullmatch(name))


def breaks_at(samples: Iterable[int]) -> list[Mark]:
    return [Mark("break", BREAK, int(sample), int(sample)) for sample in samples]


def break_samples(marks: Iterable[Mark], n_times: int) -> Int[np.ndarray, " pause"]:
    """The first sample after each break. A stretch in which nothing was recorded has one at either end."""
    edges = {mark.first for mark in marks if mark.kind == "break"}
    edges |= {edge for mark in marks if mark.name.lower().startswith(_GAPS) for edge in (mark.first, mark.stop)}
    return np.array(sorted(edge for edge in edges if 0 < edge < n_times), np.int64)


def annotate(raw: mne.io.BaseRaw, marks: list[Mark]) -> None:
    """Leave only the marks as annotations, since MNE would not filter during an event called `Edge of Glory`."""
    sfreq, n_times = raw.info["sfreq"], int(raw.n_times)
    spans = [(at, at, BREAK) for at in break_samples(marks, n_times).tolist()]
    bad = [mark for mark in marks if mark.kind == "bad" and mark.first < n_times and mark.stop > 0]
    spans += [(max(mark.first, 0), min(mark.stop, n_times), "BAD_") for mark in bad]
    raw.set_annotations(None)
    if spans:
        firsts, stops, names = map(np.array, zip(*spans, strict=True))
        raw.annotations.append(raw.first_time + firsts / sfreq, (stops - firsts) / sfreq, names)
