"""Find the studies by their folders. Nothing heavy is imported here, so that `--help` can list them.

A study is a package beside this module, whose `__init__.py` imports nothing and gives the `YEAR` of its paper. The
rest is optional, in the types of `contract.py`:

- `editions.py` has `EDITIONS`, the forms of its files that `load` and `prepare` recognise. Any `LOOKALIKES`
  are functions of a path that refuse the like-named files of other datasets.
- `simulator.py` has `SIMULATOR`.
- `downloads.py` has `SOURCES`, a source for each name that `__init__.py` lists in `DOWNLOADS`.
"""

import importlib
import pkgutil
from types import ModuleType

from miirjax import datasets


def simulated_studies() -> dict[str, ModuleType]:
    """The packages by the names that `simulate` takes."""
    return {study.__name__.rpartition(".")[2]: study for study in studies_with("simulator")}


def downloadable_studies() -> dict[str, ModuleType]:
    """The packages by the names that `download` takes."""
    return {name: study for study in studies_with("downloads") for name in study.DOWNLOADS}


def studies_with(part: str) -> list[ModuleType]:
    """The packages that have a module of this name, oldest first."""
    folders = (found.name for found in pkgutil.iter_modules(datasets.__path__) if found.ispkg)
    packages = (import_part(datasets, folder) for folder in folders)
    studies = [one for one in packages if any(found.name == part for found in pkgutil.iter_modules(one.__path__))]
    return sorted(studies, key=lambda study: study.YEAR)


def import_part(package: ModuleType, part: str) -> ModuleType:
    return importlib.import_module(f"{package.__name__}.{part}")
