"""A discriminant for each moment of a trial, and its accuracy at every other (King and Dehaene 2014)."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from miirjax.dsp.shapes import leading_axes
from miirjax.linear.discriminant import fit_discriminant
from miirjax.platforms import each_example


class MomentDecoder(NamedTuple):
    """One linear classifier for each moment.

    Attributes:
        weights: (time, class, channel).
        biases: (time, class). A class that was never trained on has minus infinity.

    Example:
        >>> linear.fit_moments(signals, labels, 2).weights.shape
        (64, 2, 4)
    """

    weights: Float[Array, "time class channel"]
    biases: Float[Array, "time class"]


@leading_axes(signals="trial channel time", labels="trial")
def fit_moments(
    signals: Float[Array, "trial channel time"], labels: Int[Array, " trial"], n_classes: int
) -> MomentDecoder:
    """Linear discriminant analysis of the channels at each sample, with Ledoit and Wolf's shrinkage and equal priors.

    Args:
        signals: (..., trial, channel, time), in any unit.
        labels: (..., trial) classes from 0. Trials labelled -1 are left out.
        n_classes: How many classes there are.

    Example:
        >>> decoder = linear.fit_moments(signals[:16], labels[:16], 2)
        >>> decoder.biases.shape
        (64, 2)
    """
    by_moment = jnp.asarray(signals).transpose(2, 0, 1)
    fit = functools.partial(fit_discriminant, labels=jnp.asarray(labels), n_classes=n_classes)
    return MomentDecoder(*each_example(fit, by_moment))


def accuracy_over_time(
    decoder: MomentDecoder,
    signals: Float[Array, "trial channel time"],
    labels: Int[Array, " trial"],
    weights: Float[Array, " trial"] | None = None,
) -> Float[Array, "trained tested"]:
    """The accuracy of each moment's classifier at every moment, as shares: (..., training time, test time).

    Args:
        decoder: From `fit_moments`, on other trials.
        signals: (..., trial, channel, time).
        labels: (..., trial) their classes.
        weights: (..., trial) what each right answer adds. By default, one over the number of trials.

    Example:
        >>> decoder = linear.fit_moments(signals[:16], labels[:16], 2)
        >>> linear.accuracy_over_time(decoder, signals[16:], labels[16:]).shape
        (64, 64)
    """
    return _accuracies(decoder.weights, decoder.biases, signals, labels, weights)


@leading_axes(
    filters="trained class channel",
    biases="trained class",
    signals="trial channel time",
    labels="trial",
    weights="trial",
)
def _accuracies(filters: Array, biases: Array, signals: Array, labels: Array, weights: Array | None) -> Array:
    by_channel = jnp.asarray(signals).transpose(1, 0, 2)
    shares = jnp.full(len(signals), 1 / len(signals)) if weights is None else jnp.asarray(weights)
    # Trials before moments, so that the answers lie in long rows.
    columns = by_channel.reshape(len(by_channel), -1)

    def accuracies(moment: MomentDecoder) -> Float[Array, " tested"]:
        scores = jnp.matmul(moment.weights, columns, precision="highest") + moment.biases[:, None]
        right = _winners(scores).reshape(len(signals), -1) == jnp.asarray(labels)[:, None]
        return jnp.matmul(shares, right.astype(shares.dtype), precision="highest")

    return each_example(accuracies, MomentDecoder(filters, biases))


def own_answers(decoder: MomentDecoder, signals: Float[Array, "trial channel time"]) -> Int[Array, "trial time"]:
    """The class that each moment's classifier gives each trial at that same moment."""
    scores = jnp.einsum("tkc,nct->knt", decoder.weights, signals, precision="highest")
    return _winners(scores + decoder.biases.T[:, None])


def _winners(scores: Float[Array, "class ..."]) -> Int[Array, "..."]:
    """`argmax` over the first axis, which a CPU would not do with vector instructions."""
    best = scores[0]
    winners = jnp.zeros(best.shape, jnp.int32)
    for code in range(1, len(scores)):
        winners = jax.lax.select(scores[code] > best, jnp.full_like(winners, code), winners)
        best = jnp.maximum(best, scores[code])
    return winners
