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
from miirjax.linear import banded, nuisance, ridge
from miirjax.linear.validation import summed
from miirjax.methods.listening import BAND_HELP, DURATION_HELP, FIRST_LAG_HELP, LAST_LAG_HELP
from miirjax.platforms import each_example
from miirjax.settings import setting

NULL_DRAWS = 4
_INNER_FOLDS = 4
# Small enough to leave nothing of a feature's response to the others, and large enough for float32.
_SLIGHT_PENALTY = 1e-3


@dataclasses.dataclass(frozen=True)
class TrfSettings:
    band_hz: tuple[float, float] | None = setting(MUSIC_BAND_HZ, BAND_HELP, above=0)
    sfreq: float = setting(SFREQ, "The rate to resample to", least=8)
    first_lag_s: float = setting(-0.1, FIRST_LAG_HELP)
    last_lag_s: float = setting(0.5, LAST_LAG_HELP)
    folds: int = setting(10, "The most folds that a listener's songs are dealt into", least=3)
    penalty: float | None = setting(None, "Fixed for all features, instead of chosen from 0.0001 to 10,000", least=1e-5)
    duration_s: float | None = setting(None, DURATION_HELP, least=1)
    start_response_s: float = setting(
        1.0, "How long the response to the sound's start may last; 0 models none", least=0, below=5, formerly=0.0
    )
    centre_events: bool = setting(True, "Subtract the mean from events' values, if onsets are modelled", formerly=False)
    null_likeness: float | None = setting(
        0.75, "The correlation with the heard features above which a null is replaced", above=0, formerly=None
    )
    by_condition: bool = setting(True, "Fit each condition apart", formerly=False)
    over_songs: bool = setting(True, "Test over songs as well as listeners", formerly=False)

    @property
    def penalties(self) -> Float[np.ndarray, " penalty"]:
        return banded.PENALTIES if self.penalty is None else np.array([self.penalty], np.float32)


class Stimuli(NamedTuple):
    """What all listeners share.

    Attributes:
        lengths: The samples of each sound's features.
        sources: For each draw of the null, the sound that stands in for each sound.
        shifts: The samples by which it is rotated.
        starts: Regressors for the response to each sound's start, which no feature is credited with.
    """

    features: Float[AnyArray, "sound input time"]
    lengths: Int[AnyArray, " sound"]
    sources: Int[AnyArray, "draw sound"]
    shifts: Int[AnyArray, "draw sound"]
    penalties: Float[AnyArray, " penalty"]
    starts: Float[AnyArray, "sound regressor span"] | None = None


class Listener(NamedTuple):
    """One listener's trials. Those of length 0 fill up; masked channels are zero."""

    eeg: Float[AnyArray, "trial channel time"]
    lengths: Int[AnyArray, " trial"]
    heard: Int[AnyArray, " trial"]
    fold: Int[AnyArray, " trial"]
    mask: Bool[AnyArray, "trial channel"]


class _Models(NamedTuple):
    """What is fitted without one fold."""

    variants: banded.Banded
    start: nuisance.Nuisance | None


@dataclasses.dataclass(frozen=True)
class FitListener:
    """Nested cross-validation, and a last model of all trials. The keys of the result are stored names.

    `r` is (variant, channel): with all features and, if there are several, without each. With `by_fold` there is also
    what the tests over songs need: `fold_r`, each fold's r under every variant and then every draw of the null; and
    `fold_weights`, the `_own_weights` without each fold and then of all.
    """

    lags: range
    bands: banded.Bands
    n_folds: int
    by_fold: bool = False

    def __call__(self, stimuli: Stimuli, listener: Listener) -> dict[str, Array]:
        count = max(self.bands) + 1
        folds = np.arange(self.n_folds)
        members = (listener.fold == folds[:, None]) * (listener.lengths > 0).astype(jnp.float32)
        paired = (stimuli.features[listener.heard], listener.eeg, listener.lengths, members, self.lags)
        sums = banded.fold_sums(*paired)
        overlaps = None if stimuli.starts is None else nuisance.fold_overlaps(stimuli.starts[listener.heard], *paired)
        # All features, then all but each one.
        variants = np.vstack([np.ones(count, bool), ~np.eye(count, dtype=bool)])[: 1 if count == 1 else None]

        def without(tested: Array) -> _Models:
            part = (folds - (folds > tested)) % _INNER_FOLDS
            inner = (part == np.arange(_INNER_FOLDS)[:, None]) & (folds != tested)
            training, start = _training_sums(sums, overlaps, inner)
            fit = partial(banded.search, training, self.bands, stimuli.penalties)
            return _Models(jax.lax.map(fit, variants), start)

        # The last leaves no fold out.
        left_out = np.arange(self.n_folds + 1)
        models = jax.lax.map(without, left_out)
        usable = listener.mask & (listener.lengths > 0)[:, None]
        by_trial = jnp.where(usable[:, None], each_example(partial(self._test, stimuli, models), listener), 0)
        r = by_trial.sum(axis=0) / usable.sum(axis=0)
        # The zeros of a channel that is masked in some trials have shrunk its weights by their share.
        share = (usable * listener.lengths[:, None]).sum(axis=0) / listener.lengths.sum()
        penalties = models.variants.penalties[-1, 0]
        fitted = {
            "weights": models.variants.weights[-1, 0].reshape(len(self.lags), len(self.bands), -1) / share,
            "penalties": penalties,
            "r_null": r[len(variants) :].mean(axis=0),
            "r": r[: len(variants)],
        }
        if not self.by_fold:
            return fitted

        def weights_without(tested: Array) -> Array:
            training, _ = _training_sums(sums, overlaps, (folds != tested)[None])
            return self._own_weights(summed(training), penalties)

        trials = (members[:, :, None] * usable).sum(axis=1)
        fold_r = jnp.einsum("fn,nvo->fvo", members, by_trial, precision="highest") / trials[:, None]
        return fitted | {"fold_r": fold_r, "fold_weights": jax.lax.map(weights_without, left_out)}

    def _own_weights(self, sums: banded.Sums, penalties: Float[Array, " band"]) -> Float[Array, "lag input channel"]:
        """Each feature's weights while the others are hardly penalised, and so pass none of their response on to it."""
        count = len(penalties)
        each = jnp.where(np.eye(count, dtype=bool), penalties, jnp.minimum(penalties, _SLIGHT_PENALTY))
        weights = banded.fit(sums, self.bands, each).reshape(count, len(self.lags), len(self.bands), -1)
        return weights[np.array(self.bands), :, np.arange(len(self.bands))].swapaxes(0, 1)

    def _test(self, stimuli: Stimuli, models: _Models, trial: Listener) -> Float[Array, "variant_or_draw channel"]:
        """A trial's correlations under each variant of its fold's model, then under each draw of the null."""
        n_times = trial.eeg.shape[1]
        own = jax.tree.map(lambda part: part[trial.fold], models)
        eeg = trial.eeg
        if stimuli.starts is not None:
            start = stimuli.starts[trial.heard]
            eeg = nuisance.subtracted(ridge.centred(eeg, trial.lengths), start, own.start.outputs)

        def correlate(features: Float[Array, "input time"], model: Float[Array, "... column channel"]) -> Array:
            design = ridge.lagged(ridge.centred(features, trial.lengths), self.lags)
            if stimuli.starts is not None:
                design = nuisance.subtracted(design, start, own.start.inputs)
            predicted = jnp.einsum("...do,dt->...ot", model, design, precision="highest")
            return ridge.correlation(predicted, eeg, trial.lengths)

        def under_null(draw: tuple[Array, Array]) -> Array:
            source, shift = draw
            times = (jnp.arange(n_times) + shift) % stimuli.lengths[source]
            features = stimuli.features[source][:, times] * within(trial.lengths, n_times)
            return correlate(features, own.variants.weights[0])

        null = jax.lax.map(under_null, (stimuli.sources[:, trial.heard], stimuli.shifts[:, trial.heard]))
        return jnp.vstack([correlate(stimuli.features[trial.heard], own.variants.weights), null])


def _training_sums(
    sums: banded.Sums, overlaps: nuisance.Overlap | None, parts: Bool[Array, "part fold"]
) -> tuple[banded.Sums, nuisance.Nuisance | None]:
    """The sums of unions of folds, without the response to the start as these folds show it."""
    members = parts.astype(jnp.float32)
    sums = banded.combined(sums, members)
    if overlaps is None:
        return sums, None
    overlaps = jax.tree.map(lambda part: jnp.einsum("pf,f...->p...", members, part, precision="highest"), overlaps)
    start = nuisance.fit_nuisance(summed(overlaps))
    return jax.lax.map(lambda part: nuisance.residual_sums(part[0], part[1], start), (sums, overlaps)), start


def draw_null(
    kind: str, songs: Int[np.ndarray, " sound"], lengths: Int[np.ndarray, " sound"], seed: int
) -> tuple[Int[np.ndarray, "draw sound"], Int[np.ndarray, "draw sound"]]:
    """The `sources` and `shifts` of `Stimuli`. Mismatched songs start with the trial, as the heard one did."""
    rng, shape = np.random.default_rng(seed), (NULL_DRAWS, len(songs))
    if kind == "shifted":
        return np.broadcast_to(np.arange(len(songs)), shape), (lengths * rng.uniform(0.25, 0.75, shape)).astype(int)
    others = [np.resize(rng.permutation(np.flatnonzero(songs != song)), NULL_DRAWS) for song in songs]
    return np.transpose(others), np.zeros(shape, int)
