"""`sweep` and `cross_trial`: check the input, fit every model, and assemble the result."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from miirjax.commands.sweep.outcomes import fit_and_decide
from miirjax.commands.sweep.pipeline import decisions_of, frame_notes, grid_searches, model_names, prepared, run_folds
from miirjax.commands.sweep.saved import open_fitted
from miirjax.errors import InputError
from miirjax.evaluation.design import Design, describe_design
from miirjax.evaluation.overlap import require_separate
from miirjax.evaluation.splits import Fold, encode_classes
from miirjax.inputs.cutting import onset_seconds, resolve_cue
from miirjax.inputs.noisy import screened
from miirjax.inputs.opening import Data, open_trials
from miirjax.methods.frames.own_code import optimised_shapes
from miirjax.methods.frames.search import GridSearch, samples_read
from miirjax.methods.frames.settings import idle_settings
from miirjax.methods.own_code import module_setting
from miirjax.options import CrossTrialOptions, FrameOptions, SweepOptions, command
from miirjax.report import sweep as report
from miirjax.report.sweep import SweepOutcome
from miirjax.runs.own_code import describe, own_code, under_recorded_names
from miirjax.runs.result import Result, with_verdicts
from miirjax.runs.run import Run, begun_run, describe_data, execute
from miirjax.settings import resolved
from miirjax.trials import Trials
from miirjax.workflow.assessment import assess


@command(SweepOptions)
def sweep(data: Data, options: SweepOptions) -> Result:
    """Train a frame classifier for every subject, fold, seed and setting."""
    return _run("sweep", data, options)


@command(CrossTrialOptions)
def cross_trial(data: Data, options: CrossTrialOptions) -> Result:
    """For each subject, hold out every pair of one trial from each of two classes."""
    return _run("cross-trial", data, options)


def _run(name: str, data: Data, options: FrameOptions) -> Result:
    own, cue = own_code(options.module, options.loss, options.optimizer), resolve_cue(options.cue, options.recipe)
    options = dataclasses.replace(
        options, model=model_names(options.model), cue=cue, begun=begun_run(options.out, name)
    )
    own = under_recorded_names(own, options.begun and options.begun["own_code"])
    if options.seeds < 1 or not options.model:
        raise InputError("Give at least one --model, and --seeds of at least 1.")
    selected, noisy = screened(open_trials(data, options.channels, options.where, options.out), options.mask_noisy)
    classes, codes = encode_classes(selected, options.target)
    design = describe_design(selected, options.target, options.units)
    folds = run_folds(selected, options)
    trials = prepared(selected, options)
    searches = grid_searches(trials, options, folds, codes[None], own)
    require_separate(selected, folds, onset_seconds(selected, cue), samples_read(trials, searches) / trials.sfreq)

    def work(run: Run) -> Result:
        outcomes = [fit_and_decide(search, run.fleet) for search in searches]
        result = _result(name, searches, outcomes, trials, options, design, folds, classes)
        result.findings += noisy
        return result

    points = [point for search in searches for point in search.grid]
    frame, params = (points[0].frame, points[0].n_bins), optimised_shapes(own, points, len(classes))
    return execute(
        work,
        command=name,
        arguments=options.recorded(),
        settings={search.name: _in_use(search) for search in searches}
        | module_setting(own.module)
        | {"even_folds": options.even_folds},
        data=describe_data(selected),
        out=options.out,
        devices=options.devices,
        in_flight=options.in_flight,
        own_code=describe(own, frame, len(classes), params),
        opener=open_fitted,
        own=own,
    )


def _in_use(search: GridSearch) -> dict[str, Any]:
    idle = set.intersection(*(set(idle_settings(settings, search.own)) for settings in search.grid))
    return {name: value for name, value in resolved(search.grid).items() if name not in idle}


def _result(
    name: str,
    searches: list[GridSearch],
    outcomes: list[SweepOutcome],
    trials: Trials,
    options: FrameOptions,
    design: Design,
    folds: list[Fold],
    classes: np.ndarray,
) -> Result:
    target, decisions = options.target, decisions_of(outcomes, trials)
    scores = np.concatenate([outcome.scores for outcome in outcomes]).astype(np.float32)
    predictions = decisions[["model", "seed", "fold"]].assign(
        trial=trials.table.index[decisions["row"]],
        subject=decisions["subject"],
        true=classes[decisions["true"]],
        predicted=classes[decisions["predicted"]],
        group=decisions["group"],
    )
    predictions = predictions.join(pd.DataFrame(scores, columns=[f"score_{one}" for one in classes]))
    assessment = assess(
        predictions,
        trials.replace(lengths=samples_read(trials, searches)),
        design,
        folds,
        resolve_cue(options.cue, options.recipe),
    )
    like_paper = trials.provenance.get("dataset") == "rhythm" and target == "culture" and not trials.simulated
    pairs = [report.pair_map(decisions, trials, target, folds)] if isinstance(options, CrossTrialOptions) else []
    (accuracy, confusion), charts = assessment.charts, report.charts(outcomes, decisions, len(classes))
    how = options.split if isinstance(options, SweepOptions) else "held-out pairs"
    result = Result(
        f"{name.capitalize()}: {target}, {how}",
        summary=f"{assessment.summary} {sum(len(outcome.models) for outcome in outcomes)} models trained.",
        tables=assessment.tables
        + report.tables(outcomes, decisions, len(classes), like_paper and folds[0].within_trial),
        charts=[accuracy, *pairs, *charts, confusion, report.frame_confusion(confusion, outcomes)],
        predictions=predictions,
        findings=assessment.findings
        + report.findings(outcomes, options.optimizer is not None)
        + frame_notes(searches, options, trials.sfreq),
        record={"classes": classes, "saved_models": _saved(searches, outcomes), **assessment.record},
    )
    return with_verdicts(result, assessment.verdicts)


def _saved(searches: list[GridSearch], outcomes: list[SweepOutcome]) -> list[dict[str, Any]]:
    """Where each chosen model is in the checkpoints, and the settings that `predict` needs to use it."""
    return [
        {"model": outcome.name, "stage": stage, "settings": vars(search.grid[rows["point"].iloc[0]])}
        | {column: rows[column].tolist() for column in ("number", "seed", "group", "fold")}
        for search, outcome in zip(searches, outcomes, strict=True)
        for stage, rows in outcome.models[outcome.models["chosen"]].groupby("stage", sort=False)
    ]
