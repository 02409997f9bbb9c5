"""Imports flow one way, and the heavy ones stay where they belong."""

import ast
import subprocess
import sys
from pathlib import Path

import miirjax

PACKAGE = Path(miirjax.__file__).parent
# Each may import only those before it.
LAYERS = [
    *["errors", "cores", "progress", "files", "settings", "trials", "losses", "dsp", "training", "linear", "models"],
    *["audio", "datasets", "evaluation", "report", "runs", "protocols", "estimators", "cli", "__main__"],
]
# `Trials.save`, `from_epochs` and `to_epochs` reach forward, inside their bodies, for the user's convenience.
EXCEPTIONS = {("trials", "datasets")}
HOMES = {"mne": {"datasets"}, "mne_bids": {"datasets"}, "matplotlib": {"report", "runs"}, "orbax": {"training"}}
HOMES |= {"librosa": {"audio"}, "sklearn": {"estimators"}, "torch": set(), "mtrf": set(), "pickle": set()}


def imports():
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path, layer, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path, layer, [*node.module.split("."), alias.name]) for alias in node.names)


def test_no_layer_imports_a_later_one():
    inner = [(path, layer, name[1]) for path, layer, name in imports() if name[0] == "miirjax" and name[1:]]
    assert len(inner) > 100
    assert not [
        (path, other)
        for path, layer, other in inner
        if layer != "__init__"
        and other != "__version__"
        and (layer, other) not in EXCEPTIONS
        and LAYERS.index(other) > LAYERS.index(layer)
    ]


def test_libraries_are_used_for_their_own_job_only():
    assert not [(path, name[0]) for path, layer, name in imports() if layer not in HOMES.get(name[0], {layer})]


def test_help_loads_nothing_heavy():
    code = "import sys, miirjax.cli; miirjax.cli.run(['--help']); print({'jax', 'numpy', 'mne'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("set()\n")
