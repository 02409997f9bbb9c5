"""What `--where`, `--train` and `--test` take: conditions on the columns of a table."""

import csv
import operator
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from miirjax.errors import InputError

Where = Mapping[str, Any] | str | Sequence[str]
"""Column name to the value, or list of values, to keep. A name may end in a sign, as in `{"block<": 3}`. Or the
conditions as the command line writes them, as in `"subject!=S11"`."""

COMPARISONS: dict[str, Callable[[Any, float], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}

_SIGNED = re.compile(r"(?P<column>.+?)\s*(?P<sign>!=|<=|>=|<|>)\s*")
# The first equals sign comes before all else, since a column's name or a value may hold < or >.
_WITH_EQUALS = re.compile(r"(?P<column>[^=]*?)(?P<sign>[!<>]?=)(?P<values>.*)", re.DOTALL)
_WITHOUT_EQUALS = re.compile(r"(?P<column>[^<>]*)(?P<sign>[<>])(?P<values>.*)", re.DOTALL)


def conditions(where: Where | None, flag: str = "--where") -> Mapping[str, Any]:
    """The conditions as a mapping, in whichever way they were given."""
    if where is None:
        return {}
    if isinstance(where, Mapping):
        return where
    parsed: dict[str, list[str]] = {}
    for text in [where] if isinstance(where, str) else map(str, where):
        parts = _WITH_EQUALS.fullmatch(text) or _WITHOUT_EQUALS.fullmatch(text)
        if not parts or not parts["column"].strip() or not comma_list(parts["values"]):
            raise InputError(
                f"{flag} takes NAME=VALUE or NAME=V1,V2, also with != < <= > or >=, not '{text}'. "
                "In a shell, put quotation marks round it."
            )
        sign = "" if parts["sign"] == "=" else parts["sign"]
        parsed.setdefault(parts["column"].strip() + sign, []).extend(comma_list(parts["values"]))
    return parsed


def column_and_sign(key: str, columns: Collection[str]) -> tuple[str, str]:
    """A key such as `block<` in its parts. A column of that very name comes first."""
    parts = _SIGNED.fullmatch(str(key))
    if key in columns or not parts:
        return key, "="
    return parts["column"], parts["sign"]


def comma_list(text: str) -> list[str]:
    """Items between commas. Double quotes keep together one that has a comma of its own."""
    items = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))
    return [item.strip() for item in items if item.strip()]
