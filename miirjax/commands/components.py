"""Principal components of heard and imagined music, after Sternin (2016)."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.commands.decode.preparation import prepare
from miirjax.commands.decode.settings import settings_grid
from miirjax.commands.inputs import Cue, Data, open_trials, resolve_cue
from miirjax.evaluation.splits import POOLED, Rows, rows_by_value
from miirjax.linear.components import Components, principal_components
from miirjax.report.content import Chart, Heatmap, Scalp, Table
from miirjax.runs.result import Result
from miirjax.runs.run import Out, Run, describe_data, execute
from miirjax.settings import Overrides, Recipe, override, setting
from miirjax.trials import Trials, Where

_AVERAGE, _CONCATENATED = "grand average", "concatenated trials"
_MOST_MAPPED_GROUPS = 8

_principal = jax.jit(principal_components, static_argnums=1)

Found = dict[tuple[str, str], Components]
"""Components by analysis and group."""


@dataclasses.dataclass(frozen=True)
class Settings:
    """`component` is the one whose time courses are charted. The last two fields are those of `decode`."""

    components: int = setting(4, least=1)
    component: int = setting(3, least=1)
    band_hz: tuple[float, float] | None = setting(None, least=0)
    duration_s: float | None = setting(None, above=0)


def components(
    data: Data,
    *,
    by: str | None = None,
    channels: Sequence[str] | None = None,
    where: Where | None = None,
    recipe: Recipe = "default",
    cue: Cue | None = None,
    settings: Overrides | None = None,
    out: Out = None,
) -> Result:
    """Principal components of each condition's grand average and of its concatenated trials.

    The other conditions are compared with the first: by their maps and, stimulus by stimulus, by the time
    courses that the first condition's components have in them.

    Args:
        data: Trials, or a path that `load` reads.
        by: The column of conditions. By default `condition`, if there is one.
        channels: The channels to use.
        where: Column name to the values to keep.
        recipe: How trials are scaled and resampled, as in `decode`.
        cue: Whether cued trials keep their cue. By default they do not.
        settings: Name to value.
        out: The run folder; without it nothing is written.
    """
    chosen, cue = override(Settings(), settings), resolve_cue(cue, recipe, published="skip")
    selected = open_trials(data, channels, where)
    by = by or ("condition" if "condition" in selected.table else None)
    groups = rows_by_value(selected.labels(by)) if by else {POOLED: np.arange(len(selected))}
    arguments = {"by": by, "channels": channels, "where": where, "recipe": recipe, "cue": cue, "settings": settings}
    shared = {"band_hz": chosen.band_hz, "duration_s": chosen.duration_s}
    trials, used = prepare(selected, arguments, settings_grid({"recipe": recipe, "settings": shared})[0])
    count = min(max(chosen.components, chosen.component * ("component" in (settings or {}))), len(trials.channels))
    chosen = Settings(count, min(chosen.component, count), used.band_hz, used.duration_s)

    def work(_: Run) -> Result:
        return _result(trials, groups, by or "trials", chosen)

    recorded, described = dataclasses.asdict(chosen), describe_data(selected)
    return execute(work, command="components", arguments=arguments, settings=recorded, data=described, out=out)


def _result(trials: Trials, groups: dict[str, Rows], by: str, settings: Settings) -> Result:
    found: Found = {}
    for group, rows in groups.items():
        mean = _mean_trial(trials, rows)
        totals = {_AVERAGE: mean @ mean.T, _CONCATENATED: sum(trials.signals[n] @ trials.signals[n].T for n in rows)}
        for analysis, total in totals.items():
            found[analysis, group] = jax.device_get(_principal(total, settings.components))
    variance = pd.DataFrame(
        [
            (*key, number, 100 * float(share))
            for key, one in found.items()
            for number, share in enumerate(one.strengths, 1)
        ],
        columns=["analysis", "group", "component", "variance_pct"],
    )
    weights = pd.DataFrame(
        [
            (*key, name, *map(float, row))
            for key, one in found.items()
            for name, row in zip(trials.channels, one.filters, strict=True)
        ],
        columns=["analysis", "group", "channel", *(f"component_{n + 1}" for n in range(settings.components))],
    )
    tables = [Table("variance", "Variance explained", variance, headline=True)]
    charts = [_map_chart(analysis, found, trials, by) for analysis in (_AVERAGE, _CONCATENATED)]
    if len(groups) > 1:
        correlations, matrices = _compare(trials, groups, found, by, settings.component)
        caption = (
            f"Against {by} {next(iter(groups))}. The map's r is without sign. The time courses' r is the mean over "
            "stimuli, for the same stimulus in both conditions and for different ones."
        )
        tables.append(Table("correlations", "Correlations between conditions", correlations, caption, headline=True))
        title = f"Time courses of component {settings.component}, {_CONCATENATED}"
        charts += [Chart("time-courses", title, matrices)] if matrices else []
    return Result(
        "Principal components",
        summary=f"{settings.components} components of {len(trials)} trials, each cut to {settings.duration_s:.2f} s.",
        tables=[*tables, Table("weights", "Channel weights", weights)],
        charts=charts,
    )


def _mean_trial(trials: Trials, rows: Rows) -> Float[np.ndarray, "channel time"]:
    """Each channel's mean over the trials in which it is usable."""
    return sum(trials.signals[row] for row in rows) / trials.mask[rows].sum(axis=0, dtype=np.float32).clip(1)[:, None]


def _compare(
    trials: Trials, groups: dict[str, Rows], found: Found, by: str, charted: int
) -> tuple[pd.DataFrame, list[Heatmap]]:
    first, *others = groups
    stimuli = trials.labels("stimulus") if "stimulus" in trials.table else np.zeros(len(trials), int)
    means = {
        group: {name: _mean_trial(trials, own) for name, own in rows_by_value(stimuli, rows).items()}
        for group, rows in groups.items()
    }
    table, matrices = [], []
    for analysis, group in ((analysis, group) for analysis in (_AVERAGE, _CONCATENATED) for group in others):
        names = [name for name in means[first] if name in means[group]]
        for number, (ours, theirs) in enumerate(
            zip(found[analysis, first].filters.T, found[analysis, group].filters.T, strict=True), 1
        ):
            courses = ([ours @ means[side][name] for name in names] for side in (first, group))
            r = _correlations(*courses) if names else np.full((1, 1), np.nan)
            different = r[~np.eye(len(r), dtype=bool)].mean() if len(r) > 1 else np.nan
            table.append(
                (analysis, group, number, abs(_correlations([ours], [theirs]).item()), np.diag(r).mean(), different)
            )
            if (analysis, number) == (_CONCATENATED, charted) and len(names) > 1:
                axes: dict[str, Any] = {"x_label": f"Stimulus, {by} {group}", "y_label": f"Stimulus, {by} {first}"}
                matrices.append(
                    Heatmap(values=r.round(2), rows=names, columns=names, colour_label="Correlation", centre=0, **axes)
                )
    columns = ["analysis", "group", "component", "map_r", "same_stimulus_r", "other_stimuli_r"]
    return pd.DataFrame(table, columns=columns), matrices


def _correlations(first: Sequence, second: Sequence) -> Float[np.ndarray, "first second"]:
    centred = [np.array(rows, float) - np.mean(rows, axis=1, keepdims=True) for rows in (first, second)]
    with np.errstate(invalid="ignore"):
        a, b = (rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in centred)
    return a @ b.T


def _map_chart(analysis: str, found: Found, trials: Trials, by: str) -> Chart:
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
