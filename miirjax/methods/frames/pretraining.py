"""An autoencoder's whole pre-training, as the pure function that the engine maps."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from miirjax.dsp.spectra import frames_at
from miirjax.losses import reconstruction_error
from miirjax.methods.frames.settings import FRONT_END, PRETRAINING, FrameSettings
from miirjax.methods.frames.stretches import Stretches, runs_at
from miirjax.models.autoencoder import Autoencoder
from miirjax.models.dropout import drop
from miirjax.training.descent import descend
from miirjax.training.fit import Examples, Fit
from miirjax.training.schedules import momentum_sgd

_BATCH = 100


class Pretrained(NamedTuple):
    params: dict[str, Array]
    losses: Float[Array, "stage epoch"]


class _Stage(NamedTuple):
    layers: range
    corruption: float


def pretraining_settings(settings: FrameSettings) -> FrameSettings:
    """What pre-training depends on. Grid points that agree in this share their autoencoders."""
    return settings.keeping((*FRONT_END, *PRETRAINING, "frame", "frame_hop"))


def autoencoder(settings: FrameSettings, bins: int) -> Autoencoder:
    return Autoencoder((settings.frame * bins, *settings.hidden))


@dataclasses.dataclass(frozen=True)
class Pretraining:
    """Each layer alone from the bottom up, then ever more layers together from the top down."""

    settings: FrameSettings
    capacity: int

    def __call__(self, steps: Float[Array, "step bin"], job: tuple[PRNGKeyArray, Stretches]) -> Pretrained:
        settings = self.settings
        key, stretches = job
        network = autoencoder(settings, steps.shape[1])
        stages = _stages(settings)
        init_key, *stage_keys = jax.random.split(key, 1 + len(stages))
        starts = Examples(
            count=stretches.count_runs(1),
            capacity=self.capacity,
            lookup=lambda numbers: runs_at(stretches, 1, settings.frame_hop, numbers).start,
        )

        def train(params: PyTree, stage: _Stage, key: PRNGKeyArray) -> Fit:
            def objective(trained: PyTree, batch: Int[Array, " frame"], key: PRNGKeyArray) -> Float[Array, " frame"]:
                frames = frames_at(steps, batch, settings.frame).reshape(_BATCH, -1)
                clean: Any = network.apply({"params": params}, frames, range(stage.layers[0]), method="encode")
                noisy = drop(clean, key, 0, stage.corruption, rescale=False)
                output: Any = network.apply({"params": params | trained}, noisy, layers=stage.layers)
                return reconstruction_error(output, clean)

            names = [f"{kind}{layer + 1}" for layer in stage.layers for kind in ("kernel", "bias", "visible")]
            start = {name: params[name] for name in names}
            epochs = settings.pretrain_epochs
            return descend(key, start, objective, starts, optimizer=self._optimizer, epochs=epochs, batch_size=_BATCH)

        params = network.init(init_key, jnp.zeros((1, network.sizes[0])))["params"]
        curves = []
        for stage, stage_key in zip(stages, stage_keys, strict=True):
            result = train(params, stage, stage_key)
            params = params | result.params
            curves.append(result.losses)
        return Pretrained(params, jnp.stack(curves))

    def _optimizer(self, epoch: Int[Array, ""]) -> optax.GradientTransformation:
        momentum = 0.5 + 0.2 * jnp.clip((epoch - 10) / 90, 0, 1)
        return momentum_sgd(self.settings.pretrain_rate * 5 / (epoch + 4), momentum)


def _stages(settings: FrameSettings) -> list[_Stage]:
    depth = len(settings.hidden)
    last_share = len(settings.corruption) - 1
    single = [_Stage(range(layer, layer + 1), settings.corruption[min(layer, last_share)]) for layer in range(depth)]
    joint = [_Stage(range(layer, depth), settings.joint_corruption) for layer in reversed(range(depth))]
    return single + joint


def reconstruct_frames(
    params: PyTree, steps: Float[np.ndarray, "step bin"], starts: Int[np.ndarray, " frame"], settings: FrameSettings
) -> tuple[Float[np.ndarray, "frame input"], Float[np.ndarray, "frame input"]]:
    """Clean frames, and what the whole stack makes of them."""
    frames = steps[starts[:, None] + np.arange(settings.frame)].reshape(len(starts), -1)
    # Rounding the count up keeps the number of compiled shapes small.
    padded = np.pad(frames, ((0, 2 ** (len(frames) - 1).bit_length() - len(frames)), (0, 0)))
    output = _reconstruct(autoencoder(settings, steps.shape[1]), params, padded)
    return frames, np.asarray(output)[: len(frames)]


@jax.jit(static_argnums=0)
def _reconstruct(network: Autoencoder, params: PyTree, frames: Array) -> Array:
    return jnp.asarray(network.apply({"params": params}, frames))
