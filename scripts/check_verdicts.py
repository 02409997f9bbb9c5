"""How often the verdict that a run prints first is right, in simulated studies with and without an effect.

The folds, the classifier `template` and the verdict are those of `decode`; only filters and reports are left out.
"""

import argparse
import itertools
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from miirjax import Trials
from miirjax.evaluation.confounds import shared_stimulus
from miirjax.evaluation.group import Sample
from miirjax.evaluation.splits import WITHIN_TRIAL, make_folds
from miirjax.linear.centroids import fit_centroids
from miirjax.methods.scoring import linear_scores
from miirjax.progress import tracked
from miirjax.workflow.headline import ABOVE, group_table

BLOCKS, FEATURES = 2, 8
# In standard deviations of a trial's noise: of each feature, and for the effect the distance between the classes.
LISTENER_SD, TASTE_SD, EFFECT = 0.5, 0.3, 1.5


class Cell(NamedTuple):
    """`labels` belong to the trial, song or listener, one in `rare` being of the rarer class; or they name the song."""

    labels: str
    rare: int
    split: str
    pool: bool = False
    listeners: int = 8
    songs: int = 24
    song_sd: float = 0.5

    @property
    def leaks(self) -> bool:
        """Whether recognising a song or a trial is enough to beat chance."""
        return self.split == WITHIN_TRIAL or (self.labels == "song" and self.split != "leave-out:song")


SPLITS = [("leave-out:block", False), ("leave-out:subject", True), ("leave-out:song", False), ("leave-out:song", True)]
GRID = [
    *(
        Cell(labels, rare, *split)
        for labels, rare in itertools.product(("trial", "song"), (2, 6))
        for split in [*SPLITS, ("leave-out:trial", False), (WITHIN_TRIAL, False)]
    ),
    Cell("trial", 6, "leave-out:block", listeners=1),
    Cell("song", 2, "leave-out:song", listeners=1),
    Cell("song", 2, "leave-out:song", True, song_sd=1.0),
    Cell("song", 2, "leave-out:song", True, listeners=5, songs=8),
    Cell("listener", 2, "leave-out:subject", True, listeners=12),
    Cell("name", 24, "leave-out:subject", True),
]


def design(cell: Cell) -> Trials:
    """Every listener hears every song once in each block."""
    subject, block, song = np.indices((cell.listeners, BLOCKS, cell.songs)).reshape(3, -1)
    shuffled = np.random.default_rng(0).permuted(song.reshape(-1, cell.songs), axis=1).ravel()
    owner = {"trial": shuffled, "listener": subject}.get(cell.labels, song)
    table = {"subject": subject, "block": block, "label": song if cell.labels == "name" else owner % cell.rare == 0}
    return Trials(np.zeros((len(song), 1, 1)), 1, table | ({} if cell.labels == "name" else {"song": song}))


def features(cell: Cell, table: pd.DataFrame, effect: float | None, rng: np.random.Generator) -> np.ndarray:
    """Two parts of each trial, (part, trial, feature). Listeners differ in offset, taste and strength of the effect."""
    if effect is None:
        return rng.normal(size=(2, len(table), FEATURES))
    subject, label = table["subject"].to_numpy(), table["label"].to_numpy(int)
    song = np.arange(len(table)) % cell.songs
    # Songs that are not held out, and a lone listener, are givens of the claim, so all studies share them.
    songs = (rng if cell.split == "leave-out:song" else np.random.default_rng(1)).normal(size=(cell.songs, FEATURES))
    own = LISTENER_SD * rng.normal(size=(cell.listeners, FEATURES))[subject]
    own += TASTE_SD * rng.normal(size=(cell.listeners, cell.songs, FEATURES))[subject, song]
    strength = effect * (1 + (cell.listeners > 1) * rng.uniform(-0.5, 0.5, cell.listeners))[subject, None]
    if cell.labels == "name":
        own += strength * songs[song] / (2 * FEATURES) ** 0.5
    else:
        own += cell.song_sd * songs[song] + strength * (label[:, None] - 0.5) / FEATURES**0.5
    return own + 0.5**0.5 * (rng.normal(size=own.shape) + rng.normal(size=(2, *own.shape)))


@jax.jit(static_argnames="n_classes")
def predict(train: jax.Array, labels: jax.Array, test: jax.Array, n_classes: int) -> jax.Array:
    def fold(signals: jax.Array, own: jax.Array, tested: jax.Array) -> jax.Array:
        weights, biases = fit_centroids(signals, own, n_classes)
        return linear_scores({"params": {"weights": weights, "biases": biases}}, tested[:, None]).argmax(axis=1)

    return jax.vmap(fold)(train, labels, test)


def padded(lists: list[np.ndarray]) -> np.ndarray:
    return np.stack([np.pad(rows, (0, max(map(len, lists)) - len(rows)), constant_values=-1) for rows in lists])


def studies(cell: Cell, effect: float | None, count: int, seed: int = 0) -> pd.DataFrame:
    """The row of the table `group` for each of `count` studies. With None for an effect they hold white noise."""
    trials, rng = design(cell), np.random.default_rng([seed, GRID.index(cell), int(bool(effect))])
    folds, labels = make_folds(trials, cell.split, cell.pool, target="label"), trials.labels("label").astype(int)
    train, test = padded([fold.train for fold in folds]), padded([fold.test for fold in folds])
    known, tested, n_classes = np.where(train < 0, -1, labels[train]), test[test >= 0], int(labels.max()) + 1
    right = {}
    for number in range(count):
        parts = features(cell, trials.table, effect, rng).astype(np.float32)
        predicted = predict(parts[0][train], known, parts[int(cell.split == WITHIN_TRIAL)][test], n_classes)
        right[f"study {number}"] = 1.0 * (np.asarray(predicted)[test >= 0] == labels[tested])
    sample, shared = Sample.of(trials, "label", folds, pd.Index(tested)), shared_stimulus(trials, "label", folds)
    return group_table(right, sample, 1 / n_classes, 1 / n_classes, folds, shared)


def measures(cell: Cell, count: int, seed: int = 0) -> dict[str, float]:
    """In percent. The truth that an interval must cover is the mean accuracy of all studies of its kind."""
    null, planted = (studies(cell, effect, count, seed) for effect in (0, EFFECT))

    noise = studies(cell, None, count, seed) if cell.leaks else null

    def covered(rows: pd.DataFrame) -> float:
        truth = rows["mean_pct"].mean()
        return 100 * ((rows["low_pct"] <= truth) & (truth <= rows["high_pct"])).mean()

    return {
        "false claims": 100 * (null["verdict"] == ABOVE).mean(),
        "null less chance": (null["mean_pct"] - null["chance_pct"]).mean(),
        "without leak": (noise["mean_pct"] - noise["chance_pct"]).mean(),
        "null covered": covered(null),
        "effect covered": covered(planted),
        "effect accuracy": planted["mean_pct"].mean(),
        "power": 100 * (planted["verdict"] == ABOVE).mean(),
        "qualified": 100 * planted["verdict"].str.startswith("only").mean(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=200, help="studies of each kind, with and without an effect")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    found = [cell._asdict() | measures(cell, options.sets, options.seed) for cell in tracked(GRID, "Designs")]
    print(pd.DataFrame(found).round(1).to_string(index=False))
