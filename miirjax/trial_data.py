"""The data of `Trials`, which the readers and writers of files work on."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from miirjax.conditions import COMPARISONS, Where, column_and_sign, conditions
from miirjax.errors import InputError, listing, unknown

ONLY_SUBJECT = "S1"
"""The subject of trials that name none."""

PREPARATION = (
    "band_hz",
    "notch_hz",
    "ica",
    "interpolated",
    "reference",
    "resampled_hz",
    "window_s",
    "baseline_s",
    "reject_uv",
    "mne",
)
"""The names under which the trials' provenance records their clean-up."""


@dataclasses.dataclass(frozen=True)
class Stimulus:
    """What was played. Times count from the start of the sound, cue included.

    `features` are time series by name, each (column, sample) at `features_hz`, as a CND data set brings them.
    """

    audio: Path | None = None
    beats_s: tuple[float, ...] = ()
    features: Mapping[str, Float[np.ndarray, "column sample"]] | None = dataclasses.field(
        default=None, compare=False, repr=False
    )
    features_hz: float | None = None


class TrialData:
    """Signals with their labels. The arguments are those of `Trials`, which adds saving and conversion."""

    def __init__(
        self,
        signals: ArrayLike,
        sfreq: float,
        table: pd.DataFrame | Mapping[str, ArrayLike] | None = None,
        *,
        channels: Sequence[str] | None = None,
        lengths: ArrayLike | None = None,
        mask: ArrayLike | None = None,
        positions: ArrayLike | None = None,
        start_s: float = 0.0,
        stimuli: Mapping[str, Stimulus] | None = None,
        provenance: Mapping[str, Any] | None = None,
    ) -> None:
        self.signals: Float[np.ndarray, "trial channel time"] = _as_signals(signals)
        n_trials, n_channels, n_times = self.signals.shape
        self.sfreq = float(sfreq)
        if not 0 < self.sfreq < np.inf:
            raise InputError(f"sfreq must be a positive number of samples a second, not {sfreq}.")
        self.table: pd.DataFrame = _as_table(table, n_trials)
        self.channels: tuple[str, ...] = _as_names(channels, n_channels)
        self.lengths: Int[np.ndarray, " trial"] = _as_lengths(lengths, n_trials, n_times)
        self.mask: Bool[np.ndarray, "trial channel"] = (
            np.ones((n_trials, n_channels), bool)
            if mask is None
            else _shaped("mask", mask, (n_trials, n_channels)).astype(bool)
        )
        self.positions: Float[np.ndarray, "channel 3"] | None = (
            None if positions is None else _shaped("positions", positions, (n_channels, 3)).astype(float)
        )
        self.start_s = float(start_s)
        self.stimuli = dict(stimuli or {})
        self.provenance = dict(provenance or {})

    def __len__(self) -> int:
        return len(self.signals)

    def __repr__(self) -> str:
        return (
            f"<Trials{', simulated' if self.simulated else ''}: {len(self)} trials, {len(self.channels)} "
            f"channels, up to {self.lengths.max() / self.sfreq:.3g} s at {self.sfreq:g} Hz; "
            f"columns {listing(self.table.columns)}>"
        )

    @property
    def simulated(self) -> bool:
        """Whether the data came from a simulator."""
        return bool(self.provenance.get("simulated"))

    @property
    def source(self) -> str:
        """The path the trials were loaded from, or a phrase that stands for it in messages."""
        source = self.provenance.get("source", "the trials")
        return listing(source, 3) if isinstance(source, list) else str(source)

    def replace(self, **changes: Any) -> Self:
        """A copy with some of the constructor's arguments changed."""
        return type(self)(**(vars(self) | changes))

    def labels(self, column: str) -> np.ndarray:
        """One column of the table, which must exist and have no empty cell."""
        values = self._column(column)
        if values.isna().any():
            raise InputError(
                f"The column '{column}' of {self.source} is empty for trials "
                f"{listing(values.index[values.isna()])}. Fill it in, or leave them out with --where."
            )
        return values.to_numpy()

    def select(
        self,
        rows: ArrayLike | None = None,
        *,
        channels: Sequence[str] | None = None,
        where: Where | None = None,
    ) -> Self:
        """Keep some trials and channels. The table's index still gives each trial's original row.

        Args:
            rows: Positions or a boolean mask.
            channels: Names, in the order wanted. Letter case does not matter.
            where: Column name to the value, or list of values, to keep. A name may end in `!=`, `<`, `<=`, `>` or
                `>=`, as in `{"subject!=": "S11"}`. Text such as `"block<3"`, or a list of it, says the same.
        """
        keep = np.arange(len(self)) if rows is None else np.arange(len(self))[np.asarray(rows)]
        for key, wanted in conditions(where).items():
            keep = keep[self._meeting(key, wanted)[keep]]
        if not len(keep):
            raise InputError(f"No trial of {self.source} is left by this selection. Loosen --where.")
        picks = np.arange(len(self.channels)) if channels is None else self._channel_indices(channels)
        whole = np.array_equal(keep, range(len(self))) and np.array_equal(picks, range(len(self.channels)))
        return self.replace(
            signals=self.signals if whole else self.signals[np.ix_(keep, picks)],
            table=self.table.iloc[keep],
            channels=[self.channels[pick] for pick in picks],
            lengths=self.lengths[keep],
            mask=self.mask[np.ix_(keep, picks)],
            positions=None if self.positions is None else self.positions[picks],
        )

    def _column(self, column: str) -> pd.Series:
        if column not in self.table:
            raise unknown("column", column, self.table.columns, self.source)
        return self.table[column]

    def _meeting(self, key: str, wanted: Any) -> Bool[np.ndarray, " trial"]:
        column, sign = column_and_sign(key, self.table.columns)
        if sign in COMPARISONS:
            return self._compared(column, sign, wanted)
        matches = self._matches(column, wanted)
        return ~matches if sign == "!=" else matches

    def _compared(self, column: str, sign: str, wanted: Any) -> Bool[np.ndarray, " trial"]:
        """An empty cell meets no comparison."""
        values = self._column(column)
        limits = pd.to_numeric(pd.Series(np.ravel(wanted)), errors="coerce")
        numbers = pd.to_numeric(values, errors="coerce")
        if len(words := values[values.notna() & numbers.isna()].unique()):
            raise InputError(
                f"Only numbers can be compared with {sign}, and the column '{column}' of {self.source} holds "
                f"{listing(words, 4)}. List the values with = or !=."
            )
        if len(limits) != 1 or limits.isna().any():
            raise InputError(f"{column}{sign} takes one number, not {listing(np.ravel(wanted))}.")
        return COMPARISONS[sign](numbers.to_numpy(float, na_value=np.nan), float(limits[0]))

    def _matches(self, column: str, wanted: Any) -> Bool[np.ndarray, " trial"]:
        values = self._column(column)
        matches = np.zeros(len(self), bool)
        for value in wanted if np.ndim(wanted) or isinstance(wanted, set) else [wanted]:
            found = values.astype(str) == str(value)
            if not found.any() and pd.api.types.is_numeric_dtype(values):
                found = values == pd.to_numeric(value, errors="coerce")
            if not found.any():
                raise unknown(column, value, values.dropna().unique(), self.source)
            matches |= found.to_numpy(bool, na_value=False)
        return matches

    def _channel_indices(self, names: Sequence[str]) -> Int[np.ndarray, " channel"]:
        index = {name.casefold(): position for position, name in enumerate(self.channels)}
        wanted = [name.strip() for name in (names.split(",") if isinstance(names, str) else names)]
        for name in wanted:
            if name.casefold() not in index:
                raise unknown("channel", name, self.channels, self.source)
        return np.array([index[name.casefold()] for name in wanted], int)


def _as_signals(signals: ArrayLike) -> Float[np.ndarray, "trial channel time"]:
    array = np.asarray(signals)
    if array.ndim != 3 or not array.size:
        raise InputError(f"signals must have the shape (trial, channel, time), not {array.shape}.")
    if array.dtype.kind not in "fiu":
        raise InputError(f"signals must hold real numbers, not {array.dtype}.")
    return array.astype(np.float32, copy=False)


def _as_table(table: Any, n_trials: int) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        columns = {name: _shaped(name, column, (n_trials,)) for name, column in (table or {}).items()}
        table = pd.DataFrame(columns, index=range(n_trials))
    if len(table) != n_trials:
        raise InputError(f"The table has {len(table)} rows for {n_trials} trials. Give one row per trial.")
    table = table.rename(columns=str)
    if not (table.index.is_unique and pd.api.types.is_integer_dtype(table.index)):
        table = table.reset_index(drop=True)
    if "subject" not in table:
        # A column `Subject` beside our own would leave everyone as one person.
        if spelled := [name for name in table if name.strip().casefold() == "subject"]:
            return table.rename(columns={spelled[0]: "subject"})
        table.insert(0, "subject", ONLY_SUBJECT)
    return table


def _as_names(channels: Sequence[str] | None, n_channels: int) -> tuple[str, ...]:
    if channels is None:
        return tuple(f"ch{number}" for number in range(1, n_channels + 1))
    names = tuple(str(name).strip() for name in _shaped("channels", channels, (n_channels,)))
    folded = [name.casefold() for name in names]
    if twins := [name for name in names if folded.count(name.casefold()) > 1]:
        raise InputError(f"Channel names must differ in more than letter case: {listing(twins)}.")
    return names


def _as_lengths(lengths: ArrayLike | None, n_trials: int, n_times: int) -> Int[np.ndarray, " trial"]:
    if lengths is None:
        return np.full(n_trials, n_times, np.int64)
    array = _shaped("lengths", lengths, (n_trials,))
    if array.dtype.kind not in "fiu" or not ((array >= 1) & (array <= n_times) & (array % 1 == 0)).all():
        raise InputError(f"lengths must be whole numbers of samples from 1 to {n_times}.")
    return array.astype(np.int64)


def _shaped(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(values)
    if array.shape != shape:
        raise InputError(f"{name} must have the shape {shape} to match the signals, not {array.shape}.")
    return array
