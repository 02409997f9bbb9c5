"""The forward model of `retrieve`: predict EEG from each candidate sound, and score the match."""

import dataclasses
import itertools
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from miirjax.arrays import AnyArray
from miirjax.audio.features import SFREQ, envelope, onset_strength
from miirjax.audio.files import Wave
from miirjax.dsp.filters import MUSIC_BAND_HZ
from miirjax.dsp.lags import whitened, within
from miirjax.linear.components import forward_model
from miirjax.linear.forward import Moments, choose_forward
from miirjax.linear.ridge import Ridge, centred, correlation, pool, predict, trial_products
from miirjax.methods.listening import BAND_HELP, DURATION_HELP, FIRST_LAG_HELP, LAST_LAG_HELP, FoldRows, Paired
from miirjax.settings import setting

_PENALTIES = np.logspace(-2, 2, 9, dtype=np.float32)
_LOUDNESS_EXPONENT = 0.6
# The auditory P1, N1 and P2 are smooth waves between 50 and 250 ms.
_EVOKED_CENTRE_S, _EVOKED_SPREAD_S, _EVOKED_SMOOTHING_S = 0.15, 0.12, 0.016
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


class Reduced(NamedTuple):
    """What all folds share: the window that is compared, each whole trial's moments, and what to choose from."""

    eeg: Float[AnyArray, "trial channel window"]
    features: Float[AnyArray, "sound feature time"]
    moments: Moments
    priors: Float[AnyArray, "prior column basis"]
    penalties: Float[AnyArray, " penalty"]


def sound_features(wave: Wave, bands: int) -> Float[np.ndarray, "feature time"]:
    """Loudness, its rises, and onset strength in bands from low to high."""
    loudness = envelope(wave, SFREQ).clip(0) ** _LOUDNESS_EXPONENT
    return np.vstack([loudness, np.diff(loudness, prepend=0).clip(0), onset_strength(wave, SFREQ, bands=bands)])


def reduce_trials(paired: Paired, lags: range, window: int, settings: RetrieveSettings) -> Reduced:
    """Each trial is whitened and reduced on its own, so none informs another."""
    # A last feature marks the start, whose large response is the same for every song.
    features = np.pad(paired.features, ((0, 0), (0, 1), (0, 0)))
    features[:, -1, 0] = np.sqrt(window)
    eeg, moments = _reduce(paired.eeg, paired.lengths, paired.heard, features, lags, settings.whitening_order)
    return Reduced(
        eeg[..., :window],
        features[..., : window - min(lags[0], 0)],
        moments,
        np.array([_prior(*names, lags, settings.onset_bands) for names in PRIORS]),
        _PENALTIES if settings.penalty is None else np.array([settings.penalty]),
    )


@dataclasses.dataclass(frozen=True)
class FitFold:
    """Fit a fold's model, and score every sound for its test trials. The keys of the result are stored names."""

    lags: range
    components: int

    def __call__(self, reduced: Reduced, fold: FoldRows) -> dict[str, Any]:
        def gather(rows: Array) -> Moments:
            part, used = jax.tree.map(lambda a: a[rows], reduced.moments), (rows >= 0).astype(jnp.float32)
            return Moments(pool(part.products, used), (used[:, None, None] * part.scatter).sum(axis=0))

        inner = jax.lax.map(gather, fold.inner)
        model, choice = choose_forward(inner, reduced.priors, reduced.penalties, self.components)
        window, features = reduced.eeg.shape[2], reduced.features
        respond = partial(predict, Ridge(model.weights, jnp.zeros(self.components)), lags=self.lags)
        start = respond(features[0].at[:-1].set(0))[:, :window]
        expected = jax.lax.map(respond, features.at[:, -1].set(0))[..., :window]
        observed = jnp.einsum("ck,nct->nkt", model.filters, reduced.eeg[fold.test], precision="highest") - start
        expected, observed = (centred(side, window).reshape(len(side), -1) for side in (expected, observed))
        return {
            "scores": jax.lax.map(lambda trial: correlation(trial, expected), observed),
            "weights": model.weights,
            "filters": model.filters,
            "pattern": forward_model(model.filters[:, :1], inner.scatter.sum(axis=0))[:, 0],
            "choice": choice,
        }


def mean_response(
    weights: Float[np.ndarray, "fold column component"], patterns: Float[np.ndarray, "fold channel"], lags: range
) -> tuple[dict[str, Float[np.ndarray, " lag"]], Float[np.ndarray, " channel"]]:
    """The first component's response to each feature and its pattern, averaged over folds turned to one sign."""
    signs = np.where(patterns @ patterns[0] < 0, -1, 1)[:, None]
    curves = (signs * weights[..., 0]).mean(axis=0).reshape(len(lags), -1).T[:-1]
    names = ["Loudness", "Rise in loudness", *(f"Onsets, band {band}" for band in range(1, len(curves) - 1))]
    return dict(zip(names, curves, strict=True)), (signs * patterns).mean(axis=0)


def _prior(shape: str, features: str, lags: range, bands: int) -> Float[np.ndarray, "column basis"]:
    """A basis for the weights: free or like an evoked response; for each feature or one for all onset bands."""
    lags_s, curves = np.array(lags) / SFREQ, np.eye(len(lags))
    if shape == "evoked":
        curves = np.exp(-0.5 * ((lags_s[:, None] - lags_s) / _EVOKED_SMOOTHING_S) ** 2)
        curves *= (
            np.exp(-0.5 * ((lags_s[:, None] - _EVOKED_CENTRE_S) / _EVOKED_SPREAD_S) ** 2)
            / np.linalg.norm(curves, axis=0).max()
        )
    start = np.diag(np.r_[np.zeros(2 + bands), 1.0])
    onsets = np.r_[0, 0, np.ones(bands), 0]
    mix = np.outer(onsets, onsets) / bands if features == "onsets" else np.eye(len(start)) - start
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
    def one(trial: tuple[Array, Array, Array]) -> tuple[Array, Moments]:
        signal, length, sound = trial
        eeg = whitened(signal, length, order) if order else signal
        products = trial_products(features[sound] * within(length, eeg.shape[1]), eeg, length, lags)
        return eeg, Moments(products, jnp.matmul(eeg, eeg.T, precision="highest"))

    return jax.lax.map(one, (signals, lengths, heard))
