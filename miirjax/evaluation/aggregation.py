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
    classes = np.arange(scores.shape[-1])
    true = arrays.where(classes == labels, scores, 0).sum(axis=-1, keepdims=True)
    return 1 + ((scores > true) | ((scores == true) & (classes < labels))).sum(axis=-1)


def tally_frames(
    scores: Float[Array, "run frame class"], labels: Int[Array, " run"], real: Bool[Array, "run frame"], softmax: bool
) -> Tally:
    """One tally for each run, of its real frames."""
    rank = true_rank(scores, labels[:, None])
    each = Tally(
        jax.nn.one_hot(scores.argmax(axis=-1), scores.shape[-1]),
        jax.nn.softmax(scores) if softmax else scores,
        jax.nn.log_softmax(scores),
        (rank <= 3).astype(jnp.float32),
        1 / rank,
    )
    return jax.tree.map(lambda a: jnp.where(real if a.ndim == 2 else real[..., None], a, 0).sum(axis=1), each)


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
