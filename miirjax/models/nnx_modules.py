"""A Flax NNX module behind Linen's interface, which keeps weights apart from code as pure functions need."""

import dataclasses
from typing import Any

import flax.linen as nn
import jax
from flax import nnx, traverse_util
from jaxtyping import Array, Float, PRNGKeyArray

from miirjax.errors import InputError
from miirjax.models.modes import call_nnx

_Path = tuple[Any, ...]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Source:
    """A module, whose weights every fit starts from, or a function from `rngs` to a new one."""

    given: Any

    def build(self, key: PRNGKeyArray) -> nnx.Module:
        if isinstance(self.given, nnx.Module):
            return nnx.clone(self.given)
        model = self.given(rngs=nnx.Rngs(key))
        if not isinstance(model, nnx.Module):
            raise InputError(f"A function that stands for a module must return an nnx.Module, not {model!r}.")
        return model

    def __repr__(self) -> str:
        return getattr(self.given, "__name__", type(self.given).__name__)


class FromNNX(nn.Module):
    """Its variables have the NNX module's paths: `params`, `batch_stats`, and `variables` for any other kind."""

    source: Source

    @nn.compact
    def __call__(self, x: Float[Array, "batch ..."], train: bool = False) -> Any:
        # Once there are weights, the compiler drops the work of drawing new ones.
        model = self.source.build(self.make_rng("params") if self.is_initializing() else jax.random.key(0))
        variables = _variables(model)
        if not self.is_initializing():
            self._load(variables)
        key = self.make_rng("dropout") if train else jax.random.key(0)
        _reseed(model, key)
        output = call_nnx(model, x, train=train, rngs=nnx.Rngs(key))
        self._store(variables)
        for path, variable in _all_variables(model).items():
            if _is_loss(path, variable):
                self.sow("losses", "/".join(map(str, path)), variable.get_value())
        return output

    @nn.nowrap
    def _load(self, variables: dict[_Path, nnx.Variable]) -> None:
        for path, variable in variables.items():
            value: Any = self.get_variable(_collection(variable), str(path[0]))
            for name in path[1:]:
                value = value[str(name)]
            variable.set_value(value)

    @nn.nowrap
    def _store(self, variables: dict[_Path, nnx.Variable]) -> None:
        values = {(_collection(one), *map(str, path)): one.get_value() for path, one in variables.items()}
        for collection, members in traverse_util.unflatten_dict(values).items():
            for name, value in members.items() if self.is_mutable_collection(collection) else ():
                self.put_variable(collection, name, value)


def _all_variables(model: nnx.Module) -> dict[_Path, nnx.Variable]:
    return {path: node for path, node in nnx.iter_graph(model) if isinstance(node, nnx.Variable)}


def _variables(model: nnx.Module) -> dict[_Path, nnx.Variable]:
    """Those that a fit keeps."""
    return {
        path: variable
        for path, variable in _all_variables(model).items()
        if not isinstance(variable, nnx.RngState | nnx.Intermediate) and not _is_loss(path, variable)
    }


def _is_loss(path: _Path, variable: nnx.Variable) -> bool:
    sown_as_loss = isinstance(variable, nnx.Intermediate) and "loss" in str(path[-1]).lower()
    return sown_as_loss or "loss" in type(variable).__name__.lower()


def _collection(variable: nnx.Variable) -> str:
    if isinstance(variable, nnx.Param):
        return "params"
    return "batch_stats" if isinstance(variable, nnx.BatchStat) else "variables"


def _reseed(model: nnx.Module, key: PRNGKeyArray) -> None:
    """Give each of the module's own random streams a key of this step."""
    streams = [variable for variable in _all_variables(model).values() if isinstance(variable, nnx.RngKey)]
    for number, stream in enumerate(streams):
        typed = key if jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key) else jax.random.wrap_key_data(key)
        stream.set_value(jax.random.split(jax.random.fold_in(typed, number), stream.get_value().shape))
