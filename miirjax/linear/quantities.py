"""Ridge regression from a trial's features to one number, such as its rating."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from miirjax.dsp.shapes import leading_axes
from miirjax.linear.cholesky import solve_positive

# As multiples of the training trials' summed variance, over the lesser of their number and that of the features.
_PENALTIES = np.logspace(-2, 3, 6, dtype=np.float32)

Features = Float[Array, "trial feature"]


class Regression(NamedTuple):
    """A linear model: `features @ weights + bias`.

    Attributes:
        weights: (feature,).
        bias: A number.
        penalty: The one that the inner folds chose.
        error: Its mean squared error in those folds. It was chosen by this, so do not report it.

    Example:
        >>> model = linear.fit_regression(signals.var(axis=2), 1.0 * labels, inner)
        >>> (signals.var(axis=2) @ model.weights + model.bias).shape
        (20,)
    """

    weights: Float[Array, " feature"]
    bias: Float[Array, ""]
    penalty: Float[Array, ""]
    error: Float[Array, ""]


@leading_axes(features="trial feature", values="trial", inner="trial")
def fit_regression(
    features: Features, values: Float[Array, " trial"], inner: Int[Array, " trial"], n_inner: int = 5
) -> Regression:
    """Ridge regression on standardised features, with the penalty that predicts the inner folds best.

    Args:
        features: (..., trial, feature), each in any unit.
        values: (..., trial) the numbers to predict.
        inner: (..., trial) the inner fold, from 0, that holds each trial out. Trials marked -1 are left out.
        n_inner: An upper bound on the number of inner folds.

    Example:
        >>> power = signals.var(axis=2)
        >>> model = linear.fit_regression(power, 3 * power[:, 0], inner)
        >>> round(float(model.weights[0]), 1)
        3.0
    """
    inner = jnp.asarray(inner)
    trains = inner >= 0
    values = jnp.where(trains, values, 0)
    # Differences from one trial are exactly zero for a constant feature; those from a float32 mean are not.
    origin = jnp.asarray(features)[trains.argmax()]
    shifted = jnp.where(trains[:, None], features - origin, 0)
    spread = shifted.std(axis=0, where=trains[:, None])
    gain = jnp.where(spread > 0, 1 / spread.clip(1e-30), 0)
    standard = shifted * gain
    penalties = jnp.asarray(_PENALTIES) * jnp.maximum(trains.sum(), (spread > 0).sum())

    def without(fold: Int[Array, ""]) -> tuple[Float[Array, "penalty feature"], Array, Float[Array, " penalty"]]:
        weights, biases = _ridges(standard, values, trains & (inner != fold), penalties)
        errors = jnp.matmul(weights, standard.T, precision="highest") + biases[:, None] - values
        return weights, biases, jnp.square(errors).sum(axis=1, where=inner == fold)

    # The last round holds nothing out.
    weights, biases, errors = jax.lax.map(without, jnp.arange(n_inner + 1))
    mean_errors = jnp.nan_to_num(errors[:-1].sum(axis=0) / trains.sum().clip(1), nan=jnp.inf)
    # Of equals, the heaviest penalty wins.
    best = len(_PENALTIES) - 1 - mean_errors[::-1].argmin()
    chosen = weights[-1, best] * gain
    return Regression(
        chosen, biases[-1, best] - (chosen * origin).sum(), jnp.asarray(_PENALTIES)[best], mean_errors[best]
    )


def _ridges(
    features: Features, values: Float[Array, " trial"], used: Bool[Array, " trial"], penalties: Float[Array, " penalty"]
) -> tuple[Float[Array, "penalty feature"], Float[Array, " penalty"]]:
    """With more features than trials, no matrix of features by features is formed."""
    shares = used / used.sum().clip(1)
    centre = jnp.matmul(shares, features, precision="highest")
    mean = (shares * values).sum()
    rows = used[:, None] * (features - centre)
    targets = used * (values - mean)
    few_features = rows.shape[1] <= len(rows)
    narrow = rows.T if few_features else rows
    scatter = jnp.matmul(narrow, narrow.T, precision="highest")
    side = jnp.matmul(targets, rows, precision="highest") if few_features else targets

    def solve(penalty: Float[Array, ""]) -> Array:
        return solve_positive(scatter + penalty * jnp.eye(len(scatter)), side[:, None])[:, 0]

    solved = jax.lax.map(solve, penalties)
    weights = solved if few_features else jnp.matmul(solved, rows, precision="highest")
    return weights, mean - jnp.matmul(weights, centre, precision="highest")
