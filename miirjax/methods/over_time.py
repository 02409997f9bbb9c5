"""What `decode --over-time` fits: trials as a row of moments, and all folds of one listener or pool."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from miirjax.arrays import AnyArray
from miirjax.errors import InputError
from miirjax.inputs.cutting import Cue, Window, common_window, filtered, in_window, missing_band
from miirjax.linear.moments import accuracy_over_time, fit_moments, own_answers
from miirjax.settings import setting
from miirjax.trials import Trials

_MOMENT_S = 0.02
_MOST_MOMENTS = 150


@dataclasses.dataclass(frozen=True)
class OverTimeSettings:
    moment_s: float | None = setting(
        None, "The samples of so many seconds are averaged. By default 0.02, or what gives 150 moments", above=0
    )
    baseline: bool = setting(True, "Subtract each channel's mean before the sound, if the trials begin before it")
    band_hz: tuple[float, float] | None = setting(
        None, "Band-pass, such as `1-30`; 0 turns an edge off. By default none, unless the dataset lacks one", least=0
    )
    permutations: int = setting(199, "Shuffles of the labels, where the test is not over listeners", least=39)


def averaged(signals: Float[np.ndarray, "... time"], size: int) -> Float[np.ndarray, "... moment"]:
    """The mean of every `size` samples. Unlike resampling, it carries nothing to another moment."""
    count = signals.shape[-1] // size
    return signals[..., : count * size].reshape(*signals.shape[:-1], count, size).mean(axis=-1)


def as_moments(trials: Trials, cue: Cue, window_s: Window | None, settings: OverTimeSettings) -> Trials:
    """Trials with a sample for each moment, whose `start_s` is the middle of the first.

    A trial's own mean and size would carry a late response to every moment, so neither is taken out.
    """
    window_s = window_s or common_window(trials, cue)
    band_hz = settings.band_hz or missing_band(trials)
    trials = filtered(trials, band_hz if band_hz and any(band_hz) else None)
    window = in_window(trials, cue, window_s)
    n_times = window.signals.shape[2]
    usual = max(round(_MOMENT_S * trials.sfreq), -(-n_times // _MOST_MOMENTS))
    size = usual if settings.moment_s is None else max(round(settings.moment_s * trials.sfreq), 1)
    if n_times < 2 * size:
        raise InputError(
            f"The {n_times / trials.sfreq:.3g} s to decode in {trials.source} hold fewer than two moments. "
            "Widen --window, or lower --set moment_s."
        )
    moments = averaged(window.signals, size)
    if settings.baseline and (before := int(-trials.start_s * trials.sfreq + 1e-6)) > 0:
        moments -= np.where(trials.mask[..., None], trials.signals[..., :before].mean(axis=2, keepdims=True), 0)
    moments /= moments.std() or 1
    start_s = window_s[0] + (size - 1) / 2 / trials.sfreq
    return window.replace(signals=moments, lengths=None, sfreq=trials.sfreq / size, start_s=start_s)


def offsets_dominate(moments: Trials) -> bool:
    """Whether trials differ far more in their level than they vary in time."""
    levels = moments.signals.mean(axis=2).var(axis=0)
    return bool(np.median(levels) > 4 * np.median(moments.signals.var(axis=2)))


class MomentFolds(NamedTuple):
    """A group's folds under one labelling. Folds and tested rows of no weight fill up.

    Attributes:
        labels: Of each slot, and -1 unless it trains.
        tested: The slots to test, with their `true` classes and their `weights` in the accuracy.
    """

    labels: Int[AnyArray, "fold slot"]
    tested: Int[AnyArray, "fold row"]
    true: Int[AnyArray, "fold row"]
    weights: Float[AnyArray, "fold row"]


class MomentJob(NamedTuple):
    group: np.int32
    folds: MomentFolds


class MomentHits(NamedTuple):
    """The summed weights of the right answers. The fields are stored names."""

    matrix: Float[AnyArray, "... trained tested"]
    by_subject: Float[AnyArray, "... subject moment"]


@dataclasses.dataclass(frozen=True)
class FitMoments:
    """`n_subjects` is how many share a group's slots equally."""

    n_classes: int
    n_subjects: int

    def __call__(self, moments: Float[Array, "group slot channel moment"], job: MomentJob) -> MomentHits:
        signals = moments[job.group]
        owners = np.repeat(np.eye(self.n_subjects, dtype=np.float32), len(signals) // self.n_subjects, axis=0)

        def add_fold(total: MomentHits, fold: MomentFolds) -> tuple[MomentHits, None]:
            decoder = fit_moments(signals, jnp.asarray(fold.labels), self.n_classes)
            tested = signals[fold.tested]
            matrix = accuracy_over_time(decoder, tested, jnp.asarray(fold.true), jnp.asarray(fold.weights))
            right = fold.weights[:, None] * (own_answers(decoder, tested) == fold.true[:, None])
            by_subject = jnp.matmul(jnp.asarray(owners)[fold.tested].T, right, precision="highest")
            return MomentHits(total.matrix + matrix, total.by_subject + by_subject), None

        n_moments = signals.shape[2]
        none = MomentHits(jnp.zeros((n_moments, n_moments)), jnp.zeros((self.n_subjects, n_moments)))
        return jax.lax.scan(add_fold, none, job.folds)[0]
