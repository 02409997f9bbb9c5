"""Regressors that are of no interest, taken out of the inputs and outputs of a banded ridge.

They are fitted almost without a penalty, so that nothing of them is left for an input to take the credit for. They may
cover only the first samples of a trial.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from miirjax.dsp.lags import within
from miirjax.linear import ridge
from miirjax.linear.banded import Sums
from miirjax.linear.cholesky import solve_positive
from miirjax.platforms import each_example

# Regressors may repeat each other. This share of their mean energy is added to each.
_PENALTY = 0.05

_dot = partial(jnp.einsum, precision="highest")


class Overlap(NamedTuple):
    """The regressors' products with all else, summed over trials."""

    total: Float[Array, "*fold regressor"]
    own: Float[Array, "*fold regressor regressor"]
    inputs: Float[Array, "*fold regressor column"]
    outputs: Float[Array, "*fold regressor output"]


class Nuisance(NamedTuple):
    """What each regressor adds to the lagged inputs and to the outputs."""

    inputs: Float[Array, "*model regressor column"]
    outputs: Float[Array, "*model regressor output"]


def fold_overlaps(
    regressors: Float[Array, "trial regressor span"],
    x: Float[Array, "trial input time"],
    y: Float[Array, "trial output time"],
    lengths: Int[Array, " trial"],
    members: Float[Array, "fold trial"],
    lags: range,
) -> Overlap:
    """The counterpart of `banded.fold_sums`."""
    span = regressors.shape[2]

    def reduce(trial: tuple[Array, Array, Array, Array]) -> Overlap:
        own, inputs, outputs, length = trial
        own = own * within(length, span)
        reached = ridge.centred(inputs, length)[:, : span + max(-lags[0], 0)]
        design = ridge.lagged(reached, lags)[:, :span]
        return Overlap(
            total=own.sum(axis=1),
            own=_dot("kt,jt->kj", own, own),
            inputs=_dot("kt,ct->kc", own, design),
            outputs=_dot("kt,ot->ko", own, ridge.centred(outputs, length)[:, :span]),
        )

    by_trial = each_example(reduce, (regressors, x, y, lengths))
    return jax.tree.map(lambda part: _dot("fn,n...->f...", members, part), by_trial)


def fit_nuisance(overlap: Overlap) -> Nuisance:
    penalty = _PENALTY * jnp.diag(overlap.own).mean()
    penalised = overlap.own + penalty * jnp.eye(len(overlap.own), dtype=overlap.own.dtype)
    both = solve_positive(penalised, jnp.hstack([overlap.inputs, overlap.outputs]))
    columns = overlap.inputs.shape[1]
    return Nuisance(both[:, :columns], both[:, columns:])


def residual_sums(sums: Sums, overlap: Overlap, nuisance: Nuisance) -> Sums:
    """One fold's sums, as if the nuisance had been subtracted from each of its trials."""
    products = sums.products
    # An output that is silent in this fold is missing from it, and must stay so.
    nuisance = nuisance._replace(outputs=jnp.where(sums.energy > 0, nuisance.outputs, 0))
    # Of (a - fitted a)(b - fitted b), each side takes half of the product of the fitted parts.
    inputs = overlap.inputs - _dot("kj,jc->kc", overlap.own, nuisance.inputs) / 2
    outputs = overlap.outputs - _dot("kj,jo->ko", overlap.own, nuisance.outputs) / 2
    xx = _dot("kc,kd->cd", inputs, nuisance.inputs)
    xy = _dot("kc,ko->co", inputs, nuisance.outputs) + _dot("kc,ko->co", nuisance.inputs, outputs)
    products = products._replace(
        x=products.x - _dot("k,kc->c", overlap.total, nuisance.inputs).reshape(products.x.shape),
        y=products.y - _dot("k,ko->o", overlap.total, nuisance.outputs),
        xy=products.xy - xy.reshape(products.xy.shape),
        edges=products.edges + xx + xx.T,
    )
    return Sums(products, sums.energy - 2 * _dot("ko,ko->o", outputs, nuisance.outputs))


def subtracted(
    signals: Float[Array, "row time"],
    regressors: Float[Array, "regressor span"],
    weights: Float[Array, "regressor row"],
) -> Float[Array, "row time"]:
    return signals.at[:, : regressors.shape[1]].add(-_dot("kr,kt->rt", weights, regressors))
