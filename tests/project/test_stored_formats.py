"""Folders written by released versions open whole. Never regenerate them: add a folder for each new version.

They hold simulated trials and tiny runs on them; `tests/formats/samples*.py` have their calls. The trials of `v1` are
`tests.toys.tones`. Those of `0.2.0` respond weakly to four songs, so that a changed model gives other answers.
"""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import miirjax
from miirjax.training.checkpoints import restore_models, saved_models
from tests.formats.samples import CALLS
from tests.formats.samples_0_2_0 import CALLS_0_2_0
from tests.toys import tones

V1 = Path(__file__).parents[1] / "formats" / "v1"
V0_2_0 = V1.with_name("0.2.0")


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


@pytest.fixture
def resume(tmp_path, capsys, monkeypatch, no_figures):
    """Finish a copy of a run that stopped with `every model` saved, or with `no model`."""

    def resumed(folder, kept):
        monkeypatch.chdir(folder.parent)
        record = miirjax.load_run(folder).record
        lost = ["results.json", "*.csv"]
        if kept == "no model":
            lost.append("checkpoints")
        shutil.copytree(folder, tmp_path / "run", ignore=shutil.ignore_patterns(*lost))
        shutil.rmtree(tmp_path / "run" / "responses", ignore_errors=True)
        command = getattr(miirjax, record["command"])
        result = command("trials", **record["arguments"], **own_module(folder.name), out=tmp_path / "run")
        stages = len(list((folder / "checkpoints").iterdir())) if kept == "every model" else 0
        assert len(re.findall(r"resuming with (\d+) of \1 already done", capsys.readouterr().err)) == stages
        return result

    return resumed


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.parametrize("kept", ["every model", "no model"])
def test_a_stopped_version_1_run_resumes(name, kept, resume):
    """Without its checkpoints the run fits again, and must still predict what the release did."""
    run = miirjax.load_run(V1 / name)
    assert resume(V1 / name, kept).predictions["predicted"].tolist() == run.predictions["predicted"].tolist()


def runs_of(*commands):
    return [name for name, (command, _) in CALLS_0_2_0.items() if command in commands]


def assert_same_columns(found, stored):
    """A later version may add columns."""
    pd.testing.assert_frame_equal(found[stored.columns], stored, check_dtype=False, rtol=1e-3, atol=1e-4)


def assert_same_models(found, stored):
    """Stage by stage, every array that the release saved, to a thousandth of its largest value."""
    for stage in (stored / "checkpoints").iterdir():
        jobs = range(sum(len(index) for index, _ in saved_models(stage)))
        refitted = restore_models(found / "checkpoints" / stage.name, jobs)
        for name, wanted in restore_models(stage, jobs).items():
            size = np.abs(wanted[np.isfinite(wanted)].astype(float)).max(initial=0)
            np.testing.assert_allclose(refitted[name], wanted, atol=1e-3 * size, err_msg=f"{stage.name}: {name}")


@pytest.mark.parametrize("name", CALLS_0_2_0)
def test_a_run_of_0_2_0_opens(name):
    run = miirjax.load_run(V0_2_0 / name)
    if name in runs_of("trf"):
        assert len(run.tables["model"]) == 3
        assert miirjax.load(run.folder / "responses").signals.shape == (2 * 2, 3, 8)
        assert run.responses.signals.shape == (2 * 2, 3, 8) and len(run.correlations) == 2 * 3
    else:
        assert run.tables["accuracy"]["trials"][0] == len(run.predictions) == 32
    assert run.figures
    assert all(run.figure(figure).axes for figure in run.figures)


@pytest.mark.parametrize("name", runs_of("decode"))
def test_the_models_of_0_2_0_predict_as_they_did(name):
    run = miirjax.load_run(V0_2_0 / name)
    again = miirjax.predict(run, V0_2_0 / "trials")
    both = run.predictions.merge(again.predictions, on=["model", "fold", "trial"])
    assert both["predicted_x"].nunique() > 1
    assert both["predicted_x"].tolist() == both["predicted_y"].tolist()
    assert len(both) == 32


@pytest.mark.parametrize("name", runs_of("decode", "retrieve", "reconstruct"))
@pytest.mark.parametrize("kept", ["every model", "no model"])
def test_a_stopped_run_of_0_2_0_resumes(name, kept, resume):
    run = miirjax.load_run(V0_2_0 / name)
    resumed = resume(V0_2_0 / name, kept)
    assert_same_columns(miirjax.load_run(resumed.folder).predictions, run.predictions)
    assert_same_models(resumed.folder, run.folder)


@pytest.mark.parametrize("name", runs_of("trf"))
@pytest.mark.parametrize("kept", ["every model", "no model"])
def test_a_stopped_trf_run_of_0_2_0_resumes(name, kept, resume):
    stored = V0_2_0 / name
    resumed = resume(stored, kept)
    weights = miirjax.load(stored / "responses").signals
    np.testing.assert_allclose(resumed.responses.signals, weights, atol=1e-3 * np.abs(weights).max())
    assert_same_columns(resumed.correlations, pd.read_csv(stored / "correlations.csv"))
    assert_same_models(resumed.folder, stored)
