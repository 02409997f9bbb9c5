"""Convolution and pooling over time for a TPU, with time folded into the batch.

A TPU computes on 128 examples at once, and a batch of runs has about 20. So each run is cut into blocks, which lie side
by side as further examples: (phase, feature, block × run) holds step `block * block_size + phase`. A window that passes
the end of a block reads on in spare phases, which a matrix product copies from the next blocks. Steps beyond a signal's
end hold finite values that count for nothing.
"""

import dataclasses

import flax.struct
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from miirjax.models.dropout import Rate, drop
from miirjax.platforms import TPU_LANES, windows_at

Values = Float[Array, "phase feature lane"]
Kernel = Float[Array, "tap feature filter"]


@dataclasses.dataclass(frozen=True)
class Folding:
    """How a batch of runs is laid out."""

    n_runs: int
    n_blocks: int
    block_size: int

    @staticmethod
    def of(n_runs: int, n_steps: int) -> "Folding":
        block_size = -(-n_steps // max(1, TPU_LANES // n_runs))
        return Folding(n_runs, -(-n_steps // block_size), block_size)

    @property
    def n_lanes(self) -> int:
        """Filled up, since a TPU reshapes without copying only at multiples of its own number."""
        return -(-self.n_blocks * self.n_runs // TPU_LANES) * TPU_LANES

    def steps(self, n_phases: int) -> Int[np.ndarray, "phase lane"]:
        return np.arange(n_phases)[:, None] + np.arange(self.n_lanes) // self.n_runs * self.block_size

    def by_lane(self, of_runs: Int[Array, " run"]) -> Int[Array, " lane"]:
        own_run = np.arange(self.n_lanes) % self.n_runs == np.arange(self.n_runs)[:, None]
        return jnp.where(own_run, of_runs[:, None], 0).sum(axis=0)

    def shifts(self, count: int) -> Float[np.ndarray, "shift lane lane"]:
        """Matrices that move the blocks forward by none, one and so on."""
        return np.stack([np.eye(self.n_lanes, k=-shift * self.n_runs, dtype=np.float32) for shift in range(count)])


@flax.struct.dataclass
class Folded:
    values: Values
    folding: Folding = flax.struct.field(pytree_node=False)
    n_steps: int = flax.struct.field(pytree_node=False)

    @property
    def n_features(self) -> int:
        return self.values.shape[1]

    @property
    def spare(self) -> int:
        """How many phases repeat the start of the next blocks."""
        return len(self.values) - self.folding.block_size

    def dropped(self, key: PRNGKeyArray | None, stream: int, rate: Rate, rescale: bool = True) -> "Folded":
        """Dropout of the units that it would drop in the layout (feature, step, run)."""
        n_runs = self.folding.n_runs
        within_feature = self.folding.steps(len(self.values)) * n_runs + np.arange(self.folding.n_lanes) % n_runs
        feature = jax.lax.broadcasted_iota(jnp.uint32, self.values.shape, 1)
        places = feature * (self.n_steps * n_runs) + within_feature[:, None].astype(np.uint32)
        return dataclasses.replace(self, values=drop(self.values, key, stream, rate, rescale=rescale, places=places))

    def unfolded(self) -> Float[Array, "run step feature"]:
        n_runs = self.folding.n_runs
        own = self.values[: self.folding.block_size, :, : self.folding.n_blocks * n_runs]
        by_block = own.reshape(len(own), self.n_features, -1, n_runs).transpose(3, 2, 0, 1)
        return by_block.reshape(n_runs, -1, self.n_features)[:, : self.n_steps]


def fold(runs: Float[Array, "run step feature"]) -> Folded:
    n_runs, n_steps, n_features = runs.shape
    folding = Folding.of(n_runs, n_steps)
    padded = jnp.pad(runs, ((0, 0), (0, folding.n_blocks * folding.block_size - n_steps), (0, 0)))
    by_block = padded.reshape(n_runs, folding.n_blocks, folding.block_size, n_features).transpose(2, 3, 1, 0)
    values = by_block.reshape(folding.block_size, n_features, -1)
    return Folded(jnp.pad(values, ((0, 0), (0, 0), (0, folding.n_lanes - values.shape[2]))), folding, n_steps)


def fold_at(steps: Float[Array, "step feature"], starts: Int[Array, " run"], size: int, spare: int) -> Folded:
    """Runs of `size` steps. Rows are fetched in the folded order, since reordering them afterwards costs more."""
    if steps.shape[1] == 1:
        return fold(windows_at(steps, starts, size))
    folding = Folding.of(len(starts), size)
    n_phases = folding.block_size + (spare if folding.n_blocks > 1 else 0)
    rows = folding.steps(n_phases) + folding.by_lane(starts)
    return Folded(steps.at[rows].get(mode="clip").mT, folding, size)


def convolve(signal: Folded, kernel: Kernel) -> Folded:
    """Unpadded correlation over time."""
    if len(kernel) == 1:
        return dataclasses.replace(signal, values=jnp.einsum("pfl,fg->pgl", signal.values, kernel[0]))
    reach = len(kernel) - 1
    longer = _with_spare(signal, reach)
    surplus = 0 if longer is signal else longer.spare - reach
    return Folded(_correlate(longer.values, kernel, 1, surplus), signal.folding, signal.n_steps - reach)


def pool_and_rectify(signal: Folded, bias: Float[Array, " feature"], width: int) -> Folded:
    """The maximum of each complete window at stride 1, then the bias and ReLU, which commute with it."""
    values = _with_spare(signal, width - 1).values
    pooled = jax.lax.reduce_window(values, -np.inf, jax.lax.max, (width, 1, 1), (1, 1, 1), "VALID")
    return Folded(jax.nn.relu(pooled + bias[:, None]), signal.folding, signal.n_steps - width + 1)


def sliding_dense(signal: Folded, kernel: Kernel, count: int, hop: int) -> Float[Array, "count filter run"]:
    """Apply a kernel at `count` places `hop` apart, which together span the signal.

    Each block's length of the kernel meets every block, and of those sums the ones of like blocks are added.
    """
    folding = signal.folding
    if folding.n_blocks == 1:
        return _correlate(signal.values, kernel, hop, 0)[..., : folding.n_runs]
    n_parts = -(-len(kernel) // folding.block_size)
    parts = _side_by_side(kernel, n_parts, folding.block_size)
    reach = (count - 1) * hop
    longer = _with_spare(signal, reach)
    sums = _correlate(longer.values, parts, hop, longer.spare - reach).reshape(count, n_parts, -1, folding.n_lanes)
    return jnp.einsum("npfl,plr->nfr", sums, folding.shifts(n_parts)[..., : folding.n_runs])


def _side_by_side(kernel: Kernel, n_parts: int, size: int) -> Float[Array, "size feature part_filter"]:
    """A kernel's consecutive parts of `size` taps, as further filters."""
    n_taps, n_features, n_filters = kernel.shape
    if n_taps * n_filters > TPU_LANES:
        padded = jnp.pad(kernel, ((0, n_parts * size - n_taps), (0, 0), (0, 0)))
        return padded.reshape(n_parts, size, n_features, -1).transpose(1, 2, 0, 3).reshape(size, n_features, -1)
    # A TPU is slow to transpose so small an array, and multiplies it in one pass.
    moves = np.eye(n_taps * n_filters, n_parts * size * n_filters, dtype=np.float32)
    moves = moves.reshape(n_taps, n_filters, n_parts, size, n_filters).swapaxes(2, 3)
    return jnp.einsum("tfc,tcpk->pfk", kernel, moves.reshape(n_taps, n_filters, size, -1))


def _with_spare(signal: Folded, least: int) -> Folded:
    """Each block followed by as many whole ones as give it `least` spare phases."""
    folding = signal.folding
    if folding.n_blocks == 1 or signal.spare >= least:
        return signal
    shifts = folding.shifts(1 + -(-least // folding.block_size))
    copies = jnp.einsum("pfl,klm->kpfm", signal.values[: folding.block_size], shifts)
    return dataclasses.replace(signal, values=copies.reshape(-1, *signal.values.shape[1:]))


def _correlate(values: Values, kernel: Kernel, stride: int, surplus: int) -> Values:
    """The last `surplus` phases are left out here, since cutting them off would copy the signal."""
    layout = ("WCN", "WIO", "WCN")
    return jax.lax.conv_general_dilated(values, kernel, (stride,), [(0, -surplus)], dimension_numbers=layout)
