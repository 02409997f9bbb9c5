"""The frequencies that tell the classes apart, whatever their phase: narrow peaks, and the power of broad bands."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from miirjax.dsp.cross_spectra import Trial, band_covariances, bands, bins_hz, coefficients, spatial_snr
from miirjax.linear.discriminant import explained_shares, f_test
from miirjax.methods.contract import Labels, Method
from miirjax.methods.step import Context, Frequencies, Learned, Measured, Step, StepSettings
from miirjax.settings import setting

_LEAST_A_CLASS = 2


@dataclasses.dataclass(frozen=True)
class SpectrumSettings(StepSettings):
    most_frequencies: int = setting(64, "The most bins and band powers that `spectrum` keeps", least=1)
    false_discoveries: float = setting(
        0.05,
        "It keeps those that pass an F-test at this false discovery rate, and at least two a class",
        above=0,
        below=1,
    )


class _Selected(NamedTuple):
    """The candidates that a fit took, and how it standardises them. The fields are stored names."""

    chosen: Int[Array, " feature"]
    centre: Float[Array, " feature"]
    scale: Float[Array, " feature"]


def measure(signal: Trial, sfreq: float) -> Measured:
    """Logarithms: `snr` (bin,), and each channel's `bin_power` (bin, channel) and `band_power` (band, channel)."""
    snr = spatial_snr(signal)
    live = jnp.ptp(signal, axis=1) > 0

    def levels(power: Float[Array, "frequency channel"]) -> Float[Array, "frequency channel"]:
        logs = jnp.log(power.clip(1e-30))
        # A masked channel takes the others' level, or its trial would be an outlier.
        return jnp.where(live, logs, (logs * live).sum(axis=1, keepdims=True) / live.sum().clip(1))

    return {
        # The mean is about the rank, which masked channels lower.
        "snr": jnp.log((snr / snr.mean().clip(1e-30)).clip(1e-6)),
        "bin_power": levels(jnp.square(jnp.abs(coefficients(signal))).T),
        "band_power": levels(jnp.diagonal(band_covariances(signal, sfreq), axis1=1, axis2=2)),
    }


def build(settings: SpectrumSettings, context: Context) -> Method:
    def fit(key: PRNGKeyArray, trials: Measured, labels: Labels, inner: Labels) -> PyTree:
        candidates = _candidates(trials)
        trains = labels[:, None] >= 0
        n_candidates = candidates.shape[1]
        size = min(settings.most_frequencies, n_candidates)
        shares, chosen = _best_separating(candidates, labels, context.n_classes, size)
        ranks = jnp.arange(1, size + 1)
        # Benjamini and Hochberg's rule.
        passes = f_test(shares, labels, context.n_classes) <= settings.false_discoveries * ranks / n_candidates
        n_kept = jnp.maximum((ranks * passes).max(), _LEAST_A_CLASS * context.n_classes)
        kept = (ranks <= n_kept) & (shares > 0)
        values = candidates[:, chosen]
        centre = values.mean(axis=0, where=trains)
        spread = values.std(axis=0, where=trains)
        # Unit power on average, however many are kept.
        scale = jnp.where(kept, jnp.sqrt(size / kept.sum().clip(1)) / spread.clip(1e-6), 0)

        n_channels, n_times = trials["signals"].shape[1:]
        hz = bins_hz(n_times, context.sfreq)
        band_edges_hz, _ = bands(n_times, context.sfreq)
        edges_hz = jnp.asarray(np.vstack([np.c_[hz, hz], band_edges_hz]))
        band = (chosen - len(hz)).clip(0) // n_channels
        narrow = chosen < len(hz)
        bins = chosen.clip(max=len(hz) - 1)
        power = jnp.where(narrow[:, None], trials["bin_power"][:, bins], trials["band_power"][:, band])
        return {
            "weights": _Selected(chosen, centre, scale)._asdict(),
            "edges_hz": edges_hz[jnp.where(narrow, bins, len(hz) + band)],
            "shares": shares * kept,
            "maps": explained_shares(power.reshape(len(power), -1), labels, context.n_classes).reshape(size, -1),
        }

    def apply(state: PyTree, trials: Measured) -> Float[Array, "trial 1 feature"]:
        selected = _Selected(**state["weights"])
        values = _candidates(trials)[:, selected.chosen]
        return ((values - selected.centre) * selected.scale)[:, None]

    return Method(fit, apply)


def describe(states: PyTree) -> Learned:
    used = Frequencies(states["edges_hz"], states["shares"], states["maps"])
    return Learned(choices={"frequencies": (used.shares > 0).sum(axis=1)}, frequencies=used)


def _best_separating(
    candidates: Float[Array, "trial candidate"], labels: Labels, n_classes: int, size: int
) -> tuple[Float[Array, " feature"], Int[Array, " feature"]]:
    """Their explained shares and places. With one trial a class every share is 1, so the widest spreads win."""
    shares = explained_shares(candidates, labels, n_classes)
    repeats = jax.nn.one_hot(labels, n_classes).sum(axis=0).max() > 1
    spreads = candidates.var(axis=0, where=labels[:, None] >= 0)
    _, chosen = jax.lax.top_k(jnp.where(repeats, shares, spreads), size)
    return jnp.where(repeats, shares, shares > 0)[chosen], chosen


def _candidates(trials: Measured) -> Float[Array, "trial candidate"]:
    return jnp.hstack([trials["snr"], trials["band_power"].reshape(len(trials["snr"]), -1)])


STEP = Step(
    build,
    SpectrumSettings,
    measure=measure,
    gives_time=False,
    describe=describe,
    about="spectral peaks and band powers that an F-test chose on the training trials",
)
