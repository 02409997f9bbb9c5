"""The tables and figures of `tempo`."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.evaluation.findings import Finding
from miirjax.evaluation.tempo_errors import Estimates
from miirjax.report.content import Chart, Heatmap, Table
from miirjax.report.tempo_errors import estimates_frame, octave_table, scatter_chart, tolerance_table, verdict

_MOST_STEPS = 100


def scores(
    levels: Sequence[Estimates], tempi: range, unit: str, tolerances: bool
) -> tuple[str, list[Table], list[Chart], list[Finding]]:
    """The summary and what supports it. The first level is that of single trials."""
    tables = [Table(f"per_{one.per}", f"Tempo per {one.per} ({unit})", estimates_frame(one)) for one in levels[1:]]
    if not np.isfinite(levels[0].true).any():
        median = np.median(levels[0].ranked[:, 0])
        remedy = "Add a column 'tempo' in BPM, or give --audio."
        note = Finding("no-true-tempo", "No trial has a true tempo, so no error is measured.", remedy, "note")
        tables[-1:] = [dataclasses.replace(table, headline=True) for table in tables[-1:]]
        return f"The median estimate of {len(levels[0].true)} trials is {median:g} {unit}.", tables, [], [note]
    octaves = octave_table(levels, tempi, unit)
    summary, cautions = verdict(octaves.frame, unit)
    errors = [tolerance_table(levels, tempi)] if tolerances else []
    return summary, [*errors, octaves, *tables], [scatter_chart(levels, unit)], cautions


def predictions(trials: Estimates, method: str, meters: Float[np.ndarray, " trial"]) -> pd.DataFrame:
    """Each trial's estimate, in BPM also where bars were sought."""
    frame = estimates_frame(trials)
    if (meters != 1).any():
        frame = frame.assign(true=frame["true"] * meters, predicted=frame["predicted"] * meters)
    for place, (column, value) in enumerate({"model": method, "seed": 0, "fold": "all"}.items()):
        frame.insert(place, column, value)
    return frame


def tempogram_chart(
    steps: Float[np.ndarray, "step tempo"], times_s: Float[np.ndarray, " step"], tempi: range, trial: object
) -> Chart:
    every = -(-len(steps) // _MOST_STEPS)
    panel = Heatmap(
        values=steps[::every],
        rows=[f"{time_s:.1f}" for time_s in times_s[::every]],
        x_range=(tempi[0], tempi[-1]),
        x_label="Tempo (BPM)",
        y_label="Time (s)",
        colour_label="Relative magnitude",
    )
    return Chart("tempogram", f"The tempogram of trial {trial}", [panel])


def profile_chart(
    name: str,
    profiles: Float[np.ndarray, "item tempo"],
    tempi: range,
    *,
    per: str,
    labels: Sequence[str],
    columns: Sequence[str],
) -> Chart:
    """The evidence for each tempo, with a row for each item. `columns` are those that its labels come from."""
    panel = Heatmap(
        values=profiles,
        rows=labels,
        x_range=(tempi[0], tempi[-1]),
        x_label="Tempo (a minute)",
        y_label=" / ".join(columns).capitalize(),
        colour_label=name,
        centre=0 if profiles.min() < 0 else None,
    )
    return Chart("profiles", f"{name} per {per}", [panel])
