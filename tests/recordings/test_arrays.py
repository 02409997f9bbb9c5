import io
import zipfile

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import miirjax
from miirjax import DataWarning, InputError, Trials
from miirjax.trials import fingerprint
from tests.recordings.writers import as_raw, cut_short, noise_uv, windows, write_fif

SIGNALS = np.random.default_rng(0).normal(0, 1e-5, (3, 2, 50)).astype(np.float32)


def npz(folder, **arrays):
    np.savez(folder / "data.npz", **{"signals": SIGNALS, "sfreq": 100} | arrays)
    return folder / "data.npz"


@pytest.mark.filterwarnings("error")
def test_an_archive_gives_signals_and_labels(tmp_path):
    path = npz(tmp_path, channels=[b"Fp1", b"Cz"], lengths=[50, 49, 50], song=[["01"], ["2"], ["x"]], Subject="P1")
    trials = miirjax.load(path)
    assert trials.table.to_dict("list") == {"song": ["01", "2", "x"], "subject": ["P1"] * 3}
    assert trials.lengths.tolist() == [50, 49, 50]
    assert miirjax.load(npz(tmp_path, tempo=90)).table["tempo"].tolist() == [90] * 3
    np.testing.assert_array_equal(trials.select(channels=["CZ", "FP1"]).signals, SIGNALS[:, ::-1])


@pytest.mark.parametrize(("scale", "message"), [(1e6, "look like microvolts"), (1e-6, "from microvolts twice")])
def test_wrong_units_are_flagged_and_left_alone(tmp_path, scale, message):
    with pytest.warns(DataWarning, match=message):
        trials = miirjax.load(npz(tmp_path, signals=SIGNALS * scale))
    assert message in trials.provenance["warnings"][0]
    np.testing.assert_array_equal(trials.signals, SIGNALS * scale)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"song": [1, 2]}, "'song' is ignored"),
        ({"tmin": -0.2}, "trials start at 0 s"),
        ({"signals": SIGNALS.swapaxes(1, 2)}, "50 channels of 2 samples"),
    ],
)
def test_an_array_that_does_not_fit_is_named(tmp_path, arrays, message):
    with pytest.warns(DataWarning, match=message):
        assert list(miirjax.load(npz(tmp_path, **arrays)).table) == ["subject"]


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"signals": SIGNALS[0]}, r"shape \(trial, channel, time\)"),
        ({"sfreq": [128, 160, 128]}, "one number, not 128, 160"),
        ({"channels": ["Fp1", "FP1"]}, "more than letter case"),
        ({"lengths": [50, 51, 50]}, "from 1 to 50"),
        ({"subject": ["a", "b"]}, "one for each of 3 trials"),
    ],
)
def test_a_bad_archive_is_refused_with_its_cause(tmp_path, arrays, message):
    with pytest.raises(InputError, match=f"data.npz.*{message}"):
        miirjax.load(npz(tmp_path, **arrays))


def test_nothing_is_unpickled(tmp_path):
    class Trace:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    with pytest.raises(InputError, match="'song' holds pickled"):
        miirjax.load(npz(tmp_path, song=np.array([Trace()] * 3)))
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize(("n_times", "message"), [(10**12, "the limit is 16 GiB"), (10**8, "truncated")])
def test_a_header_that_claims_too_much_is_refused(tmp_path, n_times, message):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f4", "fortran_order": False, "shape": (1, 1, n_times)})
    with zipfile.ZipFile(tmp_path / "data.npz", "w") as archive:
        archive.writestr("signals.npy", header.getvalue())
    with pytest.raises(InputError, match=message):
        miirjax.load(tmp_path / "data.npz")


def test_a_truncated_archive_is_named(tmp_path):
    cut_short(path := npz(tmp_path), 200)
    with pytest.raises(InputError, match="truncated"):
        miirjax.load(path)


def test_trials_survive_an_epochs_file(tmp_path):
    mask, lengths = np.array([[1, 1], [1, 0], [1, 1]], bool), np.array([50, 49, 20])
    trials = Trials(
        np.where(mask[..., None] & (np.arange(50) < lengths[:, None, None]), SIGNALS, 0),
        100,
        {"subject": ["01", "01", "02"], "stimulus": [3, 1, 3]},
        channels=["Cz", "Oz"],
        lengths=lengths,
        mask=mask,
        positions=[[0, 0, 0.09], [0, -0.09, 0]],
        start_s=-0.1,
        provenance={"simulated": True},
    )
    epochs = trials.to_epochs()
    assert len(epochs["3"]) == 2
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    for back in (Trials.from_epochs(epochs), miirjax.load(tmp_path / "a-epo.fif")):
        assert fingerprint(back) == fingerprint(trials)
        pd.testing.assert_frame_equal(back.table, trials.table)
        np.testing.assert_allclose(back.positions, trials.positions, atol=1e-7)
        assert back.simulated


def test_epochs_made_by_mne_give_their_eeg_events_and_metadata(tmp_path):
    raw = as_raw(noise_uv()).set_channel_types({"F4": "eog"})
    raw.info["bads"] = ["Fp2"]
    events, _ = mne.events_from_annotations(raw, verbose="error")
    metadata = pd.DataFrame({"Subject": ["a", "a", "b"], "notes": [[1], [2, 3], []]})
    epochs = mne.Epochs(raw, events, {"waltz": 1, "march": 2}, 0, 127 / 128, None, metadata=metadata, verbose="error")
    trials = Trials.from_epochs(epochs)
    np.testing.assert_allclose(trials.signals, windows(noise_uv()[:3]), rtol=1e-6)
    assert trials.mask.tolist() == [[True, False, True]] * 3
    assert trials.table.to_dict("list") == {
        "subject": ["a", "a", "b"],
        "notes": ["[1]", "[2, 3]", "[]"],
        "stimulus": ["waltz", "march", "waltz"],
        "order": [0, 1, 2],
        "onset_s": [200 / 128, 500 / 128, 800 / 128],
    }
    epochs.load_data().resample(64).save(tmp_path / "a-epo.fif", verbose="error")
    pd.testing.assert_frame_equal(miirjax.load(tmp_path / "a-epo.fif").table, trials.table)


def test_eeglab_epochs_are_read(tmp_path):
    def records(**fields):
        return np.rec.fromarrays([np.array(column, object) for column in fields.values()], names=list(fields))

    names = ["waltz", "march", "waltz"]
    eeg = {"nbchan": 2, "trials": 3, "pnts": 50, "srate": 100.0, "xmin": -0.1, "xmax": 0.39}
    eeg["data"], eeg["chanlocs"] = SIGNALS.transpose(1, 2, 0) * 1e6, records(labels=["Cz", "VEOG"])
    eeg["event"] = records(type=names, latency=[11.0, 61.0, 111.0], epoch=[1, 2, 3])
    eeg["epoch"] = records(event=[1, 2, 3], eventtype=names, eventlatency=[0.0] * 3)
    savemat(tmp_path / "a.set", {"EEG": eeg}, appendmat=False)
    trials = miirjax.load(tmp_path / "a.set")
    np.testing.assert_allclose(trials.signals, SIGNALS[:, :1], rtol=1e-6)
    assert (trials.table["stimulus"].tolist(), trials.start_s) == (names, -0.1)
    assert "onset_s" not in trials.table


def test_files_that_hold_no_whole_epochs_are_named(tmp_path):
    with pytest.raises(InputError, match="miirjax prepare"):
        miirjax.load(write_fif(tmp_path / "a_raw.fif", noise_uv()))
    Trials(SIGNALS, 100).to_epochs().save(path := tmp_path / "a-epo.fif", verbose="error")
    with pytest.raises(InputError, match="If it holds epochs"):
        miirjax.prepare(path, window=(0, 1))
    cut_short(path, 600)
    with pytest.raises(InputError, match="truncated"):
        miirjax.load(path)
