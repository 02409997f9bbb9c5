"""From options to decisions: the steps of a sweep that an audit repeats."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from miirjax.commands.sweep.outcomes import fit_and_decide
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.splits import Fold, make_folds, pair_folds, require_learnable
from miirjax.evaluation.unit_folds import with_units
from miirjax.methods.frames.configurations import configuration
from miirjax.methods.frames.planning import FrameRequest, before_front_end, frame_is_free, plan_searches
from miirjax.methods.frames.search import GridSearch
from miirjax.methods.frames.sequences import model_sfreq
from miirjax.methods.frames.settings import FRAME_SIZES
from miirjax.methods.own_code import OwnCode
from miirjax.options import CrossTrialOptions, FrameOptions, SweepOptions
from miirjax.report.sweep import SweepOutcome
from miirjax.training.fleet import Fleet
from miirjax.trials import Trials


def recorded_options(record: Mapping[str, Any]) -> FrameOptions:
    """The options of a finished run, with the defaults that it had."""
    return (SweepOptions if record["command"] == "sweep" else CrossTrialOptions).from_record(record)


def run_folds(trials: Trials, options: FrameOptions) -> list[Fold]:
    if isinstance(options, SweepOptions):
        target = options.target if options.even_folds else None
        folds = make_folds(_with_units(trials, options), options.split, options.pool, target=target)
    else:
        folds = pair_folds(trials, options.target)
    require_learnable(trials, options.target, folds)
    return folds


def prepared(trials: Trials, options: FrameOptions) -> Trials:
    return _with_units(before_front_end(trials, options.recipe, options.cue), options)


def _with_units(trials: Trials, options: FrameOptions) -> Trials:
    if not isinstance(options, SweepOptions):
        return trials
    return with_units(trials, options.split, options.target, options.units, bool(options.pool))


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
    request = FrameRequest(
        models=model_names(options.model),
        recipe=options.recipe,
        settings=options.settings,
        seeds=range(options.seed, options.seed + options.seeds),
        pairs=isinstance(options, CrossTrialOptions),
        own=own,
        begun=options.begun,
    )
    return plan_searches(request, trials, folds, labelings)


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
    for search in searches if frame_is_free(options.settings) else ():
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
