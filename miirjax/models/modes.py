"""Tell a module whether it is training, whatever it calls the flag and however it is wrapped."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import flax.linen as nn

# What Flax's own layers and their users call the argument, and its value in training.
_TRAINING_FLAGS = {
    "train": True,
    "training": True,
    "is_train": True,
    "is_training": True,
    "deterministic": False,
    "use_running_average": False,
    "inference": False,
}
# A module that takes any keywords may look for any of these.
_OFFERED = ("train", "training", "is_train", "is_training", "deterministic")


class _Caller(NamedTuple):
    """A module whose call is under way.

    Attributes:
        decides: It has a flag of its own, and so answers for what it tells the modules that it calls.
        offered: It got flags as `**kwargs`, and may hand them to a module that has other names for them.
    """

    train: bool
    decides: bool = False
    offered: bool = False


def mode_flags(call: Callable[..., Any], train: bool) -> dict[str, Any]:
    """The keywords that say whether it is training, among a function's named parameters."""
    taken = inspect.signature(call).parameters
    return {name: value == train for name, value in _TRAINING_FLAGS.items() if name in taken}


@contextlib.contextmanager
def in_mode(train: bool) -> Iterator[None]:
    """Pass the flag to each module whose caller has none to pass, as `nn.Sequential` has none."""
    callers = [_Caller(train)]

    def intercept(call: Callable[..., Any], args: tuple, kwargs: dict[str, Any], context: Any) -> Any:
        if context.method_name != "__call__":
            return call(*args, **kwargs)
        kwargs, caller = _told(context.module, args, kwargs, callers[-1])
        callers.append(caller)
        try:
            return call(*args, **kwargs)
        finally:
            callers.pop()

    with nn.intercept_methods(intercept):
        yield


def call_nnx(model: Any, *args: Any, train: bool, rngs: Any = None) -> Any:
    """An NNX module keeps its mode as attributes, and may take a flag as well."""
    if train:
        model.train()
    else:
        model.eval()
    keywords: dict[str, Any] = mode_flags(model.__call__, train)
    if rngs is not None and "rngs" in inspect.signature(model.__call__).parameters:
        keywords["rngs"] = rngs
    return model(*args, **keywords)


def _told(module: nn.Module, args: tuple, kwargs: dict[str, Any], caller: _Caller) -> tuple[dict[str, Any], _Caller]:
    """The keywords to call a module with, and what the modules that it calls need to know of it."""
    if caller.offered:
        kwargs = {name: value for name, value in kwargs.items() if value is not _offer(caller.train).get(name, ...)}
    signature = inspect.signature(module.__call__)
    if flags := mode_flags(module.__call__, caller.train):
        given = dict(zip(signature.parameters, args, strict=False)) | kwargs
        # Flax's layers take their flag as an attribute or in the call, but not both.
        given |= {name: value for name in flags if (value := vars(module).get(name)) is not None}
        if not caller.decides and not flags.keys() & given.keys():
            return kwargs | flags, _Caller(caller.train, decides=True)
        name = next((name for name in flags if name in given), next(iter(flags)))
        value = given.get(name, signature.parameters[name].default)
        train = value == _TRAINING_FLAGS[name] if isinstance(value, bool) else caller.train
        return kwargs, _Caller(train, decides=True)
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in signature.parameters.values())
    if not takes_any or kwargs or isinstance(module, nn.Sequential):
        return kwargs, _Caller(caller.train)
    if "nnx_method" in signature.parameters:
        return {"nnx_method": functools.partial(call_nnx, train=caller.train)}, _Caller(caller.train)
    return _offer(caller.train), _Caller(caller.train, offered=True)


def _offer(train: bool) -> dict[str, bool]:
    return {name: _TRAINING_FLAGS[name] == train for name in _OFFERED}
