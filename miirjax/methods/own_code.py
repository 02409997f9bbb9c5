"""A researcher's own module, loss, optimiser and methods, and small programs that show what each computes."""

import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import PyTree

from miirjax.errors import InputError
from miirjax.methods import modules
from miirjax.methods.contract import Method
from miirjax.methods.module_checks import filled, output_shape
from miirjax.methods.renaming import Renamed
from miirjax.training.fit import Loss, is_optimizer, optimizer_step

_PROBE_TRIALS = 16
_PROBE_STEPS = 50


@dataclasses.dataclass(frozen=True, eq=False)
class OwnCode:
    """What a call brings along. No two are equal, so code that was edited between calls is traced again."""

    module: nn.Module | None = None
    loss: Loss | None = None
    optimizer: optax.GradientTransformation | None = None
    methods: Mapping[str, Method] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.module is not None:
            object.__setattr__(self, "module", modules.as_linen(self.module))
        if self.loss is not None and not callable(self.loss):
            raise InputError(f"loss must be a function of scores and labels, not {self.loss!r}.")
        if self.optimizer is not None and not is_optimizer(self.optimizer):
            raise InputError(f"optimizer must be one of Optax's, such as optax.adamw(1e-3), not {self.optimizer!r}.")


NO_OWN_CODE = OwnCode()


class Probe(NamedTuple):
    """A piece of own code as two functions of no arguments.

    Attributes:
        whole: Uses all of it. It is only traced.
        sample: Cheap to run, and free of JAX's random numbers, so that later versions give the same values.
    """

    whole: Callable[[], PyTree]
    sample: Callable[[], PyTree]


def probes(own: OwnCode, example: tuple[int, ...], n_classes: int, params: PyTree) -> dict[str, Probe]:
    """By the argument that each was given as.

    Args:
        example: The shape of one trial or frame.
        params: The shapes of what the optimiser trains, since its masks may name layers.
    """
    inputs = jax.ShapeDtypeStruct((_PROBE_TRIALS, *example), "f4")
    labels = np.arange(_PROBE_TRIALS) % n_classes
    found = {f"method '{name}'": _method(method, inputs, n_classes) for name, method in own.methods.items()}
    if own.module is not None:
        found["module"] = _module(own.module, inputs)
    if own.loss is not None:
        found["loss"] = _loss(own.loss, labels, n_classes)
    if own.optimizer is not None:
        found["optimizer"] = _optimizer(own.optimizer, params)
    return found


def module_setting(module: nn.Module | None) -> dict[str, str]:
    """What a run adds to its settings: all that folders without a record of own code know of a module."""
    if isinstance(module, Renamed):
        module = module.inner
    return {} if module is None else {"module": re.sub(r" at 0x\w+|\s+", "", repr(module))}


def require_encoder(module: modules.Module, example: tuple[int, ...]) -> None:
    given = (3, *example)
    shape = output_shape(modules.as_linen(module), given) or ()
    if len(shape) < 2 or shape[0] != given[0]:
        raise InputError(
            f"The module must turn trials of shape {given} into one array with a row for each, such as "
            f"(3, filters, time), not {shape or 'several values'}."
        )


def require_loss(loss: Loss, n_classes: int) -> None:
    # More examples than classes, so that confusing the two axes shows.
    examples = n_classes + 1
    given = jax.ShapeDtypeStruct((examples, n_classes), "f4"), jax.ShapeDtypeStruct((examples,), "i4")
    rule = "It must take scores (example, class) and whole-number labels (example,), and return one value an example."
    try:
        shape = getattr(jax.eval_shape(lambda *arrays: loss(*arrays), *given), "shape", None)
    except (TypeError, ValueError, IndexError, AssertionError) as error:
        raise InputError(f"The loss fails on scores of shape {given[0].shape}: {error}\n{rule}") from error
    if shape != (examples,):
        raise InputError(f"The loss turns {examples} examples into shape {shape}. {rule} Leave the mean to miirjax.")


def require_scores(name: str, method: Method, example: tuple[int, ...], n_classes: int) -> None:
    state = state_shapes(method, example)
    if any(jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key) for leaf in jax.tree.leaves(state)):
        raise InputError(f"The state of method '{name}' holds a key, which cannot be saved. Keep its key_data instead.")
    shape = getattr(jax.eval_shape(method.apply, state, jax.ShapeDtypeStruct((3, *example), "f4")), "shape", None)
    if shape != (3, n_classes):
        raise InputError(
            f"Method '{name}' turns trials of shape {(3, *example)} into {shape}, but must give one score for each of "
            f"the {n_classes} classes: (3, {n_classes}). Put features before a classifier with methods.chain."
        )


def state_shapes(method: Method, example: Sequence[int]) -> PyTree:
    return jax.eval_shape(lambda: _fit_on_zeros(method, example, 2))


def _fit_on_zeros(method: Method, example: Sequence[int], n_classes: int) -> PyTree:
    rows = jnp.arange(_PROBE_TRIALS)
    return method.fit(
        jax.random.PRNGKey(0), jnp.zeros((_PROBE_TRIALS, *example)), rows % n_classes, rows * 2 // len(rows)
    )


def _module(module: nn.Module, inputs: jax.ShapeDtypeStruct) -> Probe:
    def whole() -> PyTree:
        key = jax.random.key(0)
        x = jnp.zeros(inputs.shape)
        params, state = modules.initialise(module, key, x)

        def size(params: PyTree) -> tuple[jax.Array, PyTree]:
            output, changed, penalty = modules.train(module, params, state, x, key)
            return modules.with_penalty(jnp.square(output).sum(), penalty), changed

        return jax.grad(size, has_aux=True)(params), modules.evaluate(module, {"params": params, **state}, x)

    def sample() -> PyTree:
        params, state = filled(jax.eval_shape(lambda x: modules.initialise(module, jax.random.key(0), x), inputs))
        return modules.evaluate(module, {"params": params, **state}, filled(inputs))

    return Probe(whole, sample)


def _method(method: Method, inputs: jax.ShapeDtypeStruct, n_classes: int) -> Probe:
    def whole() -> PyTree:
        state = _fit_on_zeros(method, inputs.shape[1:], n_classes)
        return state, method.apply(state, jnp.zeros(inputs.shape))

    return Probe(whole, lambda: method.apply(filled(state_shapes(method, inputs.shape[1:])), filled(inputs)))


def _loss(loss: Loss, labels: np.ndarray, n_classes: int) -> Probe:
    def sample() -> PyTree:
        scores = 5 * filled(jax.ShapeDtypeStruct((len(labels), n_classes), "f4"))
        return jax.value_and_grad(lambda scores: loss(scores, jnp.asarray(labels)).sum())(scores)

    return Probe(sample, sample)


def _optimizer(optimizer: optax.GradientTransformation, shapes: PyTree) -> Probe:
    """A descent on a bowl."""

    def sample() -> PyTree:
        def step(carry: tuple, _: None) -> tuple[tuple, PyTree]:
            def bowl(params: PyTree) -> jax.Array:
                return jnp.log1p(optax.tree.norm(params, squared=True))

            params, moments = carry
            value, gradients = jax.value_and_grad(bowl)(params)
            params, moments = optimizer_step(optimizer, params, moments, value, gradients, bowl)
            return (params, moments), bowl(params)

        params = filled(shapes)
        return jax.lax.scan(step, (params, optimizer.init(params)), length=_PROBE_STEPS)[1]

    return Probe(sample, sample)
