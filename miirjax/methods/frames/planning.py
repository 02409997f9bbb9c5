"""From what is asked of the frame classifiers to the work of each model."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from miirjax.evaluation.splits import Fold
from miirjax.inputs.cutting import Cue, filtered, from_onset, missing_band, resolve_cue
from miirjax.methods.frames.configurations import budgeted, configuration, fitted_frame, grids
from miirjax.methods.frames.division import require_frames, shortest_parts
from miirjax.methods.frames.own_code import require_trainable
from miirjax.methods.frames.search import GridSearch
from miirjax.methods.frames.settings import FRAME_SIZES, FrameSettings
from miirjax.methods.own_code import NO_OWN_CODE, OwnCode
from miirjax.settings import Overrides, Recipe, as_begun
from miirjax.trials import Trials

_PUBLISHED_PAIR_EPOCHS = 3


@dataclasses.dataclass(frozen=True)
class FrameRequest:
    """The models that a command or a script asks for.

    Attributes:
        models: The names of configurations.
        pairs: Whether pairs of trials are held out, for which the authors trained more briefly.
        begun: What a stored run recorded, if this is to go on with it.
    """

    models: Sequence[str]
    recipe: Recipe
    settings: Overrides | None
    seeds: Sequence[int]
    pairs: bool
    own: OwnCode = NO_OWN_CODE
    begun: Mapping[str, Any] | None = None


def before_front_end(trials: Trials, recipe: Recipe, cue: Cue | None) -> Trials:
    """The label-free steps that all configurations share."""
    if recipe == "default":
        trials = filtered(trials, missing_band(trials))
    return from_onset(trials, resolve_cue(cue, recipe))


def plan_searches(
    request: FrameRequest, trials: Trials, folds: list[Fold], labelings: Int[np.ndarray, "labeling trial"]
) -> list[GridSearch]:
    """The work of each named model, checked."""
    within_trial = folds[0].within_trial
    n_classes = int(labelings.max()) + 1
    defaults = {name: _defaults(name, request, trials, within_trial) for name in request.models}
    searches = []
    for name, grid in grids(defaults, request.settings, request.own).items():
        require_frames(trials, name, grid, within_trial)
        require_trainable(request.own, grid, n_classes)
        searches.append(GridSearch(name, grid, trials, folds, labelings, n_classes, request.seeds, request.own))
    return searches


def frame_is_free(settings: Overrides | None) -> bool:
    """Whether the user has left the frame's size to us."""
    return not set(FRAME_SIZES) & set(settings or ())


def _defaults(name: str, request: FrameRequest, trials: Trials, within_trial: bool) -> FrameSettings:
    """A model's settings before the user's changes: today's, or those that a stored run began with."""
    base = configuration(name, request.recipe)
    if request.pairs and request.recipe == "published":
        base = dataclasses.replace(base, epochs=_PUBLISHED_PAIR_EPOCHS)
    if request.begun is None and request.recipe == "default":
        # How soon a researcher's own network or optimiser converges is not known.
        is_shipped = request.own.module is None and request.own.optimizer is None
        if is_shipped and "epochs" not in (request.settings or ()):
            base = budgeted(base)
        if frame_is_free(request.settings):
            base = fitted_frame(base, int(shortest_parts(trials, base, within_trial).min()))
    return as_begun(base, request.begun, derived=("network",), section=name)
