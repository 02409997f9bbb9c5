"""From fitted models to decisions: choose each fold's setting on validation data, then aggregate its frames."""

import numpy as np
import pandas as pd

from miirjax.methods.frames.decisions import decide, model_row
from miirjax.methods.frames.search import GridSearch, TrainedModel
from miirjax.methods.frames.sequences import model_sfreq
from miirjax.report.sweep import FirstLayer, SweepOutcome
from miirjax.training.fleet import Fleet


def fit_and_decide(search: GridSearch, fleet: Fleet) -> SweepOutcome:
    candidates: dict[tuple, list[TrainedModel]] = {}
    for fitted in search.models(fleet):
        candidates.setdefault(fitted.identity[:3], []).append(fitted)
    rows, decided, chosen = [], [], []
    for rivals in candidates.values():
        best = max(rivals, key=lambda one: (one.trained.fit.best_score, -one.identity.point))
        rows += [model_row(search, one) | {"chosen": one is best} for one in rivals]
        decided.append(decide(search, best))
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
