"""The rate that people tapped at, against the tempo of the music, and their ratings."""

import dataclasses
import hashlib
import os
from pathlib import Path
from typing import Literal

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.datasets.nmedt.behaviour import QUESTIONS
from miirjax.datasets.taps import TRIAL_KEYS, read_taps
from miirjax.dsp.taps import instantaneous_rate, mean_rate
from miirjax.errors import InputError, listing, require_choice, unknown, warn
from miirjax.evaluation.findings import Finding
from miirjax.inputs.columns import known_median, matching_rows, positive_numbers
from miirjax.options import TappingOptions, command
from miirjax.report import tapping as report
from miirjax.runs.result import Result
from miirjax.runs.run import Run, execute
from miirjax.settings import setting
from miirjax.trials import Where
from miirjax.workflow.records import analysis_settings

_LEVELS = {"half": 0.5, "once": 1.0, "twice": 2.0}
_GRID_HZ = 2
_NMEDT_WINDOW_S = (15.0, 32.0)
_SLOWEST_INTERVAL_S = 10.0
_LONGEST_TRIAL_S = 86400
_EXACT_S = 0.001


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


@command(TappingOptions)
def tapping(data: str | os.PathLike | pd.DataFrame, options: TappingOptions) -> Result:
    """Measure each trial's tap rate, and count who tapped at half, once or twice the tempo.

    Args:
        data: NMED-T's folder, a MIDI file, labels from Sonic Visualiser or Audacity, or a table with a row a tap or
            a list of taps in a cell: `time_s`, and where they apply `subject`, `stimulus`, `trial`, `tempo` (BPM),
            `familiarity` and `enjoyment`.
    """
    taps = data if isinstance(data, pd.DataFrame) else read_taps(Path(data).expanduser())
    origin, source = taps.attrs, str(taps.attrs.get("source", "the table"))
    defaults = TappingSettings(_NMEDT_WINDOW_S if origin.get("dataset") == "nmedt" else None)
    chosen = analysis_settings("tapping", defaults, options)
    taps = _checked(taps, options.where, source)
    keys, unclear = _dividing(taps, chosen, source)
    trials, times_s, scarce = _trials(taps, keys, chosen, source)
    for warning in (warnings := unclear + scarce):
        warn(warning)

    def work(run: Run) -> Result:
        start_s, stop_s = chosen.window_s or (-np.inf, np.inf)
        # Times count from a whole second before each trial's first tap, so that float32 holds clock times too.
        zero_s = np.floor(times_s[:, :1])
        steps_s = np.arange(np.nanmax(times_s - zero_s) * _GRID_HZ) / _GRID_HZ
        rates_hz = np.asarray(jax.vmap(instantaneous_rate, (0, None))(times_s - zero_s, steps_s))
        grid_s = zero_s + steps_s
        medians = [known_median(row) for row in np.where((grid_s >= start_s) & (grid_s <= stop_s), rates_hz, np.nan)]
        inside = np.where((times_s >= start_s) & (times_s <= stop_s), times_s - zero_s, np.nan)
        rates = trials.assign(median_hz=medians, mean_hz=np.asarray(jax.vmap(mean_rate)(inside), float))
        on_a_clock = chosen.window_s is None and zero_s.max() > steps_s[-1]
        return _result(rates, grid_s - zero_s * on_a_clock, rates_hz, chosen)

    fingerprint = hashlib.sha256(taps.to_csv(index=False).encode()).hexdigest()[:16]
    described = {"source": origin.get("source"), "fingerprint": fingerprint, "simulated": bool(origin.get("simulated"))}
    return execute(
        work,
        command="tapping",
        arguments=options.recorded(),
        settings=dataclasses.asdict(chosen),
        data=described | {"trials": len(trials), "warnings": [*origin.get("warnings", []), *warnings]},
        out=options.out,
    )


def _checked(taps: pd.DataFrame, where: Where | None, source: str) -> pd.DataFrame:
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


def _dividing(taps: pd.DataFrame, chosen: TappingSettings, source: str) -> tuple[list[str], list[str]]:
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
        if _unsteadiness(taps[divided], [*keys, name]) < _unsteadiness(taps[divided], keys) / 2 - _EXACT_S:
            keys.append(name)
            warnings.append(f"{column} is taken to tell trials apart. If it does not, give --set divide_by=nothing.")
        else:
            warnings.append(f"{column} divides the taps, and is ignored. To use it, give --set divide_by=COLUMN.")
    return keys, warnings


def _unsteadiness(taps: pd.DataFrame, keys: list[str]) -> float:
    """How far, in seconds, the intervals between taps lie from their trial's usual one."""
    in_order = taps.sort_values("time_s").reset_index(drop=True)
    trial = in_order.groupby(keys, dropna=False).ngroup()
    intervals_s = in_order["time_s"].groupby(trial).diff()
    return float((intervals_s - intervals_s.groupby(trial).transform("median")).abs().mean())


def _trials(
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


def _result(
    trials: pd.DataFrame,
    grid_s: Float[np.ndarray, "trial time"],
    rates_hz: Float[np.ndarray, "trial time"],
    chosen: TappingSettings,
) -> Result:
    ratio = trials[f"{chosen.estimate}_hz"] / (trials["tempo"] / 60)
    near = pd.DataFrame({name: (ratio / factor - 1).abs() <= chosen.tolerance for name, factor in _LEVELS.items()})
    keys = ["stimulus", *(["condition"] if "condition" in trials and trials["condition"].nunique() > 1 else [])]
    summary, findings = f"{len(trials)} trials of tapping to {trials['stimulus'].nunique()} stimuli.", []
    if (known := ratio.notna()).any():
        shares = ", ".join(f"{share:.1%} at {name}" for name, share in near[known].mean().items())
        summary += f" Within {chosen.tolerance:.0%}: {shares} the tempo."
        trials = trials.assign(level=near.idxmax(axis=1).where(near.any(axis=1), "other").where(known))
    else:
        findings = [Finding("no-true-tempo", "No stimulus has a tempo.", "Add a column 'tempo' in BPM.", "note")]
    tables = [report.rate_table(trials, keys, near if known.any() else None)]
    charts = report.rate_charts(
        trials, keys, grid_s, rates_hz, estimate=chosen.estimate, window_s=chosen.window_s, levels=_LEVELS
    )
    if questions := [question for question in QUESTIONS if question in trials]:
        table, chart = report.ratings(trials, keys, questions)
        tables.append(table)
        charts.append(chart)
    tables.append(report.trial_table(trials))
    return Result("Tapping", summary=summary, tables=tables, charts=charts, findings=findings)
