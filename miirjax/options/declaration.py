"""How an option is declared, recorded and read back."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple, Self, TypeVar, dataclass_transform

Declared = TypeVar("Declared")
Help = str | Callable[[], str]
Flag = Literal["value", "text", "path", "list", "numbers", "counts", "assignments", "conditions", "grouping"]
"""What a flag takes: a value of the field's type, any text, a path, `A,B`, `40,45.5`, `1,4`, or `NAME=V1,V2` many
times. Conditions are assignments that may have other signs. A grouping is two flags: the switch `--NAME`,
and `--NAME-by COLUMN`."""


class About(NamedTuple):
    """What `option` was told."""

    help: Help
    flag: Flag | None
    flag_help: Help
    flag_name: str | None
    recorded: bool


class Option(NamedTuple):
    """A declared option. Its default is `inspect.Parameter.empty` if it is required."""

    name: str
    kind: Any
    default: Any
    about: About


def option(
    *,
    default: Any = dataclasses.MISSING,
    help: Help,
    flag: Flag | None = "value",
    flag_help: Help | None = None,
    flag_name: str | None = None,
    recorded: bool = True,
) -> Any:
    """Declare a field of a command's options.

    Args:
        default: Without one, the option is required.
        help: A text, or a function that gives it.
        flag: How it is written on the command line. None leaves it to Python.
        flag_help: For `--help`, where the Python help would mislead.
        flag_name: If the flag is not named after the field.
        recorded: Whether it is among a run's `arguments`, which must be equal for the run to resume.
    """
    about = About(help, flag, flag_help or help, flag_name, recorded)
    return dataclasses.field(default=default, metadata={"about": about})


def own_code(*, default: None, help: str) -> Any:
    """Declare an option that takes code, which neither a command line nor a run folder can hold."""
    return option(default=default, help=help, flag=None, recorded=False)


@dataclass_transform(kw_only_default=True, frozen_default=True, field_specifiers=(option, own_code, dataclasses.field))
def declared(options: type[Declared]) -> type[Declared]:
    """Make a class of options a frozen, keyword-only dataclass."""
    return dataclasses.dataclass(frozen=True, kw_only=True)(options)


@declared
class Options:
    """The keyword arguments of a command.

    Attributes:
        begun: The `arguments` and `settings` of the stored run that these options repeat, for `settings.as_recorded`.
            None for a new run. Users cannot give it.
    """

    begun: Mapping[str, Any] | None = dataclasses.field(default=None, repr=False, compare=False)

    @classmethod
    def listed(cls) -> list[Option]:
        """The required options, the class's own, and then those of its parts in the order that it names them."""
        fields = {field.name: field for field in dataclasses.fields(cls) if "about" in field.metadata}
        names = dict.fromkeys(name for part in cls.__mro__ for name in inspect.get_annotations(part))
        listed = [_described(fields[name]) for name in names if name in fields]
        return sorted(listed, key=lambda one: one.default is not inspect.Parameter.empty)

    def recorded(self) -> dict[str, Any]:
        """The `arguments` of a run: what decides its result, apart from the data and own code."""
        return {one.name: getattr(self, one.name) for one in self.listed() if one.about.recorded}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        """The options of a stored run. One that its release did not have takes its default."""
        stored = record["arguments"]
        given = {one.name: stored[one.name] for one in cls.listed() if one.about.recorded and one.name in stored}
        return cls(**given, begun={"arguments": stored, "settings": record["settings"]})


def help_text(help: Help) -> str:
    return help if isinstance(help, str) else help()


def _described(field: dataclasses.Field) -> Option:
    default = inspect.Parameter.empty if field.default is dataclasses.MISSING else field.default
    return Option(field.name, field.type, default, field.metadata["about"])
