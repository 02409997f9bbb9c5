"""What `decode --regress` fits: a ridge regression on band power or on the time course, as the inner folds choose."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from miirjax.arrays import AnyArray
from miirjax.linear.quantities import fit_regression
from miirjax.methods.features import spectrum
from miirjax.methods.over_time import averaged
from miirjax.methods.preprocessing import PreparationSettings
from miirjax.platforms import each_example
from miirjax.settings import setting

KINDS = ("band power", "time course")


@dataclasses.dataclass(frozen=True)
class RegressionSettings(PreparationSettings):
    most_moments: int = setting(32, "The time course is averaged down to at most so many moments", least=1)
    inner_folds: int = setting(5, "The most inner folds", least=2)


def trial_features(
    signals: Float[np.ndarray, "trial channel time"], sfreq: float, settings: RegressionSettings
) -> tuple[Float[np.ndarray, "trial feature"], ...]:
    """An array for each of the `KINDS`. Every trial is measured on its own."""
    moments = averaged(signals, -(-signals.shape[2] // settings.most_moments))
    return np.asarray(_band_power(signals, sfreq)), moments.reshape(len(signals), -1)


@jax.jit(static_argnums=1)
def _band_power(signals: Float[Array, "trial channel time"], sfreq: float) -> Float[Array, "trial feature"]:
    return each_example(lambda signal: spectrum.measure(signal, sfreq)["band_power"].ravel(), signals)


class RegressionJob(NamedTuple):
    """`values` are differences from the training mean. `inner` is -1 unless a slot trains."""

    group: np.int32
    values: Float[AnyArray, " slot"]
    inner: Int[AnyArray, " slot"]


class RegressionFit(NamedTuple):
    """The fields are stored names. `kind` is a position in `KINDS`."""

    predicted: Float[AnyArray, "... slot"]
    kind: Int[AnyArray, "..."]
    penalty: Float[AnyArray, "..."]


@dataclasses.dataclass(frozen=True)
class FitRegression:
    n_inner: int

    def __call__(self, kinds: tuple[Float[Array, "group slot feature"], ...], job: RegressionJob) -> RegressionFit:
        predicted, errors, penalties = [], [], []
        for features in (own[job.group] for own in kinds):
            model = fit_regression(features, jnp.asarray(job.values), jnp.asarray(job.inner), self.n_inner)
            predicted.append(jnp.matmul(features, model.weights, precision="highest") + model.bias)
            errors.append(model.error)
            penalties.append(model.penalty)
        best = jnp.stack(errors).argmin()
        return RegressionFit(jnp.stack(predicted)[best], best, jnp.stack(penalties)[best])
