"""Sets of trials that belong together, such as a listener's or a block's, and what a column's name hints at."""

import enum
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from miirjax.evaluation.splits import Fold, Rows

Codes = Int[np.ndarray, " trial"]


class Units(NamedTuple):
    """Sets of trials, such as recordings.

    Attributes:
        name: What one is called: its column, if it has one.
        codes: Each trial's, from 0.
        columns: Those whose values together name one. Empty if they were found from the order of the trials.
    """

    name: str
    codes: Codes
    columns: tuple[str, ...] = ()

    @staticmethod
    def of(table: pd.DataFrame, *columns: str) -> "Units":
        """The trials that agree in all these columns, named after the last. Empty cells agree with each other."""
        groups = table.groupby(list(dict.fromkeys(columns)), dropna=False, observed=True)
        return Units(columns[-1], groups.ngroup().to_numpy(), columns)

    @property
    def size(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def plural(self) -> str:
        if self.name in _PLURALS:
            return _PLURALS[self.name]
        return f"{self.name}s" if hint(self.name) and self.name.isalpha() else f"values of {self.name}"

    def each_has_one(self, values: Codes) -> bool:
        """Whether the trials of every unit agree in these values."""
        return crossed(self.codes, values).max() + 1 == self.size

    def straddle(self, folds: Sequence[Fold]) -> bool:
        """Whether some fold both trains and tests on one unit."""
        return any(np.isin(self.codes[fold.test], self.codes[fold.train]).any() for fold in folds)

    def unbroken(self, sequences: Sequence[Rows]) -> bool:
        """Whether each unit's trials follow one another in each of the sequences."""
        return all(len(streak_starts(self.codes[rows])) == len(set(self.codes[rows])) for rows in sequences)


def crossed(first: Codes, second: Codes) -> Codes:
    """A code for each pair of values that occurs."""
    return pd.factorize(first.astype(np.int64) * (int(second.max()) + 1) + second)[0]


def streak_starts(values: np.ndarray) -> Rows:
    """The places at which a value differs from the one before, and the first."""
    return np.flatnonzero(np.r_[True, values[1:] != values[:-1]])


class Hint(enum.Enum):
    """What a column's name suggests. It settles only what the table's structure leaves open."""

    STRETCH = ("session", "day", "visit", "recording", "run", "block", "take", "presentation", "trial")
    SOUND = ("song", "piece", "tune", "track", "melody", "stimulus", "stim", "sound", "excerpt")
    WINDOW = ("window", "segment", "chunk", "frame")
    TIME = ("order", "onset s", "onset", "time s", "time")
    COUNTER = ("epoch", "row", "position", "index", "idx")
    CONDITION = ("condition", "task")


_FILLERS = {"id", "no", "nr", "num", "number", "index", "idx", "name"}
_PLURALS = {"subject": "listeners", "stimulus": "stimuli", "melody": "melodies", "streak": "streaks"}


def hint(column: str) -> Hint | None:
    """`Block`, `block_id` and `BlockNumber` all hint at a stretch of time."""
    return next((kind for kind in Hint if _stem(column) in kind.value), None)


def hinted(table: pd.DataFrame, kind: Hint) -> list[str]:
    """The columns with such names, in the order of the hint's words: stretches from long to short."""
    columns = [column for column in table if hint(column) is kind]
    return sorted(columns, key=lambda column: kind.value.index(_stem(column)))


def _stem(column: str) -> str:
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column).casefold())
    return " ".join([word for word in words if word not in _FILLERS] or words)
