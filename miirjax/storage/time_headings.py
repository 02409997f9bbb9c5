"""What the name of a column or array says about times: whether it holds any, and in which unit."""

import re
from collections.abc import Collection
from typing import Literal, NamedTuple

from miirjax.storage.tables import fold

Unit = Literal["s", "ms", "us", "samples", "beats", "ticks"]

SECONDS_IN: dict[str, float] = {"s": 1, "ms": 1e-3, "us": 1e-6}
UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds"}

_SPELLINGS: dict[Unit, str] = {
    "s": "s sec secs second seconds",
    "ms": "ms msec msecs millis millisecond milliseconds",
    "us": "us μs usec microsecond microseconds",
    "samples": "sample samples samp smp frame frames",
    "beats": "beat beats quarter quarters quarterbeats crotchets qn",
    "ticks": "tick ticks",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_TIME_WORDS = ("onset", "onsets", "time", "times", "start", "starts", "timestamp", "timestamps", "t")
_FILLERS = ("in", "note", "event", "word", "abs", "absolute")


class TimeHeading(NamedTuple):
    """`word` is empty for a heading that is only a unit. `rank` is lower for the more usual words."""

    word: str
    unit: Unit | None
    rank: int


def time_heading(heading: str, more_words: Collection[str] = ()) -> TimeHeading | None:
    """Such as `onset`, `Time (ms)`, `onsetBeats` or `seconds`; None for any other heading."""
    known = [*_TIME_WORDS, *more_words]
    words = [word for word in words_of(heading) if word not in _FILLERS]
    if words[:2] in (["beat", "time"], ["beat", "times"]):
        words.pop(0)
    unit = _UNITS.get(words[-1]) if words else None
    if unit:
        words.pop()
    if unit and not words:
        # A lone letter may stand for anything, such as surprise.
        return None if fold(heading) in ("s", "us") else TimeHeading("", unit, len(known))
    if not words or any(word not in known for word in words):
        return None
    return TimeHeading(words[0], unit, known.index(words[0]))


def unit_named(text: str) -> Unit | None:
    """The unit in a cell such as `[ms]`."""
    return _UNITS.get("".join(words_of(text)))


def words_of(heading: str) -> list[str]:
    """In lower case, however they are joined."""
    return re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading)))
