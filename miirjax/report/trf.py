"""The tables and figures of `trf`."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.evaluation.controls import SIGNIFICANCE
from miirjax.evaluation.group import ENOUGH
from miirjax.evaluation.units import Units
from miirjax.report.content import Chart, Heatmap, Lines, Means, Panel, Scalp, Table, Verdict, p_text
from miirjax.trials import Trials

ALL = "all features"
_MOST_DRAWN = 12
_LAG_LABEL = "Lag of the EEG behind the sound (ms)"
_MODEL = (
    "Held-out r, averaged over trials and channels. The gain of all features is over the null. That of one feature is "
    "its unique contribution: what a model refitted without it loses. The 95% interval is two-sided and "
    "uncorrected, and over the same listeners and songs as the summary's test. p is one-sided and corrected over "
    "conditions, and that of single features over features too."
)


class Outcome(NamedTuple):
    """All listeners' models of one condition, with the group's tests. A channel that a listener lacks is NaN.

    Attributes:
        condition: Empty unless conditions are fitted apart.
        effects: `ALL`, then each feature if there are several.
        inputs: The name of each column of the features.
        baseline: What r is compared with: under the null for `ALL`, and otherwise without the feature.
        reach: How far the 95% interval of each mean gain extends on either side.
    """

    condition: str
    listeners: Sequence[str]
    effects: Sequence[str]
    inputs: Sequence[str]
    lags_s: Float[np.ndarray, " lag"]
    r: Float[np.ndarray, "listener channel"]
    baseline: Float[np.ndarray, "listener effect channel"]
    weights: Float[np.ndarray, "listener input channel lag"]
    penalties: Float[np.ndarray, "listener feature"]
    effect_p: Float[np.ndarray, " effect"]
    reach: Float[np.ndarray, " effect"]
    channel_p: Float[np.ndarray, "effect channel"]
    weight_p: Float[np.ndarray, "input channel lag"]

    @property
    def gains(self) -> Float[np.ndarray, "listener effect channel"]:
        return self.r[:, None] - self.baseline


def known_mean(values: np.ndarray, axis: int) -> np.ndarray:
    """The mean of what is not NaN, without a warning where nothing is."""
    return np.ma.masked_invalid(values).mean(axis=axis).filled(np.nan)


def verdicts(
    outcomes: Sequence[Outcome], null: str, channels: Sequence[str], songs: Units | None, recorded: bool
) -> list[Verdict]:
    """`null` describes the wrong features, and `songs` are those that the tests were over.

    Args:
        recorded: A channel may hold the sound itself.
    """

    def verdict(outcome: Outcome) -> Verdict:
        r = known_mean(outcome.r, 1).mean()
        baseline = known_mean(outcome.baseline[:, 0], 1).mean()
        by_channel = known_mean(outcome.r, 0)
        best = int(np.nanargmax(by_channel))
        size = f"{_prefix(outcome)}On held-out songs r is {r:.3f} over channels"
        figures = f"{by_channel[best]:.3f} at {channels[best]}; {baseline:.3f} with {null} features"
        if len(outcome.listeners) < ENOUGH:
            return Verdict(size, figures)
        units = f"{len(outcome.listeners)} listeners" + (f" and {songs.size} {songs.plural}" if songs else "")
        found = (outcome.channel_p[0] <= SIGNIFICANCE).sum()
        figures += (
            f"; {p_text(outcome.effect_p[0])} over {units}; after correction, {found} of {len(channels)} channels do"
        )
        if outcome.effect_p[0] > SIGNIFICANCE:
            return Verdict(f"{size}, and the model does not beat its null", figures, "not shown")
        if recorded:
            return Verdict(
                f"{size}, and the model beats its null, but a channel may hold the sound", figures, "reserved"
            )
        return Verdict(f"{size}, and the model beats its null", figures, "shown")

    return list(map(verdict, outcomes))


def tables(outcomes: Sequence[Outcome], channels: Sequence[str]) -> list[Table]:
    return [
        Table("model", "What the features explain", by_condition(outcomes, _model), _MODEL, headline=True),
        Table(
            "peaks",
            "The peak of each mean response",
            by_condition(outcomes, lambda outcome: _peaks(outcome, channels)),
            "The largest significant weight, or else the largest. p is two-sided, and corrected over all conditions, "
            "features, channels and lags. The last columns count the channels, and span the lags, with any p of at "
            "most 0.05. A penalty moves some weight to correlated features, which their size shows and p does not.",
            headline=len(outcomes[0].inputs) <= _MOST_DRAWN,
        ),
        Table("subjects", "Each listener, and the penalties of their responses", by_condition(outcomes, _subjects)),
        Table(
            "channels",
            "Each channel, averaged over listeners",
            by_condition(outcomes, lambda outcome: _channels(outcome, channels)),
            "p is corrected over conditions and channels, and that of single features over features too.",
        ),
    ]


def by_condition(outcomes: Sequence[Outcome], frame_of: Callable[[Outcome], pd.DataFrame]) -> pd.DataFrame:
    """The conditions' rows in one table, which names them if there are several."""
    frames = [frame_of(outcome) for outcome in outcomes]
    if len(frames) > 1:
        for outcome, frame in zip(outcomes, frames, strict=True):
            frame.insert(0, "condition", outcome.condition)
    return pd.concat(frames, ignore_index=True)


def correlations(outcome: Outcome, channels: Sequence[str]) -> pd.DataFrame:
    """A row for each listener and channel."""
    unique = {f"unique {name}": outcome.gains[:, place] for place, name in enumerate(outcome.effects) if place}
    values = {"r": outcome.r, "r_null": outcome.baseline[:, 0], **unique}
    return _long({"subject": outcome.listeners, "channel": channels}, values)


def charts(outcomes: Sequence[Outcome], trials: Trials, factor: float, unit: str) -> list[Chart]:
    """Each chart has the panels of one condition after another."""
    joined: dict[str, Chart] = {}
    for outcome in outcomes:
        for chart in _charts(outcome, trials, factor, unit):
            titles = ((_prefix(outcome) + panel.title).removesuffix(": ") for panel in chart.panels)
            panels = [dataclasses.replace(p, title=title) for p, title in zip(chart.panels, titles, strict=True)]
            earlier = joined[chart.name].panels if chart.name in joined else []
            joined[chart.name] = dataclasses.replace(chart, panels=[*earlier, *panels])
    return list(joined.values())


def _prefix(outcome: Outcome) -> str:
    return f"Condition {outcome.condition}: " if outcome.condition else ""


def _model(outcome: Outcome) -> pd.DataFrame:
    low, high = _interval(outcome)
    model = {
        "effect": outcome.effects,
        "listeners": len(outcome.listeners),
        "r": known_mean(outcome.r, 1).mean(),
        "r_baseline": known_mean(outcome.baseline, 2).mean(axis=0),
        "gain": known_mean(outcome.gains, 2).mean(axis=0),
        "low": low,
        "high": high,
        "p": outcome.effect_p,
    }
    return pd.DataFrame(model)


def _subjects(outcome: Outcome) -> pd.DataFrame:
    gains = known_mean(outcome.gains, 2)
    values = {
        "r": known_mean(outcome.r, 1)[:, None],
        "gain": gains,
        "penalty": np.c_[np.full(len(gains), np.nan), outcome.penalties][:, -gains.shape[1] :],
    }
    return _long({"subject": outcome.listeners, "effect": outcome.effects}, values)


def _channels(outcome: Outcome, channels: Sequence[str]) -> pd.DataFrame:
    values = {"r": known_mean(outcome.r, 0), "gain": known_mean(outcome.gains, 0), "p": outcome.channel_p}
    return _long({"effect": outcome.effects, "channel": channels}, values)


def _charts(outcome: Outcome, trials: Trials, factor: float, unit: str) -> list[Chart]:
    """`factor` turns the EEG's own unit into `unit`."""

    def scalp(title: str, values: np.ndarray, label: str) -> Scalp:
        return Scalp(
            title=title, values=values, channels=trials.channels, positions=trials.positions, colour_label=label
        )

    lags_ms, label = 1000 * outcome.lags_s, f"Weight ({unit} per unit)"
    half_ms = (lags_ms[-1] - lags_ms[0]) / max(len(lags_ms) - 1, 1) / 2 or 0.5
    responses: list[Panel] = []
    tests: list[Panel] = []
    drawn = zip(outcome.inputs[:_MOST_DRAWN], factor * known_mean(outcome.weights, 0), outcome.weight_p, strict=False)
    for name, mean, p in drawn:
        channel, lag = _peak(mean, p)
        reach = float(np.nanmax(np.abs(mean))) or 1.0
        verdict = "" if p[channel, lag] <= SIGNIFICANCE else " (no weight is significant)"
        responses.append(_butterfly(name + verdict, mean, channel, lags_ms, label))
        if len(trials.channels) > 1:
            title = f"{name} at {lags_ms[lag]:.0f} ms, with its peak at {trials.channels[channel]}"
            responses.append(scalp(title, mean[:, lag], label))
        tests.append(
            Heatmap(
                title=name,
                values=np.where(p <= SIGNIFICANCE, mean, 0),
                rows=trials.channels,
                x_range=(lags_ms[0] - half_ms, lags_ms[-1] + half_ms),
                limits=(-reach, reach),
                centre=0,
                colour_label=label,
                x_label=_LAG_LABEL,
            )
        )
    gains = known_mean(outcome.gains, 0)
    maps = [scalp("Held-out r", known_mean(outcome.r, 0), "r"), scalp("Gain over the null", gains[0], "Gain in r")]
    unique = zip(outcome.effects[1 : _MOST_DRAWN + 1], gains[1:], strict=False)
    maps += [scalp(f"Unique to {name}", gain, "Gain in r") for name, gain in unique]
    means = f"Means over listeners; at most {_MOST_DRAWN} features are drawn."
    corrected = "Mean weights whose p, corrected over features, channels and lags, is at most 0.05; others are blank."
    found = [
        Chart("responses", "Temporal response functions", responses, means, columns=2),
        Chart("contributions", "Gains in held-out r", [_gains_panel(outcome)], _MODEL),
    ]
    if len(trials.channels) > 1:
        found.insert(1, Chart("scalp", "Where the features explain the EEG", maps, means))
    if (outcome.weight_p <= SIGNIFICANCE).any():
        found.append(Chart("significant", "Where and when the group responds", tests, corrected, columns=2))
    return found


def _butterfly(
    name: str, mean: Float[np.ndarray, "channel lag"], largest: int, lags_ms: np.ndarray, label: str
) -> Lines:
    """All channels are one line with gaps, so that they have one colour and one entry in the legend."""
    curves = np.c_[mean, np.full(len(mean), np.nan)]
    alone = np.where(np.arange(len(mean))[:, None] == largest, curves, np.nan)
    return Lines(
        title=name,
        x=np.tile(np.r_[lags_ms, np.nan], len(mean)),
        series={"Each channel": curves.ravel(), "The peak's channel": alone.ravel()},
        x_label=_LAG_LABEL,
        y_label=label,
    )


def _gains_panel(outcome: Outcome) -> Panel:
    gains = known_mean(outcome.gains, 2)
    drawn = np.nan_to_num(np.r_[0, gains.ravel(), _interval(outcome).ravel()])
    spare = 0.1 * (np.ptp(drawn) or 1)
    return Means(
        categories=outcome.effects,
        means=gains.mean(axis=0),
        interval=list(_interval(outcome)),
        members=list(gains.T),
        mean_label="Mean, with its uncorrected 95% interval",
        member_label="A listener",
        levels={"No gain": 0},
        y_label="Gain in r",
        y_limits=(drawn.min() - spare, drawn.max() + spare),
    )


def _interval(outcome: Outcome) -> Float[np.ndarray, "2 effect"]:
    return known_mean(outcome.gains, 2).mean(axis=0) + np.array([[-1], [1]]) * outcome.reach


def _peak(mean: Float[np.ndarray, "channel lag"], p: Float[np.ndarray, "channel lag"]) -> tuple[int, int]:
    """The largest weight that is significant, if any is: the first and last lags also collect what lies beyond."""
    sizes = np.where((p <= SIGNIFICANCE) | ~(p <= SIGNIFICANCE).any(), np.abs(mean), np.nan)
    return divmod(int(np.nan_to_num(sizes, nan=-1).argmax()), mean.shape[1])


def _peaks(outcome: Outcome, channels: Sequence[str]) -> pd.DataFrame:
    rows, lags_ms = [], 1000 * outcome.lags_s
    for name, mean, p in zip(outcome.inputs, known_mean(outcome.weights, 0), outcome.weight_p, strict=True):
        (channel, lag), found = _peak(mean, p), p <= SIGNIFICANCE
        span = lags_ms[found.any(axis=0)][[0, -1]] if found.any() else (np.nan, np.nan)
        peak = channels[channel], lags_ms[lag], float(mean[channel, lag]), p[channel, lag]
        rows.append((name, *peak, found.any(axis=1).sum(), *span))
    return pd.DataFrame(rows, columns=["feature", "channel", "lag_ms", "weight", "p", "channels", "from_ms", "to_ms"])


def _long(axes: dict[str, Sequence[str]], values: dict[str, np.ndarray]) -> pd.DataFrame:
    index, shape = pd.MultiIndex.from_product(axes.values(), names=list(axes)), tuple(map(len, axes.values()))
    columns = {name: np.broadcast_to(own, shape).ravel().astype(float) for name, own in values.items()}
    return pd.DataFrame(columns, index).reset_index()
