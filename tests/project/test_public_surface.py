"""What is released keeps working: lines may be added to public_surface.txt, but never changed or removed."""

import dataclasses
import doctest
import inspect
import re
from pathlib import Path

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import miirjax
from miirjax.cli import app
from tests.toys import evoked

PINNED = Path(__file__).with_name("public_surface.txt")


def parameters(name, function):
    yield name
    implied = ("self", "parent", "name") if name.startswith("models.") else ("self",)  # Flax adds the last two.
    given = [
        parameter for parameter in inspect.signature(function).parameters.values() if parameter.name not in implied
    ]
    for place, parameter in enumerate(given):
        where = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else f"position {place}"
        default = "required" if parameter.default is parameter.empty else f"default {parameter.default!r}"
        yield f"{name}({parameter.name}): {where}, {default}"


def public_names(package=miirjax, prefix=""):
    for name in package.__all__:
        value = getattr(package, name)
        yield prefix + name, value
        if inspect.ismodule(value):
            yield from public_names(value, f"{name}.")


def python_surface():
    for name, value in public_names():
        assert value.__doc__, name
        if inspect.ismodule(value):
            yield name
        elif inspect.isclass(value) and issubclass(value, Exception):
            yield f"{name}: {value.__base__.__name__}"
        else:
            # Results and fitted models come from the commands; users do not build them.
            yield from [name] if name in ("Result", "Fitted") else parameters(name, value)
            yield from members(name, value) if inspect.isclass(value) else ()


def members(name, kind):
    if name == "Fitted":
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind))
    for member in () if dataclasses.is_dataclass(kind) else dir(kind):
        attribute = getattr(kind, member)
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
    reference += (Path(__file__).parents[2] / "docs" / "library.md").read_text()
    assert not [name for name in (*dict(public_names()), *flags) if name.split(".")[-1] not in reference]


CORE = {name: value for name, value in public_names() if "." in name}


@pytest.mark.parametrize("name", CORE)
def test_a_name_of_the_core_explains_its_arguments_and_its_example_runs(name, tmp_path, monkeypatch):
    text = inspect.getdoc(CORE[name])
    arguments = [re.search(r"\((.*?)\)", line)[1] for line in parameters(name, CORE[name]) if "(" in line]
    assert not [argument for argument in arguments if not re.search(rf"\b{argument}\b", text)]
    monkeypatch.chdir(tmp_path)
    trials = evoked()
    names = {"jax": jax, "jnp": jnp, "np": np, "optax": optax, "nn": nn, "miirjax": miirjax, "trials": trials}
    names |= {package: getattr(miirjax, package) for package in {name.split(".")[0] for name in CORE}}
    names |= {"key": jax.random.key(0), "signals": 1e5 * trials.signals[:20]}
    names |= {"labels": np.arange(20) % 2, "inner": np.arange(20) // 4}
    outcome = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, names, name, None, None))
    assert outcome.failed == 0 < outcome.attempted
