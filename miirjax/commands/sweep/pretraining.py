"""Pre-train autoencoders on the training sides of folds, without labels."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, PyTree

from miirjax.commands.sweep.sequences import Sequences, Side
from miirjax.dsp.spectra import frames_at
from miirjax.evaluation.splits import Fold
from miirjax.losses import reconstruction_error
from miirjax.methods.frames.configurations import FRONT_END, PRETRAINING, Settings
from miirjax.methods.frames.stretches import Stretches, list_runs
from miirjax.models.autoencoder import Autoencoder
from miirjax.models.dropout import drop
from miirjax.training.fit import fit
from miirjax.training.fleet import Fleet, LazyJobs
from miirjax.training.randomness import identity_key
from miirjax.training.schedules import momentum_sgd
from miirjax.trials import Trials

_BATCH = 100


class Pretrained(NamedTuple):
    params: dict[str, Array]
    losses: Float[Array, "stage epoch"]


def pretraining_settings(settings: Settings) -> Settings:
    """What pre-training depends on. Grid points that agree in this share their autoencoders."""
    return settings.keeping((*FRONT_END, *PRETRAINING, "frame", "frame_hop"))


def autoencoder(settings: Settings, bins: int) -> Autoencoder:
    return Autoencoder((settings.frame * bins, *settings.hidden))


def pretrain(
    trials: Trials,
    sequences: Sequences,
    training: dict[Fold, Side],
    settings: Settings,
    seeds: range,
    fleet: Fleet,
    *,
    stage: str,
    label: str,
) -> dict[tuple[str, int], Pretrained]:
    """One autoencoder for each seed and fold name, on the training sides of all subjects' folds of that name."""
    sources: dict[str, list] = {}
    for fold, side in training.items():
        sources.setdefault(fold.name, []).append(sequences.of(side))
    numbers = {name: _donors(trials, sequences, np.unique(np.concatenate(s)), settings) for name, s in sources.items()}
    identities = [(name, seed) for name in numbers for seed in seeds]
    widest = max(map(len, numbers.values()))

    def job(index: int) -> tuple:
        name, seed = identities[index]
        chosen = numbers[name]
        stretches = Stretches(sequences.start[chosen], sequences.frames(chosen, settings), np.zeros_like(chosen))
        return identity_key("pretraining", seed, name), stretches.padded(widest)

    program = Pretraining(settings, max(int(sequences.frames(n, settings).sum()) for n in numbers.values()))
    results = fleet.map(program, sequences.steps, LazyJobs(len(identities), job), stage=stage, label=label)
    return {identity: jax.tree.map(lambda a, n=n: a[n], results) for n, identity in enumerate(identities)}


def _donors(trials: Trials, sequences: Sequences, numbers: np.ndarray, settings: Settings) -> np.ndarray:
    """Configuration A was pre-trained on the study's second subject."""
    if settings.pretrain_on == "all":
        return numbers
    subjects = trials.labels("subject")[sequences.row[numbers]]
    return numbers[subjects == np.unique(subjects)[:2][-1]]


@dataclasses.dataclass(frozen=True)
class Pretraining:
    """Each layer alone from the bottom up, then ever more layers together from the top down."""

    settings: Settings
    capacity: int

    def __call__(self, steps: Float[Array, "step bin"], job: tuple[PRNGKeyArray, Stretches]) -> Pretrained:
        s, (key, stretches) = self.settings, job
        network, depth = autoencoder(s, steps.shape[1]), len(s.hidden)
        starts = list_runs(stretches, 1, s.frame_hop, self.capacity).start
        stages = [(range(n, n + 1), s.corruption[min(n, len(s.corruption) - 1)]) for n in range(depth)]
        stages += [(range(n, depth), s.joint_corruption) for n in reversed(range(depth))]
        init_key, *stage_keys = jax.random.split(key, 1 + len(stages))
        params, curves = network.init(init_key, jnp.zeros((1, network.sizes[0])))["params"], []

        def train(params: PyTree, layers: range, corruption: float, key: PRNGKeyArray) -> tuple[PyTree, Array]:
            def loss(own: PyTree, batch: Int[Array, " frame"], real: Bool[Array, " frame"], key: PRNGKeyArray) -> Array:
                frames = frames_at(steps, batch, s.frame).reshape(_BATCH, -1)
                clean: Any = network.apply({"params": params}, frames, range(layers[0]), method="encode")
                noisy = drop(clean, key, 0, corruption, rescale=False)
                output: Any = network.apply({"params": params | own}, noisy, layers)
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
                lookup=lambda order, _: starts[order],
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
    params: PyTree, sequences: Sequences, starts: Int[np.ndarray, " frame"], settings: Settings
) -> tuple[Float[np.ndarray, "frame input"], Float[np.ndarray, "frame input"]]:
    """Clean frames, and what the whole stack makes of them."""
    frames = sequences.steps[starts[:, None] + np.arange(settings.frame)].reshape(len(starts), -1)
    # Rounding the count up keeps the number of compiled shapes small.
    padded = np.pad(frames, ((0, 2 ** (len(frames) - 1).bit_length() - len(frames)), (0, 0)))
    output = _reconstruct(autoencoder(settings, sequences.steps.shape[1]), params, padded)
    return frames, np.asarray(output)[: len(frames)]


@jax.jit(static_argnums=0)
def _reconstruct(network: Autoencoder, params: PyTree, frames: Array) -> Array:
    return jnp.asarray(network.apply({"params": params}, frames))
