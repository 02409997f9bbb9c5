"""Leading axes, and checks of sizes. Only shapes and static arguments are read, so both work under `jit`."""

import functools
import inspect
import numbers
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from miirjax.errors import InputError

_Arguments = ParamSpec("_Arguments")
_Output = TypeVar("_Output")


def require_count(name: str, count: object, most: int | None = None, of: str = "") -> None:
    """Refuse what is no whole number from 1 up to `most`, which counts `of`."""
    if not isinstance(count, numbers.Integral) or int(count) < 1:
        raise InputError(f"{name} must be a whole number from 1 (a static one under jit), not {count}.")
    if most is not None and int(count) > most:
        raise InputError(f"{name} must be at most the {most} {of}, not {count}.")


def require_positive(**values: float) -> None:
    for name, value in values.items():
        if not isinstance(value, numbers.Real) or not 0 < float(value) < np.inf:
            raise InputError(f"{name} must be a number above 0 (a static one under jit), not {value}.")


def count_samples(x: Any) -> int:
    """The size of the last axis, which must exist and hold something."""
    if not np.shape(x) or not np.shape(x)[-1]:
        raise InputError(f"Signals must have samples along their last axis, but their shape is {np.shape(x)}.")
    return np.shape(x)[-1]


def leading_axes(**cores: str) -> Callable[[Callable[_Arguments, _Output]], Callable[_Arguments, _Output]]:
    """Map a function over whatever axes come before those named for each argument. They broadcast as in NumPy.

    Axes of one name must have one size. Without leading axes the function is called just as it is.
    """
    axes = {name: core.split() for name, core in cores.items()}

    def decorate(function: Callable[_Arguments, _Output]) -> Callable[_Arguments, _Output]:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def mapped(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Output:
            given = signature.bind(*args, **kwargs).arguments
            given |= {name: jnp.asarray(given[name]) for name in axes if isinstance(given.get(name), list | tuple)}
            shapes = {name: np.shape(given[name]) for name in axes if given.get(name) is not None}
            batch = _batch_shape(shapes, axes)
            arrays = {
                name: jnp.broadcast_to(given[name], batch + shape[len(shape) - len(axes[name]) :])
                for name, shape in shapes.items()
                if len(shape) > len(axes[name])
            }

            def call(parts: dict[str, Any]) -> _Output:
                return function(**given | parts)  # type: ignore[call-arg]

            return functools.reduce(lambda inner, _: jax.vmap(inner), batch, call)(arrays)

        return mapped

    return decorate


def _batch_shape(shapes: dict[str, tuple[int, ...]], axes: dict[str, list[str]]) -> tuple[int, ...]:
    wanted = ", ".join(f"{name} ({', '.join(['...', *axes[name]])})" for name in shapes)
    mistake = InputError(f"The shapes must be {wanted}, not {', '.join(map(str, shapes.values()))}.")
    sizes: dict[str, int] = {}
    batches = []
    for name, shape in shapes.items():
        count = len(shape) - len(axes[name])
        if count < 0 or any(sizes.setdefault(a, n) != n for a, n in zip(axes[name], shape[count:], strict=True)):
            raise mistake
        batches.append(shape[:count])
    try:
        return np.broadcast_shapes(*batches)
    except ValueError:
        raise mistake from None
