"""From a table of taps to trials and their rates, with the settings of `tapping`."""

import dataclasses
from typing import Literal, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.datasets.nmedt.behaviour import QUESTIONS
from miirjax.datasets.taps import TRIAL_KEYS
from miirjax.dsp.taps import instantaneous_rate, mean_rate
from miirjax.errors import InputError, listing, require_choice, unknown
from miirjax.inputs.columns import known_median, matching_rows, positive_numbers
from miirjax.settings import setting
from miirjax.trials import Where

_GRID_HZ = 2
_SLOWEST_INTERVAL_S = 10.0
_LONGEST_TRIAL_S = 86400
_EXACT_S = 0.001
_PACERS = r"(?i).*(metronome|click|pacer|computer).*"


@dataclasses.dataclass(frozen=True)
class TappingSettings:
    window_s: tuple[float, float] | None = setting(None, "The seconds that count. For NMED-T, 15 to 32.")
    estimate: Literal["median", "mean"] = setting("median", "Which rate is counted and drawn.")
    tolerance: float = setting(
        0.08, "How far from a multiple of the tempo a rate may lie, as a share of it.", above=0, below=1 / 3
    )
    least_taps: int = setting(4, "Trials with fewer taps in the window are named and left out.", least=3)
    divide_by: tuple[str, ...] | None = setting(
        None, "Further columns that tell trials apart. By default, those by which the taps are far steadier."
    )


def checked_taps(taps: pd.DataFrame, where: Where | None, source: str) -> pd.DataFrame:
    if "time_s" not in taps:
        raise unknown("column", "time_s", taps.columns, source)
    if taps.empty or not pd.api.types.is_numeric_dtype(taps["time_s"]) or not np.isfinite(taps["time_s"]).all():
        raise InputError(f"The column time_s of {source} must hold a number of seconds in every row.")
    if "stimulus" not in taps and "tempo" in taps and taps["tempo"].notna().all():
        # A metronome has no name but its tempo.
        taps = taps.assign(stimulus=taps["tempo"].convert_dtypes())
    taps = taps.assign(**{name: "all" for name in ("subject", "stimulus") if name not in taps})
    taps = taps.iloc[matching_rows(taps, where, source)]
    for column in _keys(taps):
        if (empty := taps[column].isna()).any():
            raise InputError(f"'{column}' is empty in rows {listing(taps.index[empty], 6)} of {source}. Fill it in.")
    return taps.assign(tempo=positive_numbers(taps, "tempo", source))


def _keys(taps: pd.DataFrame) -> list[str]:
    return [
        name for name in TRIAL_KEYS if name in taps and (name in ("stimulus", "subject") or taps[name].notna().any())
    ]


def dividing_columns(taps: pd.DataFrame, chosen: TappingSettings, source: str) -> tuple[list[str], list[str]]:
    """The columns that tell trials apart, and a warning for each other one that divides a trial's taps."""
    keys, warnings = _keys(taps), []
    if chosen.divide_by is not None:
        for name in (named := [name for name in chosen.divide_by if name != "nothing"]):
            require_choice("column", name, taps.columns)
        return list(dict.fromkeys([*keys, *named])), []
    others = [name for name in taps if name not in (*keys, "time_s")]
    for name in sorted(others, key=lambda name: taps[name].nunique()):
        sizes = taps.groupby([*keys, name], dropna=False)["time_s"].transform("size")
        whole = taps.groupby(keys, dropna=False)["time_s"].transform("size")
        divided = sizes < whole
        # A count or a measurement gives most taps a value of their own.
        if not divided.any() or (sizes[divided] >= chosen.least_taps).mean() <= 0.5:
            continue
        column = f"The column '{name}' of {source} ({listing(taps[name].unique(), 4)})"
        steadier = _unsteadiness(taps[divided], [*keys, name]) < _unsteadiness(taps[divided], keys) / 2 - _EXACT_S
        # Taps between a metronome's clicks are as steady with them as without.
        if steadier or taps[name].astype(str).str.fullmatch(_PACERS).any():
            keys.append(name)
            warnings.append(f"{column} is taken to tell trials apart. If it does not, give --set divide_by=nothing.")
        else:
            warnings.append(f"{column} divides the taps, and is ignored. To use it, give --set divide_by=COLUMN.")
    return keys, warnings


def unnamed_stimuli(taps: pd.DataFrame, keys: list[str], source: str) -> list[str]:
    """A warning if all trials count as one stimulus, although a column of text tells some from others."""
    if (taps["stimulus"] != "all").any():
        return []
    by_trial = taps.groupby(keys, dropna=False)
    names = [
        name
        for name, column in taps.items()
        if name not in keys
        and not pd.api.types.is_numeric_dtype(column)
        and by_trial[name].nunique().max() == 1
        and taps.groupby("subject")[name].nunique().max() > 1
    ]
    if not names:
        return []
    return [
        f"All trials of {source} count as one stimulus. If {listing(names)} says what was heard, name it 'stimulus'."
    ]


def _unsteadiness(taps: pd.DataFrame, keys: list[str]) -> float:
    """How far, in seconds, the intervals between taps lie from their trial's usual one."""
    in_order = taps.sort_values("time_s").reset_index(drop=True)
    trial = in_order.groupby(keys, dropna=False).ngroup()
    intervals_s = in_order["time_s"].groupby(trial).diff()
    return float((intervals_s - intervals_s.groupby(trial).transform("median")).abs().mean())


def tapped_trials(
    taps: pd.DataFrame, keys: list[str], chosen: TappingSettings, source: str
) -> tuple[pd.DataFrame, Float[np.ndarray, "trial tap"], list[str]]:
    """The labels and times of the trials with enough taps, and a warning that names the others."""
    start_s, stop_s = chosen.window_s or (-np.inf, np.inf)
    rows, series, scarce = [], [], []
    for key, own in taps.groupby(keys, dropna=False):
        name, times_s = ", ".join(f"{k} {value}" for k, value in zip(keys, key, strict=True)), own["time_s"].to_numpy()
        if (np.diff(times_s) < 0).any() and (np.diff(times_s) > 0).any():
            raise InputError(
                f"The taps of {name} in {source} go back in time. Sort them, or tell repetitions apart with a "
                "column 'trial'."
            )
        times_s = np.unique(times_s)
        if (count := int(((times_s >= start_s) & (times_s <= stop_s)).sum())) < chosen.least_taps:
            scarce.append(f"({name})")
            continue
        if np.median(np.diff(times_s)) > _SLOWEST_INTERVAL_S:
            raise InputError(f"The taps of {name} in {source} are too far apart to be in seconds. Convert them.")
        if np.ptp(times_s) > _LONGEST_TRIAL_S:
            raise InputError(
                f"The taps of {name} in {source} span more than a day, from {times_s[0]:g} to {times_s[-1]:g} s. "
                "Correct the times, or tell repetitions apart with a column 'trial'."
            )
        labels = own.iloc[:1][[name for name in dict.fromkeys([*keys, "tempo", *QUESTIONS]) if name in own]]
        rows.append(labels.assign(tempo=known_median(own["tempo"].to_numpy()), taps=count))
        series.append(times_s)
    span = f" from {start_s:g} to {stop_s:g} s" if chosen.window_s else ""
    message = f"{source} has fewer than {chosen.least_taps} taps{span} for {listing(scarce, 6)}."
    if not rows:
        raise InputError(f"{message} That leaves no trial. Change window_s or least_taps with --set.")
    warnings = [f"{message} They are left out."] * bool(scarce)
    return pd.concat(rows, ignore_index=True), pd.DataFrame(map(pd.Series, series)).to_numpy(float), warnings


class TapRates(NamedTuple):
    """Each trial's rate within the window, and its rate at each time of `grid_s`."""

    median_hz: list[float]
    mean_hz: Float[np.ndarray, " trial"]
    grid_s: Float[np.ndarray, "trial time"]
    curves_hz: Float[np.ndarray, "trial time"]


def tap_rates(times_s: Float[np.ndarray, "trial tap"], chosen: TappingSettings) -> TapRates:
    start_s, stop_s = chosen.window_s or (-np.inf, np.inf)
    # Times count from a whole second before each trial's first tap, so that float32 holds clock times too.
    zero_s = np.floor(times_s[:, :1])
    steps_s = np.arange(np.nanmax(times_s - zero_s) * _GRID_HZ) / _GRID_HZ
    curves_hz = np.asarray(jax.vmap(instantaneous_rate, (0, None))(times_s - zero_s, steps_s))
    grid_s = zero_s + steps_s
    medians = [known_median(row) for row in np.where((grid_s >= start_s) & (grid_s <= stop_s), curves_hz, np.nan)]
    inside = np.where((times_s >= start_s) & (times_s <= stop_s), times_s - zero_s, np.nan)
    means = np.asarray(jax.vmap(mean_rate)(inside), float)
    on_a_clock = chosen.window_s is None and zero_s.max() > steps_s[-1]
    return TapRates(medians, means, grid_s - zero_s * on_a_clock, curves_hz)
