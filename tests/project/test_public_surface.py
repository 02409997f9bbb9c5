"""What is released keeps working: lines may be added to public_surface.txt, but never changed or removed."""

import dataclasses
import inspect
from pathlib import Path

import miirjax
from miirjax.cli import app

PINNED = Path(__file__).with_name("public_surface.txt")


def parameters(name, function):
    yield name
    for place, parameter in enumerate(p for p in inspect.signature(function).parameters.values() if p.name != "self"):
        where = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else f"position {place}"
        default = "required" if parameter.default is parameter.empty else f"default {parameter.default!r}"
        yield f"{name}({parameter.name}): {where}, {default}"


def python_surface():
    for name in miirjax.__all__:
        value = getattr(miirjax, name)
        assert value.__doc__, name
        if inspect.isclass(value) and issubclass(value, Exception):
            yield f"{name}: {value.__base__.__name__}"
            continue
        # Results come from the commands; users do not build them.
        yield from [name] if name == "Result" else parameters(name, value)
        for member in dir(value) if inspect.isclass(value) and not dataclasses.is_dataclass(value) else ():
            attribute = getattr(value, member)
            ours = str(getattr(getattr(attribute, "fget", attribute), "__module__", "")).startswith("miirjax")
            if ours and not member.startswith("_"):
                yield from parameters(f"{name}.{member}", attribute) if callable(attribute) else [f"{name}.{member}"]


def command_surface():
    for command in (name for name in app if not name.startswith("-")):
        for argument in app[command].assemble_argument_collection():
            if not argument.children:
                yield f"miirjax {command} {argument.name}" + (": required" if argument.required else "")


def test_the_public_surface_is_the_pinned_one():
    now, pinned = {*python_surface(), *command_surface()}, set(PINNED.read_text().splitlines())
    assert not pinned - now, "released names, arguments and flags must keep working"
    assert not now - pinned, f"add to {PINNED.name}, if they are to be kept for ever"


def test_every_command_has_a_python_twin_and_help(cli):
    for command in (name for name in app if not name.startswith("-")):
        assert command.replace("-", "_") in miirjax.__all__
        status, output = cli(command, "--help")
        assert (status, f"miirjax {command}" in output) == (0, True)


def test_the_reference_names_everything_public():
    reference = (Path(__file__).parents[2] / "docs" / "reference.md").read_text()
    flags = {line.split()[2].rstrip(":") for line in command_surface()}
    assert not [name for name in (*miirjax.__all__, *flags) if name not in reference]
