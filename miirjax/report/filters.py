"""What the models learned: filters and their patterns on the scalp, class templates, and each trial's output."""

import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.report.content import Chart, Heatmap, Lines, Scalp
from miirjax.trials import Trials, stimulus_keys

_MOST_PANELS, _MOST_LINES = 24, 8
_MOST_ROWS, _MOST_COLUMNS = 300, 400


class Maps(NamedTuple):
    """The first filter of every fit and its pattern, at unit length, and the signs that make the fits agree."""

    filters: Float[np.ndarray, "fit channel"]
    patterns: Float[np.ndarray, "fit channel"]
    signs: Float[np.ndarray, " fit"]


def scalp_maps(
    weights: Float[np.ndarray, "fit tap channel filter"], models: Float[np.ndarray, "fit tap channel"]
) -> Maps:
    filters, patterns = _strongest_map(weights[..., 0]), _strongest_map(models)
    common = _strongest_map(patterns[None])[0]
    signs = np.where(patterns @ common * common[np.abs(common).argmax()] < 0, -1.0, 1.0)
    patterns = patterns * signs[:, None]
    return Maps(filters * np.where((filters * patterns).sum(axis=1, keepdims=True) < 0, -1, 1), patterns, signs)


def map_table(name: str, group_names: Sequence[str], maps: Maps, trials: Trials) -> pd.DataFrame:
    """Each group's mean filter and pattern, by channel."""
    groups = np.array(group_names)
    parts = [
        pd.DataFrame(
            {"features": name, "group": group, "channel": trials.channels}
            | {
                "filter": maps.filters[groups == group].mean(axis=0),
                "pattern": maps.patterns[groups == group].mean(axis=0),
            }
        )
        for group in dict.fromkeys(groups.tolist())
    ]
    return pd.concat(parts)


def map_chart(name: str, maps: Maps, trials: Trials) -> Chart:
    views = {
        "Filter: mean": maps.filters.mean(axis=0),
        "Forward model": maps.patterns.mean(axis=0),
        "Filter: standard deviation": maps.filters.std(axis=0),
        "Filter: range": np.ptp(maps.filters, axis=0),
    }
    place = {"channels": trials.channels, "positions": trials.positions, "colour_label": "Weight (unit length)"}
    caption = (
        f"The first filter, over {len(maps.signs)} fits with their signs aligned. A filter also cancels noise; "
        "only the forward model shows where the response is."
    )
    panels = [Scalp(title=title, values=values, **place) for title, values in views.items()]  # type: ignore[arg-type]
    return Chart(chart_name("filters", name), f"Spatial filter: {name}", panels, caption, columns=2)


def temporal_chart(name: str, kernel: Float[np.ndarray, "tap feature"], delays_s: Float[np.ndarray, " tap"]) -> Chart:
    series = {f"Input {number}": taps for number, taps in enumerate(kernel.T[:_MOST_LINES], 1)}
    panel = Lines(x=1000 * delays_s, series=series, x_label="Delay (ms)", y_label="Weight")
    caption = "Of the first fit." + f" The first {_MOST_LINES} inputs are drawn." * (kernel.shape[1] > _MOST_LINES)
    return Chart(chart_name("temporal-filter", name), f"Temporal filter: {name}", [panel], caption)


@dataclasses.dataclass(frozen=True)
class TimeCourses:
    """Draws time courses by class, on the time axis of the prepared trials."""

    trials: Trials
    target: str
    cue_s: Float[np.ndarray, " trial"]
    cue_skipped: bool

    def output_charts(self, name: str, outputs: Float[np.ndarray, "trial time"]) -> list[Chart]:
        """The tested trials' outputs one by one, and their mean for each class."""
        trials, target, labels = self.trials, self.target, self.trials.labels(self.target)
        rows = np.flatnonzero(np.isfinite(outputs[:, 0]))
        rows = rows[np.argsort(labels[rows], kind="stable")]
        means = {label: outputs[rows[labels[rows] == label]].mean(axis=0) for label in np.unique(labels[rows])}
        shown = rows[:: -(-len(rows) // _MOST_ROWS)]
        starts = np.arange(0, outputs.shape[1], -(-outputs.shape[1] // _MOST_COLUMNS))
        values = np.add.reduceat(outputs[shown], starts, axis=1) / np.diff(starts, append=outputs.shape[1])
        reach = float(np.percentile(np.abs(values), 99)) or 1.0
        picture = Heatmap(
            values=values,
            rows=[str(label) for label in labels[shown]],
            x_range=(trials.start_s, trials.start_s + outputs.shape[1] / trials.sfreq),
            x_label="Time (s)",
            y_label=f"Trials, by {target}",
            colour_label="Output (arbitrary units)",
            centre=0,
            limits=(-reach, reach),
        )
        caption = f"{len(shown)} of the {len(rows)} tested trials, each through a filter that was fitted without it."
        return [
            self.template_chart(name, "Class means of the tested trials", means),
            Chart(chart_name("outputs", name), f"Output for each trial: {name}", [picture], caption),
        ]

    def template_chart(self, name: str, title: str, templates: dict) -> Chart:
        """A time course for each class."""
        panels = [self._panel(label, {"Template": values}, "Arbitrary units") for label, values in _first(templates)]
        return Chart(chart_name("templates", name), f"{title}: {name}", panels, _left_out(templates), columns=3)

    def score_chart(self, name: str, scores: Float[np.ndarray, "true class time"], classes: np.ndarray) -> Chart:
        """How the network's outputs build up over a trial."""
        tested = {label: code for code, label in enumerate(classes) if np.isfinite(scores[code]).all()}
        panels = []
        for label, code in _first(tested):
            others, rivals = np.delete(scores[code], code, axis=0), "Other classes: mean and range"
            panel = self._panel(label, {"The true class": scores[code, code], rivals: others.mean(axis=0)}, "Score")
            panels.append(dataclasses.replace(panel, bands={rivals: (others.min(axis=0), others.max(axis=0))}))
        caption = (
            "Each class's score from the samples so far, as a mean over the tested trials. The highest at the end "
            f"wins, and a steep rise shows a moment that counts. {_left_out(tested)}"
        )
        return Chart(chart_name("scores", name), f"Outputs over time: {name}", panels, caption.strip(), columns=3)

    def _panel(self, label: object, series: dict[str, Float[np.ndarray, " step"]], y_label: str) -> Lines:
        """With the cue's end, the beats and the downbeats where the class's trials share them.

        Fewer steps than samples, as after pooling, are spread evenly over the trial.
        """
        trials, steps = self.trials, len(next(iter(series.values())))
        times_s = trials.start_s + ((np.arange(steps) + 0.5) * trials.signals.shape[2] / steps - 0.5) / trials.sfreq
        marks = self._marks(trials.labels(self.target) == label, times_s[-1])
        title = f"{self.target} {label}"
        return Lines(title=title, x=times_s, series=series, marks=marks, x_label="Time (s)", y_label=y_label)

    def _marks(self, chosen: np.ndarray, end_s: float) -> dict[str, np.ndarray]:
        trials, table = self.trials, self.trials.table[chosen]
        if "stimulus" not in table or table["stimulus"].nunique() != 1 or trials.table["stimulus"].isna().any():
            return {}
        # Where a stimulus has several versions, the commonest stands for them.
        keys = np.array(stimulus_keys(trials))
        row = np.flatnonzero(chosen & (keys == pd.Series(keys[chosen]).mode()[0]))[0]
        cue_s, stimulus = self.cue_s[row], trials.stimuli.get(keys[row])
        beats_s = np.array(stimulus.beats_s if stimulus else ())
        beats_s = beats_s[beats_s >= cue_s - 0.05] - cue_s * self.cue_skipped
        meter = pd.to_numeric(trials.table["meter"].iloc[row], errors="coerce") if "meter" in table else np.nan
        strong = np.arange(len(beats_s)) % meter == 0 if meter > 0 else np.zeros(len(beats_s), bool)
        cue_end_s = np.array([cue_s] if cue_s and not self.cue_skipped else [])
        marks = {"Downbeats": beats_s[strong], "Beats": beats_s[~strong], "End of the cue": cue_end_s}
        shown = {name: times[(trials.start_s - 0.05 <= times) & (times <= end_s)] for name, times in marks.items()}
        return {name: own for name, own in shown.items() if len(own)}


def _first(by_class: dict) -> list[tuple]:
    return list(by_class.items())[:_MOST_PANELS]


def _left_out(by_class: dict) -> str:
    return f"The first {_MOST_PANELS} of {len(by_class)} classes." if len(by_class) > _MOST_PANELS else ""


def chart_name(kind: str, name: str) -> str:
    return re.sub(r"[^\w+-]", "_", f"{kind}-{name}")


def _strongest_map(weights: Float[np.ndarray, "fit tap channel"]) -> Float[np.ndarray, "fit channel"]:
    """The map that the taps have most in common, with the sign that it has in the strongest tap."""
    in_time, _, in_space = np.linalg.svd(weights, full_matrices=False)
    strongest = np.take_along_axis(in_time[..., 0], np.abs(in_time[..., 0]).argmax(axis=1, keepdims=True), axis=1)
    return in_space[:, 0] * np.sign(strongest)
