"""An autoencoder's whole pre-training, as the pure function that the engine maps."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from miirjax.dsp.spectra import frames_at
from miirjax.losses import reconstruction_error
from miirjax.methods.frames.settings import FRONT_END, PRETRAINING, FrameSettings
from miirjax.methods.frames.stretches import Stretches, runs_at
from miirjax.models.autoencoder import Autoencoder
from miirjax.models.dropout import drop
from miirjax.training.fit import fit
from miirjax.training.schedules import momentum_sgd

_BATCH = 100


class Pretrained(NamedTuple):
    params: dict[str, Array]
    losses: Float[Array, "stage epoch"]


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
        s, (key, stretches) = self.settings, job
        network, depth = autoencoder(s, steps.shape[1]), len(s.hidden)
        stages = [(range(n, n + 1), s.corruption[min(n, len(s.corruption) - 1)]) for n in range(depth)]
        stages += [(range(n, depth), s.joint_corruption) for n in reversed(range(depth))]
        init_key, *stage_keys = jax.random.split(key, 1 + len(stages))
        params, curves = network.init(init_key, jnp.zeros((1, network.sizes[0])))["params"], []

        def train(params: PyTree, layers: range, corruption: float, key: PRNGKeyArray) -> tuple[PyTree, Array]:
            def loss(own: PyTree, batch: Int[Array, " frame"], real: Bool[Array, " frame"], key: PRNGKeyArray) -> Array:
                frames = frames_at(steps, batch, s.frame).reshape(_BATCH, -1)
                clean: Any = network.apply({"params": params}, frames, range(layers[0]), method="encode")
                noisy = drop(clean, key, 0, corruption, rescale=False)
                output: Any = network.apply({"params": params | own}, noisy, layers=layers)
                return jnp.where(real, reconstruction_error(output, clean), 0).mean()

            names = [f"{kind}{layer + 1}" for layer in layers for kind in ("kernel", "bias", "visible")]
            result = fit(
                {name: params[name] for name in names},
                key,
                loss=loss,
                optimizer=self._optimizer,
                validate=None,
                count=stretches.count_runs(1),
                capacity=self.capacity,
                batch_size=_BATCH,
                epochs=s.pretrain_epochs,
                lookup=lambda order, _: runs_at(stretches, 1, s.frame_hop, order).start,
            )
            return params | result.params, result.losses

        for (layers, corruption), stage_key in zip(stages, stage_keys, strict=True):
            params, losses = train(params, layers, corruption, stage_key)
            curves.append(losses)
        return Pretrained(params, jnp.stack(curves))

    def _optimizer(self, epoch: Int[Array, ""]) -> optax.GradientTransformation:
        momentum = 0.5 + 0.2 * jnp.clip((epoch - 10) / 90, 0, 1)
        return momentum_sgd(self.settings.pretrain_rate * 5 / (epoch + 4), momentum)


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
