"""The model of `trf`: one listener's temporal response functions, tested on songs that they were not fitted to."""

import dataclasses
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from miirjax.arrays import AnyArray
from miirjax.audio.features import SFREQ
from miirjax.dsp.filters import MUSIC_BAND_HZ
from miirjax.dsp.lags import within
from miirjax.linear import banded, ridge
from miirjax.methods.listening import BAND_HELP, DURATION_HELP, FIRST_LAG_HELP, LAST_LAG_HELP
from miirjax.platforms import each_example
from miirjax.settings import setting

NULL_DRAWS = 4
_INNER_FOLDS = 4


@dataclasses.dataclass(frozen=True)
class TrfSettings:
    band_hz: tuple[float, float] | None = setting(MUSIC_BAND_HZ, BAND_HELP, above=0)
    sfreq: float = setting(SFREQ, "The rate to resample to", least=8)
    first_lag_s: float = setting(-0.1, FIRST_LAG_HELP)
    last_lag_s: float = setting(0.5, LAST_LAG_HELP)
    folds: int = setting(10, "The most folds that a listener's songs are dealt into", least=3)
    penalty: float | None = setting(None, "Fixed for all features, instead of chosen from 0.0001 to 10,000", least=1e-5)
    duration_s: float | None = setting(None, DURATION_HELP, least=1)

    @property
    def penalties(self) -> Float[np.ndarray, " penalty"]:
        return banded.PENALTIES if self.penalty is None else np.array([self.penalty], np.float32)


class Stimuli(NamedTuple):
    """What all listeners share.

    Attributes:
        lengths: The samples of each sound's features.
        sources: For each draw of the null, the sound that stands in for each sound.
        shifts: The samples by which it is rotated.
    """

    features: Float[AnyArray, "sound input time"]
    lengths: Int[AnyArray, " sound"]
    sources: Int[AnyArray, "draw sound"]
    shifts: Int[AnyArray, "draw sound"]
    penalties: Float[AnyArray, " penalty"]


class Listener(NamedTuple):
    """One listener's trials. Those of length 0 fill up; masked channels are zero."""

    eeg: Float[AnyArray, "trial channel time"]
    lengths: Int[AnyArray, " trial"]
    heard: Int[AnyArray, " trial"]
    fold: Int[AnyArray, " trial"]
    mask: Bool[AnyArray, "trial channel"]


@dataclasses.dataclass(frozen=True)
class FitListener:
    """Nested cross-validation, and a last model of all trials. The keys of the result are stored names.

    `r` is (variant, channel): with all features and, if there are several, without each.
    """

    lags: range
    bands: banded.Bands
    n_folds: int

    def __call__(self, stimuli: Stimuli, listener: Listener) -> dict[str, Array]:
        count, folds = max(self.bands) + 1, np.arange(self.n_folds)
        members = (listener.fold == folds[:, None]) * (listener.lengths > 0).astype(jnp.float32)
        sums = banded.fold_sums(stimuli.features[listener.heard], listener.eeg, listener.lengths, members, self.lags)
        # All features, then all but each one.
        variants = np.vstack([np.ones(count, bool), ~np.eye(count, dtype=bool)])[: 1 if count == 1 else None]

        def without(tested: Array) -> banded.Banded:
            part = (folds - (folds > tested)) % _INNER_FOLDS
            inner = (part == np.arange(_INNER_FOLDS)[:, None]) & (folds != tested)
            fit = partial(banded.search, banded.combined(sums, inner.astype(jnp.float32)), self.bands)
            return jax.lax.map(partial(fit, stimuli.penalties), variants)

        # The last leaves no fold out.
        models = jax.lax.map(without, np.arange(self.n_folds + 1))
        r = each_example(partial(self._test, stimuli, models.weights), listener)
        usable = listener.mask & (listener.lengths > 0)[:, None]
        r = jnp.where(usable[:, None], r, 0).sum(axis=0) / usable.sum(axis=0)
        null = r[len(variants) :].mean(axis=0)
        # The zeros of a channel that is masked in some trials have shrunk its weights by their share.
        share = (usable * listener.lengths[:, None]).sum(axis=0) / listener.lengths.sum()
        return {
            "weights": models.weights[-1, 0].reshape(len(self.lags), len(self.bands), -1) / share,
            "penalties": models.penalties[-1, 0],
            "r_null": null,
            "r": r[: len(variants)],
        }

    def _test(
        self, stimuli: Stimuli, weights: Float[Array, "fold variant column channel"], trial: Listener
    ) -> Float[Array, "variant_or_draw channel"]:
        """A trial's correlations under each variant of its fold's model, then under each draw of the null."""
        n_times, own = trial.eeg.shape[1], weights[trial.fold]

        def correlate(features: Float[Array, "input time"], model: Float[Array, "... column channel"]) -> Array:
            design = ridge.lagged(ridge.centred(features, trial.lengths), self.lags)
            predicted = jnp.einsum("...do,dt->...ot", model, design, precision="highest")
            return ridge.correlation(predicted, trial.eeg, trial.lengths)

        def under_null(draw: tuple[Array, Array]) -> Array:
            source, shift = draw
            times = (jnp.arange(n_times) + shift) % stimuli.lengths[source]
            return correlate(stimuli.features[source][:, times] * within(trial.lengths, n_times), own[0])

        null = jax.lax.map(under_null, (stimuli.sources[:, trial.heard], stimuli.shifts[:, trial.heard]))
        return jnp.vstack([correlate(stimuli.features[trial.heard], own), null])


def draw_null(
    kind: str, songs: Int[np.ndarray, " sound"], lengths: Int[np.ndarray, " sound"], seed: int
) -> tuple[Int[np.ndarray, "draw sound"], Int[np.ndarray, "draw sound"]]:
    """The `sources` and `shifts` of `Stimuli`. Mismatched songs start with the trial, as the heard one did."""
    rng, shape = np.random.default_rng(seed), (NULL_DRAWS, len(songs))
    if kind == "shifted":
        return np.broadcast_to(np.arange(len(songs)), shape), (lengths * rng.uniform(0.25, 0.75, shape)).astype(int)
    others = [np.resize(rng.permutation(np.flatnonzero(songs != song)), NULL_DRAWS) for song in songs]
    return np.transpose(others), np.zeros(shape, int)
