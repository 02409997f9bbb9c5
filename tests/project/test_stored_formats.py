"""Folders written by released versions open whole. Never regenerate them: add a folder for each new version.

They hold noise from `tests.toys.tones`, and one tiny `sweep` and `decode` on it.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import miirjax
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


@pytest.mark.parametrize("command", ["sweep", "decode"])
def test_a_version_1_run_opens_and_its_models_predict_as_they_did(command):
    run = miirjax.load_run(V1 / command)
    assert run.tables["accuracy"]["trials"][0] == len(run.predictions) == 16
    assert all(run.figure(name).axes for name in run.figures)
    both = run.predictions.merge(miirjax.predict(run, V1 / "trials").predictions, on=["model", "fold", "trial"])
    assert both["predicted_x"].nunique() == 2
    assert both["predicted_x"].tolist() == both["predicted_y"].tolist()
    assert len(both) == 16


@pytest.mark.parametrize("command", ["sweep", "decode"])
def test_a_stopped_version_1_run_resumes(command, tmp_path, capsys):
    run = miirjax.load_run(V1 / command)
    shutil.copytree(V1 / command, tmp_path / "run", ignore=shutil.ignore_patterns("results.json", "*.csv"))
    resumed = getattr(miirjax, command)(V1 / "trials", **run.record["arguments"], out=tmp_path / "run")
    assert "2 of 2 already done" in capsys.readouterr().err
    assert resumed.predictions["predicted"].tolist() == run.predictions["predicted"].tolist()
