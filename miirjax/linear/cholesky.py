"""Solve a positive definite system by Cholesky's factors. One that float32 cannot factorise gives NaN."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from miirjax.platforms import TPU_LANES, for_tpu

_BLOCK = TPU_LANES
_dot = partial(jnp.matmul, precision="highest")
_factorise = partial(jax.lax.linalg.cholesky, symmetrize_input=False)
_divide = partial(jax.lax.linalg.triangular_solve, lower=True)


class _Panel(NamedTuple):
    """Some columns of the factor, from the diagonal down, and their part of the forward substitution."""

    diagonal: Float[Array, "block block"]
    below: Float[Array, "rest block"]
    halfway: Float[Array, "output block"]


def solve_positive(matrix: Float[Array, "n n"], sides: Float[Array, "n output"]) -> Float[Array, "n output"]:
    if for_tpu() and len(matrix) > _BLOCK:
        return _block_by_block(matrix, sides.T).T
    # Transposed, both arrays are already in the column order that LAPACK wants.
    factor = _factorise(matrix.T)
    return _divide(factor, _divide(factor, sides.T, transpose_a=True)).T


def _block_by_block(matrix: Float[Array, "n n"], sides: Float[Array, "output n"]) -> Float[Array, "output n"]:
    """A TPU's compiler would write out every block's step, which takes it minutes. In this loop it meets one."""
    size = len(matrix)
    filling = -size % _BLOCK
    added = jnp.arange(size + filling) >= size
    system = jnp.pad(matrix, (0, filling)) + jnp.diag(added), jnp.pad(sides, ((0, 0), (0, filling)))
    _, panels = jax.lax.scan(_eliminate, system, length=len(added) // _BLOCK)
    solution, _ = jax.lax.scan(_substitute, jnp.zeros_like(system[1]), panels, reverse=True)
    return solution[:, :size]


def _eliminate(system: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], _Panel]:
    """Remove the first block of unknowns. The others move up, and zeros keep the shapes."""
    matrix, sides = system
    diagonal = _factorise(matrix[:_BLOCK, :_BLOCK])
    divided = _divide(diagonal, jnp.vstack([matrix[_BLOCK:, :_BLOCK], sides[:, :_BLOCK]]), transpose_a=True)
    below, halfway = jnp.split(divided, [len(matrix) - _BLOCK])
    matrix = jnp.pad(matrix[_BLOCK:, _BLOCK:] - _dot(below, below.T), (0, _BLOCK))
    sides = jnp.pad(sides[:, _BLOCK:] - _dot(halfway, below.T), ((0, 0), (0, _BLOCK)))
    return (matrix, sides), _Panel(diagonal, below, halfway)


def _substitute(known: Float[Array, "output n"], panel: _Panel) -> tuple[Float[Array, "output n"], None]:
    """Put one more block of the solution in front of those that are known."""
    later = known[:, :-_BLOCK]
    block = _divide(panel.diagonal, panel.halfway - _dot(later, panel.below))
    return jnp.hstack([block, later]), None
