"""Held-out predictions of a quantity, and how closely they follow it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.errors import InputError, listing
from miirjax.evaluation.design import Design
from miirjax.evaluation.group import Factor, Sample
from miirjax.evaluation.sharing import shared_by
from miirjax.evaluation.splits import Fold, Rows, rows_by_value
from miirjax.evaluation.timeline import recording_ranks
from miirjax.evaluation.units import Codes, Units
from miirjax.methods.regression import KINDS, FitRegression, RegressionJob, RegressionSettings, trial_features
from miirjax.report.regression import MODEL, Agreement
from miirjax.training.fleet import Fleet, LazyJobs
from miirjax.training.layout import Layout
from miirjax.trials import Trials

Values = Float[np.ndarray, " trial"]


def quantity(trials: Trials, target: str) -> Values:
    cells = trials.labels(target)
    values = np.asarray(pd.to_numeric(cells, errors="coerce"), float)
    if (wrong := ~np.isfinite(values)).any():
        raise InputError(
            f"--regress needs numbers, and the column '{target}' of {trials.source} holds "
            f"{listing(dict.fromkeys(cells[wrong]), 4)}. Correct them, or leave --regress out to decode classes."
        )
    if not np.ptp(values):
        raise InputError(f"Every '{target}' of {trials.source} is {values[0]:g}, so there is nothing to predict.")
    return values


def halves(trials: Trials, target: str, values: Values) -> Codes:
    """Low and high, as 0 and 1. What these belong to, and what could give them away, holds for the values too."""
    listeners = rows_by_value(trials.labels("subject"))
    constant = [name for name, rows in listeners.items() if not np.ptp(values[rows])]
    if constant and len(constant) < len(listeners):
        raise InputError(
            f"Subject {listing(constant)} of {trials.source} has one '{target}' throughout, while the others' vary. "
            f"Leave them out: --where subject!={constant[0]}."
        )
    high = np.zeros(len(values), int)
    for rows in [np.arange(len(values))] if constant else listeners.values():
        levels, counts = np.unique(values[rows], return_counts=True)
        high[rows] = values[rows] > levels[np.abs(counts.cumsum()[:-1] - len(rows) / 2).argmin()]
    return high


def song_values(trials: Trials, design: Design, values: Values) -> Units | None:
    """The songs, if each has one value for a listener, as a rating or a tempo has."""
    if design.sounds is None or design.by_listener or design.sounds.name == design.target:
        return None
    heard = Units.of(trials.table, "subject", design.sounds.name)
    return design.sounds if heard.each_has_one(pd.factorize(values)[0]) else None


def held_out_values(
    trials: Trials, design: Design, values: Values, folds: Sequence[Fold], settings: RegressionSettings, fleet: Fleet
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each tested trial with its prediction and its training mean, and a row for each fit."""
    layout = Layout.of(design.listeners.codes, recording_ranks(trials), folds)
    column = folds[0].held_out
    units = Units.of(trials.table, column).codes if column in trials.table else np.arange(len(trials))
    scale = values.std()

    def job(number: int) -> RegressionJob:
        fold = folds[number]
        slots = layout.slots(fold, fold.train)
        centred = np.zeros(layout.rows[0].size, np.float32)
        centred[slots] = (values - _training_means(design, values, fold))[fold.train] / scale
        inner = np.full(len(centred), -1, np.int32)
        inner[slots] = _inner_folds(units[fold.train], layout.order[fold.train], settings.inner_folds)
        return RegressionJob(np.int32(layout.group(fold)), centred, inner)

    kinds = tuple(map(layout.arranged, trial_features(trials.signals, trials.sfreq, settings)))
    jobs = LazyJobs(len(folds), job)
    fits = fleet.map(FitRegression(settings.inner_folds), kinds, jobs, stage=MODEL, label="Fitting regressions")
    frames = []
    for fold, predicted in zip(folds, fits.predicted, strict=True):
        means = _training_means(design, values, fold)[fold.test]
        columns = {
            "model": MODEL,
            "fold": fold.name,
            "trial": trials.table.index[fold.test],
            "subject": trials.labels("subject")[fold.test],
            "true": values[fold.test],
            "predicted": means + scale * predicted[layout.slots(fold, fold.test)],
            "training_mean": means,
        }
        frames.append(pd.DataFrame(columns))
    choices = {
        "group": [fold.group for fold in folds],
        "fold": [fold.name for fold in folds],
        "training_trials": [len(fold.train) for fold in folds],
        "features": np.array(KINDS)[fits.kind],
        "penalty": fits.penalty.astype(str).astype(float),
    }
    return pd.concat(frames, ignore_index=True), pd.DataFrame(choices)


def _training_means(design: Design, values: Values, fold: Fold) -> Values:
    """For each trial, the best guess without EEG: its listener's mean in training, or else everyone's."""
    overall = values[fold.train].mean()
    if design.by_listener:
        return np.full(len(values), overall)
    listeners = design.listeners.codes
    means = pd.Series(values[fold.train]).groupby(listeners[fold.train]).mean()
    return means.reindex(listeners, fill_value=overall).to_numpy()


def _inner_folds(units: Codes, order: Codes, most: int) -> Codes:
    """Whole units of the outer split; with only one of them, consecutive parts."""
    numbers = np.unique(units, return_inverse=True)[1]
    return numbers % most if numbers.any() else order.argsort().argsort() * most // len(order)


def agreement(predictions: pd.DataFrame, design: Design, folds: Sequence[Fold], tested: Rows) -> Agreement:
    """r is taken about the training means. About the tested trials' own, cross-validation would pull it below zero."""
    sharing = shared_by(folds, design)
    scored = pd.DataFrame(
        {
            "actual": predictions["true"] - predictions["training_mean"],
            "expected": predictions["predicted"] - predictions["training_mean"],
        }
    )
    errors = pd.DataFrame({"model": (scored["actual"] - scored["expected"]) ** 2, "mean": scored["actual"] ** 2})
    within = np.zeros(len(scored)) if design.by_listener else predictions["subject"]
    if not (design.by_listener or sharing.listeners):
        scored -= scored.groupby(within).transform("mean")
    sizes = np.sqrt((scored**2).groupby(within).transform("mean"))
    marks = (scored / sizes.where(sizes > 0, np.inf)).prod(axis=1)
    errors = errors.div(errors["mean"].groupby(within).transform("mean").clip(1e-300), axis=0)

    sample = Sample.of(design, sharing, tested)
    factors = [factor._replace(nested=False) for factor in sample.factors]
    sample = sample._replace(classes=np.zeros_like(sample.classes))
    single = Factor("trials", np.arange(len(marks)), nested=False, coupled=True)
    found = sample.estimate(marks.to_numpy(), 0, factors or [single], exact=bool(factors))
    by_listener = {
        "trials": marks.groupby(predictions["subject"]).size(),
        "r": marks.groupby(predictions["subject"]).mean(),
        "r_squared": 1 - errors["model"].groupby(predictions["subject"]).mean(),
    }
    return Agreement(
        r=found,
        r_squared=float(1 - sample.weights @ errors["model"].to_numpy() / (sample.weights @ errors["mean"].to_numpy())),
        over=" and ".join(factor.name for factor in factors or [single]),
        listeners=None if design.by_listener else pd.DataFrame(by_listener).reset_index(),
    )
