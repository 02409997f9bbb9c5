import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import miirjax
from miirjax import DataWarning, InputError, Stimulus, Trials
from miirjax.recordings.preparation import Quality, prepare_pieces
from miirjax.trials import fingerprint
from tests.recordings.writers import cut_short


def some_trials(table=None, n_trials=3, **layout):
    signals = np.random.default_rng(0).normal(0, 1e-5, (n_trials, 2, layout.pop("n_times", 8)))
    return Trials(signals, layout.pop("sfreq", 100), table, **layout)


def test_everything_comes_back_as_it_was_saved(tmp_path):
    table = pd.DataFrame(
        {
            "subject": ["01", "1", "1e3"],
            "trial": [7, 8, 9],
            "text": ["NA", " spaced ", "=1+1"],
            "Text": ["", None, 'a,"b"\nc'],
            "words": ["True", "'=x", "日本;語"],
            "tempo": [120.0, np.nan, 1 / 3],
            "small": np.array([0.1, 1.234, np.inf], np.float32),
            "id": [2**60 + 1, -1, 0],
            "count": pd.array([1, None, 3], "Int64"),
            "sure": [True, False, True],
        }
    )
    (audio := tmp_path / "song.wav").write_bytes(b"RIFF")
    trials = some_trials(
        table,
        lengths=[8, 7, 1],
        mask=[[1, 0], [1, 1], [0, 1]],
        positions=[[0, 0, 0.1], [np.nan] * 3],
        start_s=-0.25,
        stimuli={"a": Stimulus(audio, (0.5, 1.0))},
        provenance={"simulated": True},
    )
    trials.save(tmp_path / "first")
    audio.unlink()
    loaded = miirjax.load((tmp_path / "first").rename(tmp_path / "moved"))
    pd.testing.assert_frame_equal(loaded.table, table, check_exact=True, check_index_type=False)
    assert fingerprint(loaded) == fingerprint(trials)
    np.testing.assert_array_equal(loaded.positions, trials.positions)
    assert loaded.stimuli["a"].audio.read_bytes() == b"RIFF"
    assert loaded.stimuli["a"].beats_s == (0.5, 1.0)
    assert loaded.simulated
    assert not loaded.signals.flags.owndata
    assert "'=1+1" in (tmp_path / "moved/trials.csv").read_text("utf-8-sig")


@pytest.fixture
def folder(tmp_path):
    table = {
        "subject": ["01", "02", "10"],
        "meter": ["3/4", "4/4", "6/8"],
        "onset_s": [1.5, 2.123456789012345, 1200.0],
        "sure": [True, False, True],
        "code": ["123456789012", "7", "1E3"],
    }
    return some_trials(table).save(tmp_path / "trials")


def test_what_excel_respells_is_restored_and_added_columns_are_read(folder):
    before = miirjax.load(folder)
    (folder / "trials.csv").write_text(
        "Trial;subject;meter;onset_s;sure;code;liked\r\n"
        "2;10;06. Aug;1200;WAHR;1,00E+03;0,5\r\n"
        "0;1;03. Apr;1,5;WAHR;1,23457E+11;2\r\n"
        ";;;;;;\r\n"
        "1;2;04. Apr;2,123456789;FALSCH;7;\r\n",
        "utf-8-sig",
    )
    after = miirjax.load(folder)
    pd.testing.assert_frame_equal(after.table.drop(columns="liked"), before.table, check_exact=True)
    np.testing.assert_array_equal(after.table["liked"], [2, np.nan, 0.5])
    assert fingerprint(after) == fingerprint(before)


def test_deliberate_edits_are_kept(folder):
    (folder / "trials.csv").write_text(
        "trial,subject,meter,onset_s,sure\n0,2,04-Apr,1.6,FALSE\n1,2,5/4,2.12,FALSE\n2,new,8/6,,TRUE\n"
    )
    assert miirjax.load(folder).table.fillna(-1).to_dict("list") == {
        "subject": ["02", "02", "new"],
        "meter": ["4/4", "5/4", "8/6"],
        "onset_s": [1.6, 2.12, -1],
        "sure": [False, False, True],
    }


def test_a_deleted_row_leaves_its_trial_out(folder):
    before, lines = miirjax.load(folder), (folder / "trials.csv").read_text().splitlines(keepends=True)
    (folder / "trials.csv").write_text(lines[0] + lines[3] + lines[1])
    with pytest.warns(DataWarning, match="no row for trials 1,"):
        after = miirjax.load(folder)
    assert after.table["subject"].to_dict() == {0: "01", 2: "10"}
    np.testing.assert_array_equal(after.signals, before.signals[[0, 2]])


def swap(old, new):
    return lambda path: path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("signals.npy", lambda path: cut_short(path, 4), "signals.npy is truncated"),
        ("signals.npy", lambda path: path.unlink(), "signals.npy does not exist"),
        ("signals.npy", lambda path: path.write_text("version https://git-lfs.github.com/spec/v1"), "Git LFS"),
        ("signals.npy", lambda path: np.save(path, np.zeros((4, 2, 8))), "does not fit signals.npy"),
        ("signals.npy", lambda path: np.save(path, np.array([{}])), "pickled"),
        ("dataset.json", lambda path: cut_short(path, 20), "dataset.json cannot be read"),
        ("dataset.json", swap('"format_version": 1', '"format_version": 2'), "version 2.*Upgrade"),
        ("dataset.json", swap('"stimuli": {}', '"stimuli": {"a": {"audio": "../a.wav"}}'), "outside its folder"),
        ("trials.csv", lambda path: cut_short(path, 35), "trials.csv is truncated"),
        ("trials.csv", lambda path: cut_short(path, 12), "trials.csv is truncated"),
        ("trials.csv", swap("\n2,", "\n1,"), "trial 1 is on lines 3 and 4"),
        ("trials.csv", swap("\n2,", "\n3,"), "line 4: there is no trial 3"),
        ("trials.csv", swap("trial,", "row,"), "no column 'trial'"),
        ("trials.csv", swap("subject", "person"), "lost its column 'subject'"),
    ],
)
def test_damage_is_named(folder, name, damage, message):
    damage(folder / name)
    with pytest.raises(InputError, match=message):
        miirjax.load(folder)


def test_the_first_format_stays_readable(tmp_path):
    np.save(tmp_path / "signals.npy", np.arange(8, dtype="<f4").reshape(2, 1, 4))
    (tmp_path / "trials.csv").write_text("trial,subject\n0,1\n1,2\n")
    (tmp_path / "dataset.json").write_text(
        '{"format_version": 1, "sfreq": 2, "start_s": -1, "channels": ["Cz"], "positions": null, "lengths": [4, 3],'
        '"masked": [[1, 0]], "stimuli": {}, "provenance": {},'
        '"labels": {"subject": {"type": "any", "values": ["01", "02"]}}}'
    )
    trials = miirjax.load(tmp_path)
    assert trials.table["subject"].tolist() == ["01", "02"]
    assert (trials.mask.tolist(), trials.lengths.tolist(), trials.start_s) == ([[True], [False]], [4, 3], -1)


@pytest.mark.parametrize("name", ["trials.csv", "signals.npy", "dataset.json"])
def test_no_file_is_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="never overwritten"):
        some_trials().save(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def job(subject, **layout):
    return lambda: (some_trials({"subject": [subject]}, 1, **layout), Quality(subject))


@pytest.mark.parametrize("stored", [True, False])
def test_pieces_a_sample_apart_and_with_other_channels_are_joined(tmp_path, stored):
    jobs = {"a": job("a", n_times=3839, channels=["Fp1", "Cz"]), "b": job("b", n_times=3840, channels=["Oz", "FP1"])}
    trials = prepare_pieces(jobs, tmp_path if stored else None, {}).trials
    assert trials.channels == ("Fp1", "Cz", "Oz")
    assert trials.lengths.tolist() == [3839, 3840]
    assert trials.mask.tolist() == [[True, True, False], [True, False, True]]
    np.testing.assert_array_equal(trials.signals[0, :2, :3839], jobs["a"]()[0].signals[0])
    np.testing.assert_array_equal(trials.signals[1, [2, 0]], jobs["b"]()[0].signals[0])
    assert not trials.signals[0, :, 3839].any()


def test_pieces_at_two_rates_name_the_subject():
    with pytest.raises(InputError, match="subject b is sampled at 160 Hz and subject a at 128 Hz"):
        prepare_pieces({"a": job("a", sfreq=128), "b": job("b", sfreq=160)}, None, {})


def test_a_stopped_preparation_resumes_and_refuses_other_options(tmp_path):
    def stop():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        prepare_pieces({"a": job("a"), "b": stop}, tmp_path, {"band": 1})
    with pytest.raises(InputError, match="other band"):
        prepare_pieces({"a": job("a"), "b": job("b")}, tmp_path, {"band": 2})
    for jobs in ({"a": stop, "b": job("b")}, {"a": stop, "b": stop}):
        done = prepare_pieces(jobs, tmp_path, {"band": 1})
        assert done.trials.table["subject"].tolist() == [one.recording for one in done.quality] == ["a", "b"]
    assert json.loads((tmp_path / "quality.json").read_text())["options"]["band"] == 1
    assert not (tmp_path / ".unfinished").exists()


def test_memory_does_not_grow_with_the_number_of_pieces(tmp_path):
    tracemalloc.start()
    trials = prepare_pieces({str(n): job(str(n), n_times=100_000) for n in range(20)}, tmp_path, {}).trials
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < trials.signals.nbytes / 3
