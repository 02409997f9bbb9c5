"""Train encoders of EEG and of sound to agree on what was heard, and name songs that neither was trained on.

DATA is prepared OpenMIIR, its excerpt, or trials with a folder `audio` beside them. `retrieve` gets the same folds.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from _options import parse, write_table
from _studies import listening

import miirjax
from miirjax import evaluation, linear, losses, methods, training

path, quick, out = parse(__doc__)
recorded, audio, files = listening(path, quick, out)
trials = methods.preprocess(recorded, settings={"band_hz": (1, 8), "sfreq": 64})
sounds, heard = np.unique(files, return_inverse=True)
starts = (64 * pd.Series(trials.table.get("cue_s", 0), trials.table.index).groupby(heard).mean() + 0.5).astype(int)
curves = [np.vstack([miirjax.audio.envelope(one), miirjax.audio.onset_strength(one)]) for one in sounds]
curves = np.stack([curve[:, start:][:, : trials.signals.shape[2]] for curve, start in zip(curves, starts, strict=True)])
curves = (curves - curves.mean(axis=2, keepdims=True)) / curves.std(axis=2, keepdims=True)


class Match(nn.Module):
    """How well each trial agrees with each sound: the correlation of two embeddings, summed over components."""

    @nn.compact
    def __call__(self, eeg: jax.Array, sound: jax.Array) -> jax.Array:
        of_eeg = nn.Dense(2, use_bias=False)(eeg.mT).mT
        of_sound = nn.Conv(2, (26,), padding="CAUSAL", use_bias=False)(sound.mT).mT  # responses of up to 400 ms
        return linear.correlation(of_eeg[:, None], of_sound[None]).sum(axis=2)


def fit(key: jax.Array, data: dict, used: jax.Array, given: dict) -> dict:
    trained_on = jnp.zeros(len(curves), bool).at[data["sound"]].set(True)

    def objective(params: dict, batch: dict, key: jax.Array) -> jax.Array:
        scores = 10 * Match().apply(params, batch["eeg"], curves)  # a temperature of 0.1
        return losses.softmax_cross_entropy(jnp.where(trained_on, scores, -1e4), batch["sound"])

    start = Match().init(key, data["eeg"][:1], curves)
    return training.descend(key, start, objective, data, optimizer=optax.adam(1e-2), epochs=30, used=used).params


split = "leave-out:song" if "song" in trials.table else "leave-out:stimulus"
folds = evaluation.make_folds(trials, split)
fitted = training.map_folds(fit, {"eeg": trials.signals, "sound": heard}, folds, out=out / "contrastive")
table, match = trials.table[["subject"]].assign(model="contrastive", right=False), jax.jit(Match().apply)
for place, fold in enumerate(folds):
    scores = match(jax.tree.map(lambda leaf, place=place: leaf[0, 0, place], fitted), trials.signals[fold.test], curves)
    table.iloc[fold.test, -1] = np.argmax(scores, axis=1) == heard[fold.test]
linear_run = miirjax.retrieve(recorded, audio=audio, split=split, out=out / "retrieve").predictions
table = pd.concat([table, linear_run.assign(model="retrieve", right=linear_run["true"] == linear_run["predicted"])])
by_listener = 100 * table.groupby(["model", "subject"])["right"].mean().rename("accuracy_pct")
write_table(by_listener, trials, out, f"Chance is {100 / len(sounds):.1f}%")
