"""From the levels of a trigger line to its events, with the reasons for reading it so."""

import dataclasses
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

Line = Int[np.ndarray, " time"]
Rest = int | Literal["none"] | None
"""The level between codes, `none` if each code stays until the next, or None to find out."""

_LONGEST_PULSE_S = 0.5
_SETTLING_S = 0.0005
_BYTE = 8
_WIDE_GAP = 4


@dataclasses.dataclass(frozen=True)
class Triggers:
    """`reading` says how the line was read, and `doubts` where another reading is as likely."""

    samples: Int[np.ndarray, " event"]
    codes: Int[np.ndarray, " event"]
    reading: str
    doubts: list[str]


class Runs(NamedTuple):
    """The stretches over which a line keeps one level."""

    starts: Int[np.ndarray, " run"]
    levels: Int[np.ndarray, " run"]
    lengths: Int[np.ndarray, " run"]


def runs_of(line: Line) -> Runs:
    starts = np.flatnonzero(np.append(True, line[1:] != line[:-1]))
    return Runs(starts, line[starts].astype(np.int64), np.diff(starts, append=len(line)))


def read_triggers(line: Line, sfreq: float, mask: int | None = None, rest: Rest = None) -> Triggers:
    """Read each group of bits that changes on its own as a line of its own. `mask` names the only bits that count."""
    groups, doubts = ([mask or -1], []) if mask or rest == "none" else _groups(line, -1, sfreq)
    parts = [_read(line & bits, sfreq, rest & bits if isinstance(rest, int) else rest) for bits in groups]
    samples, codes = np.concatenate([part.samples for part in parts]), np.concatenate([part.codes for part in parts])
    order, used = np.argsort(samples, kind="stable"), int(np.bitwise_or.reduce(line))
    reading = "; ".join(
        f"under the mask {bits & used}, " * (bits != -1) + part.reading
        for bits, part in zip(groups, parts, strict=True)
    )
    return Triggers(samples[order], codes[order], reading, doubts + [doubt for part in parts for doubt in part.doubts])


class _Division(NamedTuple):
    """A way to divide the bits of a line. The best is the greatest."""

    between_bytes: bool
    unused_between: int
    plain: bool
    evidence: int
    place: int


def _groups(line: Line, bits: int, sfreq: float) -> tuple[list[int], list[str]]:
    """Masks for the groups of bits that are separate lines, and the doubts about them."""
    runs = _settled(runs_of(line & bits), sfreq, 0)
    n_bits = int(runs.levels.max()).bit_length()
    if not (found := [one for place in range(1, n_bits) if (one := _division(runs, place, sfreq))]):
        return [bits], []
    best = max(found)
    below = (1 << best.place) - 1
    doubt = (
        f"its bits from {below + 1} up are read apart from the others, as a button's. --trigger-mask {below} reads "
        f"only the others, and --trigger-mask {(1 << n_bits) - 1} reads all as one code"
    )
    (lower, low_doubts), (upper, high_doubts) = (_groups(line, bits & side, sfreq) for side in (below, ~below))
    return lower + upper, [doubt] * (not best.plain) + low_doubts + high_doubts


def _division(runs: Runs, place: int, sfreq: float) -> _Division | None:
    """Bits from `place` up are another line if they overlap those below in time, yet mostly change at other times.

    Held codes such as 1, 3, 1 do that too. So one side must also be pulses, or be another byte, or lie far off.
    """
    below, changes = (1 << place) - 1, runs.levels[1:] ^ runs.levels[:-1]
    low, high = runs.levels & below, runs.levels & ~below
    low_moves, high_moves = changes & below > 0, changes & ~below > 0
    together, overlap = low_moves & high_moves, (low > 0) & (high > 0)
    if not overlap.any() or high_moves.sum() < 2 or min(low_moves.sum(), high_moves.sum()) <= 2 * together.sum():
        return None
    staggered = int(((overlap[1:] | overlap[:-1]) & ~together).sum())
    if not staggered and place != _BYTE:
        return None
    above = int(np.bitwise_or.reduce(high))
    gap = (above & -above).bit_length() - int(low.max()).bit_length() - 1
    pressed = all(
        _are_pulses(runs, high >> bit & 1 > 0, sfreq) for bit in range(above.bit_length()) if above >> bit & 1
    )
    low_pulses = _are_pulses(runs, low > 0, sfreq) and (runs.levels == 0).sum() > 2
    if not (place == _BYTE or pressed or gap >= _WIDE_GAP or low_pulses):
        return None
    # By chance a press shares one edge with a code. A code that has bits on both sides shares both.
    shared = (together[1:] & together[:-1]).any() if pressed else together.any()
    plain = place == _BYTE or (pressed and (gap > 0 or high[low == 0].any()))
    return _Division(place == _BYTE, gap, bool(plain and not shared), staggered - 2 * int(together.sum()), place)


def _are_pulses(runs: Runs, active: Bool[np.ndarray, " run"], sfreq: float) -> bool:
    """Whether the line is active only briefly, and for less long than it pauses."""
    spells = runs_of(active)
    lengths, on = np.add.reduceat(runs.lengths, spells.starts), spells.levels > 0
    if on.all() or not on.any():
        return False
    return bool(np.median(lengths[on]) <= min(_LONGEST_PULSE_S * sfreq, np.median(lengths[~on]) / 2))


def _settled(runs: Runs, sfreq: float, rest: int) -> Runs:
    """Bits do not all change at once: one sample of 1 on the way from 0 to 3 is the start of the 3."""
    levels, brief = runs.levels, runs.lengths <= max(1, _SETTLING_S * sfreq)
    before, now, after = levels[:-2], levels[1:-1], levels[2:]
    on_the_way = (now ^ before) & ~(before ^ after) == 0
    passing = np.flatnonzero(brief[1:-1] & ~brief[2:] & on_the_way & (now != rest) & (now != 0)) + 1
    starts = np.delete(runs.starts, passing + 1)
    return Runs(starts, np.delete(levels, passing), np.diff(starts, append=runs.lengths.sum()))


def _read(line: Line, sfreq: float, given: Rest) -> Triggers:
    runs = runs_of(line)
    rest, doubts = _find_rest(_settled(runs, sfreq, -1), sfreq) if given is None else (given, [])
    starts, levels, lengths = _settled(runs, sfreq, 0 if rest == "none" else rest)
    now, lasting = levels[1:], lengths[1:] > _LONGEST_PULSE_S * sfreq
    begun = f", and the {levels[0]} that it starts with is no event" * (int(levels[0]) not in (0, rest))
    if rest == "none":
        return Triggers(starts[1:][now != 0], now[now != 0], f"each code stays until the next{begun}", doubts)
    # A line that rests high is at 0 for long only while nothing drives it.
    begins = (now != rest) & ~((now == 0) & lasting)
    released = begins & (levels[:-1] != rest) & ((now ^ rest) & ~(levels[:-1] ^ rest) == 0)
    if given is None and released.any():
        doubts.append(
            f"some codes, such as {now[released][0]}, follow another by only releasing bits. Those that last over "
            f"{_LONGEST_PULSE_S:g} s are taken as events. --trigger-rest none takes all, and --trigger-rest {rest} none"
        )
        begins &= ~released | lasting
    else:
        begins &= ~released
    added = begins & (levels[:-1] != rest) & ((levels[:-1] ^ rest) & ~(now ^ rest) == 0)
    if given is None and added.any() and not released.any():
        doubts.append(
            f"some codes, such as {now[added][0]}, add bits to one that is still on, and are read whole. "
            f"--trigger-mask leaves out the bits of a button, and --trigger-rest {rest} accepts this reading"
        )
    return Triggers(starts[1:][begins], now[begins], f"it rests at {rest} between codes{begun}", doubts)


def _find_rest(runs: Runs, sfreq: float) -> tuple[int | Literal["none"], list[str]]:
    """The level that is left only for pulses, or else the first if every code returns to it, or else 0 if any do."""
    levels, places = np.unique(runs.levels, return_inverse=True)
    usual = int(levels[np.bincount(places, runs.lengths).argmax()])
    began = runs.levels[np.argmax(runs.lengths > _LONGEST_PULSE_S * sfreq)]
    if _are_pulses(runs, runs.levels != usual, sfreq):
        return usual, _doubt(usual, usual in (0, began, runs.levels[0]) or _all_high(usual))
    # Before the experiment's program takes hold of a port that idles high, it may read 0.
    waited = len(runs.levels) > 1 and runs.levels[0] == 0 and _all_high(int(runs.levels[1]))
    driven = runs.levels[int(waited) :]
    driven = np.trim_zeros(driven, "b") if driven[0] else driven
    if len(driven) > 2 and (driven[::2] == (first := int(driven[0]))).all():
        stuck = (first & -first) > 4 * (driven ^ first).max()
        return first, _doubt(first, (not waited or runs.lengths[0] == 1) and (first == 0 or _all_high(first) or stuck))
    return (0 if len(levels) == 1 or not runs.levels[1:-1].all() else "none"), []


def _all_high(level: int) -> bool:
    return level >= 0xFF and not level & (level + 1)


def _doubt(rest: int, plain: bool) -> list[str]:
    return [] if plain else [f"{rest} is taken as its level of rest. If {rest} is a code, give --trigger-rest none"]
