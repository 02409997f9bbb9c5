"""Run renamed classes under the names that a run recorded.

Linen names an inner module after its class, and the names of its weights and its random numbers follow from that.
"""

import contextlib
import re
from collections.abc import Callable, Iterator
from typing import Any

import flax.linen as nn
from jaxtyping import Array

from miirjax.methods.contract import Method

Aliases = tuple[tuple[type, str], ...]


@contextlib.contextmanager
def naming_classes() -> Iterator[dict[type, str]]:
    """Collects the classes that name the modules traced in here, with those names, in the order of first calls."""
    found: dict[type, str] = {}

    def note(call: Callable[..., Any], args: tuple, kwargs: dict, context: Any) -> Any:
        kind = type(context.module)
        if re.fullmatch(rf"{re.escape(kind.__name__)}_\d+", context.module.name or ""):
            found[kind] = kind.__name__
        return call(*args, **kwargs)

    with nn.intercept_methods(note):
        yield found


def aliases_for(classes: dict[type, str], recorded: list[str]) -> Aliases:
    """Flax's own layers keep their names: another of those is other code."""
    if len(classes) != len(recorded):
        return ()
    pairs = zip(classes, recorded, strict=True)
    return tuple(
        (kind, name) for kind, name in pairs if kind.__name__ != name and not kind.__module__.startswith("flax.")
    )


def renamed_method(method: Method, aliases: Aliases) -> Method:
    if not aliases:
        return method
    return Method(_named(aliases)(method.fit), _named(aliases)(method.apply))


class Renamed(nn.Module):
    """Has the variables of `inner`, under the same paths."""

    inner: nn.Module
    aliases: Aliases

    def setup(self) -> None:
        nn.share_scope(self, self.inner)

    def __call__(self, x: Array) -> Any:
        with _named(self.aliases):
            return self.inner(x)


@contextlib.contextmanager
def _named(aliases: Aliases) -> Iterator[None]:
    before = [(kind, kind.__name__) for kind, _ in aliases]
    try:
        for kind, name in aliases:
            kind.__name__ = name
        yield
    finally:
        for kind, name in before:
            kind.__name__ = name
