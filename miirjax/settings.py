"""Settings are frozen dataclasses; this module declares their fields and applies `--set` to them."""

import dataclasses
import itertools
import math
import re
import types
import typing
from collections.abc import Collection, Mapping
from typing import Any, Literal, TypeVar

import numpy as np

from miirjax.errors import InputError, unknown

Settings = TypeVar("Settings")
Recipe = Literal["default", "published"]
Overrides = Mapping[str, Any]
"""Setting name to value. A list or array of values makes a grid; a tuple is one value, such as layer sizes."""

RECIPES = typing.get_args(Recipe)
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def setting(
    default: Any,
    help: str = "",
    *,
    traced: bool = False,
    least: float | None = None,
    above: float | None = None,
    below: float | None = None,
    published: Any = dataclasses.MISSING,
    formerly: Any = dataclasses.MISSING,
    follows: str | None = None,
    candidates: bool = False,
) -> Any:
    """Declare a field and its valid range.

    Args:
        traced: A grid over such fields compiles once; any other fixes a shape.
        published: Its value in the published recipe, if that is another.
        formerly: The value that does what releases without this setting did. Their runs resume with it.
        follows: The setting whose value it takes when only that one is given.
        candidates: Several numbers are one tuple, such as values for the inner folds to choose from, not a grid.
    """
    notes = {name: value for name, value in locals().items() if name != "default" and value is not dataclasses.MISSING}
    return dataclasses.field(default=default, metadata=notes)


def for_recipe(base: Settings, recipe: Recipe) -> Settings:
    """The defaults of a recipe, where fields declare their `published` values."""
    fields = dataclasses.fields(base) if recipe == "published" else ()  # type: ignore[arg-type]
    changes = {field.name: field.metadata["published"] for field in fields if "published" in field.metadata}
    return dataclasses.replace(base, **changes)  # type: ignore[type-var]


def as_recorded(base: Settings, recorded: Mapping[str, Any] | None, given: Collection[str] = ()) -> Settings:
    """The defaults as they stood when a run began, whatever they are now.

    Args:
        recorded: The run's resolved settings; None for a new run.
        given: The names whose recorded values came from that run's overrides or data, and so were no defaults.
    """
    if recorded is None:
        return base
    kinds, changes = typing.get_type_hints(type(base)), {}
    for field in dataclasses.fields(base):  # type: ignore[arg-type]
        if field.name in given or field.metadata.get("follows") in given:
            continue
        if field.name in recorded:
            changes[field.name] = _parse(kinds[field.name], recorded[field.name])
        elif "formerly" in field.metadata:
            changes[field.name] = field.metadata["formerly"]
    return dataclasses.replace(base, **changes)  # type: ignore[type-var]


def as_begun(
    base: Settings, begun: Mapping[str, Any] | None, derived: Collection[str] = (), section: str | None = None
) -> Settings:
    """The defaults to go on with: those of the run that has begun, or `base` if there is none.

    Args:
        begun: The `arguments` and `settings` that the run recorded.
        derived: The settings that follow from the data or from other options, and so were no defaults.
        section: The name that these settings are recorded under, in a run that has several sets.
    """
    if begun is None:
        return base
    recorded = begun["settings"] if section is None else begun["settings"].get(section)
    overridden = begun["arguments"].get("settings") or ()
    return as_recorded(base, recorded, {*derived, *overridden})


def expand_grid(base: Settings, overrides: Overrides | None) -> list[Settings]:
    """Every combination of the overriding values, parsed and checked."""
    fields = {field.name: field for field in dataclasses.fields(base)}  # type: ignore[arg-type]
    kinds = typing.get_type_hints(type(base))
    axes = {}
    for name, given in (overrides or {}).items():
        if name not in fields:
            raise unknown("setting", name, fields)
        values = list(given) if isinstance(given, list | range | np.ndarray) else [given]
        if not values:
            raise InputError(f"The setting {name} has no value. Write it as {name}=VALUE.")
        axes[name] = list(dict.fromkeys(_checked(fields[name], kinds[name], value) for value in values))
    return [
        dataclasses.replace(base, **dict(zip(axes, values, strict=True)))  # type: ignore[type-var]
        for values in itertools.product(*axes.values())
    ]


def override(base: Settings, overrides: Overrides | None) -> Settings:
    """Apply overrides where a grid makes no sense."""
    grid = expand_grid(base, overrides)
    if len(grid) > 1:
        raise InputError(f"Give one value for {', '.join(varying(grid))}: this command searches no grid.")
    return grid[0]


def spelled(value: Any) -> Any:
    """Overrides with each tuple written as on the command line. In JSON it would become a list, and so a grid."""
    if isinstance(value, Mapping):
        return {name: spelled(item) for name, item in value.items()}
    if isinstance(value, list):
        return [spelled(tuple(item) if isinstance(item, list) else item) for item in value]
    return "-".join(map(str, value)) if isinstance(value, tuple) else value


def varying(grid: list[Any]) -> list[str]:
    """The names of the fields that differ within a grid."""
    names = [field.name for field in dataclasses.fields(grid[0])]
    return [name for name in names if len({getattr(point, name) for point in grid}) > 1]


def resolved(grid: list[Any]) -> dict[str, Any]:
    """Every field's value, or list of values, as recorded in a run folder."""
    axes = {name: list(dict.fromkeys(getattr(point, name) for point in grid)) for name in varying(grid)}
    return dataclasses.asdict(grid[0]) | axes


def traced_values(settings: Any) -> dict[str, np.float32]:
    """The fields that enter compiled code as arrays."""
    names = [field.name for field in dataclasses.fields(settings) if field.metadata.get("traced")]
    return {name: np.float32(getattr(settings, name)) for name in names}


def static_part(settings: Settings) -> Settings:
    """The settings with every traced field at its default: equal parts share one compiled program."""
    defaults = {name: getattr(type(settings), name) for name in traced_values(settings)}
    return dataclasses.replace(settings, **defaults)  # type: ignore[type-var]


def _checked(field: dataclasses.Field, kind: Any, given: Any) -> Any:
    try:
        value = _parse(kind, given)
    except (ValueError, TypeError, KeyError):
        raise InputError(f"The setting {field.name} must be {_describe(kind)}, not '{given}'.") from None
    least, above, below = (field.metadata.get(limit) for limit in ("least", "above", "below"))
    for number in value if isinstance(value, tuple) else () if value is None else (value,):
        if least is not None and number < least:
            raise InputError(f"The setting {field.name} must be at least {least:g}, not {given}.")
        if above is not None and number <= above:
            raise InputError(f"The setting {field.name} must be above {above:g}, not {given}.")
        if below is not None and number >= below:
            raise InputError(f"The setting {field.name} must be below {below:g}, not {given}.")
    return value


def _parse(kind: Any, value: Any) -> Any:
    origin, options = typing.get_origin(kind), typing.get_args(kind)
    text = str(value).strip().lower()
    if origin in (types.UnionType, typing.Union):
        return None if text == "none" else _parse(options[0], value)
    if origin is tuple:
        # A dash after a digit separates items; any other is a sign.
        items = value if isinstance(value, tuple | list) else re.split(r"(?<=[\d.])-", text)
        if not items or (options[-1] is not Ellipsis and len(items) != len(options)):
            raise ValueError(value)
        return tuple(_parse(options[0], item) for item in items)
    if origin is Literal:
        return {str(option): option for option in options}[text]
    if kind is bool:
        return _TRUTH[text]
    if kind is str:
        return str(value)
    number = float(value)
    if not math.isfinite(number) or (kind is int and not number.is_integer()):
        raise ValueError(value)
    return kind(number)


def _describe(kind: Any) -> str:
    origin, options = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return f"{_describe(options[0])}, or none"
    if origin is tuple:
        count = "" if options[-1] is Ellipsis else f"{len(options)} "
        return f"{count}numbers joined by dashes, such as 10-20"
    if origin is Literal:
        return "one of " + ", ".join(map(str, options))
    return {bool: "true or false", int: "a whole number", float: "a number"}.get(kind, "text")
