"""`prepare` on real recordings, against what MNE itself reads."""

import json

import mne
import numpy as np
import pytest
from scipy import signal

import miirjax


def test_the_muse_recordings_give_the_published_trials(cli, real_data, tmp_path):
    recordings = sorted(real_data.glob("muse/*.csv"))
    status, printed = cli("prepare", *recordings, "--window", 0, 3, "--channels", "TP9,AF7,AF8,TP10")
    assert status == 0
    assert "Lost: 5 cut short" in " ".join(printed.split())
    trials, tones = miirjax.load("trials"), miirjax.load(real_data / "muse/tones.npz")
    assert (len(trials), trials.sfreq, trials.channels) == (192, 256, tones.channels)
    np.testing.assert_allclose(trials.signals, tones.signals, rtol=2e-7)
    assert trials.table["stimulus"].map({1: "45Hz", 2: "40Hz"}).tolist() == tones.table["tone"].tolist()
    assert trials.table["order"].tolist() == tones.table["order"].tolist()
    assert sum(len(one["lost"]) for one in json.loads((tmp_path / "trials/quality.json").read_text())["quality"]) == 5


@pytest.mark.filterwarnings("ignore::miirjax.DataWarning")
@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("formats/test.bdf", "channel"),
        ("formats/test.edf", "annotations"),
        ("formats/test.edf", "Status"),
        ("formats/test.vhdr", "annotations"),
        ("formats/test_bin_raw.fif", "channel"),
        ("formats/test_egi.raw", "annotations"),
        ("eeglab/eeglab_data.set", "annotations"),
        ("ssvep/record-[2012.07.11-15.25.23]_raw.fif", "file"),
        ("ssvep/record-[2012.07.11-15.33.08]_raw.fif", "file"),
    ],
)
def test_samples_and_events_are_those_that_mne_reads(real_data, name, source):
    path = real_data / name
    with mne.use_log_level("error"):
        raw = (mne.io.read_raw_egi if path.suffix == ".raw" else mne.io.read_raw)(path, preload=True)
        if source == "annotations":
            events, names = mne.events_from_annotations(raw)[0], list(raw.annotations.description)
        else:
            beside = str(path).replace("_raw", "-eve")
            events = mne.read_events(beside) if source == "file" else mne.find_events(raw, shortest_event=1)
            names = events[:, 2].tolist()
    trials = miirjax.prepare(path, window=(0, 0.04), events="Status" if source == "Status" else None)
    assert trials.table["stimulus"].tolist() == names
    assert trials.sfreq == raw.info["sfreq"]
    others = {"REOG", "LEOG", "IEOG", "EOG1", "EOG2", "Ergo-Left", "Ergo-Right", "EXG1", "EXG5", "EXG8"}
    assert list(trials.channels) == [name for name in raw.copy().pick("eeg").ch_names if name not in others]
    samples = raw.get_data(list(trials.channels)).astype(np.float32)
    for window, start in zip(trials.signals, events[:, 0] - raw.first_samp, strict=True):
        np.testing.assert_array_equal(window, samples[:, start : start + window.shape[1]])


@pytest.mark.parametrize("name", ["formats/test_egi.raw", "eeglab/eeglab_data.fdt", "eeglab/eeglab_data.set"])
def test_a_truncated_copy_is_named(real_data, tmp_path, name):
    for file in (real_data / name).parent.glob(f"{(real_data / name).stem}.*"):
        content = file.read_bytes()
        (tmp_path / file.name).write_bytes(content[: len(content) // 2] if file == real_data / name else content)
    with pytest.raises(miirjax.InputError, match=f"{(real_data / name).name}.* truncated"):
        miirjax.prepare(tmp_path, window=(0, 0.04))


@pytest.mark.slow
def test_ica_removes_real_blinks_and_keeps_alpha(real_data, tmp_path):
    (tmp_path / "start.csv").write_text("onset,event\n0,all\n")
    options = {"window": (0, 238), "events": tmp_path / "start.csv", "channels": ["FPz", "O1", "Oz", "O2"]}
    before, after = (
        miirjax.prepare(real_data / "eeglab/eeglab_data.set", ica=ica, **options).signals[0] for ica in (False, True)
    )
    slow = signal.sosfiltfilt(signal.butter(2, (1, 10), "band", fs=128, output="sos"), [before[0], after[0]])
    blinks, _ = signal.find_peaks(slow[0], height=100e-6, distance=64)
    removed = 1 - np.abs(slow[1, blinks]).mean() / slow[0, blinks].mean()
    frequencies, power = signal.welch(np.stack([before[1:], after[1:]]), 128)
    alpha = power[..., (frequencies >= 8) & (frequencies <= 12)].sum(axis=-1)
    print(f"{len(blinks)} blinks, {removed:.1%} removed; alpha power kept: {alpha[1] / alpha[0]}")
    assert len(blinks) >= 10
    assert removed >= 0.8
    np.testing.assert_allclose(alpha[1], alpha[0], rtol=0.1)


def test_a_studys_folder_needs_no_window_and_takes_none(cli, real_data, tmp_path):
    status, printed = cli("prepare", real_data / "openmiir-excerpt", "--window", 0, 1)
    assert status == 2
    assert "Leave out --window" in printed
    assert cli("prepare", real_data / "openmiir-excerpt", "--subjects", "P09")[0] == 0
    assert miirjax.load("trials").table["subject"].tolist() == ["P09"] * 60
    assert (tmp_path / "trials/quality.html").exists()
