"""Checkpoints in any folder that the system allows."""

import sys
import tempfile

import numpy as np
import pytest

from miirjax import InputError
from miirjax.training import checkpoints
from miirjax.training.checkpoints import save_models, saved_models

INDEX = np.array([3, 5])
MODELS = {"small": np.array([np.nan, 1], "f4"), "large": np.random.default_rng(0).random((2, 5000))}
NAMES = ["EEG [2024]", "a b 50%20 #1 {a,b} Müller 音", "x.__lock"]
NAMES += ["what? *", "dot.", "a\\b", "gs:"] * (sys.platform != "win32") + ["latin-\udce9"] * (sys.platform == "linux")


def assert_saved(folder):
    ((index, arrays),) = saved_models(folder)
    np.testing.assert_equal((index, arrays), (INDEX, MODELS))


@pytest.mark.parametrize("name", NAMES, ids=ascii)
def test_any_legal_name_holds_checkpoints(tmp_path, name):
    save_models(tmp_path / name / "stage", INDEX, MODELS)
    assert_saved(tmp_path / name / "stage")
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_the_temporary_folder_may_have_brackets_too_and_is_left_empty(tmp_path, monkeypatch):
    (scratch := tmp_path / "[scratch]").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    save_models(tmp_path / "stage", INDEX, MODELS)
    assert_saved(tmp_path / "stage")
    assert not list(scratch.iterdir())


def test_what_orbax_left_unmerged_under_brackets_is_recovered_without_a_write(tmp_path):
    stage = tmp_path / "EEG [2024]"
    with checkpoints._checkpointer() as checkpointer:
        checkpointer.save(stage / "000003", {"index": INDEX, "arrays": MODELS})
    before = sorted(stage.rglob("*"))
    assert_saved(stage)
    assert sorted(stage.rglob("*")) == before


def empty_the_data(checkpoint):
    for path in checkpoint.glob("ocdbt.process_0/d/*"):
        path.write_bytes(b"")


def test_a_checkpoint_without_its_data_is_named(tmp_path):
    save_models(tmp_path, INDEX, MODELS)
    empty_the_data(tmp_path / "000003")
    with pytest.raises(InputError, match="000003 is damaged"):
        list(saved_models(tmp_path))


@pytest.mark.parametrize("pattern", ["manifest.ocdbt", "_METADATA", "d/*", "ocdbt.process_0/d/*"])
def test_a_file_cut_short_gives_one_error_and_no_stray_tracebacks(tmp_path, monkeypatch, pattern):
    monkeypatch.setattr(sys, "unraisablehook", (stray := []).append)
    save_models(tmp_path, INDEX, {f"layer{number}": MODELS["large"] for number in range(20)})
    for path in (tmp_path / "000003").glob(pattern):
        path.write_bytes(path.read_bytes()[:50])
    for _ in range(5):
        with pytest.raises(InputError, match="000003 is damaged"):
            list(saved_models(tmp_path))
    assert not stray


def test_a_save_that_cannot_be_read_back_is_an_error(tmp_path, monkeypatch):
    import orbax.checkpoint as ocp

    def losing(self, folder, content, save=ocp.Checkpointer.save):
        save(self, folder, content)
        empty_the_data(folder)

    monkeypatch.setattr(ocp.Checkpointer, "save", losing)
    with pytest.raises(OSError, match="does not read back"):
        save_models(tmp_path, INDEX, MODELS)
    assert not list(saved_models(tmp_path))
