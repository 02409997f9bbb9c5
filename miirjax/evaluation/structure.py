"""Find songs, blocks and conditions in a table, from how its columns divide the trials."""

import dataclasses
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from miirjax.evaluation.splits import Rows, rows_by_value
from miirjax.evaluation.timeline import Timeline
from miirjax.evaluation.units import Codes, Hint, Units, crossed, hint, hinted, streak_starts

STREAK = "streak"

_BY_LUCK = 0.001
# Windows that halve each trial leave half of the changes of class that a random order has.
_CHANGES_IN_STREAKS = 0.6
_LEAST_IN_A_RUN = 3
_MOST_CONDITIONS = 4
# The variance of counts over their mean: 1 for answers that fall as they may, 0.2 where a fifth of trials is lost.
_PLANNED_DISPERSION = 0.3


@dataclasses.dataclass(frozen=True, eq=False)
class Structure:
    """A table, seen from the column that a claim is about."""

    table: pd.DataFrame
    target: str
    timeline: Timeline | None

    @cached_property
    def labels(self) -> Codes:
        return Units.of(self.table, self.target).codes

    @cached_property
    def listeners(self) -> Units:
        return Units.of(self.table, "subject")

    @cached_property
    def timed(self) -> bool:
        """Whether every trial has a time of its own."""
        return bool(self.timeline and self.timeline.exact and sum(map(len, self.timeline.sequences)) == len(self.table))

    @cached_property
    def sequences(self) -> list[Rows]:
        """Each listener's trials as they were recorded, or else as the table lists them."""
        if self.timeline and self.timed:
            return self.timeline.sequences
        return list(rows_by_value(self.listeners.codes).values())

    @cached_property
    def by_listener(self) -> bool:
        """Whether each listener has one class."""
        return self.listeners.size > 1 and self.listeners.each_has_one(self.labels)

    def named_sounds(self) -> Units | None:
        """The songs where a name tells them, whatever the labels belong to. Versions of one song count as one."""
        for column in hinted(self.table, Hint.SOUND):
            if column != self.target and column not in self._usable:
                continue
            sounds = Units.of(self.table, column)
            if hint(self.target) is not Hint.SOUND or Units("", self.labels).each_has_one(sounds.codes):
                return sounds
        return None

    def labelled_sounds(self) -> Units | None:
        """Sounds that each have one class, for everyone or for each listener, and are more than the classes."""
        if hint(self.target) is Hint.SOUND:
            return None
        found = [sounds for column in self._columns(Hint.SOUND, None) if (sounds := self._as_sounds(column))]

        def preference(sounds: Units) -> tuple[bool, bool, int]:
            return hint(sounds.name) is None, self._is_quantity(sounds.name), sounds.size

        return min(found, key=preference, default=None)

    def labelled_stretches(self) -> Units | None:
        """The longest stretches of a listener's time that hold several trials and always one class."""
        found = [
            stretches
            for stretches in (*self._named_stretches(), *self._unnamed_stretches())
            if self.listeners.size < stretches.size < len(self.table) and stretches.each_has_one(self.labels)
        ]
        return min(found, key=lambda stretches: stretches.size, default=self._windowed_trials())

    @cached_property
    def blocks(self) -> Units | None:
        """The shortest stretches of a listener's time that hold several classes."""
        named = [name for name in self._columns(Hint.STRETCH) if "trial" not in name.casefold()]
        unnamed = [name for name in self._columns(None) if self._looks_like_blocks(name)]
        for columns in (named[::-1], unnamed):
            for column in columns:
                blocks = Units.of(self.table, "subject", column)
                if blocks.size > self.listeners.size and not blocks.each_has_one(self.labels):
                    return blocks
        return None

    def conditions(self) -> Units | None:
        """A few planned states, such as listening and imagining, in each of which the same classes occur."""
        if named := self._columns(Hint.CONDITION):
            return Units.of(self.table, named[0])
        cells = Units("", crossed(self.listeners.codes, self.labels))
        for column in self._columns(None):
            states = Units.of(self.table, column)
            worded = not pd.api.types.is_numeric_dtype(self.table[column])
            complete = crossed(cells.codes, states.codes).max() + 1 > 0.8 * cells.size * states.size
            if worded and complete and states.size <= _MOST_CONDITIONS and self._is_planned(states):
                return states
        return None

    def streaks(self) -> Units | None:
        """Neighbouring trials of one class, if classes change far less often than in a random order."""
        stretches = (self.blocks or self.listeners).codes
        sequences = [rows for own in self.sequences for rows in rows_by_value(stretches, own).values()]
        streaks = self._divided(STREAK, sequences, [streak_starts(self.labels[rows]) for rows in sequences])
        pairs = len(self.table) - len(sequences)
        changes = streaks.size - len(sequences)
        expected = sum(len(rows) - np.square(np.bincount(self.labels[rows])).sum() / len(rows) for rows in sequences)
        if not expected or changes > _CHANGES_IN_STREAKS * expected:
            return None
        unbroken = Units("", self.labels).unbroken(sequences) and len(self.table) >= _LEAST_IN_A_RUN * streaks.size
        return streaks if unbroken or special.bdtr(changes, pairs, expected / pairs) < _BY_LUCK else None

    def looks_sorted(self) -> bool:
        """Whether streaks in the rows may come from sorting the table, and not from the experiment."""
        if self.timed:
            return False
        if Units("", self.labels).unbroken(self.sequences):
            return True
        # Sorted by other columns first, the classes come round in one order within each of their values.
        outer = [Units.of(self.table, column) for column in self._columns(*Hint, None)]
        outer = [units for units in outer if not units.each_has_one(self.labels)]
        parts = self.listeners.codes
        for units in outer:
            if self._has_long_streaks(units):
                parts = crossed(parts, units.codes)
        members = rows_by_value(parts).values()
        orders = (self.labels, pd.factorize(self.labels)[0])
        return any(all((np.diff(order[rows]) >= 0).all() for rows in members) for order in orders)

    def _columns(self, *hints: Hint | None) -> list[str]:
        """The complete, varying columns with one of these hints."""
        named = [column for kind in hints if kind for column in hinted(self.table, kind)]
        unnamed = self._unnamed if None in hints else []
        return [column for column in dict.fromkeys(named + unnamed) if column in self._usable]

    @cached_property
    def _unnamed(self) -> list[str]:
        """A `segment` whose values recur with one class counts nothing, whatever its name."""

        def belies_its_name(column: str) -> bool:
            if hint(column) not in (Hint.WINDOW, Hint.COUNTER) or column not in self._usable:
                return False
            own = Units.of(self.table, "subject", column)
            return own.size < len(self.table) and own.each_has_one(self.labels)

        return [column for column in self.table if hint(column) is None or belies_its_name(column)]

    @cached_property
    def _usable(self) -> set[str]:
        others = self.table.drop(columns=["subject", self.target])
        return {name for name, cells in others.items() if cells.notna().all() and _varies(cells)}

    def _as_sounds(self, column: str) -> Units | None:
        sounds = Units.of(self.table, column)
        own = Units.of(self.table, "subject", column)
        named = hint(column) is Hint.SOUND
        if not named and (self._is_stretch(column) or self._is_source_of_labels(column)):
            return None
        if sounds.each_has_one(self.labels):
            # With labels by listener, an age or a school only describes the listeners.
            describes = not named and own.size == self.listeners.size
            enough = sounds.size > self.labels.max() + 1 and not describes and (named or not self._names_cells(sounds))
            return sounds if enough and (named or self._beyond_luck(sounds)) else None
        cells = crossed(self.listeners.codes, self.labels).max() + 1
        if not self.by_listener and own.size > cells and own.each_has_one(self.labels) and self._beyond_luck(own):
            return own
        return None

    def _names_cells(self, units: Units) -> bool:
        """Whether the units are only the combinations of class and condition."""
        conditions = self.conditions()
        return conditions is not None and Units("", crossed(self.labels, conditions.codes)).each_has_one(units.codes)

    def _named_stretches(self) -> Iterator[Units]:
        columns = self._columns(Hint.STRETCH)
        for place, column in enumerate(columns):
            # The numbers of blocks may start again in each session, and those of trials in each block.
            nested = Units.of(self.table, "subject", *columns[: place + 1])
            if "trial" not in column.casefold():
                yield Units.of(self.table, "subject", column)
                yield nested
            elif not self.timed or nested.unbroken(self.sequences):
                yield nested

    def _unnamed_stretches(self) -> Iterator[Units]:
        for column in self._columns(None):
            if self._is_stretch(column):
                yield Units.of(self.table, "subject", column)
            elif self.blocks:
                nested = Units.of(self.table, *self.blocks.columns, column)
                again = not Units.of(self.table, "subject", column).each_has_one(self.labels)
                if again and nested.unbroken(self.sequences) and self._beyond_luck(nested):
                    yield nested

    def _is_stretch(self, column: str) -> bool:
        """Whether each value is one unbroken part of a listener's time, and no sound that listeners share."""
        own = Units.of(self.table, "subject", column)
        if not own.unbroken(self.sequences) or not self._beyond_luck(own):
            return False
        values = Units.of(self.table, column)
        if not values.each_has_one(self.labels):
            return True
        shared = values.size < own.size
        return not shared and values.size > self.labels.max() + 1

    def _windowed_trials(self) -> Units | None:
        """Where a column numbers windows, a trial lasts until that number falls back or the class changes."""
        for column in self._columns(Hint.WINDOW):
            numbers = pd.to_numeric(self.table[column], errors="coerce").to_numpy(float)
            starts = []
            for rows in self.sequences:
                goes_on = (np.diff(numbers[rows]) > 0) & (np.diff(self.labels[rows]) == 0)
                starts.append(np.flatnonzero(np.r_[True, ~goes_on]))
            whole = self._divided("presentation", self.sequences, starts)
            restarts = self.table.duplicated(["subject", column]).any()
            if restarts and self.listeners.size < whole.size <= _CHANGES_IN_STREAKS * len(self.table):
                firsts = np.concatenate([rows[own] for rows, own in zip(self.sequences, starts, strict=True)])
                if np.mean(numbers[firsts] == np.nanmin(numbers)) > 0.5:
                    return whole
        return None

    def _divided(self, name: str, sequences: list[Rows], starts: list[Rows]) -> Units:
        rows = np.concatenate(sequences)
        begins = np.concatenate([np.isin(range(len(own)), at) for own, at in zip(sequences, starts, strict=True)])
        codes = np.empty(len(rows), int)
        codes[rows] = np.cumsum(begins) - 1
        return Units(name, codes)

    def _looks_like_blocks(self, column: str) -> bool:
        """Two words, such as `eyes open` and `eyes shut`, are more likely conditions."""
        blocks = Units.of(self.table, "subject", column)
        numbered = pd.api.types.is_integer_dtype(self.table[column]) or blocks.size > 2 * self.listeners.size
        classes_in_all = crossed(blocks.codes, self.labels).max() + 1
        return numbered and classes_in_all >= 1.5 * blocks.size and blocks.unbroken(self.sequences)

    def _has_long_streaks(self, units: Units) -> bool:
        """Whether the rows change their unit less often than their class, or the units are the blocks."""
        if self.blocks and units.name == self.blocks.name:
            return True
        return len(streak_starts(units.codes)) < len(streak_starts(self.labels))

    def _beyond_luck(self, units: Units) -> bool:
        """Whether units of these sizes would hardly all have one class if classes fell at random."""
        shares = np.bincount(self.labels) / len(self.labels)
        sizes = np.bincount(units.codes)
        if sizes[sizes > 1].sum() < len(self.labels) / 2:
            return False
        return bool(special.logsumexp(np.outer(sizes, np.log(shares)), axis=1).sum() < np.log(_BY_LUCK))

    def _is_source_of_labels(self, column: str) -> bool:
        """Whether the classes are ranges of an unplanned number, as `liked` is of a rating."""
        if not pd.api.types.is_numeric_dtype(self.table[column]):
            return False
        values = Units.of(self.table, column)
        in_order = [rows[np.argsort(values.codes[rows], kind="stable")] for rows in self.sequences]
        if not Units("", self.labels).unbroken(in_order):
            return False
        return not self._is_planned(values) and not values.unbroken(self.sequences)

    def _is_planned(self, units: Units) -> bool:
        """Whether every listener has the units about equally often, as an experimenter would arrange."""
        counts = pd.crosstab(self.listeners.codes, units.codes).to_numpy()
        return bool(counts.var(axis=1, ddof=1).sum() < _PLANNED_DISPERSION * counts.mean(axis=1).sum())

    def _is_quantity(self, column: str) -> bool:
        """Whether it holds measures, such as tempi, and not names or serial numbers."""
        if not pd.api.types.is_numeric_dtype(self.table[column]):
            return False
        return bool(np.median(np.diff(np.unique(self.table[column].to_numpy(float)))) != 1)


def _varies(cells: pd.Series) -> bool:
    """Cells that cannot be compared, such as lists, divide nothing."""
    try:
        return len(sorted(set(cells))) > 1
    except TypeError:
        return False
