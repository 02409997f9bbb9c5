"""Similarity constraints: within a subject, an anchor is more like a second trial than like a third."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from miirjax.arrays import AnyArray

Slots = Int[np.ndarray, " slot"]

# Even "all triplets" has a limit, since their number grows with the cube of a subject's trials.
_MOST_TRIPLETS = 1_000_000
_MOST_FOR_VALIDATION = 100_000


class _Ranking(NamedTuple):
    """How one kind of anchor ranks its subject's trials.

    Attributes:
        ends: The running count of pairs of a second trial and a less alike third one.
        lost: How many of those an anchor loses by not being its own second trial.
        places: Each trial's place in `least_first` as an anchor that must be stepped over.
    """

    least_first: Slots
    ends: Slots
    lost: Slots
    places: Slots

    @staticmethod
    def of(
        likeness: Float[np.ndarray, " slot"], partners: Bool[np.ndarray, " slot"], to_itself: float | None
    ) -> "_Ranking":
        """`to_itself` is the anchors' likeness to themselves, if they are among the partners."""
        values = np.where(partners, likeness, np.inf)
        order = values.argsort(kind="stable")
        less_alike = np.searchsorted(values[order], values) * partners
        if to_itself is None:
            beyond_all = order.argsort() + len(order)
            return _Ranking(order, np.cumsum(less_alike), np.zeros_like(less_alike), beyond_all)
        # An anchor is not its own third trial either.
        less_alike -= (values > to_itself) & partners
        return _Ranking(order, np.cumsum(less_alike), less_alike, order.argsort())

    def pairs(self, anchors: Int[np.ndarray, " triplet"], numbers: Int[np.ndarray, " triplet"]) -> np.ndarray:
        """The second and third trial of each anchor's triplet of this number."""
        numbers = numbers + self.lost[anchors] * (numbers >= self.ends[anchors] - self.lost[anchors])
        second = np.searchsorted(self.ends, numbers, side="right")
        place = self.ends[second] - 1 - numbers
        return np.stack([second, self.least_first[place + (place >= self.places[anchors])]], axis=1)


class Triplets:
    """All triplets that a table of likeness implies, numbered without being listed.

    Args:
        likeness: How alike two classes are. The identity matrix gives the constraints of plain labels.
        anchors: The trials that may come first.
        partners: The trials that may come second or third.
    """

    def __init__(
        self,
        labels: Int[np.ndarray, "subject slot"],
        likeness: Float[np.ndarray, "class class"],
        anchors: Bool[np.ndarray, "subject slot"],
        partners: Bool[np.ndarray, "subject slot"],
    ) -> None:
        # Anchors of one subject and class rank the others alike, apart from leaving themselves out.
        subjects, slots = np.nonzero(anchors)
        kinds = np.stack([subjects, labels[subjects, slots], partners[subjects, slots]], axis=1)
        distinct, kind_of = np.unique(kinds, axis=0, return_inverse=True)
        self._rankings = [
            _Ranking.of(
                likeness[label, labels[subject]], partners[subject], likeness[label, label] if is_partner else None
            )
            for subject, label, is_partner in distinct
        ]
        self._kind_of = kind_of.ravel()
        self._slots = slots
        self._anchors = subjects * labels.shape[1] + slots
        totals = np.zeros(len(slots), int)
        for kind, ranking in enumerate(self._rankings):
            of_kind = self._kind_of == kind
            totals[of_kind] = ranking.ends[-1] - ranking.lost[slots[of_kind]]
        self._starts = np.cumsum(totals) - totals
        self.count = int(totals.sum())

    def take(self, numbers: Int[np.ndarray, " triplet"]) -> Int[np.ndarray, "triplet 3"]:
        """Each triplet's anchor, counted through all subjects' slots, and the slots of its other two trials."""
        places = np.searchsorted(self._starts, numbers, side="right") - 1
        taken = np.tile(self._anchors[places, None], 3).astype(np.int32)
        kinds = self._kind_of[places]
        by_kind = kinds.argsort()
        first_of_kinds = np.searchsorted(kinds[by_kind], range(1, len(self._rankings)))
        for ranking, rows in zip(self._rankings, np.split(by_kind, first_of_kinds), strict=False):
            taken[rows, 1:] = ranking.pairs(self._slots[places[rows]], numbers[rows] - self._starts[places[rows]])
        return taken

    def draw(self, count: int, capacity: int, rng: np.random.Generator) -> Int[np.ndarray, "capacity 3"]:
        """`count` triplets followed by zeros. None comes a second time before all have come once."""
        drawn = np.zeros((capacity, 3), np.int32)
        if self.count:
            drawn[:count] = self.take(np.resize(rng.choice(self.count, min(count, self.count), replace=False), count))
        return drawn


class Drawn(NamedTuple):
    """Each inner fold's triplets, followed by zeros, and how many it trains and validates on."""

    train: Int[AnyArray, "inner capacity 3"]
    held_out: Int[AnyArray, "inner capacity 3"]
    counts: Int[AnyArray, "inner 2"]


@dataclasses.dataclass(frozen=True, eq=False)
class TripletSource:
    """Draws triplets for a fit's labels and inner folds. `per_epoch` of None takes all."""

    likeness: Float[np.ndarray, "class class"]
    n_subjects: int
    n_inner: int
    per_epoch: int | None

    def sides(self, labels: Slots, inner: Slots) -> list[tuple[Triplets, Triplets]]:
        """Each inner fold's training and validation triplets. Only the anchor of a validation triplet is held out."""
        labels = labels.reshape(self.n_subjects, -1)
        inner = inner.reshape(self.n_subjects, -1)
        among = functools.partial(Triplets, labels, self.likeness)
        kept = [(inner >= 0) & (inner != fold) for fold in range(self.n_inner)]
        return [(among(rows, rows), among(inner == fold, inner >= 0)) for fold, rows in enumerate(kept)]

    def counts(self, sides: list[tuple[Triplets, Triplets]]) -> Int[np.ndarray, "inner 2"]:
        available = np.array([[train.count, held_out.count] for train, held_out in sides])
        counts = available.clip(0, [self.per_epoch or _MOST_TRIPLETS, self.per_epoch or _MOST_FOR_VALIDATION])
        counts[:, 0] = self.per_epoch or counts[:, 0]
        return (counts * available.all(axis=1, keepdims=True)).astype(np.int32)

    def capacities(self, fits: Iterable[tuple[Slots, Slots]]) -> list[int]:
        """The most training and validation triplets of any of these labels and inner folds."""
        if self.per_epoch:
            return [self.per_epoch] * 2
        return np.max([self.counts(self.sides(*fit)) for fit in fits], (0, 1)).clip(1).tolist()

    def draw(self, capacities: list[int], key: np.ndarray, labels: Slots, inner: Slots) -> Drawn:
        sides = self.sides(np.asarray(labels), np.asarray(inner))
        counts = self.counts(sides)
        rng = np.random.default_rng(np.asarray(key))
        drawn = [
            [side.draw(count, size, rng) for side, count, size in zip(both, row, capacities, strict=True)]
            for both, row in zip(sides, counts, strict=True)
        ]
        train, held_out = (np.stack(side) for side in zip(*drawn, strict=True))
        return Drawn(train, held_out, counts)

    def draw_traced(self, key: PRNGKeyArray, labels: Int[Array, " slot"], inner: Int[Array, " slot"]) -> Drawn:
        """The same from within a compiled fit, for labels that the host has not seen beforehand."""
        possible = max(len(labels) * (len(labels) // self.n_subjects) ** 2 // 4, 1)
        capacities = [self.per_epoch or min(possible, most) for most in (_MOST_TRIPLETS, _MOST_FOR_VALIDATION)]
        shapes = [(self.n_inner, size, 3) for size in capacities] + [(self.n_inner, 2)]
        like = Drawn(*(jax.ShapeDtypeStruct(shape, jnp.int32) for shape in shapes))
        draw = functools.partial(self.draw, capacities)
        return jax.pure_callback(draw, like, jax.random.key_data(key), labels, inner, vmap_method="sequential")
