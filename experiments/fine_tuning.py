"""Does a listener's model gain from other listeners? Pre-train on them, fine-tune on one, and compare with scratch.

DATA has the columns `subject`, `block` and `stimulus`. Each block of each listener is tested in turn.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from _options import parse, write_table
from _studies import openmiir

from miirjax import evaluation, losses, methods, models, training

path, quick, out = parse(__doc__)
trials = methods.preprocess(openmiir(path, quick, conditions=(1,)))
classes, labels = evaluation.encode_classes(trials, "stimulus")
data = {"signals": trials.signals, "label": labels, "block": evaluation.encode_classes(trials, "block")[1]}
network = models.EndToEnd(models.SpatialEncoder(), len(classes))


def objective(params: dict, batch: dict, key: jax.Array) -> jax.Array:
    return losses.softmax_cross_entropy(network.apply(params, batch["signals"]), batch["label"])


def train(key: jax.Array, start: dict, data: dict, used: jax.Array) -> dict:
    return training.descend(key, start, objective, data, optimizer=optax.adam(2e-3), epochs=30, used=used).params


def pretrain(key: jax.Array, data: dict, used: jax.Array, given: dict) -> dict:
    return train(key, network.init(key, data["signals"][:1]), data, used)


def fine_tune(key: jax.Array, data: dict, used: jax.Array, given: dict) -> dict:
    fresh = network.init(key, data["signals"][:1])
    start = jax.tree.map(lambda old, new: jnp.where(given["pretrained"], old, new), given["start"], fresh)
    place_of_block = data["block"] - (data["block"] > given["tested_block"])
    return train(key, start, data, used & (place_of_block < given["blocks"]))


others = evaluation.make_folds(trials, "leave-out:subject")
pretrained = training.map_folds(pretrain, data, others, out=out / "pretrained")
folds = evaluation.make_folds(trials, "leave-out:block")
listener = [[other.name for other in others].index(fold.group) for fold in folds]
each = {"start": jax.tree.map(lambda leaf: leaf[0, 0, listener], pretrained)}
each["tested_block"] = [data["block"][fold.test[0]] for fold in folds]
grid = {"pretrained": [False, True], "blocks": range(data["block"].max() + 1)}
tuned = training.map_folds(fine_tune, data, folds, grid=grid, each=each, out=out / "tuned")

table = pd.MultiIndex.from_product([*grid.values(), folds], names=[*grid, "fold"]).to_frame(index=False)
score = jax.jit(network.apply)
for row, fold in table["fold"].items():
    params = jax.tree.map(lambda leaf, row=row: leaf.reshape(-1, *leaf.shape[3:])[row], tuned)
    answers = np.argmax(score(params, trials.signals[fold.test]), axis=1)
    table.loc[row, "accuracy_pct"] = 100 * np.mean(answers == labels[fold.test])
table["subject"] = [fold.group for fold in table["fold"]]
by_listener = table.groupby(["pretrained", "blocks", "subject"])["accuracy_pct"].mean()
write_table(by_listener, trials, out, f"Chance is {100 / len(classes):.1f}%")
