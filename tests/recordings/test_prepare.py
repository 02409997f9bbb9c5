import datetime
import json

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
import soundfile

import miirjax
from miirjax import DataWarning, InputError
from tests.recordings import writers
from tests.recordings.writers import codes, cut_short, noise_uv, windows, write_fif, write_text

SAMPLES = noise_uv()
WRITERS = {
    "a.edf": lambda path: writers.write_edf(path, SAMPLES, codes()),
    "a.bdf": lambda path: writers.write_edf(path, SAMPLES, codes()),
    "a.vhdr": lambda path: writers.write_brainvision(path, SAMPLES),
    "a_raw.fif": lambda path: write_fif(path, SAMPLES, first_samp=1000),
    "a.csv": lambda path: write_text(path, SAMPLES),
}


def prepare(recordings, **options):
    return miirjax.prepare(recordings, **{"window": (0, 1)} | options)


@pytest.fixture
def text(tmp_path):
    return write_text(tmp_path / "a.csv", SAMPLES)


@pytest.fixture
def two(tmp_path, text):
    return [text, write_text(tmp_path / "b.csv", noise_uv(seed=1))]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_trials(tmp_path, name):
    WRITERS[name](tmp_path / name)
    trials = prepare(tmp_path, window=(-0.25, 0.75), channels=["f3", "FP1"])
    np.testing.assert_allclose(trials.signals, windows(SAMPLES[[2, 0]], [168, 468, 768]), rtol=1e-6, atol=1e-15)
    assert (trials.channels, trials.sfreq, trials.start_s) == (("F3", "Fp1"), 128, -0.25)
    assert [str(name)[-1] for name in trials.table["stimulus"]] == ["1", "2", "1"]
    assert (trials.table["onset_s"] * 128).tolist() == [200, 500, 800]


def test_a_window_includes_its_start_and_excludes_its_stop(text):
    trials = prepare(text, window=(-0.01, 2 / 128))
    np.testing.assert_allclose(trials.signals, windows(SAMPLES, [199, 499, 799], 3), rtol=1e-6)
    assert trials.start_s == -1 / 128
    assert len(prepare(text, window=(0, 480 / 128))) == 3
    assert len(prepare(text, window=(0, 481 / 128))) == 2


def test_the_amplifiers_status_bits_make_no_event(tmp_path):
    status = codes() + (np.arange(1280) // 69 % 2 << 16) + (1 << 20)
    trials = prepare(writers.write_edf(tmp_path / "a.bdf", SAMPLES, status), window=(0, 2 / 128))
    assert trials.table[["stimulus", "onset_s"]].to_dict("list") == {
        "stimulus": [1, 2, 1],
        "onset_s": [200 / 128, 500 / 128, 800 / 128],
    }


def test_codes_that_follow_each_other_count_and_released_lines_do_not(tmp_path):
    status = np.repeat([0, 2, 1, 129, 1, 0, 0, 0, 0, 0], 128)
    path = writers.write_edf(tmp_path / "a.bdf", SAMPLES, status)
    with pytest.warns(DataWarning, match="as a button's"):
        assert prepare(path).table["stimulus"].tolist() == [2, 1, 128]
    assert prepare(path, trigger_mask=255, trigger_rest=0).table["stimulus"].tolist() == [2, 1, 129]


def test_events_come_from_a_file_beside_or_named(tmp_path):
    path = write_fif(tmp_path / "a_raw.fif", SAMPLES, first_samp=1000)
    mne.write_events(tmp_path / "a-eve.fif", np.array([[1064, 0, 7]]))
    (tmp_path / "log.csv").write_text("Onset;Event;Block\n1,5;late;2\n0,5;early;1\n")
    beside, named = prepare(path), prepare(path, events=tmp_path / "log.csv")
    np.testing.assert_allclose(beside.signals, windows(SAMPLES, [64]), rtol=1e-6)
    np.testing.assert_allclose(named.signals, windows(SAMPLES, [64, 192]), rtol=1e-6)
    assert named.table[["stimulus", "block"]].to_numpy().tolist() == [["early", 1], ["late", 2]]
    assert len(prepare(path, events="annotations", stimuli=[1])) == 2


def test_trials_across_breaks_and_bad_stretches_are_lost(tmp_path, capsys):
    raw = writers.as_raw(SAMPLES)
    raw.annotations.append([2, 4.5], [0, 0.2], ["boundary", "BAD_cough"])
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    assert prepare(tmp_path).table["onset_s"].tolist() == [6.25]
    assert "1 spans a break in the recording; 1 overlaps a stretch marked BAD_cough" in " ".join(
        capsys.readouterr().out.split()
    )


STEADY = np.arange(1280) / 128
CLOCKS = {
    "jitter": STEADY + np.random.default_rng(0).normal(0, 0.01, 1280),
    "packets": np.arange(1280) // 32 / 4,
    "milliseconds": (1.7e12 + STEADY * 1000).round(),
    "late packet": STEADY + 0.3 * (abs(np.arange(1280) - 250) < 5),
    "stray value": np.where(np.arange(1280) == 40, 0, STEADY + 1e5),
    "clock times": np.datetime64("2024-01-01T23:59:55") + (STEADY * 1000).astype("timedelta64[ms]"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("clock", CLOCKS)
def test_the_rate_comes_from_untidy_timestamps_and_is_printed(tmp_path, capsys, clock):
    trials = prepare(write_text(tmp_path / "a.csv", SAMPLES, CLOCKS[clock]))
    assert (trials.sfreq, len(trials)) == (128, 3)
    assert "128 Hz, from the timestamps" in capsys.readouterr().out


def test_a_dropout_costs_one_trial_and_leaves_the_rate(tmp_path):
    with pytest.warns(DataWarning, match="timestamps jump at line 552"):
        trials = prepare(write_text(tmp_path / "a.csv", SAMPLES, STEADY + 3 * (np.arange(1280) >= 550)))
    assert (trials.sfreq, trials.table["stimulus"].tolist()) == (128, [1, 1])


@pytest.mark.parametrize(("idle", "stimuli"), [(-1, [2, 1]), (0, [2, -1, 1])])
def test_a_marker_may_idle_at_minus_one(tmp_path, idle, stimuli):
    recording = pd.DataFrame(np.random.default_rng(0).normal(0, 20, (400, 2)), columns=["Cz", "Oz"]).assign(marker=idle)
    recording.loc[[50, 150, 250], "marker"] = 2, -1, 1
    recording.to_csv(tmp_path / "idle.csv", index=False)
    trials = miirjax.prepare(tmp_path / "idle.csv", window=(0, 1), sfreq=100, out=tmp_path / "trials")
    assert list(trials.table["stimulus"]) == stimuli


def test_sample_numbers_are_not_taken_for_a_clock(tmp_path):
    path = write_text(tmp_path / "a.csv", SAMPLES / 1000, np.arange(1280))
    with pytest.raises(InputError, match="--sfreq"):
        prepare(path)
    np.testing.assert_allclose(prepare(path, sfreq=128, unit="mV").signals, windows(SAMPLES), rtol=1e-6)


def test_volts_read_as_microvolts_are_flagged(tmp_path):
    with pytest.warns(DataWarning, match="microvolts twice.*--unit"):
        prepare(write_text(tmp_path / "a.csv", SAMPLES * 1e-6))


def test_a_text_recording_cut_in_mid_row_is_named(text):
    cut_short(text, 9)
    with pytest.warns(DataWarning, match="truncated: its last row, line 1281"):
        assert len(prepare(text)) == 3


def test_mixed_rates_name_the_subject_until_resampled(tmp_path):
    def tone(sfreq):
        samples = 20 * np.sin(2 * np.pi * 10 * (np.arange(1600) - 203) / sfreq)[None] + 5000
        return write_fif(tmp_path / f"{sfreq}_raw.fif", samples, sfreq=sfreq, events={203: 1})

    paths = [tone(128), tone(160)]
    with pytest.raises(InputError, match=r"subject bob\) is sampled at 160 Hz.*--resample 128"):
        prepare(paths, subjects=["ann", "bob"])
    trials = prepare(paths, subjects=["ann", "bob"], resample=100, window=(-0.13, 1))
    meant = 20 * np.sin(2 * np.pi * 10 * np.arange(-13, 100) / 100) + 5000
    np.testing.assert_allclose(trials.signals[:, 0] * 1e6, [meant, meant], atol=0.1)


def test_channels_are_matched_by_name_across_recordings(tmp_path):
    write_fif(tmp_path / "run2_raw.fif", SAMPLES)
    write_fif(tmp_path / "run10_raw.fif", SAMPLES[::-1], names=["F4", "F3", "FP2", "FP1"])
    trials = prepare(tmp_path)
    np.testing.assert_array_equal(trials.signals[:3], trials.signals[3:])
    assert trials.table["recording"].tolist() == ["run2_raw"] * 3 + ["run10_raw"] * 3
    assert trials.table["order"].tolist() == list(range(6))
    with pytest.raises(InputError, match="more than letter case: Fp1, FP1"):
        prepare(write_fif(tmp_path / "twins_raw.fif", SAMPLES[:2], names=["Fp1", "FP1"]))


def test_labels_by_stimulus_attach_audio(tmp_path, text):
    soundfile.write(tmp_path / "waltz.wav", np.zeros(80), 8000)
    (tmp_path / "labels.csv").write_text("Marker,Stimulus,Tempo,audio\n01,waltz,90,waltz.wav\n02,march,120,\n")
    trials = prepare(tmp_path, labels=tmp_path / "labels.csv", out=tmp_path / "out")
    assert trials.table[["event", "stimulus", "tempo"]].to_numpy().tolist()[:2] == [[1, "waltz", 90], [2, "march", 120]]
    assert {key: one.audio.name for key, one in trials.stimuli.items()} == {"waltz": "waltz.wav"}
    assert trials.stimuli["waltz"].audio.is_relative_to(tmp_path / "out")


def test_labels_by_recording_give_subjects(tmp_path, two):
    (tmp_path / "labels.txt").write_text("recording,subject\nB.CSV,02\na,01\n")
    table = prepare(two, labels=tmp_path / "labels.txt").table
    assert table["subject"].tolist() == ["01"] * 3 + ["02"] * 3
    assert table["order"].tolist() == [0, 1, 2] * 2


def test_a_subject_given_for_some_events_is_that_of_the_whole_recording(tmp_path):
    for folder in (tmp_path / "x", tmp_path / "y"):
        folder.mkdir()
        write_text(folder / "a.csv", SAMPLES)
    (tmp_path / "labels.txt").write_text("recording,subject,stimulus\nx/a,7,1\ny\\a.csv,8,2\n")
    with pytest.warns(DataWarning, match="no row for"), pytest.warns(DataWarning, match="a.csv is a copy of"):
        trials = prepare([tmp_path / "x", tmp_path / "y"], labels=tmp_path / "labels.txt")
    assert trials.table["subject"].map(str).tolist() == list("777888")


def test_labels_by_trial_stay_aligned_when_a_trial_is_lost(tmp_path, text):
    (tmp_path / "labels.txt").write_text("trial,event,rating\n3,1,30\n1,1,10\n2,2,20\n")
    assert prepare(text, labels=tmp_path / "labels.txt", window=(-2, 0)).table["rating"].tolist() == [20, 30]


def test_an_event_without_labels_is_kept_and_named(tmp_path, text):
    (tmp_path / "labels.txt").write_text("stimulus,meter\n1,3\n")
    with pytest.warns(DataWarning, match="no row for event 2"):
        assert prepare(text, labels=tmp_path / "labels.txt").table["meter"].fillna(0).tolist() == [3, 0, 3]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("song,meter\n1,3\n", "none says which trials"),
        ("stimulus,meter\n7,3\n", r"no 'stimulus' \(7\) is in the recordings, which have 1, 2"),
        ("stimulus,meter\n1,3\n2,4\n1,4\n", "lines 2 and 4 are both about 1"),
        ("trial,rating\n1,3\n2,4\n", "2 rows for the 3 events"),
        ("trial,event\n1,1\n2,1\n3,2\n", "line 3: the event is 1, but a has 2"),
        ("trial,stimulus\n1,1\n2,1\n3,2\n", "line 3: the event is 1, but a has 2"),
        ("recording,subject\na,\n", "does not give the subject of a"),
        ("stimulus,audio\n1,gone.wav\n2,gone.wav\n", "gone.wav does not exist"),
    ],
)
def test_labels_that_do_not_fit_are_refused(tmp_path, text, table, message):
    (tmp_path / "labels.txt").write_text(table)
    with pytest.raises(InputError, match=message):
        prepare(text, labels=tmp_path / "labels.txt")


def test_a_bids_folder_gives_its_entities_events_bad_channels_and_sounds(tmp_path):
    root = tmp_path / "bids"
    raw = mne.io.read_raw(writers.write_brainvision(tmp_path / "source.vhdr", SAMPLES), verbose="error")
    raw.info["bads"] = ["F4"]
    for subject, task in (("01", "listen"), ("02", "listen"), ("02", "rest")):
        path = mne_bids.BIDSPath(subject=subject, task=task, datatype="eeg", root=root)
        mne_bids.write_raw_bids(raw, path, verbose="error")
        path.copy().update(suffix="events", extension=".tsv").fpath.write_text(
            "onset\tduration\ttrial_type\tstim_file\trating\n0.5\t1\twaltz\tw.wav\t4\n3\t1\tmarch\tm.wav\tn/a\n"
        )
    (root / "stimuli").mkdir()
    soundfile.write(root / "stimuli/w.wav", np.zeros(80), 8000)
    trials = prepare(root, task="listen")
    np.testing.assert_allclose(trials.signals, windows(SAMPLES, [64, 384] * 2), rtol=1e-6)
    assert trials.table["subject"].tolist() == ["01", "01", "02", "02"]
    assert trials.table["stimulus"].tolist() == ["waltz", "march"] * 2
    assert trials.table["rating"].fillna(0).tolist() == [4, 0] * 2
    assert trials.mask.tolist() == [[True, True, True, False]] * 4
    assert trials.stimuli["waltz"].audio == root / "stimuli/w.wav"
    assert prepare(root, subjects=["sub-02"]).table["task"].tolist() == ["listen"] * 2 + ["rest"] * 2
    with pytest.raises(InputError, match="no subject '03'"):
        prepare(root, subjects=["03"])
    (sidecar,) = root.glob("sub-01/eeg/*_channels.tsv")
    sidecar.write_bytes(sidecar.read_bytes().replace(b"Fp1", b"A1"))
    with pytest.warns(DataWarning, match="channels.tsv name other channels"):
        assert prepare(root, subjects=["01"]).channels[0] == "Fp1"


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "a.vhdr", "a_raw.fif"])
def test_truncated_files_and_pointers_are_named(tmp_path, name):
    path = WRITERS[name](tmp_path / name)
    samples = path.with_suffix(".eeg") if path.suffix == ".vhdr" else path
    cut_short(samples, 3001)
    with pytest.raises(InputError, match=f"{samples.name} is truncated"):
        prepare(path)
    samples.write_text("version https://git-lfs.github.com/spec/v1\n")
    with pytest.raises(InputError, match=f"{samples.name} is a Git LFS pointer"):
        prepare(path)


def test_a_header_that_claims_too_much_is_refused(tmp_path):
    content = (path := WRITERS["a.edf"](tmp_path / "a.edf")).read_bytes()
    path.write_bytes(content[:236] + b"99999999" + content[244:])
    with pytest.raises(InputError, match="the limit is 16 GiB"):
        prepare(path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Give --window"),
        ("--window 1 0", "a later STOP"),
        ("--window 0 100", "3 cut short by the end"),
        ("--window 0 1 --channels Fp3", "a.csv: There is no channel 'Fp3'"),
        ("--window 0 1 --band 1 64", "below 64 Hz"),
        ("--window 0 1 --band 30 1", "a higher HIGH"),
        ("--window 0 1 --stimuli 9", "no event '9'"),
        ("--window 0 1 --events gone.tsv", "gone.tsv does not exist"),
        ("--window 0 1 --events Trigger", "no column 'Trigger'"),
        ("--window 0 1 --subjects a,b", "2 values for 1 recordings"),
        ("--window 0 1 --montage cap", "no montage or file 'cap'"),
        ("--window 0 1 --set ica=fit", "known study"),
        ("--window 0 1 --out .", "not empty"),
        ("--window 0 1 --out a.csv", "Cannot make the folder"),
        ("gone.edf --window 0 1", "gone.edf does not exist"),
    ],
)
def test_a_mistake_ends_with_one_message_and_leaves_nothing(cli, tmp_path, text, arguments, message):
    status, printed = cli("prepare", "a.csv", *arguments.split())
    assert (status, printed.count("\n")) == (2, 1)
    assert message in printed
    assert list(tmp_path.iterdir()) == [text]


def test_the_command_writes_a_folder_and_a_page_on_which_labels_are_text(cli, tmp_path):
    write_fif(tmp_path / "a_raw.fif", SAMPLES, events={200: "<script>x</script>", 500: "=cmd()", 1270: "late"})
    command = ["prepare", "a_raw.fif", "--window", -0.5, 1, "--bad", "F4", "--band", 1, 30]
    assert cli(*command)[0] == 0
    page = (tmp_path / "trials/quality.html").read_text("utf-8")
    for shown in ("&lt;script&gt;x", "Spectra before and after", "Trials per class", "named by --bad", "cut short"):
        assert shown in page
    assert "<script>" not in page
    assert "'=cmd()" in (tmp_path / "trials/trials.csv").read_text()
    assert miirjax.load("trials").table["stimulus"].tolist() == ["<script>x</script>", "=cmd()"]
    (lost,) = json.loads((tmp_path / "trials/quality.json").read_text())["quality"][0]["lost"]
    assert (lost["stimulus"], lost["onset_s"]) == ("late", 1270 / 128)

    assert "already holds these trials" in cli(*command)[1]
    assert "prepared with other band" in cli(*command[:-1], 40)[1]
    (tmp_path / "a_raw.fif").unlink()
    write_fif(tmp_path / "a_raw.fif", SAMPLES + 1)
    assert "prepared with other files" in cli(*command)[1]


def test_an_egi_package_is_read(tmp_path):
    from mffpy import writer as mffpy

    start, samples = datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC), noise_uv(33)
    package, signals = mffpy.Writer(str(tmp_path / "a.mff")), mffpy.BinWriter(sampling_rate=250, data_type="EEG")
    package.addxml("fileInfo", recordTime=start)
    package.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    signals.add_block(samples.astype(np.float32))
    package.addbin(signals)
    event = {"beginTime": start + datetime.timedelta(seconds=2), "duration": 4000, "code": "song"}
    package.addxml("eventTrack", name="a", trackType="STIM", filename="Events_a.xml", events=[event])
    package.write()
    trials = prepare(tmp_path)
    assert trials.table["stimulus"].tolist() == ["song"]
    np.testing.assert_allclose(trials.signals, windows(samples, [500], 250), rtol=1e-6)
