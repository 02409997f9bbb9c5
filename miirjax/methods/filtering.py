"""What the steps that put out filtered time courses share."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from miirjax.linear.components import Covariance, forward_model
from miirjax.methods.contract import Method, Signals
from miirjax.methods.step import Learned, StepSettings

Weights = Float[Array, "tap channel filter"]


def fixed_channels(mix: Any, settings: StepSettings) -> Method:
    """Features that learn nothing: what `mix` makes of the signals, each channel at unit power."""

    def apply(_: PyTree, signals: Signals) -> Signals:
        features = mix(signals)
        xp = signals.__array_namespace__()
        if not settings.standardise:
            return features
        size = xp.sqrt(xp.einsum("nct,nct->nc", features, features) / features.shape[-1])[..., None]
        # The mean of average-referenced channels is rounding error, which must stay small.
        return features / size.clip(1e-4)

    return Method(lambda *_: {}, apply)


def standardised(features: Signals, settings: StepSettings) -> Signals:
    """Each trial at unit power, if the settings ask for that."""
    if not settings.standardise:
        return features
    return features * jax.lax.rsqrt(jnp.square(features).mean(axis=(1, 2), keepdims=True).clip(1e-30))


def with_pattern(weights: Weights, covariance: Covariance) -> dict[str, Array]:
    """The weights, and the forward model of the first filter as (tap, channel)."""
    pattern = forward_model(weights[..., 0].reshape(-1, 1), covariance)
    return {"weights": weights, "pattern": pattern.reshape(weights.shape[:2])}


def learned_filters(states: PyTree, **more: Any) -> Learned:
    """For the states of `with_pattern`."""
    weights = states["weights"]
    return Learned(filters=weights, patterns=states["pattern"], first_filter={"weights": weights[..., :1]}, **more)


def polarities(weights: Float[Array, "inner tap channel filter"], usable: Bool[Array, " inner"]) -> Array:
    """The signs, (inner, filter), that turn each fold's filters the way of the first usable fold's."""
    first: Weights = weights[usable.argmax()]
    return jnp.where((weights * first).sum(axis=(1, 2)) < 0, -1.0, 1.0)
