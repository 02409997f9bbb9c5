"""A forward model from lagged audio features to the spatial components of EEG that it predicts best."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from miirjax.linear.components import correlated_components
from miirjax.linear.ridge import Covariances, Products, covariances, solve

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


def choose_forward(
    folds: Moments, penalties: Float[Array, " penalty"], most_components: int
) -> tuple[Forward, Float[Array, ""], Float[Array, ""]]:
    """The model of all folds, with the penalty and number of components that predicted held-out folds best."""
    total = jax.tree.map(lambda part: part.sum(axis=0), folds)

    def validate(fold: Moments) -> Float[Array, "penalty component"]:
        train, held_out = _unfold(jax.tree.map(jnp.subtract, total, fold)), _unfold(fold)
        return jax.lax.map(lambda penalty: _evidence(_fit(*train, penalty, most_components), *held_out), penalties)

    scores = jax.lax.map(validate, folds).mean(axis=0, where=folds.products.count[:, None, None] > 0)
    best, last = jnp.unravel_index(jnp.nanargmax(scores), scores.shape)
    model = _fit(*_unfold(total), penalties[best], most_components)
    return jax.tree.map(lambda part: part * (jnp.arange(scores.shape[1]) <= last), model), penalties[best], last + 1


def _unfold(moments: Moments) -> tuple[Covariances, Float[Array, "channel channel"]]:
    lagged = covariances(moments.products)
    return lagged, moments.scatter / moments.products.count - jnp.outer(lagged.y_mean, lagged.y_mean)


def _fit(lagged: Covariances, eeg: Float[Array, "channel channel"], penalty: Float[Array, ""], count: int) -> Forward:
    """Regress every channel, then keep the mixtures with the largest share of explained variance."""
    weights = solve(lagged, penalty).weights
    filters = correlated_components(eeg, _dot("dc,de->ce", weights, lagged.xy), count, _SHRINKAGE).filters
    return Forward(_dot("dc,ck->dk", weights, filters), filters)


def _evidence(model: Forward, lagged: Covariances, eeg: Float[Array, "channel channel"]) -> Float[Array, " component"]:
    """The match of prediction and EEG in units of the noise, with 1, 2, ... components. With one it is Pearson's r."""
    shared = jnp.cumsum(_dot("dk,dc,ck->k", model.weights, lagged.xy, model.filters))
    predicted = _dot("dk,de,ek->k", model.weights, lagged.xx, model.weights)
    return shared * jax.lax.rsqrt(jnp.cumsum(predicted * _dot("ck,ce,ek->k", model.filters, eeg, model.filters)))
