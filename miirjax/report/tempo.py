"""The tables and figures of `tempo`."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.evaluation.controls import SIGNIFICANCE
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.tempo_errors import Estimates
from miirjax.report.content import Chart, Heatmap, Lines, Table, Verdict
from miirjax.report.tempo_errors import (
    chance_verdict,
    estimates_frame,
    octave_table,
    scatter_chart,
    tolerance_table,
    verdict,
    with_chance,
)

_MOST_STEPS = 100


class Scores(NamedTuple):
    verdict: Verdict
    summary: str
    tables: list[Table]
    charts: list[Chart]
    findings: list[Finding]


def scores(levels: Sequence[Estimates], tempi: range, unit: str, tolerances: bool, reservation: str) -> Scores:
    """The summary and what supports it. The first level is that of single trials.

    Args:
        reservation: What else could make the estimates follow the tempi, as the end of a sentence.
    """
    tables = [Table(f"per_{one.per}", f"Tempo per {one.per} ({unit})", estimates_frame(one)) for one in levels[1:]]
    if not np.isfinite(levels[0].true).any():
        median = np.median(levels[0].ranked[:, 0])
        remedy = "Add a column 'tempo' in BPM, or give --audio."
        note = Finding("no-true-tempo", "No trial has a true tempo, so no error is measured.", remedy, "note")
        tables[-1:] = [dataclasses.replace(table, headline=True) for table in tables[-1:]]
        return Scores(
            Verdict(f"The median estimate of {len(levels[0].true)} trials is {median:g} {unit}"), "", tables, [], [note]
        )
    octaves = with_chance(octave_table(levels, tempi, unit), levels, tempi)
    summary, cautions = verdict(octaves.frame, unit, shown=(octaves.frame["p"] <= SIGNIFICANCE).any())
    claim, doubts = chance_verdict(octaves.frame, reservation)
    errors = [tolerance_table(levels, tempi)] if tolerances else []
    return Scores(claim, summary, [*errors, octaves, *tables], [scatter_chart(levels, unit)], [*cautions, *doubts])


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
    panel = _over_time(steps, times_s, tempi, "BPM", y_label="Time (s)", colour_label="Relative magnitude")
    return Chart("tempogram", f"The tempogram of trial {trial}", [panel])


def windows_chart(
    curves: Float[np.ndarray, "step tempo"],
    starts_s: Float[np.ndarray, " step"],
    tempi: range,
    *,
    trial: object,
    true: float,
    unit: str,
) -> Chart:
    """Each window's autocorrelation, and the two plain rules that make one curve of them."""
    marks, rules = octave_marks(true, tempi), {"Mean": curves.mean(axis=0), "Maximum": curves.max(axis=0)}
    labels = {"y_label": "Start of the window (s)", "colour_label": "Autocorrelation"}
    matrix = _over_time(curves, starts_s, tempi, unit, centre=0, marks=marks, **labels)
    lines = Lines(
        x=np.array(tempi),
        series={f"{rule} over windows (peak at {tempi[curve.argmax()]})": curve for rule, curve in rules.items()},
        marks=marks,
        x_label=matrix.x_label,
        y_label="Autocorrelation",
    )
    caption = "The mean and the maximum are for comparison: the estimate comes from the windows' votes."
    return Chart("windows", f"The sliding autocorrelations of trial {trial}", [matrix, lines], caption, columns=2)


def octave_marks(true: float, tempi: range) -> dict[str, list[float]]:
    places = [factor * true for factor in (0.5, 1, 2) if tempi[0] <= factor * true <= tempi[-1]]
    return {"Half, once and twice the true tempo": places} if places else {}


def _edges(tempi: range) -> tuple[float, float]:
    """Of a heat map whose columns are centred on the tempi."""
    return tempi[0] - 0.5, tempi[-1] + 0.5


def _over_time(
    steps: Float[np.ndarray, "step tempo"], times_s: Float[np.ndarray, " step"], tempi: range, unit: str, **more: Any
) -> Heatmap:
    every = -(-len(steps) // _MOST_STEPS)
    rows = [f"{time_s:.1f}" for time_s in times_s[::every]]
    return Heatmap(values=steps[::every], rows=rows, x_range=_edges(tempi), x_label=f"Tempo ({unit})", **more)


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
        x_range=_edges(tempi),
        x_label="Tempo (a minute)",
        y_label=" / ".join(columns).capitalize(),
        colour_label=name,
        centre=0 if profiles.min() < 0 else None,
    )
    return Chart("profiles", f"{name} per {per}", [panel])
