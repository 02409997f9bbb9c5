"""How options are written on the command line."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from miirjax.conditions import comma_list, conditions
from miirjax.errors import InputError
from miirjax.options.declaration import Option, help_text

_TYPES: dict[str, Any] = {"text": str, "path": Path, "list": str, "numbers": str, "counts": str, "grouping": bool}


def flag(name: str, kind: Any, default: Any, help: str, /, **more: Any) -> inspect.Parameter:
    """A keyword of a signature that Cyclopts reads."""
    annotation = Annotated[kind, Parameter(help=help, **more)]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def flags_of(option: Option, group: str | None = None) -> list[inspect.Parameter]:
    """The flags that give an option."""
    how, name, default = option.about.flag, _flag_name(option), option.default
    if how in ("assignments", "conditions"):
        kind, default = tuple[str, ...], ()
    elif how in _TYPES:
        kind = _TYPES[how] | None if default is None else _TYPES[how]
    else:
        kind = option.kind
    more = {"name": name} | ({"group": group} if group else {})
    if kind == bool | None:
        # A switch that can be left open needs a flag for "no".
        more["negative"] = f"--no-{name[2:]}"
    own = flag(option.name, kind, default, help_text(option.about.flag_help), **more)
    if how == "grouping":
        return [own, flag(f"{option.name}_by", str | None, None, "Fit one model on each value of this column.")]
    return [own]


def value_of(option: Option, flags: Mapping[str, Any]) -> Any:
    """What Python takes for an option, from the values of its flags."""
    given = flags[option.name]
    match option.about.flag:
        case "assignments":
            return assignments(_flag_name(option), given) or option.default
        case "conditions":
            return conditions(given, _flag_name(option)) or option.default
        case "grouping":
            return flags[f"{option.name}_by"] or given
        case "list" if isinstance(given, str):
            return comma_list(given)
        case "numbers" if isinstance(given, str):
            return comma_list(given) or option.default
        case "counts" if isinstance(given, str):
            return _whole_numbers(_flag_name(option), given)
    return given


def assignments(flag: str, texts: tuple[str, ...]) -> dict[str, list[str]]:
    """Parse repeated `NAME=V1,V2`."""
    parsed: dict[str, list[str]] = {}
    for text in texts:
        name, _, values = text.partition("=")
        if not name.strip() or not comma_list(values):
            raise InputError(f"{flag} takes NAME=VALUE or NAME=V1,V2, not '{text}'.")
        parsed.setdefault(name.strip(), []).extend(comma_list(values))
    return parsed


def _flag_name(option: Option) -> str:
    return option.about.flag_name or f"--{option.name.replace('_', '-')}"


def _whole_numbers(flag: str, text: str) -> list[int]:
    try:
        return [int(item) for item in comma_list(text)]
    except ValueError:
        raise InputError(f"{flag} takes whole numbers such as 1,4, not '{text}'.") from None
