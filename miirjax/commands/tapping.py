"""The rate that people tapped at, against the tempo of the music, and their ratings."""

import dataclasses
import hashlib
import os
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.analysis.taps import (
    TappingSettings,
    checked_taps,
    dividing_columns,
    tap_rates,
    tapped_trials,
    unnamed_stimuli,
)
from miirjax.datasets.nmedt.behaviour import QUESTIONS
from miirjax.datasets.taps import read_taps
from miirjax.errors import warn
from miirjax.evaluation.findings import Finding
from miirjax.options import TappingOptions, command
from miirjax.report import tapping as report
from miirjax.runs.result import Result
from miirjax.runs.run import Run, execute
from miirjax.workflow.records import analysis_settings

_LEVELS = {"half": 0.5, "once": 1.0, "twice": 2.0}
_NMEDT_WINDOW_S = (15.0, 32.0)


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
    taps = checked_taps(taps, options.where, source)
    keys, unclear = dividing_columns(taps, chosen, source)
    trials, times_s, scarce = tapped_trials(taps, keys, chosen, source)
    for warning in (warnings := unclear + unnamed_stimuli(taps, keys, source) + scarce):
        warn(warning)

    def work(run: Run) -> Result:
        rates = tap_rates(times_s, chosen)
        table = trials.assign(median_hz=rates.median_hz, mean_hz=rates.mean_hz)
        return _result(table, rates.grid_s, rates.curves_hz, chosen)

    fingerprint = hashlib.sha256(taps.to_csv(index=False).encode()).hexdigest()[:16]
    described = {"source": origin.get("source"), "fingerprint": fingerprint, "simulated": bool(origin.get("simulated"))}
    return execute(
        work,
        command="tapping",
        arguments=options.recorded(),
        settings=dataclasses.asdict(chosen),
        data=described
        | {
            "account": origin.get("account", []),
            "trials": len(trials),
            "warnings": [*origin.get("warnings", []), *warnings],
        },
        out=options.out,
    )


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
        shares = near[known].mean()
        summary = (
            f"{shares['once']:.1%} of the trials were tapped at the tempo ({shares['half']:.1%} at half of it and "
            f"{shares['twice']:.1%} at twice, each within {chosen.tolerance:.0%}). {summary}"
        )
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
