"""Networks that do some work on each trial only once, however many epochs they train."""

import flax.linen as nn
import flax.struct
from jaxtyping import Array, Float, PyTree

from miirjax.errors import InputError
from miirjax.platforms import each_example


@flax.struct.dataclass
class Arranged:
    """Trials as a network reads them. Rows of every array can be taken to make a batch."""

    arrays: PyTree
    n_channels: int = flax.struct.field(pytree_node=False)
    n_times: int = flax.struct.field(pytree_node=False)


class ArrangingNetwork(nn.Module):
    """Its `__call__` takes plain trials, or what `_arranged` has made of them."""

    @nn.nowrap
    def _arranged(self, x: Float[Array, "trial channel time"] | Arranged) -> Arranged:
        if isinstance(x, Arranged):
            return x
        if x.ndim != 3 or x.shape[2] < self._least_samples():
            raise InputError(
                f"{type(self).__name__} with these sizes takes (trial, channel, time) with at least "
                f"{self._least_samples()} samples, not {x.shape}. Use longer trials, or smaller filters and pools."
            )
        return Arranged(each_example(self._arrange_trial, x.astype("float32")), x.shape[1], x.shape[2])

    @nn.nowrap
    def _least_samples(self) -> int:
        raise NotImplementedError

    @nn.nowrap
    def _arrange_trial(self, signal: Float[Array, "channel time"]) -> PyTree:
        raise NotImplementedError


def for_training(module: nn.Module, signals: Float[Array, "trial channel time"]) -> PyTree:
    """What a module's batches are to be taken from."""
    return module._arranged(signals) if isinstance(module, ArrangingNetwork) else signals
