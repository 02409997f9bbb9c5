"""The mean responses and scatter of each condition, and how their principal components compare."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.evaluation.splits import Rows, rows_by_value
from miirjax.inputs.columns import without_samples
from miirjax.linear.components import Components, principal_components
from miirjax.methods.preprocessing import PreparationSettings
from miirjax.progress import tracked
from miirjax.report.components import CourseCorrelations
from miirjax.trials import Trials

ANALYSES = AVERAGE, CONCATENATED = "grand average", "concatenated trials"
principal_of_scatter = jax.jit(principal_components, static_argnums=1)
Found = dict[tuple[str, str], Components]
"""Components by analysis and group."""


class Responses(NamedTuple):
    """What is kept of the prepared trials.

    Attributes:
        means: By group and stimulus, the mean trial.
        scatters: By analysis and group, the sums of products of channels.
        layout: One stimulus's trials, for their channels and time axis.
    """

    means: dict[str, dict[str, Float[np.ndarray, "channel time"]]]
    scatters: dict[tuple[str, str], Float[np.ndarray, "channel channel"]]
    layout: Trials


def mean_responses(
    selected: Trials, groups: dict[str, Rows], prepared: Callable[[Trials], tuple[Trials, PreparationSettings]]
) -> tuple[Responses, tuple[float, float] | None]:
    """Each stimulus is prepared on its own, so that it keeps its length. Returns the band that was used too."""
    means: dict[str, dict] = {group: {} for group in groups}
    scatters = {(kind, group): np.zeros((len(selected.channels),) * 2) for group in groups for kind in ANALYSES}
    for stimulus, rows in tracked(list(rows_by_value(_stimuli(selected)).items()), "Averaging stimuli"):
        trials, used = prepared(selected.select(rows))
        for group, members in groups.items():
            if len(own := np.flatnonzero(np.isin(rows, members))):
                mean = means[group][stimulus] = _mean_trial(trials, own)
                scatters[AVERAGE, group] += mean @ mean.T
                scatters[CONCATENATED, group] += sum(trials.signals[n] @ trials.signals[n].T for n in own)
    return Responses(means, scatters, without_samples(trials)), used.band_hz


def _stimuli(trials: Trials) -> np.ndarray:
    """Trials that name no stimulus count as one."""
    column = trials.table.get("stimulus", pd.Series([None] * len(trials)))
    return trials.labels("stimulus") if column.notna().all() else np.where(column.isna(), "", column.map(str))


def _mean_trial(trials: Trials, rows: Rows) -> Float[np.ndarray, "channel time"]:
    """Each channel's mean over the trials in which it is usable."""
    return sum(trials.signals[row] for row in rows) / trials.mask[rows].sum(axis=0, dtype=np.float32).clip(1)[:, None]


def compare_groups(
    means: dict[str, dict[str, Float[np.ndarray, "channel time"]]], found: Found, by: str, charted: int
) -> tuple[pd.DataFrame, list[CourseCorrelations]]:
    first, *others = means
    table, matrices = [], []
    for analysis, group in ((analysis, group) for analysis in ANALYSES for group in others):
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
            if (analysis, number) == (CONCATENATED, charted) and len(names) > 1:
                matrices.append(CourseCorrelations(r, names, f"{by} {first}", f"{by} {group}"))
    columns = ["analysis", "group", "component", "map_r", "same_stimulus_r", "other_stimuli_r"]
    return pd.DataFrame(table, columns=columns), matrices


def _correlations(first: Sequence, second: Sequence) -> Float[np.ndarray, "first second"]:
    centred = [np.array(rows, float) - np.mean(rows, axis=1, keepdims=True) for rows in (first, second)]
    with np.errstate(invalid="ignore"):
        a, b = (rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in centred)
    return a @ b.T


def time_courses(
    weights: Float[np.ndarray, " channel"], means: dict[str, Float[np.ndarray, "channel time"]]
) -> dict[str, Float[np.ndarray, " time"]]:
    return {stimulus: weights @ mean for stimulus, mean in means.items()}
