"""Imports flow one way, and each library and each job stays where it belongs. No rule has an exemption."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import miirjax

PACKAGE = Path(miirjax.__file__).parent
# Each may import only those before it.
LAYERS = [
    *["errors", "conditions", "cores", "progress", "files", "arrays", "ownership", "platforms", "settings"],
    *["trial_data", "storage", "recordings", "trials"],
    *["losses", "dsp", "training", "linear", "models", "audio", "datasets", "evaluation"],
    *["inputs", "methods", "options", "report", "analysis", "machine", "runs", "workflow"],
    *["commands", "estimators", "cli", "__main__"],
]
HOMES = {
    "mne": {"recordings", "datasets"},
    "mne_bids": {"recordings", "datasets"},
    "matplotlib": {"report", "runs"},
    "orbax": {"training"},
    "librosa": {"audio"},
    "sklearn": {"estimators"},
    "torch": set(),
    "mtrf": set(),
    "pickle": set(),
}
BARRED = {"methods": ("pandas", "miirjax.report")}
# All that a command may take from the numerical libraries: it makes, selects and compares arrays, and calls the core.
BOOKKEEPING = {
    "numpy": """ndarray float32 int32 nan inf array asarray atleast_1d arange full ones zeros concatenate stack repeat
        resize where flatnonzero unique isin intersect1d setdiff1d isnan isfinite nan_to_num nanargmax ptp allclose""",
    "jax": "jit tree tree.map device_get device_put device_count default_backend local_devices",
    "scipy": "",
    "flax": "traverse_util.unflatten_dict",
    "optax": "",
}
ARITHMETIC_METHODS = {"dot", "std", "var", "cov", "corr", "cumsum", "quantile"}


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


TREES = {path: ast.parse(path.read_text()) for pattern in ("*.py", "*.pyi") for path in sorted(PACKAGE.rglob(pattern))}
MODULES = {module_name(path) for path in TREES}


def layer(name):
    return [*name.split("."), ""][1]


def within(name, package):
    return f"{name}.".startswith(f"{package}.")


def bindings(path):
    """Each local name with the dotted name that is imported, at any depth: in functions and for type checkers too."""
    for node in ast.walk(TREES[path]):
        if isinstance(node, ast.Import):
            yield from ((alias.asname or alias.name, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = path.relative_to(PACKAGE.parent).parts[: -node.level] if node.level else ()
            source = ".".join(filter(None, [*start, node.module]))
            yield from ((alias.asname or alias.name, f"{source}.{alias.name}") for alias in node.names)


PUBLIC = {f"miirjax.{local}": name for local, name in bindings(PACKAGE / "__init__.pyi")}


def spelled_out(node, bound):
    first, dot, rest = ast.unparse(node).partition(".")
    return bound[first] + dot + rest if first in bound else ""


def used_names(path):
    """What a file imports or reaches as an attribute of an import, with public names traced to their homes."""
    bound = dict(bindings(path))
    attributes = (spelled_out(node, bound) for node in ast.walk(TREES[path]) if isinstance(node, ast.Attribute))
    return {PUBLIC.get(name, name) for name in (*(name for _, name in bindings(path)), *attributes) if name}


USES = sorted({(module_name(path), name) for path in TREES for name in used_names(path)})


def home(name):
    """The module that a dotted name lies in."""
    return name if name in MODULES else home(name.rpartition(".")[0])


# The top package only lists the public names, and every use of one has been traced through it.
EDGES = {(user, home(name)) for user, name in USES if within(name, "miirjax")}
EDGES = {(user, used) for user, used in EDGES if user != used and "miirjax" not in (user, used)}


def test_every_package_has_its_place_in_the_order():
    assert not {layer(name) for name in MODULES - {"miirjax"}} - set(LAYERS)


def test_no_package_imports_a_later_one():
    assert ("miirjax.trials", "miirjax.recordings.epochs") in EDGES, "imports inside functions must count"
    assert not sorted((user, used) for user, used in EDGES if LAYERS.index(layer(used)) > LAYERS.index(layer(user)))


def test_no_modules_import_each_other_in_a_circle():
    graph = graphlib.TopologicalSorter()
    for user, used in sorted(EDGES):
        graph.add(user, used)
    try:
        graph.prepare()
    except graphlib.CycleError as error:
        pytest.fail(" imports ".join(reversed(error.args[1])))


def test_libraries_are_used_for_their_own_job_only():
    libraries = {(user, name.partition(".")[0]) for user, name in USES}
    assert not sorted((user, name) for user, name in libraries if name in HOMES and layer(user) not in HOMES[name])


def numerics(tree, names):
    """What a file computes with, beyond bookkeeping."""
    for name in names:
        library, _, member = name.partition("(")[0].partition(".")
        if member and library in BOOKKEEPING and member not in BOOKKEEPING[library].split():
            yield name
    for node in ast.walk(tree):
        if isinstance(node, ast.MatMult):
            yield "@"
        elif isinstance(node, ast.Attribute) and node.attr in ARITHMETIC_METHODS:
            yield f".{node.attr}"


def test_commands_do_not_compute():
    found = {module_name(path): set(numerics(tree, used_names(path))) for path, tree in TREES.items()}
    assert {"numpy.linalg.norm", "@"} <= found["miirjax.analysis.mixing"], "the rule must see numerics where they are"
    computing = {name: used for name, used in found.items() if layer(name) == "commands" and used}
    assert not computing, "move the computation to analysis/, evaluation/ or methods/, and call it"


@pytest.mark.parametrize("package", BARRED)
def test_methods_do_not_present(package):
    uses = [(user, name) for user, name in USES if layer(user) == package]
    assert uses
    assert not sorted({(user, barred) for user, name in uses for barred in BARRED[package] if within(name, barred)})


def test_chart_panels_are_built_in_report_only():
    from miirjax.report.content import Panel

    panels, builders = {panel.__name__ for panel in Panel.__subclasses__()}, set()
    for path, tree in TREES.items():
        bound = dict(bindings(path))
        called = (spelled_out(node.func, bound) for node in ast.walk(tree) if isinstance(node, ast.Call))
        if any(within(name, "miirjax") and name.rpartition(".")[2] in panels for name in called):
            builders.add(module_name(path))
    assert "miirjax.report.quality" in builders
    assert not sorted(name for name in builders if layer(name) != "report")


def test_no_module_takes_the_name_of_something_that_its_package_exports():
    """Importing the module would put it in the place of the function."""
    clashes = []
    for path in (path for path in TREES if path.stem == "__init__"):
        package = module_name(path)
        exported = {local for local, name in bindings(path) if name != f"{package}.{local}"}
        exported |= {node.name for node in TREES[path].body if isinstance(node, ast.FunctionDef | ast.ClassDef)}
        clashes += [f"{package}.{name}" for name in exported if f"{package}.{name}" in MODULES]
    assert not clashes


def compared_texts(tree):
    """The strings in comparisons and `case` patterns, with those of constants that are named there."""
    constants = {
        target.id: node.value
        for node in tree.body
        if isinstance(node, ast.Assign)
        for target in node.targets
        if isinstance(target, ast.Name)
    }

    def texts(node):
        if isinstance(node, ast.Constant):
            return [node.value]
        return [text for item in getattr(node, "elts", ()) for text in texts(item)]

    for node in ast.walk(tree):
        sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
        for side in [node.value] if isinstance(node, ast.MatchValue) else sides:
            yield from ((node.lineno, text) for text in texts(constants.get(getattr(side, "id", None), side)))


def test_no_command_branches_on_the_name_of_a_method():
    files = [path for kind in ("features", "classifiers") for path in (PACKAGE / "methods" / kind).glob("[!_]*.py")]
    names = {"end-to-end", "dummy", *(path.stem for path in files), *(path.stem.replace("_", "-") for path in files)}
    commands = [f"miirjax.commands.{command}" for command in ("decode", "predict", "audit")]
    paths = [path for path in TREES if any(within(module_name(path), command) for command in commands)]
    assert {"corrca", "svm"} <= names and len(paths) >= len(commands)
    assert not [
        (module_name(path), line, text) for path in paths for line, text in compared_texts(TREES[path]) if text in names
    ]


def test_help_lists_the_studies_and_loads_nothing_heavy():
    code = (
        "import sys, miirjax.cli\n"
        "for command in ([], ['decode'], ['simulate'], ['download']): miirjax.cli.run([*command, '--help'])\n"
        "print(miirjax.cores.usable_cores() > 0, {'jax', 'numpy', 'mne'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.endswith("True set()\n")
    assert "rhythm" in printed and "openmiir-excerpt" in printed
