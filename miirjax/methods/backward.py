"""The backward model of `reconstruct`: estimate a sound's feature from lagged EEG, and score each candidate."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from miirjax.arrays import AnyArray
from miirjax.dsp.filters import MUSIC_BAND_HZ
from miirjax.dsp.lags import within
from miirjax.linear import ridge
from miirjax.linear.components import principal_components, scatter
from miirjax.linear.validation import cross_validate, summed
from miirjax.methods.listening import BAND_HELP, DURATION_HELP, FIRST_LAG_HELP, LAST_LAG_HELP, FoldRows, Paired
from miirjax.platforms import each_example
from miirjax.settings import setting

_Rest = TypeVar("_Rest")
_PENALTIES = np.logspace(-2, 4, 7, dtype=np.float32)


@dataclasses.dataclass(frozen=True)
class ReconstructSettings:
    decoder: Literal["pooled", "trial"] = setting(
        "pooled", "One decoder for all training trials, or the mean of one for each", published="trial"
    )
    feature: Literal["envelope", "onsets", "beats"] = setting("envelope", "What is reconstructed")
    band_hz: tuple[float, float] = setting((1.0, 8.0), BAND_HELP, above=0, published=MUSIC_BAND_HZ)
    first_lag_s: float = setting(0.0, FIRST_LAG_HELP)
    last_lag_s: float = setting(0.375, LAST_LAG_HELP)
    components: int | None = setting(None, "Principal components of the training trials to keep", least=1)
    penalty: float | None = setting(
        1.0, "In units of the EEG's variance; none chooses from 0.01 to 10,000", least=1e-3, published=None
    )
    duration_s: float | None = setting(None, DURATION_HELP, least=1)

    @property
    def penalties(self) -> Float[np.ndarray, " penalty"]:
        return _PENALTIES if self.penalty is None else np.array([self.penalty])


class Decoding(NamedTuple):
    """What all fits share. With `decoders`, the results of `FitTrial`, a fold averages those and fits none."""

    paired: Paired
    penalties: Float[AnyArray, " penalty"]
    decoders: ridge.Ridge | None = None


class _Examples(NamedTuple):
    eeg: Float[Array, "*slot channel time"]
    features: Float[Array, "*slot feature time"]
    lengths: Int[Array, "*slot"]


@dataclasses.dataclass(frozen=True)
class FitTrial:
    """One trial's own decoder at every penalty."""

    lags: range
    components: int | None

    def __call__(self, shared: Decoding, row: Int[Array, ""]) -> ridge.Ridge:
        eeg, feature, length = _examples(shared.paired, row)

        def fit(inputs: Array) -> tuple[ridge.Ridge, None]:
            products = jax.tree.map(lambda a: a[None], ridge.trial_products(inputs, feature, length, self.lags))
            moments = ridge.covariances(ridge.pool(products, jnp.ones(1)))
            return jax.lax.map(partial(ridge.solve, moments), shared.penalties), None

        return _in_components(fit, eeg, self.components)[0]


@dataclasses.dataclass(frozen=True)
class FitFold:
    """Find a fold's decoder, and apply it to the test trials. The keys of the result are stored names."""

    lags: range
    components: int | None
    window: int

    def __call__(self, shared: Decoding, fold: FoldRows) -> dict[str, Array]:
        examples = _examples(shared.paired, fold.inner)
        if shared.decoders is not None:
            model, scores = self._average(shared.decoders, fold.inner, examples)
        else:
            fit = partial(
                ridge.search, y=examples.features, lengths=examples.lengths, penalties=shared.penalties, lags=self.lags
            )
            model, scores = _in_components(fit, examples.eeg, self.components)
        # Cut first: what follows the window must not show which trials go on.
        tested = shared.paired.eeg[fold.test, :, : self.window]
        estimates = each_example(lambda trial: ridge.predict(model, trial, self.lags), tested)
        candidates = shared.paired.features[..., : self.window]
        return {
            "scores": each_example(lambda trial: ridge.correlation(trial, candidates).mean(axis=1), estimates),
            "estimates": estimates[:, 0],
            "weights": model.weights,
            "penalty": shared.penalties[jnp.nanargmax(scores)],
        }

    def _average(
        self, decoders: ridge.Ridge, inner: Int[Array, "inner slot"], examples: _Examples
    ) -> tuple[ridge.Ridge, Float[Array, " penalty"]]:
        used = inner >= 0
        sums = jax.tree.map(lambda a: jnp.einsum("fn,fn...->f...", used.astype(a.dtype), a[inner]), decoders)

        def validate(training: ridge.Ridge, tested: _Examples) -> Array:
            return ridge.held_out(training, tested.eeg, tested.features, tested.lengths, self.lags)

        scores = cross_validate(validate, sums, examples, filled=used.any(axis=1))
        best = jnp.nanargmax(scores)
        return jax.tree.map(lambda total: total[best] / used.sum(), summed(sums)), scores


def _examples(paired: Paired, rows: Int[Array, "*slot"]) -> _Examples:
    """Row -1 is an empty trial."""
    lengths = jnp.where(rows >= 0, paired.lengths[rows], 0)
    inside = within(lengths, paired.eeg.shape[2])[..., None, :]
    return _Examples(paired.eeg[rows] * inside, paired.features[paired.heard[rows]] * inside, lengths)


def _in_components(
    fit: Callable[[Array], tuple[ridge.Ridge, _Rest]], eeg: Float[Array, "... channel time"], count: int | None
) -> tuple[ridge.Ridge, _Rest]:
    """Call `fit` on the leading principal components, and express its decoder in channels."""
    if count is None:
        return fit(eeg)
    filters = principal_components(scatter(eeg.reshape(-1, *eeg.shape[-2:])), count).filters
    model, rest = fit(jnp.einsum("ck,...ct->...kt", filters, eeg, precision="highest"))
    *batch, _, outputs = model.weights.shape
    weights = jnp.einsum(
        "...lko,ck->...lco", model.weights.reshape(*batch, -1, count, outputs), filters, precision="highest"
    )
    return model._replace(weights=weights.reshape(*batch, -1, outputs)), rest
