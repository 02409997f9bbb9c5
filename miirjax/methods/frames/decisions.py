"""From a trained frame classifier to its decisions about trials."""

from typing import Any

import numpy as np
from jaxtyping import Int

from miirjax.evaluation.aggregation import Scheme, Tally, pooled, rule_of_52, true_rank
from miirjax.methods.frames.search import GridSearch, TrainedModel
from miirjax.methods.frames.settings import FrameSettings
from miirjax.settings import varying

_ONE_CLASS_SHARE = 0.99


def scheme_for(settings: FrameSettings, validation_accuracy: float, n_classes: int) -> Scheme:
    return rule_of_52(validation_accuracy, n_classes) if settings.aggregation == "rule" else settings.aggregation


def _names(search: GridSearch, fitted: TrainedModel) -> dict[str, Any]:
    labeling, fold, seed, _ = fitted.identity
    return {"labeling": labeling, "model": search.name, "seed": seed, "group": fold.group, "fold": fold.name}


def model_row(search: GridSearch, fitted: TrainedModel) -> dict[str, Any]:
    settings, fit = search.grid[fitted.identity.point], fitted.trained.fit
    votes, frames = fitted.trained.test.plain.sum(axis=0), fitted.trained.validation_frames
    # The test side may hold one class only, so the validation accuracy must agree that this is all the model says.
    share = frames[votes.argmax()] / frames.sum()
    one_class = votes.max() >= _ONE_CLASS_SHARE * votes.sum() and abs(fit.best_score - share) <= 1 - _ONE_CLASS_SHARE
    return _names(search, fitted) | {
        "setting": ", ".join(f"{name}={getattr(settings, name)}" for name in varying(search.grid)),
        "point": fitted.identity.point,
        "stage": fitted.stage,
        "number": fitted.number,
        "best_epoch": int(fit.best_epoch),
        "validation_pct": 100 * float(fit.best_score) if fit.best_epoch else np.nan,
        "flag": "diverged" if np.isnan(fit.losses).any() else "one-class" if one_class else "",
    }


def decide(search: GridSearch, fitted: TrainedModel) -> tuple[dict[str, np.ndarray], Tally]:
    """A trial pools the frames of all its channels, not the channels' decisions."""
    settings, codes = search.grid[fitted.identity.point], search.labelings[fitted.identity.labeling]
    scheme = scheme_for(settings, float(fitted.trained.fit.best_score), search.n_classes)
    channels: Tally = fitted.trained.test
    rows, trials = pooled(channels, fitted.test_rows)
    true, frames = codes[rows], trials.plain.sum(axis=1)

    def mean_over_channels(values: np.ndarray) -> np.ndarray:
        places: Int[np.ndarray, " sequence"] = np.searchsorted(rows, fitted.test_rows)
        return np.bincount(places, values) / np.bincount(places)

    channel_rank = true_rank(getattr(channels, scheme)[: len(fitted.test_rows)], codes[fitted.test_rows])
    trial_rank = true_rank(getattr(trials, scheme), true)
    schemes = ("plain", "fuzzy", "probabilistic") if settings.output == "softmax" else ("plain", "fuzzy")
    columns = {name: np.full(len(rows), value) for name, value in _names(search, fitted).items()}
    columns |= {
        "row": rows,
        "true": true,
        "predicted": getattr(trials, scheme).argmax(axis=1),
        "frames": frames,
        "channels": np.bincount(np.searchsorted(rows, fitted.test_rows)),
        "frame": trials.plain[np.arange(len(rows)), true] / frames,
        "frame_top_3": trials.top_3 / frames,
        "frame_reciprocal_rank": trials.reciprocal_rank / frames,
        "channel": mean_over_channels(channel_rank == 1),
        "channel_top_3": mean_over_channels(channel_rank <= 3),
        "channel_reciprocal_rank": mean_over_channels(1 / channel_rank),
        "trial": 1.0 * (trial_rank == 1),
        "trial_top_3": 1.0 * (trial_rank <= 3),
        "trial_reciprocal_rank": 1 / trial_rank,
    }
    for name in ("plain", "fuzzy", "probabilistic"):
        right = getattr(trials, name).argmax(axis=1) == true
        columns[name] = 1.0 * right if name in schemes else np.full(len(rows), np.nan)
    return columns, trials
