"""The convolutional networks of the rhythm study (configurations G to J)."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from miirjax.errors import InputError
from miirjax.models import folded
from miirjax.models.dropout import Rate, drop
from miirjax.models.initialisers import SMALL
from miirjax.models.kernels import convolve, pool_and_rectify, sliding_dense
from miirjax.platforms import for_tpu


class ConvNet(nn.Module):
    """Layers of convolution, ReLU and max pooling over time, then linear scores: (batch, step, bin) to (batch, class).

    Every stride is 1 and nothing is padded. The defaults are configuration J. The layers are sown as `hidden1` and so
    on, each (batch, step, filter) after its pooling, in `intermediates`.

    Attributes:
        n_classes: The number of scores.
        widths: Each layer's kernel width in steps. Its parameter `kernel1` and so on is (width, input, filter).
        filters: Each layer's number of filters.
        pools: Each layer's pooling width in steps.
        input_dropout: The share of inputs zeroed in training. The others are not rescaled.
        dropout: The share of hidden units dropped in training.
        time_axis: 1 for frames, or 2 for signals of (trial, channel, time), whose channels are then the bins.
        plain: Use JAX's own operations, which give the same values more slowly and also work under `jax.jvp`.

    Example:
        >>> network = models.ConvNet(2, time_axis=2)
        >>> scores, sown = network.apply(network.init(key, signals), signals, mutable="intermediates")
        >>> scores.shape, sown["intermediates"]["hidden1"][0].shape
        ((20, 2), (20, 60, 20))
    """

    n_classes: int
    widths: tuple[int, ...] = (1, 9)
    filters: tuple[int, ...] = (20, 10)
    pools: tuple[int, ...] = (5, 5)
    input_dropout: float = 0.2
    dropout: float = 0.5
    time_axis: int = 1
    plain: bool = False

    @nn.compact
    def __call__(self, x: Float[Array, "batch step bin"], train: bool = False) -> Float[Array, "batch class"]:
        if x.ndim != 3 or self.time_axis not in (1, 2, -1, -2):
            raise InputError(f"ConvNet takes three axes with time on axis 1 or 2, not {x.shape} and {self.time_axis}.")
        frames = jnp.moveaxis(x, self.time_axis, 1)
        steps = frames.shape[1]
        key = self.make_rng("dropout") if train else None
        if (left := remaining_steps(steps, self.widths, self.pools)) < 1:
            raise InputError(
                f"These widths and pools need {steps - left + 1} steps, and axis {self.time_axis} of {x.shape} has "
                f"{steps}. Narrow them, or give time_axis=2 if the input is (trial, channel, time)."
            )
        if self.plain:
            return self._plain_scores(frames, key)
        return self._run_scores(frames, steps, 1, key, self.input_dropout, self.dropout)[:, 0]

    @nn.nowrap
    def _run_scores(
        self,
        runs: Float[Array, "run step bin"] | folded.Folded,
        frame: int,
        hop: int,
        key: PRNGKeyArray | None,
        input_dropout: Rate,
        dropout: Rate,
    ) -> Float[Array, "run frame class"]:
        """A run of overlapping frames goes through the layers once, as a single stretch, and shares its masks."""
        if isinstance(runs, folded.Folded):
            return self._folded_scores(runs, frame, hop, key, input_dropout, dropout)
        if for_tpu():
            return self._folded_scores(folded.fold(runs), frame, hop, key, input_dropout, dropout)
        batch, steps, bins = runs.shape
        signal = drop(runs.T.reshape(bins, -1), key, 0, input_dropout, rescale=False)
        for depth, (width, filters, pool) in enumerate(zip(self.widths, self.filters, self.pools, strict=True), 1):
            kernel, bias = self._weights(f"kernel{depth}", f"bias{depth}", (width, len(signal), filters))
            signal = convolve(signal, kernel, batch)
            gain = drop(jnp.ones((filters, signal.shape[1] - (pool - 1) * batch)), key, depth, dropout)
            signal = pool_and_rectify(signal, bias, gain, pool, batch)
            if self.is_mutable_collection("intermediates"):
                self.sow("intermediates", f"hidden{depth}", signal.reshape(filters, -1, batch).T)
        taps = remaining_steps(frame, self.widths, self.pools)
        kernel, bias = self._weights("output_kernel", "output_bias", (taps, len(signal), self.n_classes))
        return sliding_dense(signal, kernel, batch, (steps - frame) // hop + 1, hop).T + bias

    @nn.nowrap
    def _folded_scores(
        self, runs: folded.Folded, frame: int, hop: int, key: PRNGKeyArray | None, input_dropout: Rate, dropout: Rate
    ) -> Float[Array, "run frame class"]:
        signal = runs.dropped(key, 0, input_dropout, rescale=False)
        for depth, (width, filters, pool) in enumerate(zip(self.widths, self.filters, self.pools, strict=True), 1):
            kernel, bias = self._weights(f"kernel{depth}", f"bias{depth}", (width, signal.n_features, filters))
            signal = folded.pool_and_rectify(folded.convolve(signal, kernel), bias, pool)
            signal = signal.dropped(key, depth, dropout)
            if self.is_mutable_collection("intermediates"):
                self.sow("intermediates", f"hidden{depth}", signal.unfolded())
        taps = remaining_steps(frame, self.widths, self.pools)
        kernel, bias = self._weights("output_kernel", "output_bias", (taps, signal.n_features, self.n_classes))
        scores = folded.sliding_dense(signal, kernel, (runs.n_steps - frame) // hop + 1, hop)
        return scores.transpose(2, 0, 1) + bias

    @nn.nowrap
    def _plain_scores(
        self, frames: Float[Array, "batch step bin"], key: PRNGKeyArray | None
    ) -> Float[Array, "batch class"]:
        # Masks are drawn transposed, as the fast path lays them out, so that one key drops the same units.
        values = drop(frames.T, key, 0, self.input_dropout, rescale=False).T
        for depth, (width, filters, pool) in enumerate(zip(self.widths, self.filters, self.pools, strict=True), 1):
            kernel, bias = self._weights(f"kernel{depth}", f"bias{depth}", (width, values.shape[2], filters))
            values = jax.lax.conv_general_dilated(
                values.astype(kernel.dtype), kernel, (1,), "VALID", dimension_numbers=("NWC", "WIO", "NWC")
            )
            values = drop(nn.max_pool(nn.relu(values + bias), (pool,)).T, key, depth, self.dropout).T
            self.sow("intermediates", f"hidden{depth}", values)
        kernel, bias = self._weights("output_kernel", "output_bias", (*values.shape[1:], self.n_classes))
        return jnp.einsum("nsf,sfc->nc", values, kernel) + bias

    @nn.nowrap
    def _weights(self, kernel: str, bias: str, shape: tuple[int, ...]) -> tuple[Array, Array]:
        return self.param(kernel, SMALL, shape), self.param(bias, nn.initializers.zeros, shape[-1:])


class ConvNetOnRuns(ConvNet, kw_only=True):
    """The form that sweeps train: it scores every frame of a run, and the rates of dropout may be traced.

    Attributes:
        frame: Steps in a frame.
        hop: Steps between the frames of a run.
    """

    frame: int
    hop: int

    @nn.compact
    def __call__(  # type: ignore[override]
        self,
        runs: Float[Array, "run step bin"] | folded.Folded,
        key: PRNGKeyArray | None = None,
        input_dropout: Rate = 0.0,
        dropout: Rate = 0.0,
    ) -> Float[Array, "run frame class"]:
        return self._run_scores(runs, self.frame, self.hop, key, input_dropout, dropout)


def remaining_steps(frame: int, widths: tuple[int, ...], pools: tuple[int, ...]) -> int:
    """The steps of a frame that are left after every convolution and pooling."""
    return frame - sum(width - 1 for width in (*widths, *pools))
