"""From the scores of frames to decisions about channels and trials."""

from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from miirjax.arrays import AnyArray
from miirjax.errors import InputError

Scheme = Literal["plain", "fuzzy", "probabilistic"]

_MARGIN_OVER_CHANCE = 0.02


class Tally(NamedTuple):
    """Sums over frames. Adding tallies pools their frames, so one kind serves runs, channels and trials.

    Attributes:
        plain: Frames that voted for each class.
        fuzzy: Summed outputs: scores, or probabilities under a softmax.
        probabilistic: Summed log probabilities.
        top_3: Frames with the true class among their best three.
        reciprocal_rank: Summed reciprocal rank of the true class.
    """

    plain: Float[AnyArray, "*group class"]
    fuzzy: Float[AnyArray, "*group class"]
    probabilistic: Float[AnyArray, "*group class"]
    top_3: Float[AnyArray, "*group"]
    reciprocal_rank: Float[AnyArray, "*group"]


def true_rank(scores: Float[AnyArray, "*batch class"], labels: Int[AnyArray, "*batch"]) -> Int[AnyArray, "*batch"]:
    """The true class's place from 1, (...). Ties go to the lowest class. Works on NumPy and JAX arrays.

    Args:
        scores: (..., class); the highest wins.
        labels: Classes from 0, (...).

    Example:
        >>> evaluation.true_rank(np.array([[0.1, 0.7, 0.2], [0.5, 0.1, 0.4]]), np.array([1, 2])).tolist()
        [1, 2]
    """
    arrays: Any = jnp if isinstance(scores, jax.Array) or isinstance(labels, jax.Array) else np
    scores, labels = arrays.asarray(scores), arrays.asarray(labels)[..., None]
    if labels.ndim > scores.ndim:
        raise InputError(f"Scores must be (..., class) and labels (...), not {scores.shape} and {labels.shape[:-1]}.")
    return _rank(arrays, scores, labels, np.arange(scores.shape[-1]), axis=-1)


def _rank(arrays: Any, scores: AnyArray, labels: AnyArray, classes: np.ndarray, axis: int) -> AnyArray:
    true = arrays.where(classes == labels, scores, 0).sum(axis=axis, keepdims=True)
    return 1 + ((scores > true) | ((scores == true) & (classes < labels))).sum(axis=axis)


def tally_frames(
    scores: Float[Array, "run frame class"], labels: Int[Array, " run"], real: Bool[Array, "run frame"], softmax: bool
) -> Tally:
    """One tally for each run, of its real frames."""
    # With two classes on the last axis, a TPU's compiler takes longer over this than over the network.
    by_class = scores.T
    classes = np.arange(len(by_class))[:, None, None]
    rank = _rank(jnp, by_class, labels, classes, axis=0)
    each = Tally(
        plain=(by_class.argmax(axis=0) == classes).astype(jnp.float32),
        fuzzy=jax.nn.softmax(by_class, axis=0) if softmax else by_class,
        probabilistic=jax.nn.log_softmax(by_class, axis=0),
        top_3=(rank <= 3).astype(jnp.float32),
        reciprocal_rank=1 / rank,
    )
    return jax.tree.map(lambda values: jnp.where(real.T, values, 0).sum(axis=-2).T, each)


def pooled(tally: Tally, groups: Int[np.ndarray, " item"]) -> tuple[Int[np.ndarray, " group"], Tally]:
    """The sorted groups and the sum of each one's tallies, which are the first in `tally`."""
    names, places = np.unique(groups, return_inverse=True)
    sums = Tally(*(np.zeros((len(names), *part.shape[1:])) for part in tally))
    for total, part in zip(sums, tally, strict=True):
        np.add.at(total, places, part[: len(places)])
    return names, sums


def rule_of_52(validation_accuracy: float, n_classes: int) -> Scheme:
    """Scores are summed unless frame accuracy is within two points of chance (52% with two classes)."""
    return "plain" if validation_accuracy < 1 / n_classes + _MARGIN_OVER_CHANCE - 1e-7 else "fuzzy"
