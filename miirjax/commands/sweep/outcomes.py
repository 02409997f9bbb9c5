"""The tables that a sweep keeps of one named model's fits and decisions."""

from typing import Any

import numpy as np
import pandas as pd

from miirjax.methods.frames.decisions import choose_settings, decide, gives_one_class, has_diverged, level_columns
from miirjax.methods.frames.search import GridSearch, TrainedModel
from miirjax.methods.frames.sequences import model_sfreq
from miirjax.report.sweep import FirstLayer, SweepOutcome
from miirjax.settings import varying
from miirjax.training.fleet import Fleet


def fit_and_decide(search: GridSearch, fleet: Fleet) -> SweepOutcome:
    choices = choose_settings(search, fleet)
    chosen = [choice.best for choice in choices]
    decisions = [decide(search, fitted) for fitted in chosen]
    models = [
        _model_row(search, fitted) | {"chosen": fitted is choice.best} for choice in choices for fitted in choice.rivals
    ]
    parts = []
    for fitted, decision in zip(chosen, decisions, strict=True):
        names = {name: np.full(len(decision.rows), value) for name, value in _names(search, fitted).items()}
        parts.append(names | level_columns(search, fitted, decision))
    return SweepOutcome(
        search.name,
        pd.DataFrame(models),
        pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]}),
        scores=np.concatenate([decision.scores for decision in decisions]),
        votes=np.concatenate([decision.tally.plain for decision in decisions]),
        losses=[np.asarray(fitted.trained.fit.losses) for fitted in chosen],
        validation=[np.asarray(fitted.trained.fit.scores) for fitted in chosen],
        reconstruction=search.reconstruction,
        first_layer=None if search.own.module is not None else _first_layer(search, chosen[0]),
    )


def _names(search: GridSearch, fitted: TrainedModel) -> dict[str, Any]:
    labeling, fold, seed, _ = fitted.identity
    return {"labeling": labeling, "model": search.name, "seed": seed, "group": fold.group, "fold": fold.name}


def _model_row(search: GridSearch, fitted: TrainedModel) -> dict[str, Any]:
    settings = search.grid[fitted.identity.point]
    fit = fitted.trained.fit
    return _names(search, fitted) | {
        "setting": ", ".join(f"{name}={getattr(settings, name)}" for name in varying(search.grid)),
        "point": fitted.identity.point,
        "stage": fitted.stage,
        "number": fitted.number,
        "best_epoch": int(fit.best_epoch),
        "validation_pct": 100 * float(fit.best_score) if fit.best_epoch else np.nan,
        "flag": "diverged" if has_diverged(fitted) else "one-class" if gives_one_class(fitted) else "",
    }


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
