"""From fitted models to decisions: choose each fold's setting on validation data, then aggregate its frames."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from miirjax.evaluation.aggregation import Scheme, Tally, pooled, rule_of_52, true_rank
from miirjax.methods.frames.search import GridSearch, TrainedModel
from miirjax.methods.frames.sequences import model_sfreq
from miirjax.methods.frames.settings import FrameSettings
from miirjax.report.sweep import FirstLayer, SweepOutcome
from miirjax.settings import varying
from miirjax.training.fleet import Fleet

_ONE_CLASS_SHARE = 0.99


def fit_and_decide(search: GridSearch, fleet: Fleet) -> SweepOutcome:
    candidates: dict[tuple, list[TrainedModel]] = {}
    for fitted in search.models(fleet):
        candidates.setdefault(fitted.identity[:3], []).append(fitted)
    rows, decided, chosen = [], [], []
    for rivals in candidates.values():
        best = max(rivals, key=lambda one: (one.trained.fit.best_score, -one.identity.point))
        rows += [_model_row(search, one) | {"chosen": one is best} for one in rivals]
        decided.append(_decide(search, best))
        chosen.append(best)
    decisions, tallies = zip(*decided, strict=True)
    table = pd.DataFrame({name: np.concatenate([one[name] for one in decisions]) for name in decisions[0]})
    return SweepOutcome(
        search.name,
        pd.DataFrame(rows),
        table,
        scores=np.concatenate([one.fuzzy / one.plain.sum(axis=1, keepdims=True) for one in tallies]),
        votes=np.concatenate([one.plain for one in tallies]),
        losses=[np.asarray(one.trained.fit.losses) for one in chosen],
        validation=[np.asarray(one.trained.fit.scores) for one in chosen],
        reconstruction=search.reconstruction,
        first_layer=None if search.own.module is not None else _first_layer(search, chosen[0]),
    )


def _first_layer(search: GridSearch, fitted: TrainedModel) -> FirstLayer:
    _, fold, seed, point = fitted.identity
    settings, kernel = search.grid[point], np.asarray(fitted.trained.fit.params["kernel1"])
    sfreq = model_sfreq(search.trials.sfreq, settings)
    return FirstLayer(
        f"{fold.group}, fold {fold.name}, seed {seed}",
        kernel.reshape(-1, settings.n_bins, kernel.shape[-1]),
        sfreq,
        sfreq / settings.stft_window if settings.input == "spectrum" else None,
    )


def scheme_for(settings: FrameSettings, validation_accuracy: float, n_classes: int) -> Scheme:
    return rule_of_52(validation_accuracy, n_classes) if settings.aggregation == "rule" else settings.aggregation


def _names(search: GridSearch, fitted: TrainedModel) -> dict[str, Any]:
    labeling, fold, seed, _ = fitted.identity
    return {"labeling": labeling, "model": search.name, "seed": seed, "group": fold.group, "fold": fold.name}


def _model_row(search: GridSearch, fitted: TrainedModel) -> dict[str, Any]:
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


def _decide(search: GridSearch, fitted: TrainedModel) -> tuple[dict[str, np.ndarray], Tally]:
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
