"""The public function of a command, made from its options."""

import contextlib
import functools
import inspect
import re
import sys
import textwrap
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar, overload

from miirjax.options.declaration import help_text

Keywords = ParamSpec("Keywords")
Given = TypeVar("Given", covariant=True)
First = TypeVar("First")
Second = TypeVar("Second")
Returned = TypeVar("Returned")

_DATA_HELP = "Trials, or anything that `load` reads, such as a path, `mne.Epochs` or a list of them."
_WIDTH = 116


class _Decorator(Protocol[Keywords, Given]):
    """Tells type checkers that the last argument is replaced by the keywords of its class."""

    @overload
    def __call__(self, body: Callable[[Given], Returned], /) -> Callable[Keywords, Returned]: ...

    @overload
    def __call__(
        self, body: Callable[[First, Given], Returned], /
    ) -> Callable[Concatenate[First, Keywords], Returned]: ...

    @overload
    def __call__(
        self, body: Callable[[First, Second, Given], Returned], /
    ) -> Callable[Concatenate[First, Second, Keywords], Returned]: ...


def command(options: Callable[Keywords, Given]) -> _Decorator[Keywords, Given]:
    """Turn `f(*inputs, options)` into `f(*inputs, **keywords)`, with a keyword for each field of the options.

    What the docstring's `Args` leave out is filled in from the fields' help. `f.__wrapped__` takes the options whole.
    """
    made: Any = options
    listed = made.listed()
    keywords = [
        inspect.Parameter(one.name, inspect.Parameter.KEYWORD_ONLY, default=one.default, annotation=one.kind)
        for one in listed
    ]

    def decorate(body: Any) -> Any:
        inner = inspect.signature(body)
        inputs = list(inner.parameters.values())[:-1]
        signature = inner.replace(parameters=[*inputs, *keywords])

        @functools.wraps(body)
        def public(*args: Any, **kwargs: Any) -> Any:
            try:
                if unknown := [name for name in kwargs if name not in signature.parameters]:
                    raise TypeError(f"got an unexpected keyword argument {unknown[0]!r}")
                given = signature.bind(*args, **kwargs)
            except TypeError as error:
                raise TypeError(f"{body.__name__}() {error}") from None
            with _numerics():
                return body(*given.args, made(**given.kwargs))

        helps = {"data": _DATA_HELP} | {one.name: help_text(one.about.help) for one in listed}
        public.__doc__ = _completed(body.__doc__, {name: helps.get(name) for name in signature.parameters})
        public.__signature__ = signature  # type: ignore[attr-defined]
        public.__annotations__ = {name: one.annotation for name, one in signature.parameters.items()}
        public.__annotations__["return"] = inner.return_annotation
        return public

    return decorate


def _numerics() -> contextlib.AbstractContextManager[None]:
    """A command's result does not depend on how JAX is configured. One that needs no JAX does not load it for that."""
    if "jax" not in sys.modules:
        return contextlib.nullcontext()
    from miirjax.training.numerics import standard_numerics

    return standard_numerics()


def _completed(docstring: str | None, helps: dict[str, str | None]) -> str:
    """The docstring with an entry under `Args` for each name. An entry that it has already is kept."""
    text = inspect.cleandoc(docstring or "")
    head, *sections = re.split(r"\n\n(?=[A-Z]\w+:\n)", text)
    written = "".join(section for section in sections if section.startswith("Args:"))
    own = {match[1]: match[0] for match in re.finditer(r"^    (\w+): .*(\n {5,}.*)*", written, re.MULTILINE)}
    entries = [
        own.get(name) or textwrap.fill(f"{name}: {help}", _WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8)
        for name, help in helps.items()
        if help or name in own
    ]
    others = [section for section in sections if not section.startswith("Args:")]
    return "\n\n".join([head, "\n".join(["Args:", *entries]), *others])
