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

from miirjax.commands.columns import known_median, matching_rows, positive_numbers
from miirjax.datasets.nmedt.behaviour import QUESTIONS
from miirjax.datasets.taps import TRIAL_KEYS, read_taps
from miirjax.dsp.taps import instantaneous_rate, mean_rate
from miirjax.errors import InputError, listing, unknown, warn
from miirjax.evaluation.findings import Finding
from miirjax.report.content import Boxes, Chart, Histogram, Lines, Table
from miirjax.runs.result import Result
from miirjax.runs.run import Out, Run, execute
from miirjax.settings import Overrides, override, setting
from miirjax.trials import Where

_LEVELS = {"half": 0.5, "once": 1.0, "twice": 2.0}
_GRID_HZ = 2
_NMEDT_WINDOW_S = (15.0, 32.0)
_SLOWEST_INTERVAL_S = 10.0
_LONGEST_TRIAL_S = 86400
_MOST_PANELS = 36
_CAPTION = (
    "Medians over trials. A trial's median rate is that of its instantaneous rate; its mean rate is one over its mean "
    "regular interval, which coarse timestamps do not bias. Half, once and twice count the trials near that multiple."
)


@dataclasses.dataclass(frozen=True)
class TappingSettings:
    window_s: tuple[float, float] | None = None
    estimate: Literal["median", "mean"] = "median"
    tolerance: float = setting(0.08, above=0, below=1 / 3)
    least_taps: int = setting(4, least=3)


def tapping(
    data: str | os.PathLike | pd.DataFrame,
    *,
    where: Where | None = None,
    settings: Overrides | None = None,
    out: Out = None,
) -> Result:
    """Measure each trial's tap rate, and count who tapped at half, once or twice the tempo.

    Args:
        data: NMED-T's folder, or a table with a row a tap: `time_s`, and where they apply `subject`, `stimulus`,
            `trial`, `tempo` (BPM), `familiarity` and `enjoyment`.
    """
    taps = data if isinstance(data, pd.DataFrame) else read_taps(Path(data).expanduser())
    origin, source = taps.attrs, str(taps.attrs.get("source", "the table"))
    chosen = override(TappingSettings(_NMEDT_WINDOW_S if origin.get("dataset") == "nmedt" else None), settings)
    taps = _checked(taps, where, source)
    trials, times_s, warnings = _trials(taps, chosen, source)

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
        arguments={"where": where, "settings": settings},
        settings=dataclasses.asdict(chosen),
        data=described | {"trials": len(trials), "warnings": [*origin.get("warnings", []), *warnings]},
        out=out,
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


def _trials(
    taps: pd.DataFrame, chosen: TappingSettings, source: str
) -> tuple[pd.DataFrame, Float[np.ndarray, "trial tap"], list[str]]:
    """The labels and times of the trials with enough taps, and a warning that names the others."""
    start_s, stop_s = chosen.window_s or (-np.inf, np.inf)
    keys, rows, series, scarce = _keys(taps), [], [], []
    for key, own in taps.groupby(keys):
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
        labels = own.iloc[:1][[*keys, "tempo", *(question for question in QUESTIONS if question in own)]]
        rows.append(labels.assign(tempo=known_median(own["tempo"].to_numpy()), taps=count))
        series.append(times_s)
    span = f" from {start_s:g} to {stop_s:g} s" if chosen.window_s else ""
    message = f"{source} has fewer than {chosen.least_taps} taps{span} for {listing(scarce, 6)}."
    if not rows:
        raise InputError(f"{message} That leaves no trial. Change window_s or least_taps with --set.")
    warnings = [f"{message} They are left out."] * bool(scarce)
    for warning in warnings:
        warn(warning)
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
    groups = trials.groupby(keys)
    sets = {" / ".join(map(str, key)): own for key, own in groups}
    songs = groups.agg(trials=("taps", "size"), tempo=("tempo", "median"))
    songs = songs.assign(beat_hz=songs["tempo"] / 60).join(groups[["median_hz", "mean_hz"]].median())
    summary, findings = f"{len(trials)} trials of tapping to {trials['stimulus'].nunique()} stimuli.", []
    if (known := ratio.notna()).any():
        songs = songs.join(near.groupby([trials[key] for key in keys]).sum())
        shares = ", ".join(f"{share:.1%} at {name}" for name, share in near[known].mean().items())
        summary += f" Within {chosen.tolerance:.0%}: {shares} the tempo."
        trials = trials.assign(level=near.idxmax(axis=1).where(near.any(axis=1), "other").where(known))
    else:
        findings = [Finding("no-true-tempo", "No stimulus has a tempo.", "Add a column 'tempo' in BPM.", "note")]
    tables = [Table("rates", "Tap rates", songs.reset_index(), _CAPTION, headline=True)]
    charts = _rate_charts(trials, sets, grid_s, rates_hz, chosen)
    if questions := [question for question in QUESTIONS if question in trials]:
        tables.append(Table("ratings", "Mean ratings", groups[questions].mean().reset_index()))
        boxes = [
            Boxes(
                groups={name: own[question].to_numpy(float) for name, own in sets.items()},
                x_label="Stimulus",
                y_label=f"{question.capitalize()} (rating)",
            )
            for question in questions
        ]
        charts.append(Chart("ratings", "Ratings", boxes))
    tables.append(Table("trials", "Each trial", trials))
    return Result("Tapping", summary=summary, tables=tables, charts=charts, findings=findings)


def _rate_charts(
    trials: pd.DataFrame,
    sets: dict[str, pd.DataFrame],
    grid_s: Float[np.ndarray, "trial time"],
    rates_hz: Float[np.ndarray, "trial time"],
    chosen: TappingSettings,
) -> list[Chart]:
    rates = trials[f"{chosen.estimate}_hz"].to_numpy()
    edges = np.arange(0, 1.1 * np.nanmax(rates) + 0.1, 0.1)
    courses, histograms = [], []
    for name, own in list(sets.items())[:_MOST_PANELS]:
        rows, beat_hz, title = own.index, known_median(own["tempo"].to_numpy()) / 60, f"Stimulus {name}"
        points = pd.Series(rates_hz[rows].ravel(), grid_s[rows].ravel()).dropna().groupby(level=0)
        label = "Median and quartiles over trials"
        courses.append(
            Lines(
                title=title,
                x=points.median().index.to_numpy(),
                series={label: points.median().to_numpy()},
                bands={label: [points.quantile(share).to_numpy() for share in (0.25, 0.75)]},
                levels={"The beat": beat_hz} if np.isfinite(beat_hz) else {},
                marks={"Window": chosen.window_s} if chosen.window_s else {},
                x_label="Time (s)",
                y_label="Tap rate (Hz)",
                y_limits=(0, edges[-1]),
            )
        )
        multiples = [factor * beat_hz for factor in _LEVELS.values() if factor * beat_hz <= edges[-1]]
        histograms.append(
            Histogram(
                title=title,
                edges=edges,
                series={"Trials": np.histogram(rates[rows], edges)[0]},
                marks={"Half, once and twice the beat": multiples} if multiples else {},
                x_label="Tap rate (Hz)",
                y_label="Trials",
            )
        )
    return [
        Chart("courses", "Instantaneous tap rate", courses, columns=4),
        Chart("histograms", f"Each trial's {chosen.estimate} tap rate", histograms, columns=4),
    ]
