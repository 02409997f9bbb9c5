"""The forward model of `retrieve`: predict EEG from each candidate sound, and score the match."""

import dataclasses
import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from miirjax.arrays import AnyArray
from miirjax.audio.features import SFREQ, envelope, on_steady_carrier, onset_strength
from miirjax.audio.files import Wave
from miirjax.audio.tracks import Curves
from miirjax.dsp.filters import MUSIC_BAND_HZ
from miirjax.dsp.lags import whitened, within
from miirjax.dsp.warps import Warps, tolerant_match
from miirjax.linear.components import forward_model
from miirjax.linear.forward import Forward, Moments, canonical_pairs, choose_forward
from miirjax.linear.ridge import Ridge, centred, correlation, pool, predict, trial_products
from miirjax.linear.validation import summed
from miirjax.methods.listening import BAND_HELP, DURATION_HELP, FIRST_LAG_HELP, LAST_LAG_HELP, FoldRows, Paired
from miirjax.platforms import each_example
from miirjax.settings import setting

_PENALTIES = np.logspace(-2, 2, 9, dtype=np.float32)
_LOUDNESS_EXPONENT = 0.6
# An envelope that was filtered dips below zero, by less than this share of its mean.
_RIPPLE = 0.1
# For `series=levels`: 30 dB below a curve's range.
_FLOOR = 0.03
_CCA_PENALTY = 1.0
# The auditory P1, N1 and P2 are smooth waves between 50 and 250 ms.
_EVOKED_CENTRE_S = 0.15
_EVOKED_SPREAD_S = 0.12
_EVOKED_SMOOTHING_S = 0.016
PRIORS = list(itertools.product(("free", "evoked"), ("all features", "onsets")))


@dataclasses.dataclass(frozen=True)
class RetrieveSettings:
    band_hz: tuple[float, float] = setting(MUSIC_BAND_HZ, BAND_HELP, above=0)
    first_lag_s: float = setting(-0.1, FIRST_LAG_HELP)
    last_lag_s: float = setting(0.5, LAST_LAG_HELP)
    onset_bands: int = setting(3, "Groups of mel bands", least=1, below=25)
    whitening_order: int = setting(8, "Of the autoregressive model; 0 turns whitening off", least=0, below=SFREQ)
    components: int = setting(4, "The most spatial filters", least=1)
    penalty: float | None = setting(None, "Fixed, instead of chosen from 0.01 to 100", above=0)
    duration_s: float | None = setting(None, DURATION_HELP, least=1)
    max_shift_s: float = setting(0.0, "How early or late a trial may start", least=0, formerly=0.0)
    max_stretch: float = setting(0.0, "The share by which its tempo may differ", least=0, below=0.5, formerly=0.0)
    series: Literal["sound", "levels"] = setting(
        "sound", "A time series is the envelope of a steady `sound`, or unsmoothed `levels`", formerly="levels"
    )

    @property
    def tolerant(self) -> bool:
        return bool(self.max_shift_s or self.max_stretch)


class Input(NamedTuple):
    """One row of the features. The prior `onsets` gives all onsets one response, and the other rows none."""

    name: str
    onsets: bool = False


class Reduced(NamedTuple):
    """What all folds share: the window that is compared, each whole trial's moments, and what to choose from."""

    eeg: Float[AnyArray, "trial channel window"]
    features: Float[AnyArray, "sound feature time"]
    moments: Moments
    priors: Float[AnyArray, "prior column basis"]
    penalties: Float[AnyArray, " penalty"]


def sound_features(wave: Wave, bands: int) -> Float[np.ndarray, "feature time"]:
    """Loudness, its rises, and onset strength in bands from low to high."""
    return _features(envelope(wave, SFREQ)[None], onset_strength(wave, SFREQ, bands=bands))


def sound_inputs(bands: int) -> list[Input]:
    return [Input("Loudness"), Input("Rise in loudness"), *(Input(f"Onsets, band {n + 1}", True) for n in range(bands))]


def series_features(curves: Curves, settings: RetrieveSettings) -> Float[np.ndarray, "feature time"]:
    """The `sound_features` of a steady sound that has this time series as its envelope."""
    if settings.series == "levels":
        return _level_features(curves)
    lowest = curves.min(axis=1, keepdims=True)
    is_amplitude = lowest >= -_RIPPLE * curves.mean(axis=1, keepdims=True)
    amplitudes = np.where(is_amplitude, curves.clip(0), curves - lowest)
    return _features(*on_steady_carrier(amplitudes / (amplitudes.max() or 1), settings.onset_bands))


def series_inputs(name: str, columns: int, settings: RetrieveSettings) -> list[Input]:
    """The bands of one column are alike, and share a name. All are kept, so that onsets weigh what they do in audio."""
    bands = settings.onset_bands if settings.series == "sound" else 1
    levels = [Input(name)] if columns == 1 else [Input(f"{name} {n + 1}") for n in range(columns)]
    suffixes = [f", band {n + 1}" if min(columns, bands) > 1 else "" for n in range(bands)]
    return [*levels, Input(f"Rise in {name}"), *(Input(f"Onsets of {name}{suffix}", True) for suffix in suffixes)]


def _features(envelopes: Curves, onsets: Curves) -> Float[np.ndarray, "feature time"]:
    loudness = envelopes.clip(0) ** _LOUDNESS_EXPONENT
    return np.vstack([loudness, np.diff(loudness, prepend=0).clip(0).mean(axis=0), onsets])


def _level_features(curves: Curves) -> Float[np.ndarray, "feature time"]:
    """The level above the minimum, compressed; its rises; and its rises in decibels."""
    levels = curves - curves.min(axis=1, keepdims=True)
    levels = levels / (levels.max() or 1)
    loudness = levels**_LOUDNESS_EXPONENT
    decibels = np.log(levels + _FLOOR)
    rises = [np.diff(scaled, prepend=scaled[:, :1]).clip(0).mean(axis=0) for scaled in (loudness, decibels)]
    return np.vstack([loudness, *rises])


def reduce_trials(
    paired: Paired, inputs: Sequence[Input], lags: range, window: int, settings: RetrieveSettings
) -> Reduced:
    """Each trial is whitened and reduced on its own, so none informs another."""
    # A last feature marks the start, whose large response is the same for every song.
    features = np.pad(paired.features, ((0, 0), (0, 1), (0, 0)))
    features[:, -1, 0] = np.sqrt(window)
    eeg, moments = _reduce(paired.eeg, paired.lengths, paired.heard, features, lags, settings.whitening_order)
    return Reduced(
        eeg[..., :window],
        features[..., : window - min(lags[0], 0)],
        moments,
        np.array([_prior(*names, lags, inputs) for names in PRIORS]),
        _PENALTIES if settings.penalty is None else np.array([settings.penalty]),
    )


@dataclasses.dataclass(frozen=True)
class FitFold:
    """Fit a fold's model, and score every sound for its test trials. The keys of the result are stored names."""

    lags: range
    components: int

    def __call__(self, reduced: Reduced, fold: FoldRows) -> dict[str, Any]:
        inner = _gathered(reduced, fold)
        model, choice = choose_forward(inner, reduced.priors, reduced.penalties, self.components)
        return _scored(model, reduced, fold, inner, self.lags) | {"choice": choice}


@dataclasses.dataclass(frozen=True)
class FitCca:
    """The baseline, which chooses nothing: canonical pairs of the lagged features and the channels count equally."""

    lags: range
    components: int
    penalty: float | None

    def __call__(self, reduced: Reduced, fold: FoldRows) -> dict[str, Any]:
        inner = _gathered(reduced, fold)
        # A pair spent on the response to the start would tell no song from another.
        rows = reduced.features.shape[1]
        basis = jnp.diag(jnp.tile(jnp.arange(rows) < rows - 1, len(self.lags)).astype(jnp.float32))
        model = canonical_pairs(summed(inner), basis, self.penalty or _CCA_PENALTY, self.components)
        return _scored(model, reduced, fold, inner, self.lags)


@dataclasses.dataclass(frozen=True)
class MatchTolerantly:
    """Score a fold's test trials again, under every shift and tempo. The keys of the result are stored names."""

    lags: range

    def __call__(
        self,
        shared: tuple[Float[Array, "trial channel window"], Float[Array, "sound feature time"], Warps],
        job: tuple[Forward, Int[Array, " tested"]],
    ) -> dict[str, Array]:
        eeg, features, warps = shared
        model, test = job
        observed, expected = sides(model, eeg[test], features, self.lags)

        def unit(signals: Array) -> Array:
            energy = jnp.square(signals).sum(axis=-1, keepdims=True)
            return signals * jax.lax.rsqrt(jnp.where(energy > 0, energy, 1))

        candidates = unit(expected.reshape(len(expected), -1))

        def correlate(trial: Array) -> Array:
            return jnp.matmul(candidates, unit(trial.ravel()), precision="highest")

        scores, shift, tempo = each_example(lambda trial: tolerant_match(correlate, trial, warps), observed)
        return {"scores": scores, "shift": shift, "tempo": tempo}


@partial(jax.jit, static_argnames="lags")
def sides(
    model: Forward, eeg: Float[Array, "trial channel window"], features: Float[Array, "sound feature time"], lags: range
) -> tuple[Float[Array, "trial component window"], Float[Array, "sound component window"]]:
    """The components as observed and as expected of each sound: centred, and without the response to the start."""
    window = eeg.shape[2]
    respond = partial(predict, Ridge(model.weights, jnp.zeros(model.filters.shape[1])), lags=lags)
    start = respond(features[0].at[:-1].set(0))[:, :window]
    expected = each_example(respond, features.at[:, -1].set(0))[..., :window]
    observed = jnp.einsum("ck,nct->nkt", model.filters, eeg, precision="highest") - start
    return centred(observed, window), centred(expected, window)


def _gathered(reduced: Reduced, fold: FoldRows) -> Moments:
    """The moments of each inner fold."""

    def gather(rows: Array) -> Moments:
        part = jax.tree.map(lambda a: a[rows], reduced.moments)
        used = (rows >= 0).astype(jnp.float32)
        return Moments(pool(part.products, used), (used[:, None, None] * part.scatter).sum(axis=0))

    return jax.lax.map(gather, fold.inner)


def _scored(model: Forward, reduced: Reduced, fold: FoldRows, inner: Moments, lags: range) -> dict[str, Any]:
    both = sides(model, reduced.eeg[fold.test], reduced.features, lags)
    observed, expected = (side.reshape(len(side), -1) for side in both)
    return {
        "scores": each_example(lambda trial: correlation(trial, expected), observed),
        "weights": model.weights,
        "filters": model.filters,
        "pattern": forward_model(model.filters[:, :1], inner.scatter.sum(axis=0))[:, 0],
    }


def mean_response(
    weights: Float[np.ndarray, "fold column component"],
    patterns: Float[np.ndarray, "fold channel"],
    inputs: Sequence[Input],
) -> tuple[dict[str, Float[np.ndarray, " lag"]], Float[np.ndarray, " channel"]]:
    """The first component's response to each feature and its pattern, averaged over folds turned to one sign."""
    signs = np.where(patterns @ patterns[0] < 0, -1, 1)[:, None]
    curves = (signs * weights[..., 0]).mean(axis=0).reshape(-1, len(inputs) + 1).T[:-1]
    names = np.array([row.name for row in inputs])
    responses = {row.name: curves[names == row.name].sum(axis=0) for row in inputs}
    return responses, (signs * patterns).mean(axis=0)


def _prior(shape: str, features: str, lags: range, inputs: Sequence[Input]) -> Float[np.ndarray, "column basis"]:
    """A basis for the weights: free or like an evoked response; for each feature or one for all onsets."""
    lags_s = np.array(lags) / SFREQ
    curves = np.eye(len(lags))
    if shape == "evoked":
        curves = np.exp(-0.5 * ((lags_s[:, None] - lags_s) / _EVOKED_SMOOTHING_S) ** 2)
        taper = np.exp(-0.5 * ((lags_s[:, None] - _EVOKED_CENTRE_S) / _EVOKED_SPREAD_S) ** 2)
        curves *= taper / np.linalg.norm(curves, axis=0).max()
    start = np.diag(np.r_[np.zeros(len(inputs)), 1.0])
    onsets = np.array([*(row.onsets for row in inputs), 0.0])
    as_one = features == "onsets" and onsets.any()
    mix = np.outer(onsets, onsets) / onsets.sum() if as_one else np.eye(len(start)) - start
    return np.kron(curves, mix) + np.kron(np.eye(len(lags)), start)


@partial(jax.jit, static_argnames=("lags", "order"))
def _reduce(
    signals: Float[Array, "trial channel time"],
    lengths: Int[Array, " trial"],
    heard: Int[Array, " trial"],
    features: Float[Array, "sound feature time"],
    lags: range,
    order: int,
) -> tuple[Float[Array, "trial channel time"], Moments]:
    def reduce_trial(trial: tuple[Array, Array, Array]) -> tuple[Array, Moments]:
        signal, length, sound = trial
        eeg = whitened(signal, length, order) if order else signal
        products = trial_products(features[sound] * within(length, eeg.shape[1]), eeg, length, lags)
        return eeg, Moments(products, jnp.matmul(eeg, eeg.T, precision="highest"))

    return each_example(reduce_trial, (signals, lengths, heard))
