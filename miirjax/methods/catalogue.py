"""The names of the shipped methods, which are those of their files. Listing them imports none."""

import pkgutil
from typing import Literal, NamedTuple

from miirjax.errors import InputError, listing, require_choice
from miirjax.methods import classifiers, features, whole

Kind = Literal["features", "classifiers", "whole"]

_PACKAGES = {"features": features, "classifiers": classifiers, "whole": whole}
_DUMMY = "dummy"
_DUMMY_METHOD = "raw+svm"


class Spelling(NamedTuple):
    """A method's name, taken apart.

    Attributes:
        features: None for a whole method, whose name is in `classifier`.
        via_stimulus: It predicts the stimulus, and answers with that stimulus's class.
    """

    features: str | None
    classifier: str
    via_stimulus: bool


def names(kind: Kind) -> list[str]:
    return [found.name.replace("_", "-") for found in pkgutil.iter_modules(_PACKAGES[kind].__path__)]


def module_name(kind: Kind, name: str) -> str:
    return f"{_PACKAGES[kind].__name__}.{name.replace('-', '_')}"


def method_help() -> str:
    return (
        f"FEATURES+CLASSIFIER, several joined by commas. Features: {', '.join(names('features'))}. "
        f"Classifiers: {', '.join(names('classifiers'))}. Also {', '.join(names('whole'))} and {_DUMMY}."
    )


def parse(method: str) -> Spelling:
    text = f"{_DUMMY_METHOD}+{_DUMMY}" if method.lower() == _DUMMY else method.lower()
    base = text.removesuffix(f"+{_DUMMY}")
    if base in names("whole"):
        return Spelling(None, base, base != text)
    if base.count("+") != 1:
        raise InputError(
            f"There is no method '{method}'. Write FEATURES+CLASSIFIER, from {listing(names('features'))} and "
            f"{listing(names('classifiers'))}; or {listing(names('whole'))}, or {_DUMMY}."
        )
    first, second = base.split("+")
    require_choice("kind of features", first, names("features"))
    require_choice("classifier", second, names("classifiers"))
    return Spelling(first, second, base != text)
