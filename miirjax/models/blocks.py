"""Filters over time as matrix products, on signals in blocks.

The layout is (feature, phase, block × batch): sample `block * size + phase` of each trial. A long filter is then a
banded matrix on neighbouring blocks, pooling adds rows, and every elementwise step runs along contiguous memory.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from miirjax.models.products import transposed
from miirjax.platforms import barrier, for_cpu, in_memory, slices

Blocks = Float[Array, "feature phase block_batch"]

# With more samples to a feature, the windows of all features together no longer stay in a core's cache.
_MOST_AT_ONCE = 2**14


def by_phase(signals: Float[Array, "... time"], size: int, count: int) -> Float[Array, "... phase block"]:
    """`count` blocks of `size` samples, with zeros after the end."""
    edges = [(0, 0)] * (signals.ndim - 1) + [(0, size * count - signals.shape[-1])]
    return jnp.pad(signals, edges).reshape(*signals.shape[:-1], count, size).mT


def before(stop: int, size: int, count: int, batch: int) -> Float[np.ndarray, "phase block_batch"]:
    """For `count` blocks of `size`: one at the samples before `stop`, and zero from there on."""
    return np.repeat(np.arange(size)[:, None] + size * np.arange(count) < stop, batch, axis=1).astype(np.float32)


@partial(jax.custom_vjp, nondiff_argnums=(2,))
def filter_blocks(blocks: Blocks, kernels: Float[Array, "feature tap"], batch: int) -> Blocks:
    """Each feature's correlation with its own kernel, whose middle tap is at no delay. Beyond the ends are zeros."""
    return _by_feature(lambda x, taps: _filtered(x, taps, taps.shape[1] // 2, batch)[0], blocks, kernels)


def _by_feature(work: Callable[..., PyTree], *arrays: Float[Array, "feature ..."]) -> PyTree:
    """`work(*arrays)`, which a CPU does for one feature after the other if they are large."""

    if not for_cpu() or arrays[0].size <= _MOST_AT_ONCE * len(arrays[0]):
        return work(*arrays)
    results = jax.lax.map(lambda feature: work(*feature), [array[:, None] for array in arrays])
    return jax.tree.map(lambda result: result[:, 0], results)


def _filter_backward(batch: int, blocks: Blocks, kernels: Array, gradient: Blocks) -> tuple[Blocks, Array]:
    """The reversed filter gives the signal's gradient, and its windows serve the kernels' too."""
    size = blocks.shape[1]
    taps = kernels.shape[1]
    lead = taps - 1 - taps // 2
    of_blocks, windows = _filtered(gradient, kernels[:, ::-1], lead, batch)
    of_band = transposed(jnp.matmul(windows, blocks.mT), (0, 2, 1))
    # Read with rows that are one longer, the band's diagonals are columns.
    diagonals = jnp.pad(of_band.reshape(len(kernels), -1), ((0, 0), (0, size))).reshape(len(kernels), size, -1)
    return of_blocks, in_memory(diagonals).sum(axis=1)[:, -lead % size :][:, :taps][:, ::-1]


filter_blocks.defvjp(
    lambda *given: (filter_blocks(*given), given[:2]),
    lambda batch, saved, gradient: _by_feature(partial(_filter_backward, batch), *saved, gradient),
)


def _filtered(
    blocks: Blocks, kernels: Float[Array, "feature tap"], lead: int, batch: int
) -> tuple[Blocks, Float[Array, "feature window block_batch"]]:
    features, size, width = blocks.shape
    taps = kernels.shape[1]
    earlier = -(-lead // size)
    later = -(-(taps - 1 - lead) // size)
    count = earlier + 1 + later
    first = -lead % size
    edges = [barrier(jnp.zeros((features, size, n * batch), blocks.dtype)) for n in (earlier, later)]
    padded = in_memory(jnp.concatenate([edges[0], in_memory(blocks), edges[1]], axis=2))
    windows = jnp.concatenate([padded[..., n * batch : n * batch + width] for n in range(count)], axis=1)
    # Each row of the band holds the kernel one column later than the row above.
    row = jnp.pad(kernels, ((0, 0), (size - 1 + first, count * size - first - taps)))
    band = slices(row, np.arange(size)[::-1], count * size, axis=1).swapaxes(0, 1)
    return jnp.matmul(in_memory(band), windows), windows
