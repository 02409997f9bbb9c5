"""Folders written by released versions open whole. Never regenerate them: add a folder for each new version.

They hold noise from `tests.toys.tones`, and tiny runs on it; `tests/formats/samples.py` has their calls.
"""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import miirjax
from tests.formats.samples import CALLS
from tests.toys import tones

V1 = Path(__file__).parents[1] / "formats" / "v1"


def test_a_version_1_trials_folder_opens():
    stored, wanted = miirjax.load(V1 / "trials"), tones(subjects=1, seconds=2)
    np.testing.assert_allclose(stored.signals, wanted.signals, atol=1e-10)
    assert stored.table[wanted.table.columns].to_dict("list") == wanted.table.to_dict("list")
    assert stored.table["code"].tolist()[:2] == ["01", "02"]
    assert (stored.sfreq, stored.channels, stored.simulated) == (64, ("Cz", "Pz"), True)
    assert np.argwhere(~stored.mask).tolist() == [[3, 1]]
    assert stored.lengths.tolist() == [128] * 15 + [120]
    assert stored.positions.shape == (2, 3)
    assert stored.stimuli["1"].beats_s == (0.0, 0.5)


RUNS = ["sweep", "decode", *CALLS]


def own_module(name):
    return {key: value for key, value in CALLS.get(name, ("", {}))[1].items() if key == "module"}


@pytest.mark.parametrize("name", RUNS)
def test_a_version_1_run_opens(name):
    run = miirjax.load_run(V1 / name)
    assert run.tables["accuracy"]["trials"][0] == len(run.predictions) == 16
    assert all(run.figure(name).axes for name in run.figures)


@pytest.mark.parametrize("name", [name for name in RUNS if name not in ("retrieve", "reconstruct")])
def test_a_version_1_runs_models_predict_as_they_did(name):
    run = miirjax.load_run(V1 / name)
    again = miirjax.predict(run, V1 / "trials", **own_module(name))
    both = run.predictions.merge(again.predictions, on=["model", "fold", "trial"])
    assert both["predicted_x"].nunique() == 2
    assert both["predicted_x"].tolist() == both["predicted_y"].tolist()
    assert len(both) == 16


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.parametrize("kept", ["every model", "no model"])
def test_a_stopped_version_1_run_resumes(name, kept, tmp_path, capsys, monkeypatch, no_figures):
    """Without its checkpoints the run fits again, and must still predict what the release did."""
    monkeypatch.chdir(V1)
    run = miirjax.load_run(name)
    lost = ["results.json", "*.csv", *["checkpoints"] * (kept == "no model")]
    shutil.copytree(name, tmp_path / "run", ignore=shutil.ignore_patterns(*lost))
    command = getattr(miirjax, run.record["command"])
    resumed = command("trials", **run.record["arguments"], **own_module(name), out=tmp_path / "run")
    stages = len(list((V1 / name / "checkpoints").iterdir())) if kept == "every model" else 0
    assert len(re.findall(r"resuming with (\d+) of \1 already done", capsys.readouterr().err)) == stages
    assert resumed.predictions["predicted"].tolist() == run.predictions["predicted"].tolist()
