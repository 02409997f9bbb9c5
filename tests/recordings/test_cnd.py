"""CND data sets, written here in the layouts that the Bach listening and imagery sets are described to have."""

import numpy as np
import pytest
from scipy.io import savemat

import miirjax
from miirjax.datasets.simulation.matlab import write_v73
from miirjax.recordings import cnd

FEATURES = np.random.default_rng(0).normal(size=(2, 4, 340))
LENGTHS = [300, 309, 318, 327]
NAMES = ["Fz", "Cz", "T7 (T3)"]


def cells(items, *shape):
    array = np.empty(len(items), object)
    for place, item in enumerate(items):
        array[place] = item
    return array.reshape(shape or (1, -1))


def stim(songs=range(4), **fields):
    data = [feature[song, : LENGTHS[song], None] for feature in FEATURES for song in songs]
    numbers = np.array(songs) + 1.0
    return {
        "data": cells(data, 2, -1),
        "names": cells(["envelope", "surprise"]),
        "fs": 64.0,
        "stimIdxs": numbers,
    } | fields


def eeg(songs=range(4), padding=0, times=1, **fields):
    """In microvolts, following `surprise` by 125 ms."""
    rng = np.random.default_rng(len(fields))
    trials = []
    for song in songs:
        response = np.repeat(np.roll(FEATURES[1, song, : LENGTHS[song]], 8), times)
        trials.append(5 * np.pad(response, padding)[:, None] + rng.normal(size=(len(response) + 2 * padding, 3)))
    stated = {"paddingStartSample": float(padding)} if padding else {}
    return {"data": cells(trials), "fs": 64.0 * times, "dataType": "EEG"} | stated | fields


def write(folder, save=savemat, **files):
    folder.mkdir(exist_ok=True)
    for name, structure in files.items():
        save(folder / f"{name}.mat", {"stim" if "Stim" in name else "eeg": structure})
    return folder


@pytest.mark.parametrize("save", [savemat, write_v73])
def test_trials_are_paired_with_their_features_by_position(save, tmp_path):
    conditions = {"condIdxs": np.array([1.0, 1, 2, 2]), "condNames": cells(["Listening", "Imagery"])}
    first = eeg(origTrialPosition=np.array([2.0, 3, 4, 1]))
    write(tmp_path / "dataCND", save, dataStim=stim(**conditions), dataSub10=first, dataSub2=first)
    trials = miirjax.load(tmp_path)
    assert trials.table[3:5].to_dict("list") == {
        "subject": ["2", "10"],
        "order": [0, 1],
        "stimulus": [4, 1],
        "condition": ["Imagery", "Listening"],
    }
    assert trials.lengths.tolist() == LENGTHS * 2
    np.testing.assert_allclose(trials.signals[1, :, :309], 1e-6 * first["data"][0, 1].T, rtol=1e-6)
    for one in (trials, miirjax.load(trials.save(tmp_path / "saved"))):
        assert list(one.stimuli["3"].features) == ["envelope", "surprise"]
        np.testing.assert_array_equal(one.stimuli["3"].features["surprise"][0], FEATURES[1, 2, :318])


def test_the_folder_is_all_that_trf_takes(cli, tmp_path, no_figures):
    chanlocs = np.array(
        [(name, x, y, 40.0) for name, x, y in zip(NAMES, [60, 0, 0], [0, 0, 80], strict=True)],
        [(field, object) for field in ("labels", "X", "Y", "Z")],
    )
    subject = eeg(padding=128, times=2, chanlocs=chanlocs, origTrialPosition=np.empty((0, 0)))
    write(tmp_path / "cnd", dataStim=stim(), dataSub1=subject, pre_dataSub1=eeg())
    status, output = cli("trf", "cnd", "--out", "run")
    assert status == 0, output
    assert "What was read" in output
    account = " ".join(miirjax.load_run("run").tables["read"]["reading"])
    assert all(
        part in account for part in ("after 128 samples", "pre_dataSub1.mat", "envelope, surprise", "microvolts")
    )
    evoked = miirjax.load("run/responses").to_epochs()["surprise"].average()
    assert evoked.get_peak()[1] == pytest.approx(0.125, abs=0.008)
    places = evoked.get_montage().get_positions()["ch_pos"]
    assert places["Fz"][1] > 0.05 > -0.05 > places["T7 (T3)"][0]


def test_stimuli_are_known_by_their_features_where_the_numbers_only_count(tmp_path):
    counting = {"stimIdxs": np.arange(1.0, 5)}
    write(tmp_path / "one", dataStim=stim([0, 1, 0, 1], **counting), dataSub1=eeg([0, 1, 0, 1]))
    assert miirjax.load(tmp_path / "one").labels("stimulus").tolist() == [1, 2, 1, 2]
    songs = [3, 2, 0, 1]
    write(tmp_path / "each", dataStim1=stim(), dataSub1=eeg(), dataStim2=stim(songs, **counting), dataSub2=eeg(songs))
    assert miirjax.load(tmp_path / "each").labels("stimulus").tolist() == [1, 2, 3, 4, 4, 3, 1, 2]
    write(tmp_path / "versions", dataStim=stim(stimIdxs=np.array([1.0, 1, 2, 2])), dataSub1=eeg())
    trials = miirjax.load(tmp_path / "versions")
    assert (trials.labels("stimulus").tolist(), len(trials.stimuli)) == ([1, 1, 2, 2], 4)


def test_lost_trials_and_doubtful_pairings_are_named(tmp_path):
    lost = eeg()
    lost["data"][0, 1] = np.empty((0, 0))
    with pytest.warns(miirjax.DataWarning, match="Trials 2 of .* have no EEG"):
        assert miirjax.load(write(tmp_path, dataStim=stim(), dataSub1=lost)).labels("stimulus").tolist() == [1, 3, 4]
    with pytest.warns(miirjax.DataWarning, match="If the padding has been cut off"):
        miirjax.load(write(tmp_path, dataSub1=eeg(paddingStartSample=64.0)))
    with pytest.warns(miirjax.DataWarning, match="differ in length from their features"):
        miirjax.load(write(tmp_path, dataSub1=eeg(fs=128.0)))
    with pytest.raises(miirjax.InputError, match=r"describes 4 trials .* the EEG has 3"):
        miirjax.load(write(tmp_path, dataSub1=eeg(range(3))))
    with pytest.raises(miirjax.InputError, match="Give its folder"):
        miirjax.load(tmp_path / "dataStim.mat")


def test_a_counter_is_not_eeg(tmp_path):
    counted = eeg()
    for trial in counted["data"].flat:
        trial[:, 1] = np.arange(len(trial)) % 256
    trials = miirjax.load(write(tmp_path, dataStim=stim(), dataSub1=counted))
    assert trials.channels == ("ch1", "ch3")
    assert "ch2 is left out: it runs one way" in str(trials.provenance["account"])


def test_a_large_set_is_read_at_the_rate_of_its_features(tmp_path, monkeypatch):
    write(tmp_path, dataStim=stim(), dataSub1=eeg(padding=256, times=4), dataSub2=eeg(padding=256, times=4))
    monkeypatch.setattr(cnd, "MOST_BYTES_AT_OWN_RATE", 100_000)
    trials = miirjax.load(tmp_path)
    assert (trials.sfreq, trials.start_s, trials.lengths[0]) == (64, -1, 364)
    assert np.corrcoef(trials.signals[0, 0, 72:364], FEATURES[1, 0, :292])[0, 1] > 0.7
    assert miirjax.load(tmp_path / "dataSub1.mat").sfreq == 256
