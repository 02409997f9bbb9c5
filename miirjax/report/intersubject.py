"""The tables and figures of `isc`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from miirjax.evaluation.statistics import pair_jackknife_factor
from miirjax.report.content import Chart, Lines, Means, Scalp, Table
from miirjax.report.trf import known_mean
from miirjax.trials import Trials

_MOST_DRAWN = 12
_LABEL = "Inter-subject correlation"
_COMPONENTS = (
    "Each listener's mean r with every other, under filters that were learned without the song. The 95% interval is "
    "over listeners. Shifted is what 95% of the null's draws stay under. A component's one-sided p is never less than "
    "that of the one before."
)


class Correlations(NamedTuple):
    """The first draw is the data as they are, and the others are shifted. Songs and windows are of the first component.

    Attributes:
        later_p: For the first component, over the second half of the songs alone.
    """

    songs: Sequence[str]
    listeners: Sequence[str]
    each: Float[np.ndarray, "song listener component"]
    overall: Float[np.ndarray, "draw component"]
    p: Float[np.ndarray, " component"]
    later_p: float
    song_p: Float[np.ndarray, " song"]
    song_draws: Float[np.ndarray, "song draw"]
    windows: Float[np.ndarray, "song draw window"]
    window_times_s: Float[np.ndarray, " window"]
    patterns: Float[np.ndarray, "channel component"]

    @property
    def by_listener(self) -> Float[np.ndarray, "listener component"]:
        return known_mean(self.each, 0)

    @property
    def interval(self) -> Float[np.ndarray, "2 component"]:
        """By the jackknife, since every listener is in all the others' correlations."""
        count = len(self.listeners)
        if count < 3:
            return np.full((2, len(self.p)), np.nan)
        error = pair_jackknife_factor(count) * self.by_listener.std(axis=0, ddof=1) / np.sqrt(count)
        return (self.overall[0] + np.outer([-1, 1], special.stdtrit(count - 1, 0.975) * error)).clip(-1, 1)


def tables(found: Correlations, target: str) -> list[Table]:
    numbers = np.arange(1, len(found.p) + 1)
    names = [f"component_{number}" for number in numbers]
    song = target if target not in ("subject", "r", "p", "shifted", "listeners", "time_s", *names) else "name"
    low, high = found.interval
    components = {
        "component": numbers,
        "r": found.overall[0],
        "low": low,
        "high": high,
        "shifted": np.quantile(found.overall[1:], 0.95, axis=0),
        "p": found.p,
    }
    songs = {
        song: found.songs,
        "listeners": np.isfinite(found.each[..., 0]).sum(axis=1),
        "r": found.song_draws[:, 0],
        "shifted": np.quantile(found.song_draws[:, 1:], 0.95, axis=1),
        "p": found.song_p,
    }
    listeners = pd.DataFrame(found.by_listener, pd.Index(found.listeners, name="subject"), names)
    index = pd.MultiIndex.from_product([found.songs, found.listeners], names=[song, "subject"])
    each = pd.DataFrame(found.each.reshape(len(index), -1).astype(float), index, names).dropna(how="all")
    index = pd.MultiIndex.from_product([found.songs, found.window_times_s], names=[song, "time_s"])
    windows = {"r": found.windows[:, 0].ravel(), "shifted": np.quantile(found.windows[:, 1:], 0.95, axis=1).ravel()}
    return [
        Table("components", "Correlation in each component", pd.DataFrame(components), _COMPONENTS, headline=True),
        Table(
            "songs", f"The first component for each {target}", pd.DataFrame(songs), "p is corrected for their number."
        ),
        Table("subjects", "Each listener's correlation with the others", listeners.reset_index()),
        Table("subject_songs", f"The same for each {target}", each.reset_index()),
        Table("time_course", "The first component over time", pd.DataFrame(windows, index).dropna().reset_index()),
    ]


def charts(found: Correlations, layout: Trials, target: str) -> list[Chart]:
    present = np.flatnonzero(np.isfinite(found.overall[0]))
    components = Means(
        categories=[str(number + 1) for number in present],
        means=found.overall[0, present],
        interval=list(found.interval[:, present]),
        members=list(found.by_listener.T[present]),
        mean_label="Mean, with its 95% interval",
        member_label="One listener",
        levels={"95% of shifts": float(np.quantile(found.overall[1:, 0], 0.95))},
        x_label="Component",
        y_label=_LABEL,
    )
    maps = [
        Scalp(
            title=f"Component {number + 1}",
            values=found.patterns[:, number] / np.abs(found.patterns[:, number]).max(),
            channels=layout.channels,
            positions=layout.positions,
            colour_label="Weight",
        )
        for number in present
    ]
    courses = [
        Lines(
            title=f"{target} {name}",
            x=found.window_times_s,
            series={"Correlation": draws[0], "95% of shifts": np.quantile(draws[1:], 0.95, axis=0)},
            x_label="Time (s)",
            y_label="r",
        )
        for name, draws in zip(found.songs[:_MOST_DRAWN], found.windows, strict=False)
    ]
    caption = f"Single windows are not tested: one in twenty passes the line by luck. At most {_MOST_DRAWN} are drawn."
    return [
        Chart("correlation", _LABEL, [components]),
        *([Chart("scalp", "Where the components appear", maps, "Fitted on all songs.")] * (len(layout.channels) > 1)),
        Chart("time-course", "The first component over time", courses, caption),
    ]
