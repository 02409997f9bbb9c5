"""The account of what was read, the checks behind all readers, and MUSIN-G."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from scipy.io import savemat

import miirjax
from miirjax import DataWarning, InputError
from tests.recordings.writers import codes, noise_uv, windows, write_bids, write_edf, write_fif, write_text

pytestmark = pytest.mark.filterwarnings("error")

SAMPLES = noise_uv()
STEPS = np.arange(1280)
NOT_EEG = {
    "counter": STEPS % 256,
    "packet number": STEPS // 12 % 32,
    "countdown": 3000 - 2 * STEPS,
    "trigger line": codes(),
    "label": STEPS // 400 % 2,
}


def prepare(recordings, **options):
    return miirjax.prepare(recordings, **{"window": (0, 1)} | options)


def write(folder, kind, samples, names):
    if kind == "fif":
        return write_fif(folder / "a_raw.fif", samples, names=names)
    if kind == "edf":
        return write_edf(folder / "a.edf", samples, codes(), names=names)
    table = pd.DataFrame(samples.T, columns=names).assign(time=STEPS / 128, marker=codes())
    table.to_csv(folder / "a.csv", index=False)
    return folder / "a.csv"


@pytest.mark.parametrize("kind", ["fif", "edf", "csv"])
def test_channels_that_cannot_be_eeg_stay_out_in_every_format(tmp_path, capsys, kind):
    names = [f"EEG {number}" for number in range(1, 10)]
    trials = prepare(write(tmp_path, kind, np.vstack([SAMPLES, *NOT_EEG.values()]), names), reference="average")
    np.testing.assert_allclose(trials.signals, windows(SAMPLES - SAMPLES.mean(axis=0)), rtol=1e-5, atol=1e-12)
    printed = " ".join(capsys.readouterr().out.split())
    assert "like a counter" in printed
    assert "like a trigger line" in printed


def test_an_electrodes_name_or_the_users_choice_keeps_such_a_channel_with_a_caution(tmp_path):
    path = write(tmp_path, "fif", np.vstack([SAMPLES[:2], STEPS, STEPS]), ["Fz", "Cz", "Pz", "n"])
    with pytest.warns(DataWarning, match="Pz is kept as EEG, but runs one way"):
        assert prepare(path).channels == ("Fz", "Cz", "Pz")
    with pytest.warns(DataWarning, match="n is kept as EEG"):
        assert prepare(path, channels="Fz,n").channels == ("Fz", "n")
    assert prepare(path, bad="Pz").channels == ("Fz", "Cz")


def test_drift_and_a_long_dropout_do_not_make_a_channel_a_counter(tmp_path):
    samples = noise_uv(3, 12800) + np.outer([0, 5, -5], np.arange(12800))
    samples[0, 2000:10000] = 0
    assert len(prepare(write_fif(tmp_path / "a_raw.fif", samples, names=["EEG 1", "EEG 2", "EEG 3"])).channels) == 3


def test_the_account_is_printed_and_stored_with_the_trials(tmp_path, cli, no_figures):
    write_text(tmp_path / "a.csv", SAMPLES)
    write_edf(tmp_path / "b.edf", noise_uv(seed=1), codes())
    printed = " ".join(cli("prepare", "a.csv", "b.edf", "--window", 0, 1)[1].split())
    account = miirjax.load("trials").provenance["account"]
    assert [(entry["topic"], entry["text"]) for entry in account if entry["source"] == "a"][:3] == [
        ("column", "The timestamps are those of the column 'timestamps', in seconds."),
        ("rate", "The sampling rate is 128 Hz, from the timestamps."),
        ("unit", "The samples have no stated unit and are taken as microvolts; --unit chooses."),
    ]
    assert "b: The samples are in microvolts, as the file states." in printed
    for text in (printed, " ".join(cli("info", "trials")[1].split())):
        assert not [entry for entry in account if entry["text"] not in text]


def test_a_time_with_a_unit_comes_before_one_without(tmp_path):
    path = write_fif(tmp_path / "a_raw.fif", SAMPLES)
    (tmp_path / "log.csv").write_text("onset,time_ms,latency_ms,event\n2,1000,300,a\n8,4000,400,b\n")
    with pytest.warns(DataWarning, match="those of 'time_ms', which states its unit, and not of 'onset'"):
        assert prepare(path, events=tmp_path / "log.csv").table["onset_s"].tolist() == [1, 4]
    (tmp_path / "log.csv").write_text("onset,latency_ms,event\n2,300,a\n")
    assert prepare(path, events=tmp_path / "log.csv").table["onset_s"].tolist() == [2]


def test_times_in_another_unit_are_doubted_and_the_advice_works(tmp_path):
    path = write_fif(tmp_path / "a_raw.fif", SAMPLES)
    (tmp_path / "a_events.csv").write_text("onset,event\n1000,a\n4000,b\n")
    with pytest.warns(DataWarning, match="2 of the 2"), pytest.raises(InputError, match="rename it 'onset_ms'"):
        prepare(path)
    (tmp_path / "a_events.csv").write_text("onset_ms,event\n1000,a\n4000,b\n")
    assert prepare(path).table["onset_s"].tolist() == [1, 4]


def test_a_whole_sessions_events_beside_one_song_are_doubted(tmp_path, capsys):
    rows = "".join(f"{onset},0,n/a,song\n" for onset in range(20, 200, 20))
    stem = write_bids(tmp_path, f"onset,duration,trial_type,value\n2,0,n/a,stim\n{rows}")
    write_edf(stem.with_suffix(".edf"), SAMPLES, 0 * STEPS)
    with pytest.warns(DataWarning, match="9 of the 10 events .* lie outside the recording"):
        assert len(prepare(tmp_path, stimuli="stim")) == 1
    printed = " ".join(capsys.readouterr().out.split())
    assert "No trial was lost" not in printed
    assert "'value' their names" in printed
    assert "trial_type" not in printed


def write_musin_g(root, subject, song, sfreq):
    """A song's file, as published: 10 s and then the song, with the events of the session's start. E1 is 1 in songs."""
    folder = root / f"sub-{subject:03}/ses-{song:02}/eeg"
    folder.mkdir(parents=True)
    stem = folder / f"sub-{subject:03}_ses-{song:02}_task-MusicListening_run-{song}"
    times_s = np.arange((110 + song) * sfreq) / sfreq
    samples = noise_uv(3, len(times_s), seed=10 * subject + song) * [[0.01], [1], [0]]
    samples[0] += 100 * song * (times_s >= 10)
    events = {0.3: "SESS", 3.0: "boundary", 7.5: "stim", 129.0: "boundary", 143.3: "stm+", 269.4: "fxnd"}
    events |= {304.9: "stm+", 431.4: "fxnd"}
    names = ["E1", "E2", "E129"]
    eeg = {"nbchan": 3, "trials": 1, "pnts": len(times_s), "srate": float(sfreq), "xmin": 0.0, "xmax": times_s[-1]}
    eeg["data"] = samples.astype(np.float32)
    eeg["chanlocs"] = np.rec.fromarrays([np.array(names, object)], names=["labels"])
    columns = [np.array(list(events.values()), object), np.array(list(events)) * sfreq + 1]
    eeg["event"] = np.rec.fromarrays(columns, names=["type", "latency"])
    savemat(f"{stem}_eeg.set", eeg, appendmat=False)
    rows = [f"{at}\t1000\t{at * sfreq}\tn/a\tn/a\tn/a\t{name}" for at, name in events.items()]
    headings = "onset\tduration\tsample\ttrial_type\tresponse_time\tstim_file\tvalue"
    Path(f"{stem}_events.tsv").write_text("\n".join([headings, *rows]))
    Path(f"{stem}_electrodes.tsv").write_text("name\tx\ty\tz\nE1\t6\t-6\t-3\nE2\t7\t-6\t0\nE129\t0\t0\t10\n")
    Path(f"{stem}_eeg.json").write_text(json.dumps({"SamplingFrequency": sfreq, "PowerLineFrequency": 50}))


def test_the_manuals_recipe_for_musin_g(tmp_path, cli, no_figures):
    root = tmp_path / "ds003774"
    (root / "Code/ESongs").mkdir(parents=True)
    (root / "dataset_description.json").write_text('{"Name": "a"}')
    for song in (1, 2):
        soundfile.write(root / f"Code/ESongs/{song}.esh.wav", np.zeros(80), 8000)
        write_musin_g(root, 1, song, 250)
        write_musin_g(root, 2, song, 1000)
    manual = (Path(__file__).parents[2] / "docs/datasets.md").read_text("utf-8").partition("\n## MUSIN-G")[2]
    for name, table in re.findall(r"`(\w+\.csv)`[^`]*```csv\n(.*?)```", manual, re.DOTALL):
        (tmp_path / name).write_text(table)
    command = re.search(r"```sh\nmiirjax (.*?)```", manual, re.DOTALL)[1].replace("\\\n", "")
    status, printed = cli(*shlex.split(command))
    assert status == 0, printed
    trials = miirjax.load("musin-g")
    assert trials.table[["subject", "stimulus"]].to_numpy().tolist() == [["001", 1], ["001", 2], ["002", 1], ["002", 2]]
    assert (trials.signals.shape, trials.sfreq, trials.start_s) == ((4, 2, 99 * 125), 125, 0)
    # The song's step is half way up at the first sample.
    heights = trials.signals[:, 0] / (100e-6 * trials.table["stimulus"].to_numpy()[:, None])
    np.testing.assert_allclose(heights[:, 0], 0.65, atol=0.15)
    np.testing.assert_allclose(heights[:, 500:], 1, atol=0.02)
    assert set(trials.stimuli) == {"1", "2"}
    assert np.isfinite(trials.positions).all()
    assert not trials.provenance["warnings"]
    with pytest.warns(DataWarning) as cautions:
        prepare(root, subjects="001", stimuli="stim", bad="E129")
    assert any("lie outside the recording" in str(caution.message) for caution in cautions)
