"""The output of IDyOM, the model of melodic expectation: a row a note, with onsets in ticks."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from miirjax.audio.time_axis import Column, TimeAxis, beats_in_seconds
from miirjax.errors import InputError, listing
from miirjax.recordings.account import Account
from miirjax.storage.time_headings import TimeHeading, words_of

MELODY = "melody.name"

_TICKS_A_BEAT = 24
_PULSES_A_WHOLE_NOTE = (1, 2, 4, 8, 16, 32)
_OWN_COLUMNS = ("melody.name", "melody.id", "dataset.id", "note.id", "cpitch")
_OVERALL = ("information.content", "ic", "entropy")


def dotted(heading: str) -> str:
    """As IDyOM spells it, whatever R or pandas have made of it."""
    return ".".join(words_of(heading))


def is_idyom(headings: Iterable[str]) -> bool:
    names = set(map(dotted, headings))
    expectations = [name for name in names if f".{name}".endswith((".information.content", ".ic", ".entropy"))]
    return bool(expectations) and not names.isdisjoint(_OWN_COLUMNS)


def expectation_columns(headings: Collection[str]) -> list[str]:
    """Information content and entropy: overall, or else of each viewpoint. The dozens of others must be asked for."""
    overall = [name for name in headings if dotted(name) in _OVERALL]
    return overall or [name for name in headings if dotted(name).endswith(tuple(f".{end}" for end in _OVERALL))]


def tick_axis(columns: Mapping[str, Column], headings: Mapping[str, TimeHeading], account: Account) -> TimeAxis | None:
    """The onsets in seconds; None if the user has converted them, or added others."""
    named = {dotted(name): name for name in columns}
    if list(headings) != [named.get("onset")] or headings[named["onset"]].unit or (columns[named["onset"]] % 1).any():
        return None
    remedy = "Add a column onset_s with the seconds at which the notes were played."
    if "tempo" not in named:
        raise InputError(f"{account.source} is IDyOM's, whose onsets are ticks, but has no tempo. {remedy}")
    if "barlength" in named and "pulses" in named:
        pulse = columns[named["barlength"]] / columns[named["pulses"]]
        usual = [4 * _TICKS_A_BEAT / count for count in _PULSES_A_WHOLE_NOTE]
        if len(odd := np.setdiff1d(pulse[np.isfinite(pulse)], usual)):
            raise InputError(f"{account.source} has {listing(odd, 3)} ticks a pulse: its timebase is not 96. {remedy}")
    tempi = columns[named["tempo"]]
    times_s = beats_in_seconds(columns[named["onset"]] / _TICKS_A_BEAT, tempi, account.source)
    first_bpm = 60 / beats_in_seconds(np.ones(1), tempi[np.isfinite(tempi)][:1], account.source)[0]
    account.add(
        "clock",
        f"Times are IDyOM's 'onset', at {_TICKS_A_BEAT} ticks a beat and the tempo in 'tempo'. If the music was "
        "played at another, add a column onset_s.",
    )
    account.add("clock", f"The first tempo is {first_bpm:.4g} BPM.")
    return TimeAxis(times_s, headings[named["onset"]], False, [named["onset"], named["tempo"]])
