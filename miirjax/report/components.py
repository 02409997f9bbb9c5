"""The charts of principal components."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from miirjax.linear.components import Components
from miirjax.report.content import Chart, Heatmap, Lines, Scalp
from miirjax.trials import Trials

_MOST_MAPPED_GROUPS = 8
_MOST_PANELS = 24


class CourseCorrelations(NamedTuple):
    """Between each stimulus's time course in the condition of the rows, and each one's in that of the columns."""

    r: Float[np.ndarray, "stimulus stimulus"]
    stimuli: Sequence[str]
    rows: str
    columns: str


def correlation_chart(title: str, matrices: Sequence[CourseCorrelations]) -> Chart:
    panels = [
        Heatmap(
            values=one.r.round(2),
            rows=one.stimuli,
            columns=one.stimuli,
            colour_label="Correlation",
            centre=0,
            x_label=f"Stimulus, {one.columns}",
            y_label=f"Stimulus, {one.rows}",
        )
        for one in matrices
    ]
    return Chart("time-courses", title, panels)


def course_chart(
    title: str, times_s: Float[np.ndarray, " time"], courses: Mapping[str, Mapping[str, Float[np.ndarray, " time"]]]
) -> Chart:
    """A panel for each stimulus, from time courses by condition and stimulus."""
    conditions = list(courses)[:_MOST_MAPPED_GROUPS]
    stimuli = list(dict.fromkeys(stimulus for name in conditions for stimulus in courses[name]))
    missing = np.full(len(times_s), np.nan)
    panels = [
        Lines(
            title=stimulus and f"stimulus {stimulus}",
            x=times_s,
            series={name: courses[name].get(stimulus, missing) for name in conditions},
            x_label="Time (s)",
            y_label="Arbitrary units",
        )
        for stimulus in stimuli[:_MOST_PANELS]
    ]
    caption = f"Mean trials through the component of {conditions[0]}; at most {_MOST_PANELS} stimuli are drawn."
    return Chart("courses", title, panels, caption)


def map_chart(analysis: str, found: Mapping[tuple[str, str], Components], trials: Trials, by: str) -> Chart:
    own = [(group, one) for (kind, group), one in found.items() if kind == analysis]
    reference = own[0][1].filters
    panels = [
        Scalp(
            title=f"{f'{by} {group}, ' if len(own) > 1 else ''}PC {number + 1} ({share:.0%})",
            values=one.filters[:, number] * np.copysign(1, one.filters[:, number] @ reference[:, number]),
            channels=trials.channels,
            positions=trials.positions,
            colour_label="Weight",
        )
        for group, one in own[:_MOST_MAPPED_GROUPS]
        for number, share in enumerate(one.strengths)
    ]
    caption = "In brackets, the share of the variance. Signs follow the first row."
    return Chart(analysis.replace(" ", "-"), f"Components: {analysis}", panels, caption, min(reference.shape[1], 4))
