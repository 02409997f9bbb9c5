"""Principal components of heard and imagined music, after Sternin (2016)."""

import dataclasses

import jax
import numpy as np
import pandas as pd

from miirjax.analysis.components import (
    ANALYSES,
    CONCATENATED,
    Responses,
    compare_groups,
    mean_responses,
    principal_of_scatter,
    time_courses,
)
from miirjax.errors import InputError
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.splits import POOLED, rows_by_value
from miirjax.inputs.cutting import resolve_cue
from miirjax.inputs.opening import Data, open_trials
from miirjax.methods.preprocessing import PreparationSettings, prepare
from miirjax.options import ComponentsOptions, command
from miirjax.report.components import correlation_chart, course_chart, map_chart
from miirjax.report.content import Table
from miirjax.runs.result import Result
from miirjax.runs.run import describe_data, execute
from miirjax.settings import for_recipe, setting
from miirjax.workflow.records import analysis_settings


@dataclasses.dataclass(frozen=True)
class ComponentsSettings:
    components: int = setting(4, "How many", least=1)
    component: int = setting(3, "The one whose time courses are charted", least=1)
    band_hz: tuple[float, float] | None = setting(None, "As for `decode`", least=0)
    duration_s: float | None = setting(None, "Seconds to use. By default each stimulus's shortest trial", above=0)
    courses_s: float | None = setting(
        None, "The most seconds over which time courses are compared and drawn", above=0, published=3.0
    )


@command(ComponentsOptions)
def components(data: Data, options: ComponentsOptions) -> Result:
    """Principal components of each condition's grand average and of its concatenated trials.

    The grand average is the mean trial of each stimulus, one after another. The other conditions are compared with
    the first: by their maps and, stimulus by stimulus, by the time courses that the first condition's components have
    in them.

    Args:
        data: Trials, or a path that `load` reads.
    """
    defaults = for_recipe(ComponentsSettings(), options.recipe)
    chosen = analysis_settings("components", defaults, options, derived=("components", "component", "band_hz"))
    cue = resolve_cue(options.cue, options.recipe, "skip")
    selected = open_trials(data, options.channels, options.where, options.out)
    by = options.by or ("condition" if "condition" in selected.table else None)
    groups = rows_by_value(selected.labels(by)) if by else {POOLED: np.arange(len(selected))}
    preparation = for_recipe(PreparationSettings(chosen.band_hz, duration_s=chosen.duration_s), options.recipe)
    responses, band_hz = mean_responses(selected, groups, lambda own: prepare(own, options.recipe, cue, preparation))
    asked = chosen.component * ("component" in (options.settings or {}))
    count = min(max(chosen.components, asked), len(selected.channels))
    chosen = dataclasses.replace(chosen, components=count, component=min(chosen.component, count), band_hz=band_hz)
    if chosen.courses_s and round(chosen.courses_s * responses.layout.sfreq) < 3:
        raise InputError(f"courses_s={chosen.courses_s:g} holds fewer than three samples. Raise it with --set.")
    result = execute(
        lambda _: _result(responses, len(selected), by or "trials", chosen),
        command="components",
        arguments=dataclasses.replace(options, by=by, cue=cue).recorded(),
        settings=dataclasses.asdict(chosen),
        data=describe_data(selected),
        out=options.out,
    )
    if "courses_s" not in result.record["settings"]:
        evidence = "This stored run's grand average is also a mean over stimuli, which cancels what differs among them."
        result.findings.append(Finding("outdated-average", evidence, "Run it again with another --out."))
    return result


def _result(responses: Responses, n_trials: int, by: str, settings: ComponentsSettings) -> Result:
    trials, groups = responses.layout, list(responses.means)
    found = {
        key: jax.device_get(principal_of_scatter(total, settings.components))
        for key, total in responses.scatters.items()
    }
    lengths = [mean.shape[1] for means in responses.means.values() for mean in means.values()]
    compared = min(*lengths, round((settings.courses_s or max(lengths) / trials.sfreq) * trials.sfreq))
    starts = {group: {s: mean[:, :compared] for s, mean in means.items()} for group, means in responses.means.items()}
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
    charts = [map_chart(analysis, found, trials, by) for analysis in ANALYSES]
    title = f"Time courses of component {settings.component}, {CONCATENATED}"
    if len(groups) > 1:
        correlations, matrices = compare_groups(starts, found, by, settings.component)
        caption = (
            f"Against {by} {groups[0]}. The map's r is without sign. The time courses' r, over the first "
            f"{compared / trials.sfreq:.3g} s, is the mean over stimuli, for the same stimulus in both conditions and "
            "for different ones."
        )
        tables.append(Table("correlations", "Correlations between conditions", correlations, caption, headline=True))
        charts += [correlation_chart(f"{title}: correlations", matrices)] if matrices else []
    charted = found[CONCATENATED, groups[0]].filters[:, settings.component - 1]
    courses = {f"{by} {group}": time_courses(charted, means) for group, means in starts.items()}
    charts.append(course_chart(title, trials.start_s + np.arange(compared) / trials.sfreq, courses))
    seconds = " to ".join(dict.fromkeys(f"{pick(lengths) / trials.sfreq:.2f}" for pick in (min, max)))
    return Result(
        "Principal components",
        summary=f"{settings.components} components of {n_trials} trials of {seconds} s.",
        tables=[*tables, Table("weights", "Channel weights", weights)],
        charts=charts,
    )
