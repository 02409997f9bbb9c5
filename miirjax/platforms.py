"""What differs between a CPU's programs and an accelerator's.

A CPU runs one small model on each core, and gains from work that stays in its cache. An accelerator runs hundreds side
by side, and stalls in any loop with little work in a turn. Both forms give the same values on any device, so the choice
is made while tracing, and the tests run an accelerator's form on a CPU.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.layout import Layout, with_layout_constraint
from jaxtyping import Array, ArrayLike, Float, Int, PyTree, Shaped

TPU_LANES = 128
"""The values that a TPU computes on at once."""

# Enough to fill an accelerator together with the other models, and little beside the data in memory.
_EXAMPLES_AT_ONCE = 32

_platform = jax.make_user_context()


def tuned_for(platform: str) -> AbstractContextManager:
    """What is traced in here suits `cpu`, `gpu` or `tpu`. Elsewhere it suits JAX's default platform."""
    return _platform(platform)


def for_cpu() -> bool:
    return (_platform.value or jax.default_backend()) == "cpu"


def for_tpu() -> bool:
    return (_platform.value or jax.default_backend()) == "tpu"


def scored_steps_at_once() -> int:
    """How much of its signals one model scores in a turn. A TPU's compiler takes time in proportion to it."""
    return 1024 if for_tpu() else 2048


def barrier(values: PyTree) -> PyTree:
    """Keep a CPU's compiler from fusing the work before and after, which it would do without vector instructions."""
    return jax.lax.optimization_barrier(values) if for_cpu() else values


def in_memory(values: Array) -> Array:
    """Have a CPU's compiler write these values out, in row order."""
    if not for_cpu():
        return jnp.asarray(values)
    # A program that is exported from here to another platform may not name layouts.
    return jax.lax.platform_dependent(jnp.asarray(values), cpu=_by_rows, default=lambda values: values)


def each_example(function: Callable[[PyTree], PyTree], examples: PyTree) -> PyTree:
    """Map over the first axis: one example at a time on a CPU, and a batch at a time on an accelerator."""
    if for_cpu():
        return jax.lax.map(function, examples)
    count = len(jax.tree.leaves(examples)[0])
    if count <= _EXAMPLES_AT_ONCE:
        return jax.vmap(function)(examples)
    results = jax.lax.map(jax.vmap(function), _in_batches(examples, count))
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:count], results)


def add_examples(start: Array, function: Callable[[PyTree], Array], examples: PyTree) -> Array:
    """`start` plus the sum of `each_example`, whose results are never all in memory."""
    if for_cpu():
        return jax.lax.scan(lambda total, example: (total + function(example), None), start, examples)[0]
    count = len(jax.tree.leaves(examples)[0])
    batches = _in_batches(examples, count)
    shape = jax.tree.leaves(batches)[0].shape[:2]
    real = jnp.arange(np.prod(shape)).reshape(*shape, *[1] * start.ndim) < count

    def add(total: Array, batch: tuple[PyTree, Array]) -> tuple[Array, None]:
        return total + jax.vmap(function)(batch[0]).sum(axis=0, where=batch[1]), None

    return jax.lax.scan(add, start, (batches, real))[0]


def slices(values: Array, starts: Sequence[int] | np.ndarray, size: int, axis: int) -> Shaped[Array, "slice ..."]:
    """Slices from known places, stacked. A CPU copies them fastest as a gather, of which a TPU would make a loop."""
    if not for_cpu():
        return jnp.stack([jax.lax.slice_in_dim(values, start, start + size, axis=axis) for start in starts])
    return _gathered(values, np.asarray(starts), size, axis)


def sliding_windows(signals: Shaped[Array, "... time"], size: int, hop: int) -> Shaped[Array, "... window size"]:
    """Every whole window that starts at a multiple of `hop`."""
    starts = np.arange(0, signals.shape[-1] - size + 1, hop)
    if not for_tpu():
        return jnp.vectorize(lambda signal: _gathered(signal, starts, size, 0), signature="(time)->(window,size)")(
            signals
        )
    n_parts = -(-size // hop)
    if len(starts) <= n_parts:
        return jnp.moveaxis(slices(signals, starts, size, signals.ndim - 1), 0, -2)
    length = (len(starts) + n_parts - 1) * hop
    filling = [(0, 0)] * (signals.ndim - 1) + [(0, max(length - signals.shape[-1], 0))]
    rows = jnp.pad(signals, filling)[..., :length].reshape(*signals.shape[:-1], -1, hop)
    return jnp.concatenate([rows[..., part : part + len(starts), :] for part in range(n_parts)], axis=-1)[..., :size]


def windows_at(values: Float[Array, "step bin"], starts: Int[Array, " window"], size: int) -> Array:
    """Windows of `size` steps, (window, size, bin), from places that are known only on the device."""
    n_steps, n_bins = values.shape
    if for_tpu() and n_bins == 1:
        return _from_aligned_rows(values[:, 0], starts, size)[..., None]
    if for_tpu() or n_steps * n_bins >= 2**31:
        # Of any gather but one of whole rows a TPU would make a loop.
        return values[starts[:, None] + jnp.arange(size)]

    def cut(start: Array) -> Array:
        return jax.lax.dynamic_slice_in_dim(values.reshape(-1), start, size * n_bins, allow_negative_indices=False)

    return jax.vmap(cut)(starts * n_bins).reshape(-1, size, n_bins)


def take_few(table: Int[Array, " row"], rows: Int[Array, " item"]) -> Int[Array, " item"]:
    """`table[rows]`. A TPU fetches single numbers one by one, and compares with every row of a short table sooner."""
    if not for_tpu():
        return table[rows]
    return jnp.where(jnp.arange(len(table))[:, None] == rows, table[:, None], 0).sum(axis=0, dtype=table.dtype)


def entries(matrix: Float[Array, "row column"], rows: Int[Array, " item"], columns: Int[Array, " item"]) -> Array:
    """`matrix[rows, columns]`. Its gradient is a scatter, so an accelerator picks them by a product instead."""
    if for_cpu():
        return matrix[rows, columns]
    picked = jnp.matmul(jax.nn.one_hot(rows, len(matrix), dtype=matrix.dtype), matrix, precision="highest")
    return picked.sum(axis=1, where=columns[:, None] == jnp.arange(matrix.shape[1]))


def add_rows(totals: Float[Array, "row ..."], rows: Int[Array, " item"], items: Float[Array, "item ..."]) -> Array:
    """Add each item to its row. On a GPU a scatter would add them in another order each time."""
    if for_cpu():
        return totals.at[rows].add(items)
    belongs = jnp.expand_dims(rows[:, None] == jnp.arange(len(totals)), range(2, totals.ndim + 1))
    return totals + jnp.where(belongs, items[:, None], 0).sum(axis=0)


def count_up_to(ascending: Int[Array, " edge"], values: Int[Array, " item"]) -> Int[Array, " item"]:
    """How many edges are at or below each value: by halving on a CPU, and by comparing with all elsewhere."""
    return jnp.searchsorted(ascending, values, side="right", method="scan" if for_cpu() else "compare_all")


@jax.jit(inline=True)  # Outside `jit`, a layout cannot be given to an array that `vmap` maps.
def _by_rows(values: Array) -> Array:
    return jax.lax.optimization_barrier(with_layout_constraint(values, Layout(tuple(range(values.ndim)))))


def _gathered(values: Array, starts: np.ndarray, size: int, axis: int) -> Shaped[Array, "slice ..."]:
    def cut(start: ArrayLike) -> Array:
        return jax.lax.dynamic_slice_in_dim(values, start, size, axis, allow_negative_indices=False)

    return jax.vmap(cut)(starts)


def _from_aligned_rows(samples: Float[Array, " time"], starts: Int[Array, " window"], size: int) -> Array:
    """Fetch the rows of 128 samples that a window touches, and move it to their start by halves."""
    n_rows = -(-(size - 1) // TPU_LANES) + 1
    rows = jnp.pad(samples, (0, -len(samples) % TPU_LANES)).reshape(-1, TPU_LANES)
    touched = rows.at[starts[:, None] // TPU_LANES + jnp.arange(n_rows)].get(mode="clip")
    windows = touched.reshape(len(starts), -1)[:, : size + TPU_LANES - 1]
    shift = TPU_LANES // 2
    while shift:
        windows = jnp.where(starts[:, None] & shift, windows[:, shift:], windows[:, :-shift])
        shift //= 2
    return windows


def _in_batches(examples: PyTree, count: int) -> PyTree:
    """Equal batches along a new first axis. Copies of the last example fill them up."""
    n_batches = -(-count // _EXAMPLES_AT_ONCE)
    size = -(-count // n_batches)

    def divided(leaf: Array) -> Array:
        filling = [(0, n_batches * size - count)] + [(0, 0)] * (leaf.ndim - 1)
        return jnp.pad(leaf, filling, mode="edge").reshape(n_batches, size, *leaf.shape[1:])

    return jax.tree.map(divided, examples)
