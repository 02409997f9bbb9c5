import importlib
import sys

import pytest

import miirjax
from miirjax import datasets
from miirjax.datasets.studies import downloadable_studies, simulated_studies

FILES = {
    "__init__.py": "YEAR = 2030\nDOWNLOADS = ('choir',)",
    "downloads.py": """
from miirjax.datasets.contract import Source
SOURCES = {"choir": Source("The choir study is made up.", "", ready=list)}
""",
    "simulator.py": """
from miirjax.datasets.contract import Simulator
from miirjax.datasets.rhythm.simulator import RhythmSimulation
from tests.toys import tones
SIMULATOR = Simulator(RhythmSimulation(), (), lambda settings, subjects, **_: tones(subjects))
""",
    "editions.py": """
from miirjax.datasets.contract import ReadyEdition
from miirjax.datasets.study_files import untouched
from tests.toys import tones
def jobs(path, subjects):
    return {"all": untouched("all", tones)}
EDITIONS = (ReadyEdition("choir", lambda path: (path / "choir.txt").exists(), lambda path: tones(), jobs),)
""",
}


@pytest.fixture
def choir(tmp_path, monkeypatch):
    (tmp_path / "code/choir").mkdir(parents=True)
    for name, text in FILES.items():
        (tmp_path / "code/choir" / name).write_text(text)
    monkeypatch.setattr(datasets, "__path__", [*datasets.__path__, str(tmp_path / "code")])
    importlib.invalidate_caches()
    yield
    for name in [name for name in sys.modules if name.startswith("miirjax.datasets.choir")]:
        del sys.modules[name]


def test_a_folder_is_all_that_a_new_study_needs(choir, tmp_path, capsys):
    assert list(simulated_studies())[-1] == list(downloadable_studies())[-1] == "choir"
    assert len(miirjax.simulate("choir", subjects=1)) == 16
    folder = miirjax.download("choir", tmp_path / "data")
    assert "The choir study is made up." in capsys.readouterr().err
    (folder / "choir.txt").touch()
    assert len(miirjax.load(folder)) == len(miirjax.prepare(folder)) == 32
