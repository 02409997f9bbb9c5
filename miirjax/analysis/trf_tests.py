"""The group's tests of `trf`, over listeners and over songs.

Listeners who heard the same songs share whatever those songs' features and EEG have in common by chance. It shows in
how their results move together from one set of songs to the next, and is added to the variance over listeners.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import stdtrit

from miirjax.analysis.trf import Fit
from miirjax.analysis.trf_stimuli import Layout
from miirjax.errors import InputError
from miirjax.evaluation.familywise import Variance, familywise_p, mean_variance
from miirjax.methods.responses import NULL_DRAWS
from miirjax.report import trf as report
from miirjax.report.trf import known_mean

# Each fold trains on the songs that the others test, which doubles the variance of their mean where nothing is there.
_SHARED_TRAINING = 2

Deviations = Float[np.ndarray, "listener condition song_set *place"]
"""What each set of songs adds to a listener's error. Their squares add up to its variance."""


class _Tested(NamedTuple):
    """The tests of some effects, with the half-width of their 95% intervals."""

    effect_p: Float[np.ndarray, "condition effect"]
    reach: Float[np.ndarray, "condition effect"]
    channel_p: Float[np.ndarray, "condition effect channel"]


class _Grid:
    """The fits by listener and condition."""

    def __init__(self, fits: list[Fit]) -> None:
        self.fits = fits
        self.listeners = list(dict.fromkeys(fit.listener for fit in fits))
        self.conditions = list(dict.fromkeys(fit.condition for fit in fits))

    def of(self, values: Float[np.ndarray, "fit ..."]) -> Float[np.ndarray, "listener condition ..."]:
        """NaN where a listener lacks a condition."""
        grid = np.full((len(self.listeners), len(self.conditions), *values.shape[1:]), np.nan, values.dtype)
        for fit, own in zip(self.fits, values, strict=True):
            grid[self.listeners.index(fit.listener), self.conditions.index(fit.condition)] = own
        return grid

    def by_song_set(self, values: Float[np.ndarray, "fit fold ..."]) -> Deviations:
        count = 1 + max(fit.song_sets.max() for fit in self.fits)
        summed = np.zeros((len(values), count, *values.shape[2:]), values.dtype)
        for fit, own, total in zip(self.fits, values, summed, strict=True):
            np.add.at(total, fit.song_sets, np.nan_to_num(own[: len(fit.song_sets)]))
        return np.nan_to_num(self.of(summed))


def tested_outcomes(
    fits: list[Fit],
    layout: Layout,
    lags_s: Float[np.ndarray, " lag"],
    weights: Float[np.ndarray, "fit input channel lag"],
    fitted: Mapping[str, np.ndarray],
) -> list[report.Outcome]:
    """An outcome for each condition. Every p is corrected over all of them."""
    if np.isnan(weights).all(axis=(1, 2, 3)).any():
        raise InputError("The penalty is too small for features that are so alike. Raise it with --set penalty=.")
    grid = _Grid(fits)
    r = fitted["r"][:, 0]
    baseline = np.concatenate([fitted["r_null"][:, None], fitted["r"][:, 1:]], axis=1)
    gains = r[:, None] - baseline
    of_null = of_features = None
    if (fold_r := fitted.get("fold_r")) is not None:
        # The null shows the chance in r without the differences between songs that a true response has.
        of_null = fold_r[:, :, -NULL_DRAWS:, None]
        of_features = fold_r[:, :, None, :1] - fold_r[:, :, None, 1:-NULL_DRAWS]
    families = [_test_gains(grid, gains[:, :1], of_null)]
    if gains.shape[1] > 1:
        families.append(_test_gains(grid, gains[:, 1:], of_features))
    tested = _Tested(*(np.concatenate(parts, axis=1) for parts in zip(*families, strict=True)))
    weight_p = _test_weights(grid, weights, fitted.get("fold_weights"))

    outcomes = []
    for place, condition in enumerate(grid.conditions):
        own = [number for number, fit in enumerate(fits) if fit.condition == condition]
        outcome = report.Outcome(
            condition=condition,
            listeners=[fits[number].listener for number in own],
            effects=[report.ALL, *layout.names][: gains.shape[1]],
            inputs=layout.inputs,
            lags_s=lags_s,
            r=r[own],
            baseline=baseline[own],
            weights=weights[own],
            penalties=fitted["penalties"][own],
            effect_p=tested.effect_p[place],
            reach=tested.reach[place],
            channel_p=tested.channel_p[place],
            weight_p=weight_p[place],
        )
        outcomes.append(outcome)
    return outcomes


def _test_gains(
    grid: _Grid,
    gains: Float[np.ndarray, "fit effect channel"],
    by_fold: Float[np.ndarray, "fit fold draw effect channel"] | None,
) -> _Tested:
    by_channel = grid.of(gains)
    overall = known_mean(by_channel, 3)
    shared_by_channel = shared = None
    if by_fold is not None:
        shared_by_channel = _shared_gain(grid, by_channel, by_fold)
        shared = _shared_gain(grid, overall, known_mean(by_fold, 4))
    variance = mean_variance(overall, shared)
    return _Tested(
        effect_p=familywise_p(overall, shared=shared),
        reach=stdtrit(variance.freedom, 0.975) * np.sqrt(variance.value),
        channel_p=familywise_p(by_channel, shared=shared_by_channel),
    )


def _shared_gain(
    grid: _Grid,
    gains: Float[np.ndarray, "listener condition *place"],
    by_fold: Float[np.ndarray, "fit fold draw *place"],
) -> Variance:
    """The songs' part in the variance of the mean gain. `by_fold` is NaN in empty folds."""
    draws = by_fold.shape[2]
    folds = np.isfinite(by_fold[:, :, :1]).sum(axis=1, keepdims=True)
    # Several draws are of the null, whose own mean is as uncertain as one draw in so many.
    factor = _SHARED_TRAINING * (1 + 1 / draws if draws > 1 else 1)
    centred = by_fold - known_mean(known_mean(by_fold, 2), 1)[:, None, None]
    deviations = grid.by_song_set(centred * np.sqrt(factor / np.maximum(folds * (folds * draws - 1), 1)))
    sets = deviations.shape[2]
    together, apart = _variances(deviations.reshape(*deviations.shape[:2], -1, *gains.shape[2:]), gains)
    return Variance(np.maximum(together - apart, 0), np.array(sets * min(draws, sets - 1) - 1.0))


def _test_weights(
    grid: _Grid,
    weights: Float[np.ndarray, "fit input channel lag"],
    fold_weights: Float[np.ndarray, "fit fold lag input channel"] | None,
) -> Float[np.ndarray, "condition input channel lag"]:
    """Penalties shrink one listener's weights far more than another's, so the test is of the responses' shapes."""
    if fold_weights is None:
        return familywise_p(grid.of(weights / _sizes(weights)), two_sided=True)
    each = np.moveaxis(fold_weights, 2, -1)
    each = each / _sizes(each[:, -1:]).astype(each.dtype)
    shapes = grid.of(np.where(np.isnan(weights), np.nan, each[:, -1]))
    # The jackknife: how far the shapes move when one fold's songs are left out.
    for fit, own in zip(grid.fits, each, strict=True):
        folds = len(fit.song_sets)
        own[:folds] = np.sqrt(1 - 1 / folds) * (own[:folds] - own[:folds].mean(axis=0))
    deviations = grid.by_song_set(each[:, :-1])
    together, apart = _variances(deviations, shapes)
    # A few songs tell little at one lag, so the ratio of the two is taken over all lags.
    ratio = (together / np.where(apart > 0, apart, 1)).mean(axis=-1, keepdims=True)
    excess = np.maximum(ratio - 1, 0)
    freedom = (deviations.shape[2] - 1) * _independent_lags(deviations)[:, None, None]
    # The smaller a difference of two variances, the less sure it is.
    freedom = freedom * np.where(excess > 0, excess / (1 + excess), 1)
    return familywise_p(shapes, two_sided=True, shared=Variance(apart * excess, freedom))


def _sizes(weights: Float[np.ndarray, "... lag"]) -> Float[np.ndarray, "... 1"]:
    return np.linalg.norm(weights.astype(float), axis=-1, keepdims=True).clip(1e-30)


def _variances(
    deviations: Deviations, effects: Float[np.ndarray, "listener condition *place"]
) -> tuple[Float[np.ndarray, "condition *place"], Float[np.ndarray, "condition *place"]]:
    """The variance of the listeners' mean from song to song: as it is, and as it would be if they shared nothing."""
    listeners = np.maximum(np.isfinite(effects).sum(axis=0), 1)
    together = np.square(deviations.sum(axis=0)).sum(axis=1, dtype=float)
    apart = np.square(deviations).sum(axis=(0, 2), dtype=float)
    return together / listeners**2, apart / listeners**2


def _independent_lags(
    deviations: Float[np.ndarray, "listener condition song_set input channel lag"],
) -> Float[np.ndarray, " input"]:
    """How many independent values each input's lags are worth."""
    rows = np.moveaxis(deviations, 3, 0).reshape(deviations.shape[3], -1, deviations.shape[-1])
    scatter = (rows.mT @ rows).astype(float)
    return np.maximum(np.trace(scatter, axis1=1, axis2=2) ** 2 / np.square(scatter).sum(axis=(1, 2)).clip(1e-300), 1)
