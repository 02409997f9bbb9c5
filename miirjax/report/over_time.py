"""The tables and figures of `decode --over-time`."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from miirjax.evaluation.clusters import Clusters
from miirjax.evaluation.controls import SIGNIFICANCE
from miirjax.report.content import Chart, Heatmap, Lines, Table

EDGES = "The test shows an effect somewhere within a cluster, and not when it begins or ends."
_MOST_CLUSTERS = 5
_MATRIX = (
    "Significant clusters are outlined. They show a response at the test time. A model of mere noise can pick that up "
    "by luck, so they do not show one at the training time."
)
_CLUSTERS = (
    "The largest clusters along the curve, and in the matrix of training time against test time. p allows for all "
    f"moments of both. {EDGES}"
)


class TimeCourse(NamedTuple):
    """Balanced accuracies, as shares.

    Attributes:
        shuffled: The curve under each shuffle of the labels, if there are any.
        null: What the clusters were tested against, in words. Without a test it is empty, and they are None.
    """

    times_s: Float[np.ndarray, " moment"]
    matrix: Float[np.ndarray, "trained tested"]
    listeners: np.ndarray
    curves: Float[np.ndarray, "listener moment"]
    chance: float
    shuffled: Float[np.ndarray, "shuffle moment"]
    null: str
    along_curve: Clusters | None
    in_matrix: Clusters | None

    @property
    def curve(self) -> Float[np.ndarray, " moment"]:
        return self.matrix.diagonal()

    @property
    def p(self) -> float:
        tests = filter(None, (self.along_curve, self.in_matrix))
        return min((float(clusters.p.min(initial=1)) for clusters in tests), default=np.nan)


def significant(clusters: Clusters | None, shape: tuple[int, ...]) -> np.ndarray:
    """True within the clusters that pass."""
    if clusters is None:
        return np.zeros(shape, bool)
    return np.append(clusters.p <= SIGNIFICANCE, False)[clusters.numbers]


def tables(course: TimeCourse) -> list[Table]:
    times_s = course.times_s
    curve = {
        "time_s": times_s,
        "accuracy_pct": 100 * course.curve,
        "in_cluster": significant(course.along_curve, times_s.shape),
    }
    after_onset = course.curves[:, times_s >= min(0, times_s[-1])]
    means = {"subject": course.listeners, "accuracy_pct": 100 * after_onset.mean(axis=1)}
    by_listener = {
        "subject": np.repeat(course.listeners, len(times_s)),
        "time_s": np.tile(times_s, len(course.listeners)),
        "accuracy_pct": 100 * course.curves.ravel(),
    }
    matrix = pd.DataFrame(100 * course.matrix.round(5), columns=[f"{time_s:.4f}" for time_s in times_s])
    matrix.insert(0, "trained_s", times_s)
    return [
        Table("clusters", "Clusters above chance", _clusters(course), _CLUSTERS, headline=True),
        Table("time_course", "Accuracy at each moment", pd.DataFrame(curve)),
        Table("subjects", "Each listener's mean over the moments from the sound's start", pd.DataFrame(means)),
        Table("subject_courses", "Each listener's accuracy at each moment", pd.DataFrame(by_listener)),
        Table("generalisation", "Accuracy (%) by training time (rows) and test time (columns)", matrix),
    ]


def _clusters(course: TimeCourse) -> pd.DataFrame:
    rows = []
    for name, clusters, values in (
        ("curve", course.along_curve, course.curve),
        ("matrix", course.in_matrix, course.matrix),
    ):
        for number, p in enumerate(clusters.p[:_MOST_CLUSTERS] if clusters else ()):
            assert clusters is not None
            inside = clusters.numbers == number
            # Beyond the largest, only those that pass are worth a row.
            if number == 0 or p <= SIGNIFICANCE:
                places = np.nonzero(inside)
                trained_s = course.times_s[places[0][[0, -1]]]
                tested_s = course.times_s[[places[-1].min(), places[-1].max()]]
                rows.append((name, *tested_s, *trained_s, 100 * values[inside].max(), p))
    times = ["tested_from_s", "tested_to_s", "trained_from_s", "trained_to_s"]
    return pd.DataFrame(rows, columns=["cluster_in", *times, "highest_pct", "p"])


def charts(course: TimeCourse) -> list[Chart]:
    times_ms = 1000 * course.times_s
    half_ms = (times_ms[1] - times_ms[0]) / 2
    marked = significant(course.along_curve, times_ms.shape)
    edges_ms = np.append(times_ms - half_ms, times_ms[-1] + half_ms)
    spans = edges_ms[np.flatnonzero(np.diff(np.r_[False, marked, False]))].reshape(-1, 2)
    name, band = _band(course)
    curve = Lines(
        x=times_ms,
        series={name: 100 * course.curve},
        bands={name: list(100 * band)} if band is not None else {},
        spans={"Significant cluster": list(spans)},
        levels={"Chance": 100 * course.chance},
        marks={"Start of the sound": [0]} if times_ms[0] < 0 < times_ms[-1] else {},
        x_label="Time (ms)",
        y_label="Balanced accuracy (%)",
    )
    matrix = Heatmap(
        values=100 * course.matrix,
        outline=significant(course.in_matrix, course.matrix.shape),
        x_range=edges_ms[[0, -1]].tolist(),
        y_range=edges_ms[[0, -1]].tolist(),
        centre=100 * course.chance,
        colour_label="Balanced accuracy (%)",
        x_label="Test time (ms)",
        y_label="Training time (ms)",
    )
    return [
        Chart("time-course", "Accuracy over time", [curve]),
        Chart("generalisation", "Each moment's model at every other", [matrix], _MATRIX),
    ]


def _band(course: TimeCourse) -> tuple[str, Float[np.ndarray, "2 moment"] | None]:
    if len(course.shuffled):
        reach = 1.96 * course.shuffled.std(axis=0)
        return "Accuracy, ±1.96 SD of the shuffles", course.curve + np.outer([-1, 1], reach)
    if not course.null:
        return "Accuracy", None
    count = len(course.curves)
    reach = special.stdtrit(count - 1, 0.975) * course.curves.std(axis=0, ddof=1) / np.sqrt(count)
    return "Mean, with its 95% interval over listeners", course.curve + np.outer([-1, 1], reach)
