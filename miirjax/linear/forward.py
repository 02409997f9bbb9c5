"""A forward model from lagged audio features to the spatial components of EEG that it predicts best."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from miirjax.linear.components import correlated_components
from miirjax.linear.ridge import Covariances, Products, covariances, solve
from miirjax.linear.validation import cross_validate, summed

_SHRINKAGE = 0.01
_dot = partial(jnp.einsum, precision="highest")


class Forward(NamedTuple):
    """`weights` predict what `filters` take from the EEG. Components that are not used are zero in both."""

    weights: Float[Array, "column component"]
    filters: Float[Array, "channel component"]


class Moments(NamedTuple):
    """Pooled products of features and EEG, and the scatter of the EEG's channels."""

    products: Products
    scatter: Float[Array, "*fold channel channel"]


class Choice(NamedTuple):
    """What cross-validation chose: a position among the priors, a penalty, a number of components."""

    prior: Int[Array, ""]
    penalty: Float[Array, ""]
    components: Int[Array, ""]


def choose_forward(
    folds: Moments,
    priors: Float[Array, "prior column basis"],
    penalties: Float[Array, " penalty"],
    most_components: int,
) -> tuple[Forward, Choice]:
    """The model of all folds, with the settings that predicted held-out folds best.

    Args:
        priors: Bases that the weights are built from. The penalty falls on their coefficients.
    """

    def validate(training: Moments, tested: Moments) -> Float[Array, "prior penalty component"]:
        train, eeg = _unfold(training)
        held_out = _unfold(tested)

        def under(prior: Array) -> Array:
            fit = partial(_fit, _in_basis(train, prior), eeg, prior, count=most_components)
            return jax.lax.map(lambda penalty: _evidence(fit(penalty), *held_out), penalties)

        return jax.lax.map(under, priors)

    scores = cross_validate(validate, folds, folds, filled=folds.products.samples > 0)
    prior, best, last = jnp.unravel_index(jnp.nanargmax(scores), scores.shape)
    lagged, eeg = _unfold(summed(folds))
    model = _fit(_in_basis(lagged, priors[prior]), eeg, priors[prior], penalties[best], most_components)
    used = jnp.arange(scores.shape[-1]) <= last
    return jax.tree.map(lambda part: part * used, model), Choice(prior, penalties[best], last + 1)


def canonical_pairs(moments: Moments, basis: Float[Array, "column basis"], penalty: float, count: int) -> Forward:
    """Regularised canonical correlation analysis of the lagged features and the channels. Variates have variance 1."""
    lagged, eeg = _unfold(moments)
    weights, filters = _fit(_in_basis(lagged, basis), eeg, basis, jnp.asarray(penalty), count)

    def unit(side: Array, covariance: Array) -> Array:
        variances = _dot("dk,de,ek->k", side, covariance, side)
        return side * jax.lax.rsqrt(jnp.where(variances > 0, variances, 1))

    return Forward(unit(weights, lagged.xx), unit(filters, eeg))


def _in_basis(lagged: Covariances, basis: Float[Array, "column basis"]) -> Covariances:
    xx, xy = _dot("da,de,eb->ab", basis, lagged.xx, basis), _dot("da,dc->ac", basis, lagged.xy)
    return Covariances(_dot("da,d->a", basis, lagged.x_mean), lagged.y_mean, xx, xy)


def _unfold(moments: Moments) -> tuple[Covariances, Float[Array, "channel channel"]]:
    lagged = covariances(moments.products)
    return lagged, moments.scatter / moments.products.samples - jnp.outer(lagged.y_mean, lagged.y_mean)


def _fit(
    lagged: Covariances,
    eeg: Float[Array, "channel channel"],
    basis: Float[Array, "column basis"],
    penalty: Float[Array, ""],
    count: int,
) -> Forward:
    """Regress every channel, then keep the mixtures with the largest share of explained variance."""
    weights = solve(lagged, penalty).weights
    filters = correlated_components(eeg, _dot("dc,de->ce", weights, lagged.xy), count, _SHRINKAGE).filters
    return Forward(_dot("da,ac,ck->dk", basis, weights, filters), filters)


def _evidence(model: Forward, lagged: Covariances, eeg: Float[Array, "channel channel"]) -> Float[Array, " component"]:
    """The match of prediction and EEG in units of the noise, with 1, 2, ... components. With one it is Pearson's r."""
    shared = jnp.cumsum(_dot("dk,dc,ck->k", model.weights, lagged.xy, model.filters))
    predicted = _dot("dk,de,ek->k", model.weights, lagged.xx, model.weights)
    return shared * jax.lax.rsqrt(jnp.cumsum(predicted * _dot("ck,ce,ek->k", model.filters, eeg, model.filters)))
