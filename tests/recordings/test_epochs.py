"""Starting from MNE: epochs in memory, in files and in folders."""

import json
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import miirjax
from miirjax.inputs.opening import open_trials
from miirjax.runs.run import data_differences, describe_data

CHANNELS = ["Fz", "Cz", "Pz", "Oz"]


def epochs(seed=0, sfreq=100, tmin=0.0, channels=CHANNELS, subject_info=None, metadata=None):
    rng = np.random.default_rng(seed)
    info = mne.create_info(list(channels), sfreq, "eeg")
    info["subject_info"] = subject_info
    codes = np.arange(12) % 2 + 1
    events = np.c_[np.cumsum(rng.integers(3 * sfreq, 4 * sfreq, 12)), 0 * codes, codes]
    wave = np.sin(2 * np.pi * 3 * (tmin + np.arange(round((1 - tmin) * sfreq)) / sfreq))
    signals = 1e-5 * (codes[:, None, None] * wave + 0.1 * rng.normal(size=(12, len(channels), len(wave))))
    table = None if metadata is None else pd.DataFrame(metadata, index=range(12))
    return mne.EpochsArray(signals, info, events, tmin, {"waltz": 1, "march": 2}, metadata=table, verbose="error")


def saved(folder, *names, **how):
    for seed, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        epochs(seed, **how).save(folder / name, verbose="error")
    return [folder / name for name in names]


def subjects(trials):
    return trials.table["subject"].unique().tolist()


@pytest.mark.filterwarnings("error::miirjax.DataWarning")
@pytest.mark.parametrize(
    ("names", "wanted"),
    [
        (["sub-01-epo.fif", "sub-02-epo.fif", "sub-10-epo.fif"], ["01", "02", "10"]),
        (["S2_clean-epo.fif", "S10_clean-epo.fif.gz"], ["S2", "S10"]),
        (["P1_run1-epo.fif", "P1_run2-epo.fif", "P2_run1-epo.fif"], ["P1", "P2"]),
        (["P300_S1-epo.fif", "P300_s2_subject7-epo.fif"], ["S1", "subject7"]),
        (["sub-a/eeg/listen_epo.fif", "sub-b/eeg/listen_epo.fif"], ["a", "b"]),
    ],
)
def test_a_folder_its_files_and_their_epochs_give_the_same_subjects(names, wanted, tmp_path):
    files = saved(tmp_path, *names, metadata={"block": np.arange(12) // 4})
    in_memory = [mne.read_epochs(file, verbose="error") for file in files]
    for given in (tmp_path, files, in_memory):
        trials = miirjax.load(given)
        assert (subjects(trials), len(trials)) == (wanted, 12 * len(files))
        assert trials.table["block"].tolist()[3:5] == [0, 1]
        assert trials.table.groupby("subject")["order"].is_monotonic_increasing.all()
        np.testing.assert_allclose(trials.signals[-12:], in_memory[-1].get_data(), rtol=1e-6)


def test_the_subject_may_be_in_the_header_or_the_metadata_and_a_guess_is_warned_of(tmp_path):
    stated = [epochs(0, subject_info={"his_id": "Q7"}), epochs(1, subject_info={"id": 12})]
    assert subjects(miirjax.load(stated)) == ["Q7", "12"]
    assert subjects(miirjax.load(stated[0])) == ["Q7"]
    assert subjects(miirjax.load({"x": stated[0], "y": epochs(1)})) == ["x", "y"]
    assert subjects(miirjax.load([epochs(n, metadata={"subject": "S1"}) for n in (0, 1)])) == ["S1"]
    with pytest.warns(miirjax.DataWarning, match="item 1 as S1, item 2 as S2"):
        assert subjects(miirjax.load([epochs(0), epochs(1)])) == ["S1", "S2"]
    with pytest.warns(miirjax.DataWarning, match="Nothing says whose"):
        assert subjects(miirjax.load(saved(tmp_path, "ab_run1-epo.fif", "ab_run2-epo.fif", "cd-epo.fif"))) == [
            "ab",
            "cd",
        ]
    with pytest.warns(miirjax.DataWarning, match="unlike their names"):
        miirjax.load(saved(tmp_path, "P1-epo.fif", "P2-epo.fif", subject_info={"his_id": "lab"}))


def test_channels_that_cannot_be_eeg_are_left_out_or_named(tmp_path):
    made = epochs(channels=["Fz", "Cz", "Pz", "ch4", "ch5", "Audio"])
    signals = made.get_data(copy=False)
    signals[:, 3] = signals[:, 2] = 1e-6 * (np.arange(1200) % 256).reshape(12, 100)
    signals[:, 4] = 1e-6 * made.events[:, 2:] * (np.arange(100) < 5)
    made.save(tmp_path / "a-epo.fif", verbose="error")
    for given in (made, tmp_path):
        with pytest.warns(miirjax.DataWarning, match="Audio is not named for an electrode, Pz runs one way"):
            assert miirjax.load(given).channels == ("Fz", "Cz", "Pz", "Audio")


def test_two_versions_of_one_recording_are_noticed(tmp_path):
    epochs().save(tmp_path / "sub-01_epo.fif", verbose="error")
    epochs().drop([3], verbose="error").save(tmp_path / "sub-01_proc-clean_epo.fif", verbose="error")
    with pytest.warns(miirjax.DataWarning, match="versions of one recording"):
        miirjax.load(tmp_path)


def test_trials_that_differ_in_rate_start_and_channels_are_joined_with_a_word():
    first = miirjax.load(epochs(0, metadata={"subject": "a"}))
    second = miirjax.load(epochs(1, 200, -0.2, ["cz", "Fz"], metadata={"subject": "b"}))
    with pytest.warns(miirjax.DataWarning) as caught:
        joined = miirjax.Trials.join([first, second.replace(provenance={"simulated": True, "source": "x"})])
    assert len(caught) == len(joined.provenance["warnings"]) == 3
    assert (joined.sfreq, joined.start_s, joined.simulated, joined.source) == (100, 0, True, "the trials")
    assert joined.mask[[0, -1]].tolist() == [[True] * 4, [True, True, False, False]]
    np.testing.assert_allclose(
        joined.signals[12, :2], 1e-5 * np.sin(2 * np.pi * 3 * np.arange(100) / 100) * np.ones((2, 1)), atol=4e-6
    )
    with pytest.raises(miirjax.InputError, match="give the list to `load`"):
        miirjax.Trials.join([epochs()])


def test_trials_are_not_joined_if_one_name_stands_for_two_sounds(tmp_path):
    parts = []
    for number, content in enumerate(["waltz", "waltz", "another"]):
        (tmp_path / f"{number}.wav").write_text(content)
        parts.append(miirjax.load(epochs()).replace(stimuli={"waltz": miirjax.Stimulus(tmp_path / f"{number}.wav")}))
    assert len(miirjax.Trials.join(parts[:2])) == 24
    with pytest.raises(miirjax.InputError, match="stimulus waltz has other audio"):
        miirjax.Trials.join(parts)


def test_a_run_on_several_files_with_conditions_resumes_and_is_audited(cli, tmp_path, no_figures):
    files = saved(tmp_path / "epochs", "sub-01-epo.fif", "sub-02-epo.fif", "sub-03-epo.fif")
    assert "36 trials" in cli("info", "epochs")[1]
    line = ["decode", *files, "--target", "stimulus", "--method", "mean+template"]
    line += ["--where", "subject!=02", "--where", "order<10"]
    status, output = cli(*line)
    assert status == 0, output
    (folder,) = Path("runs").iterdir()
    run = miirjax.load_run(folder)
    assert run.record["arguments"]["where"] == {"subject!=": ["02"], "order<": ["10"]}
    assert sorted(run.predictions["trial"]) == [*range(10), *range(24, 34)]
    assert "01 (12), 02 (12), 03 (12)" in " ".join(run.tables["read"]["reading"])
    assert "already holds this run" in cli(*line)[1]
    assert "different run" in cli(*line[:-1], "order<9", "--out", folder)[1]
    assert miirjax.audit(folder, permutations=19).record["data"]["fingerprint"] == run.record["data"]["fingerprint"]


def test_a_run_that_knew_the_subject_as_s1_still_finds_its_data(tmp_path):
    (file,) = saved(tmp_path, "sub-07-epo.fif")
    recorded = describe_data(miirjax.Trials.from_epochs(mne.read_epochs(file, verbose="error")))
    (tmp_path / "run.json").write_text(json.dumps({"data": recorded}))
    assert subjects(open_trials(file)) == ["07"]
    assert not data_differences(recorded, describe_data(open_trials(file, run=tmp_path)))


def test_epochs_keep_their_montage_and_standard_names_get_one():
    placed = epochs().set_montage("biosemi64")
    back = miirjax.load(placed).to_epochs()
    np.testing.assert_allclose(
        [one["loc"][:3] for one in back.info["chs"]], [one["loc"][:3] for one in placed.info["chs"]]
    )
    places = miirjax.load(epochs()).to_epochs().get_montage().get_positions()["ch_pos"]
    assert places["Fz"][1] > places["Cz"][1] > places["Oz"][1]
