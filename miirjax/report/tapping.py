"""The tables and figures of `tapping`.

`trials` has a row for each trial, with its labels, `tempo`, `taps`, `median_hz` and `mean_hz`. `keys` are the columns
that tell its stimuli apart.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.report.content import Boxes, Chart, Histogram, Lines, Table

_MOST_PANELS = 36
_CAPTION = (
    "Medians over trials. A trial's median rate is that of its instantaneous rate; its mean rate is one over its mean "
    "regular interval, which coarse timestamps do not bias. Half, once and twice count the trials near that multiple."
)


def rate_table(trials: pd.DataFrame, keys: list[str], near: pd.DataFrame | None) -> Table:
    """`near` says for each trial which multiples of its tempo it was tapped at; None if no trial has a tempo."""
    groups = trials.groupby(keys)
    songs = groups.agg(trials=("taps", "size"), tempo=("tempo", "median"))
    songs = songs.assign(beat_hz=songs["tempo"] / 60).join(groups[["median_hz", "mean_hz"]].median())
    if near is not None:
        songs = songs.join(near.groupby([trials[key] for key in keys]).sum())
    return Table("rates", "Tap rates", songs.reset_index(), _CAPTION, headline=True)


def trial_table(trials: pd.DataFrame) -> Table:
    return Table("trials", "Each trial", trials)


def ratings(trials: pd.DataFrame, keys: list[str], questions: list[str]) -> tuple[Table, Chart]:
    boxes = [
        Boxes(
            groups={name: own[question].to_numpy(float) for name, own in _stimuli(trials, keys).items()},
            x_label="Stimulus",
            y_label=f"{question.capitalize()} (rating)",
        )
        for question in questions
    ]
    means = trials.groupby(keys)[questions].mean().reset_index()
    return Table("ratings", "Mean ratings", means), Chart("ratings", "Ratings", boxes)


def rate_charts(
    trials: pd.DataFrame,
    keys: list[str],
    grid_s: Float[np.ndarray, "trial time"],
    rates_hz: Float[np.ndarray, "trial time"],
    *,
    estimate: str,
    window_s: Sequence[float] | None,
    levels: Mapping[str, float],
) -> list[Chart]:
    """Each stimulus's rate over time, and its trials' rates beside the `levels`, which are multiples of the beat."""
    rates = trials[f"{estimate}_hz"].to_numpy()
    edges = np.arange(0, 1.1 * np.nanmax(rates) + 0.1, 0.1)
    courses, histograms = [], []
    for name, own in list(_stimuli(trials, keys).items())[:_MOST_PANELS]:
        rows, beat_hz, title = own.index, own["tempo"].median() / 60, f"Stimulus {name}"
        points = pd.Series(rates_hz[rows].ravel(), grid_s[rows].ravel()).dropna().groupby(level=0)
        label = "Median and quartiles over trials"
        courses.append(
            Lines(
                title=title,
                x=points.median().index.to_numpy(),
                series={label: points.median().to_numpy()},
                bands={label: [points.quantile(share).to_numpy() for share in (0.25, 0.75)]},
                levels={"The beat": beat_hz} if np.isfinite(beat_hz) else {},
                marks={"Window": window_s} if window_s else {},
                x_label="Time (s)",
                y_label="Tap rate (Hz)",
                y_limits=(0, edges[-1]),
            )
        )
        multiples = [factor * beat_hz for factor in levels.values() if factor * beat_hz <= edges[-1]]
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
        Chart("histograms", f"Each trial's {estimate} tap rate", histograms, columns=4),
    ]


def _stimuli(trials: pd.DataFrame, keys: list[str]) -> dict[str, pd.DataFrame]:
    return {" / ".join(map(str, key)): own for key, own in trials.groupby(keys)}
