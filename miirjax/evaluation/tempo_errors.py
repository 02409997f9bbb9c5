"""How far tempo estimates are from the truth, and how far the best constant guess is."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.errors import listing
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.statistics import permutation_p

_SAME_TEMPO = 1.05
# In octaves: tempi in one such step count as one, and an estimate that is further off than the other is simply wrong.
_STEP = 0.04
_WRONG = 0.1
_TEMPI_TO_SHUFFLE = 6
_DRAWS = 1999


@dataclasses.dataclass(frozen=True)
class Estimates:
    """For each item, its tempi from the likeliest down, and the true one or NaN.

    Attributes:
        per: What an item is: a trial, a listener or a stimulus.
        names: The labels of each item.
    """

    per: str
    names: pd.DataFrame
    ranked: Float[np.ndarray, "item rank"]
    true: Float[np.ndarray, " item"]

    def known(self) -> tuple[Float[np.ndarray, "item rank"], Float[np.ndarray, " item"]]:
        return self.ranked[np.isfinite(self.true)], self.true[np.isfinite(self.true)]


def octave_error(estimate: Float[np.ndarray, "..."], true: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    """The distance to half, once or twice the true tempo, whichever is nearest."""
    return np.min([np.abs(estimate - factor * true) for factor in (0.5, 1, 2)], axis=0)


def best_constant(true: Float[np.ndarray, " item"], tempi: range) -> tuple[int, float]:
    """The one tempo with the least mean `octave_error`, and that error."""
    errors = octave_error(np.array(tempi)[:, None], true).mean(axis=1)
    return tempi[errors.argmin()], errors.min()


def chance_p(level: Estimates, tempi: range) -> float:
    """How often other true tempi would be as near to the estimates, octaves aside.

    Items of one tempo, such as a song's trials, may share an error, so they change their tempo together. The tempi are
    shuffled. Too few for that are each moved within an octave, and must also be estimated better than by a constant:
    else estimates that always fall in one range would pass wherever the tempi do too.
    """
    ranked, true = level.known()
    octaves = np.log2(true)
    units = np.unique(np.round(octaves / _STEP), return_inverse=True)[1]
    own = np.bincount(units, octaves) / np.bincount(units)
    rng = np.random.default_rng(0)
    if len(own) >= _TEMPI_TO_SHUFFLE:
        others = rng.permuted(np.tile(own, (_DRAWS, 1)), axis=1)
    elif len(own) > 1 and octave_error(ranked[:, 0], true).mean() < best_constant(true, tempi)[1]:
        others = own + rng.uniform(-0.5, 0.5, (_DRAWS, len(own)))
    else:
        return 1.0
    # Each estimate once, however many items share it.
    pairs, counts = np.unique(np.c_[units, ranked[:, 0]], axis=0, return_counts=True)
    apart = np.log2(pairs[:, 1]) - np.vstack([own, others])[:, pairs[:, 0].astype(int)]
    nearness = -np.minimum(np.abs(apart - apart.round()), _WRONG) @ counts
    return permutation_p(nearness[0] - 1e-9, nearness[1:])


def miss_rate(ranked: Float[np.ndarray, "item rank"], true: Float[np.ndarray, " item"], tolerance_bpm: float) -> float:
    """The share of items with no estimate within the tolerance."""
    return float((np.abs(ranked - true[:, None]).min(axis=1) > tolerance_bpm).mean())


def constant_miss_rate(true: Float[np.ndarray, " item"], tempi: range, count: int, tolerance_bpm: float) -> float:
    """The `miss_rate` of `count` constant guesses, each chosen to hit the most items that are left."""
    hits, missed = np.abs(np.array(tempi)[:, None] - true) <= tolerance_bpm, np.ones(len(true), bool)
    for _ in range(count):
        missed &= ~hits[(hits & missed).sum(axis=1).argmax()]
    return float(missed.mean())


def mixed_tempi(names: Sequence[str], tempi: Sequence[Float[np.ndarray, " trial"]]) -> list[Finding]:
    """A caution about the stimuli whose trials do not share a tempo."""
    spans = [pd.Series(own).max() / pd.Series(own).min() for own in tempi]
    mixed = [name for name, span in zip(names, spans, strict=True) if span > _SAME_TEMPO]
    evidence = f"The trials of {listing(mixed)} differ in tempo, yet are combined and compared with their median."
    remedy = "Name a column that tells the tempi apart with --target, such as --target tempo."
    return [Finding("mixed-tempi", evidence, remedy)] if mixed else []


def other_tempi(
    labels: np.ndarray, written: Float[np.ndarray, " trial"], measured: Float[np.ndarray, " trial"]
) -> list[Finding]:
    """A caution about the stimuli whose audio contradicts the table."""
    differs = np.abs(np.log(measured / written)) > np.log(_SAME_TEMPO)
    pairs = zip(labels[differs], measured[differs], written[differs], strict=True)
    names = list(dict.fromkeys(f"{label} ({audio:g}, not {table:g})" for label, audio, table in pairs))
    evidence = f"The audio's tempo is taken for the truth, and differs from the column's for {listing(names)}."
    return [Finding("audio-tempo", evidence, "Score against the column with --set reference=table.")] if names else []


def at_the_beat(bars: Estimates, beat_bpm: Float[np.ndarray, " item"]) -> list[Finding]:
    """A note where a search for bars has found the beat, which its error does not show."""
    on_the_beat = np.abs(np.log(bars.ranked[:, 0] / beat_bpm)) < np.log(_SAME_TEMPO)
    count = int((on_the_beat & (beat_bpm > 2 * bars.true)).sum())
    evidence = f"{count} of {len(beat_bpm)} estimates per {bars.per} are the tempo of the beat, not of the bar."
    return [Finding("beat-not-bar", f"{evidence} They count as errors.", level="note")] if count else []
