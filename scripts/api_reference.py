"""What mkdocs needs for docs/api.md: a hook that lists the public names, and a Griffe extension for the commands."""

import inspect
import pkgutil
import re
from typing import Any

import griffe

import miirjax


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Add an entry for every name in the `__all__` of the package and of its public subpackages."""
    if page.file.src_uri != "api.md":
        return markdown
    packages = [value for name in miirjax.__all__ if inspect.ismodule(value := getattr(miirjax, name))]
    for package in (miirjax, *packages):
        names = [name for name in package.__all__ if not inspect.ismodule(getattr(package, name))]
        names.sort(key=lambda name: name[0].isupper())
        markdown += f"\n\n## `{package.__name__}`\n\n" + "\n\n".join(f"::: {package.__name__}.{name}" for name in names)
    return markdown


class AsInHelp(griffe.Extension):
    """Makes the entries say what `help` does."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """Griffe reads a section as code only if its title is in the plural."""
        if obj.docstring:
            obj.docstring.value = re.sub(r"^Example:$", "Examples:", obj.docstring.value, flags=re.MULTILINE)

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        """`@command` makes a function's keywords and their help at run time, so the source does not show them."""
        if func.name == "__init__" and func.path.startswith("miirjax.estimators"):
            # Their defaults are written as fields of the methods' settings.
            for name, given in inspect.signature(pkgutil.resolve_name(func.path)).parameters.items():
                func.parameters[name].default = _parameter(given).default
        if not any(decorator.callable_path.endswith(".command") for decorator in func.decorators):
            return
        public = pkgutil.resolve_name(f"{func.module.path}:{func.name}")
        func.parameters = griffe.Parameters(*map(_parameter, inspect.signature(public).parameters.values()))
        func.docstring = griffe.Docstring(public.__doc__, parent=func, parser="google")


def _parameter(given: inspect.Parameter) -> griffe.Parameter:
    kind = given.annotation if isinstance(given.annotation, str) else inspect.formatannotation(given.annotation)
    return griffe.Parameter(
        given.name,
        annotation=re.sub(r"\b(?:[a-z_]+\.)+(?=[A-Z])", "", kind),
        kind=griffe.ParameterKind[given.kind.name.lower()],
        default=None if given.default is given.empty else repr(given.default),
    )
