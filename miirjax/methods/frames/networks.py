"""A configuration's network and a researcher's own, behind the one interface that a fit uses."""

import dataclasses
from typing import Any

import flax.linen as nn
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from miirjax.methods import modules
from miirjax.methods.frames.settings import FrameSettings
from miirjax.models.cnn import ConvNet, ConvNetOnRuns
from miirjax.models.modes import mode_flags
from miirjax.models.perceptron import Perceptron, PerceptronOnRuns

Inputs = Any
"""(run, step, bin), or `Folded` for a convolutional network on a TPU."""
Scores = Float[Array, "run frame class"]
DropoutRates = tuple[Float[Array, ""], Float[Array, ""]]


@dataclasses.dataclass(frozen=True)
class ShippedNetwork:
    """It keeps no state.

    Attributes:
        module: For single frames, under any transformation.
        on_runs: The fast form, with the same parameters.
    """

    module: nn.Module
    on_runs: nn.Module

    def initial(self, key: PRNGKeyArray, inputs: Inputs) -> tuple[PyTree, PyTree]:
        return modules.initialise(self.on_runs, key, inputs)

    def scores(self, params: PyTree, state: PyTree, inputs: Inputs) -> Scores:
        return modules.evaluate(self.on_runs, {"params": params}, inputs)

    def training_scores(
        self, params: PyTree, state: PyTree, inputs: Inputs, key: PRNGKeyArray, rates: DropoutRates
    ) -> tuple[Scores, PyTree, Float[Array, ""] | None]:
        scores: Any = self.on_runs.apply({"params": params}, inputs, key, *rates)
        return scores, state, None

    def to_stored(self, params: PyTree) -> PyTree:
        return params

    def from_stored(self, stored: PyTree) -> PyTree:
        return stored


@dataclasses.dataclass(frozen=True)
class OwnNetwork:
    """Each frame is a run of one. Optimisers and users see the module's own tree of parameters.

    Run folders have it as the submodule `inner`, a name that its random numbers depend on too.
    """

    module: nn.Module

    def initial(self, key: PRNGKeyArray, inputs: Inputs) -> tuple[PyTree, PyTree]:
        params, state = modules.initialise(_Outer(self.module), key, inputs)
        return params["inner"], _unnested(state)

    def scores(self, params: PyTree, state: PyTree, inputs: Inputs) -> Scores:
        return modules.evaluate(self.module, {"params": params, **state}, inputs)[:, None]

    def training_scores(
        self, params: PyTree, state: PyTree, inputs: Inputs, key: PRNGKeyArray, rates: DropoutRates
    ) -> tuple[Scores, PyTree, Float[Array, ""] | None]:
        nested = {name: {"inner": collection} for name, collection in state.items()}
        scores, changed, penalty = modules.train(_Outer(self.module), {"inner": params}, nested, inputs, key)
        return scores[:, None], _unnested(changed), penalty

    def to_stored(self, params: PyTree) -> PyTree:
        return {"inner": params}

    def from_stored(self, stored: PyTree) -> PyTree:
        return stored["inner"]


def network_of(s: FrameSettings, n_classes: int, module: nn.Module | None) -> ShippedNetwork | OwnNetwork:
    if module is not None:
        return OwnNetwork(module)
    if s.network == "autoencoder":
        return ShippedNetwork(Perceptron(n_classes, s.hidden, plain=True), PerceptronOnRuns(n_classes, s.hidden))
    sizes = n_classes, s.widths, s.filters, s.pools
    return ShippedNetwork(ConvNet(*sizes, plain=True), ConvNetOnRuns(*sizes, frame=s.frame, hop=s.frame_hop))


class _Outer(nn.Module):
    inner: nn.Module

    def __call__(self, frames: Inputs, train: bool = False) -> Float[Array, "run class"]:
        return self.inner(frames, **mode_flags(self.inner.__call__, train))


def _unnested(state: PyTree) -> PyTree:
    return {name: collection["inner"] for name, collection in state.items()}
