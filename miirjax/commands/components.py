"""Principal components of heard and imagined music, after Sternin (2016)."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.commands.decode.models import PreparationSettings
from miirjax.commands.decode.preparation import prepare
from miirjax.commands.inputs import Data, open_trials, resolve_cue
from miirjax.evaluation.splits import POOLED, Rows, rows_by_value
from miirjax.linear.components import Components, principal_components
from miirjax.options import ComponentsOptions, command
from miirjax.report.components import CourseCorrelations, correlation_chart, map_chart
from miirjax.report.content import Table
from miirjax.runs.result import Result
from miirjax.runs.run import describe_data, execute
from miirjax.settings import for_recipe, override, setting
from miirjax.trials import Trials

_AVERAGE, _CONCATENATED = "grand average", "concatenated trials"

_principal = jax.jit(principal_components, static_argnums=1)

Found = dict[tuple[str, str], Components]
"""Components by analysis and group."""


@dataclasses.dataclass(frozen=True)
class ComponentsSettings:
    components: int = setting(4, "How many", least=1)
    component: int = setting(3, "The one whose time courses are charted", least=1)
    band_hz: tuple[float, float] | None = setting(None, "As for `decode`", least=0)
    duration_s: float | None = setting(None, "As for `decode`", above=0)


@command(ComponentsOptions)
def components(data: Data, options: ComponentsOptions) -> Result:
    """Principal components of each condition's grand average and of its concatenated trials.

    The other conditions are compared with the first: by their maps and, stimulus by stimulus, by the time
    courses that the first condition's components have in them.

    Args:
        data: Trials, or a path that `load` reads.
    """
    chosen = override(ComponentsSettings(), options.settings)
    cue, selected = resolve_cue(options.cue, options.recipe, "skip"), open_trials(data, options.channels, options.where)
    by = options.by or ("condition" if "condition" in selected.table else None)
    groups = rows_by_value(selected.labels(by)) if by else {POOLED: np.arange(len(selected))}
    preparation = for_recipe(PreparationSettings(chosen.band_hz, duration_s=chosen.duration_s), options.recipe)
    trials, used = prepare(selected, options.recipe, cue, preparation)
    asked = chosen.component * ("component" in (options.settings or {}))
    count = min(max(chosen.components, asked), len(trials.channels))
    chosen = ComponentsSettings(count, min(chosen.component, count), used.band_hz, used.duration_s)
    return execute(
        lambda _: _result(trials, groups, by or "trials", chosen),
        command="components",
        arguments=dataclasses.replace(options, by=by, cue=cue).recorded(),
        settings=dataclasses.asdict(chosen),
        data=describe_data(selected),
        out=options.out,
    )


def _result(trials: Trials, groups: dict[str, Rows], by: str, settings: ComponentsSettings) -> Result:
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
    charts = [map_chart(analysis, found, trials, by) for analysis in (_AVERAGE, _CONCATENATED)]
    if len(groups) > 1:
        correlations, matrices = _compare(trials, groups, found, by, settings.component)
        caption = (
            f"Against {by} {next(iter(groups))}. The map's r is without sign. The time courses' r is the mean over "
            "stimuli, for the same stimulus in both conditions and for different ones."
        )
        tables.append(Table("correlations", "Correlations between conditions", correlations, caption, headline=True))
        title = f"Time courses of component {settings.component}, {_CONCATENATED}"
        charts += [correlation_chart(title, matrices)] if matrices else []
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
) -> tuple[pd.DataFrame, list[CourseCorrelations]]:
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
                matrices.append(CourseCorrelations(r, names, f"{by} {first}", f"{by} {group}"))
    columns = ["analysis", "group", "component", "map_r", "same_stimulus_r", "other_stimuli_r"]
    return pd.DataFrame(table, columns=columns), matrices


def _correlations(first: Sequence, second: Sequence) -> Float[np.ndarray, "first second"]:
    centred = [np.array(rows, float) - np.mean(rows, axis=1, keepdims=True) for rows in (first, second)]
    with np.errstate(invalid="ignore"):
        a, b = (rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in centred)
    return a @ b.T
