"""Accuracy as a claim about listeners and songs, of which a study has far fewer than it has trials."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import special

from miirjax.evaluation.accuracy import weighted_binomial
from miirjax.evaluation.design import Design
from miirjax.evaluation.sharing import Sharing, shared_by
from miirjax.evaluation.splits import Fold, Rows
from miirjax.evaluation.statistics import LEAST_P, best_of_many_p, holm, sign_flip_p, signed_sums
from miirjax.evaluation.units import Codes, Units

ENOUGH = 5
"""With fewer listeners or songs, an exact test cannot reach p = 0.05."""

# From this many on, it costs little power to treat runs of rows as the blocks that they may be.
_ENOUGH_RUNS = 10

Marks = Float[np.ndarray, " trial"]


class Factor(NamedTuple):
    """Listeners, songs or blocks, as a sample of all that there might have been.

    Attributes:
        codes: Each tested trial's, from 0.
        nested: Each has one class, and some class has several of them.
        coupled: The trials of one train the models that test another.
        labelled: The labels belong to them, so they count however few they are.
    """

    name: str
    codes: Codes
    nested: bool
    coupled: bool
    labelled: bool = False

    @property
    def size(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def counts(self) -> bool:
        """Whether a claim is about these."""
        return self.size >= ENOUGH or self.nested or self.labelled


class Estimate(NamedTuple):
    """A share with its 95% interval, and a one-sided p."""

    mean: float
    low: float
    high: float
    p: float


class Sample(NamedTuple):
    """The tested trials: their classes, their listeners and, where those were new, their songs and labelled blocks."""

    classes: Codes
    listeners: Factor
    songs: Factor | None
    stretches: Factor | None

    @staticmethod
    def of(design: Design, sharing: Sharing, tested: Rows) -> "Sample":
        classes = pd.factorize(design.labels[tested])[0]

        def factor(name: str, units: Units, coupled: bool, labelled: bool) -> Factor:
            codes = pd.factorize(units.codes[tested])[0]
            nested = Units(name, codes).each_has_one(classes) and codes.max() > classes.max()
            return Factor(name, codes, bool(nested), coupled, labelled)

        listeners = factor("listeners", design.listeners, sharing.pooled, design.by_listener and not sharing.listeners)
        songs = stretches = None
        # Everyone's response to a song may match its audio by luck, whether or not the song was trained on.
        if design.sounds and (design.by_audio or not sharing.sounds):
            songs = factor("songs", design.sounds, sharing.rotating, design.labelled_sounds is not None)
        if (units := design.labelled_stretches) and not sharing.stretches:
            stretches = factor(units.plural, units, sharing.rotating, True)
        elif (units := design.sorted_runs) and not sharing.stretches and units.size >= _ENOUGH_RUNS:
            stretches = factor("runs of rows", units, False, False)
        return Sample(classes, listeners, songs, stretches)

    @staticmethod
    def in_folds(design: Design, folds: Sequence[Fold], tested: Rows) -> "Sample":
        return Sample.of(design, shared_by(folds, design), tested)

    @property
    def factors(self) -> list[Factor]:
        """What a claim is about: all that there are enough of, and all that the labels belong to."""
        factors = [factor for factor in (self.listeners, self.songs) if factor and factor.counts]
        if self.stretches is None:
            return factors
        # What lies within listeners or songs varies with them already.
        within = Units("", self.stretches.codes).each_has_one
        return factors if any(within(factor.codes) for factor in factors) else [self.stretches, *factors]

    @property
    def over(self) -> str:
        return " and ".join(factor.name for factor in self.factors) or "trials"

    @property
    def weights(self) -> Marks:
        return self.balanced_weights(self.classes, self.listeners.codes)

    @staticmethod
    def balanced_weights(labels: Codes, listeners: Codes) -> Marks:
        """Every class counts equally, and within a class every listener."""
        classes = pd.factorize(labels)[0]
        counts = np.zeros((classes.max() + 1, listeners.max() + 1))
        np.add.at(counts, (classes, listeners), 1)
        return 1 / (len(counts) * (counts > 0).sum(axis=1)[classes] * counts[classes, listeners])

    @property
    def coupling(self) -> float:
        """By how much cross-validation multiplies a variance.

        Two held-out parts that happen to be alike each help the other's model, so luck counts twice. Among more
        classes, less of being right is down to that likeness: it falls about as this root does.
        """
        return float(1 + np.sqrt(2 / max(self.classes.max() + 1, 2)))

    def accuracy(self, right: Marks, chance: float, exact: bool = True) -> Estimate:
        """The mean over listeners. It is never surer than a count of trials would be."""
        mean = float(self.weights @ right)
        low, high, _, p = weighted_binomial(right, self.weights, chance)
        wide = self.estimate(right, chance, exact=exact) if self.factors else Estimate(mean, low, high, p)
        return Estimate(mean, max(min(low, wide.low), 0), min(max(high, wide.high), 1), max(p, wide.p))

    def corrected_p(self, right: Float[np.ndarray, "model trial"], chance: float) -> Float[np.ndarray, " model"]:
        """The p of each model's `accuracy`, allowing for the number of models."""
        tests = [holm(np.array([self.accuracy(marks, chance, exact=False).p for marks in right]))]
        for factor in self.factors:
            differences = [np.bincount(factor.codes, self.weights * (marks - chance)) for marks in right]
            tests.append(best_of_many_p(signed_sums(np.transpose(differences))).clip(self._least_p(factor)))
        return np.max(tests, axis=0)

    def estimate(self, marks: Marks, null: float, factors: list[Factor] | None = None, exact: bool = True) -> Estimate:
        """Student's interval over the factors. If `exact`, p is no less than any factor's exact test gives."""
        factors, weights = factors or self.factors, self.weights
        mean, parts = float(weights @ marks), [self._variance(marks, factor) for factor in factors]
        gains = np.array([self.coupling if factor.coupled else 1.0 for factor in factors])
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
        p = max(float(special.stdtr(freedoms, (null - mean) / errors).max()), LEAST_P)
        for factor in factors if exact else ():
            p = max(p, self.exact_p(marks, null, factor), self._least_p(factor))
        return Estimate(mean, mean - reach, mean + reach, p)

    def exact_p(self, marks: Marks, null: float, factor: Factor) -> float:
        return sign_flip_p(np.bincount(factor.codes, self.weights * (marks - null)))

    def over_listeners(self, marks: Marks, null: float) -> Estimate:
        """The textbook figures, which take listeners as independent and the songs as given."""
        plain = self.estimate(marks, null, [self.listeners._replace(coupled=False)])
        if not np.isfinite(plain.low):
            return Estimate(plain.mean, np.nan, np.nan, np.nan)
        return plain._replace(p=self.exact_p(marks, null, self.listeners))

    def _least_p(self, factor: Factor) -> float:
        """How often labels that are dealt to these units at random divide them as the true ones do.

        Six blocks can be halved in ten ways, and drift alone may make any one of those perfectly decodable.
        """
        if not (factor.nested and factor.coupled):
            return 0.0
        sizes = np.bincount(self.classes[np.unique(factor.codes, return_index=True)[1]])
        renamings = special.gammaln(np.bincount(sizes) + 1).sum()
        dealings = special.gammaln(sizes.sum() + 1) - special.gammaln(sizes + 1).sum()
        return float(np.exp(renamings - dealings))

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
