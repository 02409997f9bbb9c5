"""From trained frame classifiers to decisions: choose each fold's setting on validation data, then pool its frames."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from miirjax.evaluation.aggregation import Scheme, Tally, pooled, rule_of_52, true_rank
from miirjax.methods.frames.search import GridSearch, TrainedModel
from miirjax.methods.frames.settings import FrameSettings
from miirjax.training.fleet import Fleet

_ONE_CLASS_SHARE = 0.99


class Choice(NamedTuple):
    """The models of one labelling, fold and seed, one for each point of the grid, and the best in validation."""

    rivals: list[TrainedModel]
    best: TrainedModel


class Decision(NamedTuple):
    """What one model makes of its test trials, which are at `rows`."""

    rows: Int[np.ndarray, " trial"]
    tally: Tally
    scheme: Scheme

    @property
    def predicted(self) -> Int[np.ndarray, " trial"]:
        return getattr(self.tally, self.scheme).argmax(axis=1)

    @property
    def scores(self) -> Float[np.ndarray, "trial class"]:
        """The mean output of each trial's frames."""
        return np.asarray(self.tally.fuzzy / self.tally.plain.sum(axis=1, keepdims=True))


def choose_settings(search: GridSearch, fleet: Fleet) -> list[Choice]:
    """Fit the whole grid. Of equally good points, the first wins."""
    by_task: dict[tuple, list[TrainedModel]] = {}
    for fitted in search.models(fleet):
        identity = fitted.identity
        by_task.setdefault((identity.labeling, identity.fold, identity.seed), []).append(fitted)

    def merit(fitted: TrainedModel) -> tuple[float, int]:
        return float(fitted.trained.fit.best_score), -fitted.identity.point

    return [Choice(rivals, max(rivals, key=merit)) for rivals in by_task.values()]


def decide(search: GridSearch, fitted: TrainedModel) -> Decision:
    """A trial pools the frames of all its channels, not the channels' decisions."""
    settings = search.grid[fitted.identity.point]
    rows, tally = pooled(fitted.trained.test, fitted.test_rows)
    return Decision(rows, tally, scheme_for(settings, float(fitted.trained.fit.best_score), search.n_classes))


def scheme_for(settings: FrameSettings, validation_accuracy: float, n_classes: int) -> Scheme:
    return rule_of_52(validation_accuracy, n_classes) if settings.aggregation == "rule" else settings.aggregation


def has_diverged(fitted: TrainedModel) -> bool:
    return bool(np.isnan(fitted.trained.fit.losses).any())


def gives_one_class(fitted: TrainedModel) -> bool:
    votes = fitted.trained.test.plain.sum(axis=0)
    if votes.max() < _ONE_CLASS_SHARE * votes.sum():
        return False
    # The test side may hold one class only, so the validation accuracy must agree that this is all the model says.
    frames = fitted.trained.validation_frames
    share = frames[votes.argmax()] / frames.sum()
    return bool(abs(fitted.trained.fit.best_score - share) <= 1 - _ONE_CLASS_SHARE)


def level_columns(search: GridSearch, fitted: TrainedModel, decision: Decision) -> dict[str, np.ndarray]:
    """For each tested trial, how right its frames, its channels and the whole trial are."""
    codes = search.labelings[fitted.identity.labeling]
    tally = decision.tally
    true = codes[decision.rows]
    n_frames = tally.plain.sum(axis=1)
    trial_of_channel = np.searchsorted(decision.rows, fitted.test_rows)
    n_channels = np.bincount(trial_of_channel)

    def mean_over_channels(values: np.ndarray) -> np.ndarray:
        return np.bincount(trial_of_channel, values) / n_channels

    channel_scores = getattr(fitted.trained.test, decision.scheme)[: len(fitted.test_rows)]
    channel_rank = true_rank(channel_scores, codes[fitted.test_rows])
    trial_rank = true_rank(getattr(tally, decision.scheme), true)
    columns = {
        "row": decision.rows,
        "true": true,
        "predicted": decision.predicted,
        "frames": n_frames,
        "channels": n_channels,
        "frame": tally.plain[np.arange(len(true)), true] / n_frames,
        "frame_top_3": tally.top_3 / n_frames,
        "frame_reciprocal_rank": tally.reciprocal_rank / n_frames,
        "channel": mean_over_channels(channel_rank == 1),
        "channel_top_3": mean_over_channels(channel_rank <= 3),
        "channel_reciprocal_rank": mean_over_channels(1 / channel_rank),
        "trial": 1.0 * (trial_rank == 1),
        "trial_top_3": 1.0 * (trial_rank <= 3),
        "trial_reciprocal_rank": 1 / trial_rank,
        "plain": 1.0 * (tally.plain.argmax(axis=1) == true),
        "fuzzy": 1.0 * (tally.fuzzy.argmax(axis=1) == true),
        "probabilistic": np.full(len(true), np.nan),
    }
    if search.grid[fitted.identity.point].output == "softmax":
        columns["probabilistic"] = 1.0 * (tally.probabilistic.argmax(axis=1) == true)
    return columns
