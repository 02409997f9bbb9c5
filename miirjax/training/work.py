"""A rough estimate of how long an accelerator takes over a program, from its operations alone.

XLA's own count takes every loop for one turn, and a fit is nearly all loops.
"""

import dataclasses
import math
import re
from contextlib import AbstractContextManager
from typing import Any

import jax
from jax.extend import core

from miirjax.training.lapack import DECOMPOSITIONS

# Assumed, not measured: a fraction of what the makers state for an A100 or a TPU v5e.
_FLOP_PER_S = 2e13
_BYTES_PER_S = 5e11
_START_S = 3e-6
_UNKNOWN_TURNS = 30
# Compilers fuse the other operations into these.
_KERNELS = ("dot_general", "conv_general", "reduce_", "arg", "cum", "gather", "scatter", "sort", "fft", "concatenate")
_LOOP_SCOPE = "turns_at_most_"


@dataclasses.dataclass(frozen=True)
class Work:
    """A round takes `fixed_s + width * per_model_s`: starting its kernels costs the same at any width."""

    fixed_s: float = 0.0
    per_model_s: float = 0.0

    def seconds(self, width: int = 1) -> float:
        return self.fixed_s + width * self.per_model_s

    def __add__(self, other: "Work") -> "Work":
        return Work(self.fixed_s + other.fixed_s, self.per_model_s + other.per_model_s)

    def __mul__(self, times: float) -> "Work":
        return Work(self.fixed_s * times, self.per_model_s * times)


def turns_at_most(turns: int) -> AbstractContextManager[Any]:
    """Tell `estimate` the bound of a loop in here, whose own is traced."""
    return jax.named_scope(f"{_LOOP_SCOPE}{turns}")


def descends(program: Any) -> bool:
    """Whether a jaxpr holds a gradient descent, whose loops alone declare their bounds."""
    for operation in program.eqns:
        if operation.primitive.name in ("while", "scan") and _LOOP_SCOPE in str(operation.source_info.name_stack):
            return True
        if any(map(descends, core.jaxprs_in_params(operation.params))):
            return True
    return False


def estimate(program: Any) -> Work:
    """The work of one model's jaxpr, if no loop stops early."""
    return sum(map(_operation_work, program.eqns), Work())


def _operation_work(operation: core.JaxprEqn) -> Work:
    name = operation.primitive.name
    inner = [estimate(program) for program in core.jaxprs_in_params(operation.params)]
    if name == "cond":
        return max(inner, key=Work.seconds)
    if name == "scan":
        return sum(inner, Work()) * operation.params["length"]
    if name == "while":
        return sum(inner, Work()) * _turns(operation)
    if name == "custom_linear_solve":
        return estimate(operation.params["jaxprs"].solve)
    if name.startswith(_KERNELS) or name in DECOMPOSITIONS:
        return Work(_START_S, max(_flop(operation) / _FLOP_PER_S, _bytes_moved(operation) / _BYTES_PER_S))
    return sum(inner, Work())


def _turns(loop: core.JaxprEqn) -> int:
    """The bound that a loop declares, or else the largest whole number that its condition compares with."""
    if declared := re.findall(rf"{_LOOP_SCOPE}(\d+)", str(loop.source_info.name_stack)):
        return int(declared[-1])
    limits = [step.invars[1] for step in loop.params["cond_jaxpr"].eqns if step.primitive.name in ("lt", "le")]
    counts = [int(limit.val) for limit in limits if isinstance(limit, core.Literal) and _is_count(limit)]
    return max(counts, default=_UNKNOWN_TURNS)


def _is_count(limit: Any) -> bool:
    return limit.aval.dtype.kind in "iu" and limit.val > 0


def _flop(operation: Any) -> float:
    name = operation.primitive.name
    first = operation.invars[0].aval
    result = operation.outvars[0].aval
    if name == "dot_general":
        (summed_axes, _), _ = operation.params["dimension_numbers"]
        return 2 * result.size * math.prod(first.shape[axis] for axis in summed_axes)
    if name == "conv_general_dilated":
        filters = operation.invars[1].aval
        n_filters = filters.shape[operation.params["dimension_numbers"].rhs_spec[0]]
        return 2 * result.size * filters.size / max(n_filters, 1)
    if name in DECOMPOSITIONS:
        return 10 * first.size * first.shape[-1]
    return 0


def _bytes_moved(operation: Any) -> int:
    # A gather reads only what it returns.
    read = operation.outvars if operation.primitive.name == "gather" else operation.invars
    return sum(variable.aval.size * variable.aval.dtype.itemsize for variable in [*read, *operation.outvars])
