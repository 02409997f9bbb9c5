"""The calls that wrote the sample runs, with this folder's `v1` as the working directory."""

import flax.linen as nn

from tests.toys import SMALL


class FrameNet(nn.Module):
    @nn.compact
    def __call__(self, frames, train=False):
        hidden = nn.relu(nn.Dense(4)(frames.reshape(len(frames), -1)))
        return nn.Dense(2)(nn.Dropout(0.1, deterministic=not train)(hidden))


class Encoder(nn.Module):
    @nn.compact
    def __call__(self, signals):
        return nn.tanh(nn.Dense(1, kernel_init=nn.initializers.normal(0.1))(signals.mT)).mT


BY_BLOCK = {"target": "tone", "split": "leave-out:block"}
NETWORKS = {"triplets": 50, "batch_size": 25, "epochs": 3, "inner_folds": 2}
AUTOENCODER = {"frame": 8, "frame_hop": 4, "hidden": (4, 3), "epochs": 3, "pretrain_epochs": 2, "batch_size": 20}
FRAMES = {name: value for name, value in SMALL.items() if name not in ("widths", "filters", "pools")}
LAGS = {"first_lag_s": 0, "last_lag_s": 0.1}

# Folder: the command and its arguments.
CALLS = {
    "autoencoder": ("sweep", BY_BLOCK | {"model": "C", "settings": AUTOENCODER}),
    "sweep-module": ("sweep", BY_BLOCK | {"module": FrameNet(), "settings": FRAMES}),
    "sce": ("decode", BY_BLOCK | {"method": "sce+template", "settings": NETWORKS}),
    "nn": ("decode", BY_BLOCK | {"method": "pca+nn", "settings": NETWORKS}),
    "cnn": ("decode", BY_BLOCK | {"method": "mean+cnn", "settings": NETWORKS}),
    "end-to-end": ("decode", BY_BLOCK | {"method": "end-to-end", "settings": NETWORKS}),
    "decode-module": ("decode", BY_BLOCK | {"method": "sce+svm", "module": Encoder(), "settings": NETWORKS}),
    "retrieve": ("retrieve", BY_BLOCK | {"audio": "audio", "settings": LAGS | {"onset_bands": 1}}),
    "reconstruct": ("reconstruct", BY_BLOCK | {"audio": "audio", "recipe": "published", "settings": LAGS}),
}
