"""`sweep` and `cross_trial`: check the input, fit every model, and assemble the result."""

from collections.abc import Mapping, Sequence
from typing import Any

import flax.linen as nn
import numpy as np
import pandas as pd
from jaxtyping import Int

from miirjax.commands.assessment import assess
from miirjax.commands.inputs import (
    Cue,
    Data,
    filtered,
    from_onset,
    missing_band,
    onset_seconds,
    open_trials,
    resolve_cue,
)
from miirjax.commands.own_module import described, output_of, require_module
from miirjax.commands.sweep import report
from miirjax.commands.sweep.division import require_frames
from miirjax.commands.sweep.fitting import Fitting
from miirjax.commands.sweep.outcomes import Outcome, fit_and_decide
from miirjax.commands.sweep.sequences import part_bounds
from miirjax.errors import InputError
from miirjax.evaluation.overlap import require_separate
from miirjax.evaluation.splits import WITHIN_TRIAL, Fold, encode_classes, make_folds, pair_folds, require_learnable
from miirjax.methods.frames.classifier import Classifier
from miirjax.methods.frames.configurations import Settings, grids, idle_settings
from miirjax.runs.result import Result
from miirjax.runs.run import Out, Run, describe_data, execute
from miirjax.settings import Overrides, Recipe, resolved
from miirjax.training.fleet import Fleet
from miirjax.trials import Trials, Where

_PAIR_EPOCHS = 3


def sweep(
    data: Data,
    *,
    target: str,
    model: str | Sequence[str] = "J",
    split: str = WITHIN_TRIAL,
    pool: bool | str = False,
    module: nn.Module | None = None,
    channels: Sequence[str] | None = None,
    where: Where | None = None,
    recipe: Recipe = "default",
    cue: Cue | None = None,
    settings: Overrides | None = None,
    seed: int = 0,
    seeds: int = 1,
    out: Out = None,
    devices: int | None = None,
    in_flight: int | None = None,
) -> Result:
    """Train a frame classifier for every subject, fold, seed and setting.

    Args:
        data: Trials, or a path that `load` reads.
        target: The column to predict.
        model: Configurations from A to J.
        split: `within-trial`, or `leave-out:COLUMN`.
        pool: True for one model of all subjects, or a column for one model of each of its values.
        module: A Flax module to train instead of the configuration's network. It takes (frame, step, bin), and
            `train` if it has that argument, and returns (frame, class).
        channels: The channels to use.
        where: Column name to the values to keep.
        recipe: `default` is the best we know; `published` is the authors'.
        cue: Whether cued trials keep their cue. By default, only the published recipe does.
        settings: Name to value. A list makes a grid, from which validation data choose.
        seed: The first seed.
        seeds: How many seeds to run.
        out: The run folder; without it nothing is written.
        devices: How many devices to use; by default all.
        in_flight: Models that each device trains at once.
    """
    arguments: dict[str, Any] = {"target": target, "model": model, "split": split, "pool": pool}
    arguments |= {"channels": channels, "where": where}
    arguments |= {"recipe": recipe, "cue": cue, "settings": settings, "seed": seed, "seeds": seeds}
    return _run("sweep", data, arguments, module, out, devices, in_flight)


def cross_trial(
    data: Data,
    *,
    target: str,
    model: str | Sequence[str] = "J",
    module: nn.Module | None = None,
    channels: Sequence[str] | None = None,
    where: Where | None = None,
    recipe: Recipe = "default",
    cue: Cue | None = None,
    settings: Overrides | None = None,
    seed: int = 0,
    seeds: int = 1,
    out: Out = None,
    devices: int | None = None,
    in_flight: int | None = None,
) -> Result:
    """For each subject, hold out every pair of one trial from each of two classes. Arguments are as in `sweep`."""
    arguments: dict[str, Any] = {"target": target, "model": model, "channels": channels, "where": where}
    arguments |= {"recipe": recipe, "cue": cue, "settings": settings, "seed": seed, "seeds": seeds}
    return _run("cross-trial", data, arguments, module, out, devices, in_flight)


def run_folds(trials: Trials, arguments: Mapping[str, Any]) -> list[Fold]:
    """The folds of a run with these arguments. Those of `cross_trial` have no split."""
    target, split = arguments["target"], arguments.get("split")
    folds = pair_folds(trials, target) if split is None else make_folds(trials, split, arguments["pool"])
    require_learnable(trials, target, folds)
    return folds


def prepared(trials: Trials, arguments: Mapping[str, Any]) -> Trials:
    """The label-free steps that come before the front end."""
    if arguments["recipe"] == "default":
        trials = filtered(trials, missing_band(trials))
    return from_onset(trials, arguments["cue"])


def refit(
    trials: Trials,
    arguments: Mapping[str, Any],
    folds: list[Fold],
    labelings: Int[np.ndarray, "labeling trial"],
    fleet: Fleet,
    module: nn.Module | None = None,
) -> pd.DataFrame:
    """A run's whole pipeline on prepared trials, for other folds and labels. Classes are given as codes."""
    fittings = _fittings(trials, arguments, folds, labelings, module)
    decisions = _decisions([fit_and_decide(fitting, fleet) for fitting in fittings], trials)
    decisions["trial"] = trials.table.index[decisions["row"]]
    return decisions[["labeling", "model", "seed", "fold", "trial", "subject", "true", "predicted"]]


def _run(
    command: str,
    data: Data,
    arguments: dict[str, Any],
    module: nn.Module | None,
    out: Out,
    devices: int | None,
    in_flight: int | None,
) -> Result:
    names = arguments["model"].split(",") if isinstance(arguments["model"], str) else arguments["model"]
    arguments["model"] = list({name.strip().upper(): name.strip() for name in names}.values())
    arguments["cue"] = resolve_cue(arguments["cue"], arguments["recipe"])
    if arguments["seeds"] < 1 or not arguments["model"]:
        raise InputError("Give at least one --model, and --seeds of at least 1.")
    selected, target = open_trials(data, arguments["channels"], arguments["where"]), arguments["target"]
    classes, codes = encode_classes(selected, target)
    folds = run_folds(selected, arguments)
    trials = prepared(selected, arguments)
    fittings = _fittings(trials, arguments, folds, codes[None], module)
    seen_s = _seen(trials, fittings) / trials.sfreq
    require_separate(selected, folds, onset_seconds(selected, arguments["cue"]), seen_s)

    def work(run: Run) -> Result:
        outcomes = [fit_and_decide(fitting, run.fleet) for fitting in fittings]
        return _result(command, outcomes, trials, arguments, folds, classes)

    settings: dict[str, Any] = {fitting.name: _in_use(fitting.grid) for fitting in fittings}
    settings |= described(module)
    hardware: dict[str, Any] = {"out": out, "devices": devices, "in_flight": in_flight}
    return execute(
        work, command=command, arguments=arguments, settings=settings, data=describe_data(selected), **hardware
    )


def _fittings(
    trials: Trials, arguments: Mapping[str, Any], folds: list[Fold], labelings: np.ndarray, module: nn.Module | None
) -> list[Fitting]:
    presets = {"epochs": _PAIR_EPOCHS} if "split" not in arguments and arguments["recipe"] == "published" else {}
    every = grids(arguments["model"], arguments["recipe"], arguments["settings"], custom=module is not None, **presets)
    n_classes, seeds = int(labelings.max()) + 1, range(arguments["seed"], arguments["seed"] + arguments["seeds"])
    for name, grid in every.items():
        require_frames(trials, name, grid, folds[0].within_trial)
        if module is not None:
            _require_scores(module, grid[0], n_classes)
    return [Fitting(name, grid, trials, folds, labelings, n_classes, seeds, module) for name, grid in every.items()]


def _require_scores(module: nn.Module, settings: Settings, n_classes: int) -> None:
    require_module(module)
    frames = (3, settings.frame, settings.n_bins)
    scores = output_of(Classifier(settings, n_classes, module).network, frames)
    if scores.shape != (3, 1, n_classes):
        raise InputError(
            f"The module turns frames of shape {frames} into {scores.shape[:1] + scores.shape[2:]}, "
            f"but must give one score for each of the {n_classes} classes: (3, {n_classes})."
        )


def _seen(trials: Trials, models: Sequence[Fitting | Outcome]) -> Int[np.ndarray, " trial"]:
    """The samples of each trial that some model reads."""
    return np.max([part_bounds(trials, "whole", one)[1] for model in models for one in model.grid], axis=0)


def _in_use(grid: list[Settings]) -> dict[str, Any]:
    idle = set.intersection(*(set(idle_settings(settings)) for settings in grid))
    return {name: value for name, value in resolved(grid).items() if name not in idle}


def _decisions(outcomes: list[Outcome], trials: Trials) -> pd.DataFrame:
    decisions = pd.concat([outcome.trials for outcome in outcomes], ignore_index=True)
    return decisions.assign(subject=trials.labels("subject")[decisions["row"]])


def _result(
    command: str,
    outcomes: list[Outcome],
    trials: Trials,
    arguments: Mapping[str, Any],
    folds: list[Fold],
    classes: np.ndarray,
) -> Result:
    target, decisions = arguments["target"], _decisions(outcomes, trials)
    scores = np.concatenate([outcome.scores for outcome in outcomes]).astype(np.float32)
    predictions = decisions[["model", "seed", "fold"]].assign(
        trial=trials.table.index[decisions["row"]],
        subject=decisions["subject"],
        true=classes[decisions["true"]],
        predicted=classes[decisions["predicted"]],
        group=decisions["group"],
    )
    predictions = predictions.join(pd.DataFrame(scores, columns=[f"score_{name}" for name in classes]))
    assessment = assess(
        predictions,
        trials.replace(lengths=_seen(trials, outcomes)),
        target,
        folds,
        arguments["cue"],
        trained_on_classes=True,
    )
    like_paper = trials.provenance.get("dataset") == "rhythm" and target == "culture" and not trials.simulated
    pairs = [report.pair_map(decisions, trials, target, folds)] if command == "cross-trial" else []
    how = "held-out pairs" if pairs else arguments["split"]
    return Result(
        f"{command.capitalize()}: {target}, {how}",
        summary=f"{sum(len(outcome.models) for outcome in outcomes)} models trained. {assessment.summary}",
        tables=assessment.tables
        + report.tables(outcomes, decisions, len(classes), like_paper and folds[0].within_trial),
        charts=pairs + report.charts(outcomes, decisions, len(classes)) + assessment.charts,
        predictions=predictions,
        findings=assessment.findings + report.findings(outcomes),
        record={"classes": classes, "saved_models": _saved(outcomes)},
    )


def _saved(outcomes: list[Outcome]) -> list[dict[str, Any]]:
    """Where each chosen model is in the checkpoints, and the settings that `predict` needs to use it."""
    return [
        {"model": outcome.name, "stage": stage, "settings": vars(outcome.grid[rows["point"].iloc[0]])}
        | {column: rows[column].tolist() for column in ("number", "seed", "group", "fold")}
        for outcome in outcomes
        for stage, rows in outcome.models[outcome.models["chosen"]].groupby("stage", sort=False)
    ]
