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

_MOST_PANELS = 24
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
        """A time course for each class, with the cue's end, the beats and the downbeats where its trials share them."""
        trials, target = self.trials, self.target
        times_s = trials.start_s + np.arange(trials.signals.shape[2]) / trials.sfreq
        panels = [
            Lines(
                title=f"{target} {label}",
                x=times_s,
                series={"Template": values},
                marks=self._marks(trials.labels(target) == label, times_s[-1]),
                x_label="Time (s)",
                y_label="Arbitrary units",
            )
            for label, values in list(templates.items())[:_MOST_PANELS]
        ]
        caption = f"The first {_MOST_PANELS} of {len(templates)} classes." if len(templates) > _MOST_PANELS else ""
        return Chart(chart_name("templates", name), f"{title}: {name}", panels, caption, columns=3)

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
        return {name: times[times <= end_s] for name, times in marks.items() if (times <= end_s).any()}


def chart_name(kind: str, name: str) -> str:
    return re.sub(r"[^\w+-]", "_", f"{kind}-{name}")


def _strongest_map(weights: Float[np.ndarray, "fit tap channel"]) -> Float[np.ndarray, "fit channel"]:
    """The map that the taps have most in common, with the sign that it has in the strongest tap."""
    in_time, _, in_space = np.linalg.svd(weights, full_matrices=False)
    strongest = np.take_along_axis(in_time[..., 0], np.abs(in_time[..., 0]).argmax(axis=1, keepdims=True), axis=1)
    return in_space[:, 0] * np.sign(strongest)
