"""Accuracy as a claim about listeners and songs, of which a study has far fewer than it has trials."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import special

from miirjax.evaluation.accuracy import weighted_binomial
from miirjax.evaluation.confounds import Units
from miirjax.evaluation.splits import Fold
from miirjax.evaluation.statistics import LEAST_P, sign_flip_p
from miirjax.trials import Trials

ENOUGH = 5
"""With fewer listeners or songs, an exact test cannot reach p = 0.05."""

Codes = Int[np.ndarray, " trial"]
Marks = Float[np.ndarray, " trial"]


class Factor(NamedTuple):
    """Listeners or songs, as a sample of all that there might have been.

    Attributes:
        codes: Each tested trial's, from 0.
        nested: Each has one class, and some class has several of them.
        coupled: The trials of one train the models that test another.
    """

    name: str
    codes: Codes
    nested: bool
    coupled: bool

    @property
    def size(self) -> int:
        return int(self.codes.max()) + 1


class Estimate(NamedTuple):
    """A share with its 95% interval, and a one-sided p."""

    mean: float
    low: float
    high: float
    p: float


class Sample(NamedTuple):
    """The tested trials: their classes, their listeners and, where those were held out, their songs."""

    classes: Codes
    listeners: Factor
    songs: Factor | None

    @staticmethod
    def of(trials: Trials, target: str, folds: list[Fold], tested: pd.Index) -> "Sample":
        """`tested` are values of the table's index. Without folds, no model was trained on these trials."""
        rows = trials.table.index.get_indexer(tested)
        classes = pd.factorize(trials.table[target].to_numpy()[rows])[0]

        def factor(name: str, units: Codes, coupled: bool) -> Factor:
            codes = pd.factorize(units[rows])[0]
            nested = len(np.unique(codes * len(classes) + classes)) == codes.max() + 1 > classes.max() + 1
            return Factor(name, codes, bool(nested), coupled)

        subjects, songs = pd.factorize(trials.labels("subject"))[0], held_out_songs(trials, target, folds)
        pooled = any(np.ptp(subjects[np.r_[fold.train, fold.test]]) for fold in folds)
        return Sample(classes, factor("listeners", subjects, pooled), songs and factor("songs", songs.codes, True))

    @property
    def factors(self) -> list[Factor]:
        """What a claim is about: all that there are enough of, and all that the labels belong to."""
        return [one for one in (self.listeners, self.songs) if one and (one.size >= ENOUGH or one.nested)]

    @property
    def over(self) -> str:
        return " and ".join(factor.name for factor in self.factors) or "trials"

    @property
    def weights(self) -> Marks:
        """Every class counts equally, and within a class every listener."""
        counts = np.zeros((self.classes.max() + 1, self.listeners.size))
        np.add.at(counts, (self.classes, self.listeners.codes), 1)
        return 1 / (len(counts) * (counts > 0).sum(axis=1)[self.classes] * counts[self.classes, self.listeners.codes])

    def accuracy(self, right: Marks, chance: float) -> Estimate:
        """The mean over listeners. It is never surer than a count of trials would be."""
        mean = float(self.weights @ right)
        low, high, _, p = weighted_binomial(right, self.weights, chance)
        wide = self.estimate(right, chance) if self.factors else Estimate(mean, low, high, p)
        return Estimate(mean, max(min(low, wide.low), 0), min(max(high, wide.high), 1), max(p, wide.p))

    def estimate(self, marks: Marks, null: float, factors: list[Factor] | None = None) -> Estimate:
        """Student's interval over the factors. p is the largest of its own and each factor's exact test."""
        factors, weights = factors or self.factors, self.weights
        mean, parts = float(weights @ marks), [self._variance(marks, factor) for factor in factors]
        # Two held-out parts that happen to be alike each help the other's model, so luck counts twice. Among more
        # classes, less of being right is down to that likeness: it falls about as this root does.
        gains = np.array([1 + factor.coupled * np.sqrt(2 / max(self.classes.max() + 1, 2)) for factor in factors])
        variances, freedoms = gains * np.array(parts)[:, 0], np.array(parts)[:, 1]
        if freedoms.min() < 1:
            return Estimate(mean, -np.inf, np.inf, 1.0)
        variance = variances.sum()
        if len(factors) == 2:
            # Both include the noise of single trials, which is to count once.
            variance = max(variance - gains.min() * self._shared_variance(marks, *factors), variances.max())
        freedom = variances.sum() ** 2 / (variances**2 / freedoms).sum() if variance > 0 else freedoms.min()
        error = max(np.sqrt(variance), 1e-12)
        # A second factor brings degrees of freedom, but must not make the result surer than either alone.
        alone = np.array(parts)[:, 0].clip(1e-24) ** 0.5
        errors, freedoms = np.r_[error, alone], np.r_[freedom, freedoms]
        reach = float((special.stdtrit(freedoms, 0.975) * errors).max())
        exact = max(self.exact_p(marks, null, factor) for factor in factors)
        p = max(exact, float(special.stdtr(freedoms, (null - mean) / errors).max()), LEAST_P)
        return Estimate(mean, mean - reach, mean + reach, p)

    def exact_p(self, marks: Marks, null: float, factor: Factor) -> float:
        return sign_flip_p(np.bincount(factor.codes, self.weights * (marks - null)))

    def over_listeners(self, marks: Marks, null: float) -> Estimate:
        """The textbook figures, which take listeners as independent and the songs as given."""
        plain = self.estimate(marks, null, [self.listeners._replace(coupled=False)])
        if not np.isfinite(plain.low):
            return Estimate(plain.mean, np.nan, np.nan, np.nan)
        return plain._replace(p=self.exact_p(marks, null, self.listeners))

    def _variance(self, marks: Marks, factor: Factor) -> tuple[float, float]:
        """How the mean varies when a factor is resampled (the jackknife, in closed form), and its degrees of freedom.

        Units that belong to a class are resampled within it.
        """
        weights, strata = self.weights, self.classes if factor.nested else np.zeros_like(self.classes)
        centres = np.bincount(strata, weights * marks) / np.bincount(strata, weights)
        sums = np.bincount(factor.codes, weights * (marks - centres[strata]))
        stratum = strata[np.unique(factor.codes, return_index=True)[1]]
        sizes = np.bincount(stratum)
        if sizes.min() < 2:
            return 0.0, 0.0
        variance = (np.bincount(stratum, sums**2) * sizes / (sizes - 1)).sum()
        return float(variance), float((1 / sizes).sum() ** 2 / (1 / sizes**2 / (sizes - 1)).sum()) + 1e-9

    def _shared_variance(self, marks: Marks, first: Factor, second: Factor) -> float:
        """From what is left in each listener's trials of each song once listener and song are accounted for."""
        weights, left = self.weights, marks
        for codes in (first.codes, second.codes):
            left = left - (np.bincount(codes, weights * left) / np.bincount(codes, weights))[codes]
        sums = np.bincount(pd.factorize(first.codes * second.size + second.codes)[0], weights * left)
        return float((sums**2).sum() * len(sums) / max(len(sums) - first.size - second.size + 1, 1))


def held_out_songs(trials: Trials, target: str, folds: list[Fold]) -> Units | None:
    """The songs, or else the stimuli, if no model was tested on one that it trained on.

    A target that is held out names the sounds: only a model of the audio can predict it.
    """
    for column in dict.fromkeys(["song", "stimulus", target]) if folds else ():
        if column in trials.table and trials.table[column].notna().all():
            units = Units(column, pd.factorize(trials.table[column])[0])
            if not units.straddle(folds):
                return units
    return None
