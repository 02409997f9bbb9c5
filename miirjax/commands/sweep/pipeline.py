"""From options to decisions: the steps of a sweep that an audit repeats."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from miirjax.commands.sweep.outcomes import fit_and_decide
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.splits import Fold, make_folds, pair_folds, require_learnable
from miirjax.inputs.cutting import filtered, from_onset, missing_band, resolve_cue
from miirjax.methods.frames.configurations import budgeted, configuration, fitted_frame, grids
from miirjax.methods.frames.division import require_frames, shortest_parts
from miirjax.methods.frames.own_code import require_trainable
from miirjax.methods.frames.search import GridSearch
from miirjax.methods.frames.sequences import model_sfreq
from miirjax.methods.frames.settings import FRAME_SIZES, FrameSettings
from miirjax.methods.own_code import OwnCode
from miirjax.options import CrossTrialOptions, FrameOptions, SweepOptions
from miirjax.report.sweep import SweepOutcome
from miirjax.settings import as_begun
from miirjax.training.fleet import Fleet
from miirjax.trials import Trials

_PAIR_EPOCHS = 3


def recorded_options(record: Mapping[str, Any]) -> FrameOptions:
    """The options of a finished run, with the defaults that it had."""
    return (SweepOptions if record["command"] == "sweep" else CrossTrialOptions).from_record(record)


def run_folds(trials: Trials, options: FrameOptions) -> list[Fold]:
    if isinstance(options, SweepOptions):
        folds = make_folds(trials, options.split, options.pool, target=options.target if options.even_folds else None)
    else:
        folds = pair_folds(trials, options.target)
    require_learnable(trials, options.target, folds)
    return folds


def prepared(trials: Trials, options: FrameOptions) -> Trials:
    """The label-free steps that come before the front end."""
    if options.recipe == "default":
        trials = filtered(trials, missing_band(trials))
    return from_onset(trials, resolve_cue(options.cue, options.recipe))


def refit(
    trials: Trials,
    options: FrameOptions,
    folds: list[Fold],
    labelings: Int[np.ndarray, "labeling trial"],
    fleet: Fleet,
    own: OwnCode,
) -> pd.DataFrame:
    """A run's whole pipeline on prepared trials, for other folds and labels. Classes are given as codes."""
    searches = grid_searches(trials, options, folds, labelings, own)
    decisions = decisions_of([fit_and_decide(search, fleet) for search in searches], trials)
    decisions["trial"] = trials.table.index[decisions["row"]]
    return decisions[["labeling", "model", "seed", "fold", "trial", "subject", "true", "predicted"]]


def grid_searches(
    trials: Trials, options: FrameOptions, folds: list[Fold], labelings: Int[np.ndarray, "labeling trial"], own: OwnCode
) -> list[GridSearch]:
    """The work of each named model, checked."""
    defaults = {
        name: _defaults(name, options, own, trials, folds[0].within_trial) for name in model_names(options.model)
    }
    every = grids(defaults, options.settings, own)
    n_classes, seeds = int(labelings.max()) + 1, range(options.seed, options.seed + options.seeds)
    for name, grid in every.items():
        require_frames(trials, name, grid, folds[0].within_trial)
        require_trainable(own, grid, n_classes)
    return [GridSearch(name, grid, trials, folds, labelings, n_classes, seeds, own) for name, grid in every.items()]


def model_names(model: str | Sequence[str]) -> list[str]:
    """Each configuration once, as it was spelled."""
    names = model.split(",") if isinstance(model, str) else model
    return list({name.strip().upper(): name.strip() for name in names}.values())


def decisions_of(outcomes: list[SweepOutcome], trials: Trials) -> pd.DataFrame:
    decisions = pd.concat([outcome.trials for outcome in outcomes], ignore_index=True)
    return decisions.assign(subject=trials.labels("subject")[decisions["row"]])


def frame_notes(searches: list[GridSearch], options: FrameOptions, sfreq: float) -> list[Finding]:
    """Say where the frame was fitted to the trials."""
    notes = []
    for search in searches if _frame_is_free(options) else ():
        usual, used = configuration(search.name, options.recipe), search.grid[0]
        if used.frame_samples < usual.frame_samples:
            before_s, after_s = (one.frame_samples / model_sfreq(sfreq, one) for one in (usual, used))
            changed = [f"{n}={getattr(used, n)}" for n in FRAME_SIZES if getattr(used, n) != getattr(usual, n)]
            evidence = (
                f"Model {search.name}'s frame of {before_s:.3g} s does not fit these trials with this split, so it "
                f"was shortened to {after_s:.3g} s ({', '.join(changed)})."
            )
            remedy = "Choose it with --set frame=N. A --split that holds out whole trials leaves room for a longer one."
            notes.append(Finding("frame-fitted", evidence, remedy, "note"))
    return notes


def _frame_is_free(options: FrameOptions) -> bool:
    return not set(FRAME_SIZES) & set(options.settings or ())


def _defaults(name: str, options: FrameOptions, own: OwnCode, trials: Trials, within_trial: bool) -> FrameSettings:
    """A model's settings before the user's changes: today's, or those that a stored run began with."""
    base = configuration(name, options.recipe)
    if isinstance(options, CrossTrialOptions) and options.recipe == "published":
        base = dataclasses.replace(base, epochs=_PAIR_EPOCHS)
    if options.begun is None and options.recipe == "default":
        # How soon a researcher's own network or optimiser converges is not known.
        if "epochs" not in (options.settings or ()) and own.module is None and own.optimizer is None:
            base = budgeted(base)
        if _frame_is_free(options):
            base = fitted_frame(base, int(shortest_parts(trials, base, within_trial).min()))
    return as_begun(base, options.begun, derived=("network",), section=name)
