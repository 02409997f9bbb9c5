"""Keep a CPU's matrix decompositions on the thread that calls them.

XLA runs programs on a pool with one thread a core. Given a stack of matrices, JAX's LAPACK calls hand parts of it to
that same pool, and block their thread until those are done. Once every thread is in such a call, none is left to do
the parts, and all wait for ever. A single matrix is never handed on.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.extend import core
from jaxtyping import Array, PyTree

# The primitives of `jax.lax.linalg` that become LAPACK calls.
DECOMPOSITIONS = frozenset(
    {
        "cholesky",
        "eig",
        "eigh",
        "geqp3",
        "geqrf",
        "hessenberg",
        "householder_product",
        "lu",
        "ormqr",
        "qr",
        "schur",
        "svd",
        "triangular_solve",
        "tridiagonal",
        "tridiagonal_solve",
    }
)


def one_matrix_at_a_time(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """The same function, with a loop in place of each decomposition of a stack, however deep it lies.

    Apply it last: `vmap` would make stacks again.
    """

    def rewritten(*arguments: PyTree) -> PyTree:
        program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
        outputs = core.jaxpr_as_fun(_unstacked(program))(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)

    return rewritten


def _unstacked(part: Any) -> Any:
    """A program, or an operation's parameter that may hold programs. One without stacks is returned itself."""
    if isinstance(part, core.Jaxpr):
        operations = [_unstacked_operation(operation) for operation in part.eqns]
        return part if _same(operations, part.eqns) else part.replace(eqns=operations)
    if isinstance(part, core.ClosedJaxpr):
        program = _unstacked(part.jaxpr)
        return part if program is part.jaxpr else part.replace(jaxpr=program)
    if isinstance(part, tuple):
        members = [_unstacked(member) for member in part]
        if not _same(members, part):
            return getattr(part, "_make", tuple)(members)
    return part


def _unstacked_operation(operation: core.JaxprEqn) -> core.JaxprEqn:
    if operation.primitive.name in DECOMPOSITIONS:
        return _as_loop(operation)
    parameters = {name: _unstacked(value) for name, value in operation.params.items()}
    if _same(parameters.values(), operation.params.values()):
        return operation
    return operation.replace(params=parameters)


def _as_loop(operation: core.JaxprEqn) -> core.JaxprEqn:
    operands: list[Any] = [variable.aval for variable in operation.invars]
    leading = max((operand.shape[:-2] for operand in operands), key=len)
    if not leading or not all(operand.size for operand in operands):
        return operation
    decompose = functools.partial(operation.primitive.bind, **operation.params)

    @jax.jit
    def loop(*stacks: Array) -> PyTree:
        flat = [stack.reshape(-1, *stack.shape[len(leading) :]) for stack in stacks]
        results = jax.lax.map(lambda matrices: decompose(*matrices), flat)
        return jax.tree.map(lambda result: result.reshape(leading + result.shape[1:]), results)

    (call,) = jax.make_jaxpr(loop)(*operands).eqns
    return call.replace(invars=operation.invars, outvars=operation.outvars)


def _same(new: Any, old: Any) -> bool:
    return all(after is before for after, before in zip(new, old, strict=True))
