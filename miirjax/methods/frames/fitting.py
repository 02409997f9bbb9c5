"""The frame classifiers for scripts: the fits of `sweep` and `cross_trial`, without the run folder and the report."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from miirjax.errors import InputError, warn
from miirjax.evaluation.overlap import require_separate
from miirjax.evaluation.splits import PAIR, Fold, require_learnable
from miirjax.inputs.cutting import Cue, onset_seconds, resolve_cue
from miirjax.inputs.opening import open_trials
from miirjax.methods.frames.decisions import choose_settings, decide, has_diverged
from miirjax.methods.frames.planning import FrameRequest, before_front_end, plan_searches
from miirjax.methods.frames.search import samples_read
from miirjax.settings import Overrides, Recipe
from miirjax.training.fleet import Fleet
from miirjax.training.fold_checks import require_seeds
from miirjax.training.numerics import standard_numerics
from miirjax.trials import Trials


class FrameDecisions(NamedTuple):
    """What frame classifiers made of their test trials. There is a row for each fold, seed and tested trial.

    Attributes:
        fold: The position among the folds, (row,).
        seed: (row,).
        trial: The position among the trials, (row,).
        predicted: The class that all of the trial's frames and channels give together, (row,).
        scores: The mean output of its frames, (row, class).
        votes: How many of its frames were given to each class, (row, class).

    Example:
        >>> folds = evaluation.make_folds(trials, "leave-out:subject")
        >>> small = {"input": "waveform", "frame": 24, "epochs": 1}
        >>> decisions = methods.fit_frames(trials, np.arange(32) % 2, folds, settings=small)
        >>> decisions.votes.sum(axis=1)[:2].tolist()  # 41 frames in each of 4 channels
        [164, 164]
    """

    fold: Int[np.ndarray, " row"]
    seed: Int[np.ndarray, " row"]
    trial: Int[np.ndarray, " row"]
    predicted: Int[np.ndarray, " row"]
    scores: Float[np.ndarray, "row class"]
    votes: Int[np.ndarray, "row class"]


def fit_frames(
    trials: Trials,
    labels: ArrayLike,
    folds: Sequence[Fold],
    *,
    model: str = "J",
    recipe: Recipe = "default",
    cue: Cue | None = None,
    settings: Overrides | None = None,
    seeds: Iterable[int] = (0,),
) -> FrameDecisions:
    """Train a frame classifier for every fold and seed, as `sweep` and `cross_trial` do, on every device.

    All models read their frames from one copy of the input, so memory does not grow with the overlap of frames.

    Args:
        trials: As they were loaded. They need no `preprocess`, and may differ in length.
        labels: Each trial's class from 0, (trial,).
        folds: Such as those of `evaluation.pair_folds` or `evaluation.make_folds`.
        model: A configuration from A to J.
        recipe: `default` is the best we know; `published` is the authors'.
        cue: `skip` or `keep` the cue of trials with a column `cue_s`. By default only the published recipe keeps it.
        settings: Name to value, as for `sweep`. Lists make a grid, from which each fold's validation data choose.
        seeds: Each fold is fitted once for each.

    Example:
        >>> _, labels = evaluation.encode_classes(trials, "stimulus")
        >>> pairs = evaluation.pair_folds(trials, "stimulus")[:2]
        >>> small = {"input": "waveform", "frame": 24, "epochs": 1}
        >>> decisions = methods.fit_frames(trials, labels, pairs, model="J", settings=small)
        >>> decisions.trial.tolist(), (decisions.predicted == labels[decisions.trial]).shape
        ([0, 1, 0, 3], (4,))
    """
    cue = resolve_cue(cue, recipe)
    checked = _checked_trials(trials)
    codes = _checked_labels(labels, len(trials))
    folds = _checked_folds(folds, len(trials))
    require_learnable(checked.replace(table=checked.table.assign(labels=codes)), "labels", folds)
    request = FrameRequest([model], recipe, settings, require_seeds(seeds), pairs=folds[0].held_out == PAIR)

    with standard_numerics():
        ready = before_front_end(checked, recipe, cue)
        (search,) = plan_searches(request, ready, folds, codes[None])
        require_separate(checked, folds, onset_seconds(checked, cue), samples_read(ready, [search]) / ready.sfreq)
        chosen = [choice.best for choice in choose_settings(search, Fleet())]
    if diverged := sum(map(has_diverged, chosen)):
        warn(f"{diverged} of {len(chosen)} models diverged. Lower the setting learning_rate.")

    places = {fold: place for place, fold in enumerate(folds)}
    decisions = [decide(search, fitted) for fitted in chosen]
    counts = [len(decision.rows) for decision in decisions]
    return FrameDecisions(
        fold=np.repeat([places[fitted.identity.fold] for fitted in chosen], counts),
        seed=np.repeat([fitted.identity.seed for fitted in chosen], counts),
        trial=np.concatenate([decision.rows for decision in decisions]),
        predicted=np.concatenate([decision.predicted for decision in decisions]),
        scores=np.concatenate([decision.scores for decision in decisions]).astype(np.float32),
        votes=np.concatenate([decision.tally.plain for decision in decisions]).astype(int),
    )


def _checked_trials(trials: Trials) -> Trials:
    if not isinstance(trials, Trials):
        raise InputError(f"fit_frames takes Trials, not {type(trials).__name__}. Use miirjax.load or miirjax.Trials.")
    checked = open_trials(trials)
    if len(checked) < len(trials):
        raise InputError("Some trials have no usable channel. Leave them out with Trials.select before making folds.")
    return checked


def _checked_labels(labels: ArrayLike, n_trials: int) -> Int[np.ndarray, " trial"]:
    codes = np.asarray(labels)
    if codes.shape != (n_trials,) or codes.dtype.kind not in "biu" or codes.min() < 0:
        raise InputError(
            f"labels must be a class number from 0 for each of the {n_trials} trials. evaluation.encode_classes makes "
            "them from a column."
        )
    return codes.astype(np.int32)


def _checked_folds(folds: Sequence[Fold], n_trials: int) -> list[Fold]:
    folds = list(folds)
    if not folds or not all(isinstance(fold, Fold) for fold in folds):
        raise InputError("folds must be one or more of evaluation.Fold, as evaluation.pair_folds makes them.")
    if len({fold.within_trial for fold in folds}) > 1:
        raise InputError("Folds within trials and folds of whole trials need a call each.")
    # A fold's name seeds its model, and says which autoencoder it starts from.
    if len({(fold.group, fold.name) for fold in folds}) < len(folds):
        raise InputError("The folds of a group must differ in their names.")
    for fold in folds:
        for rows in (np.asarray(fold.train), np.asarray(fold.test)):
            if rows.dtype.kind not in "iu" or not rows.size or rows.min() < 0 or rows.max() >= n_trials:
                raise InputError(f"Each side of fold '{fold.name}' must list positions among the {n_trials} trials.")
        if not fold.within_trial and np.isin(fold.test, fold.train).any():
            raise InputError(f"Fold '{fold.name}' would train on trials that it tests.")
    return [dataclasses.replace(fold, train=np.asarray(fold.train), test=np.asarray(fold.test)) for fold in folds]
