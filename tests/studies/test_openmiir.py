import shutil
import warnings

import mne
import numpy as np
import openpyxl
import pandas as pd
import pytest
import soundfile
from scipy import io, signal

import miirjax
from miirjax import DataWarning, InputError
from miirjax.datasets.openmiir import design, ica, layout
from miirjax.datasets.openmiir import raw as pipeline
from miirjax.datasets.openmiir.events import trial_table
from miirjax.datasets.recognition import prepare_study, recognise

SMALL = {"sfreq": 128, "blocks": 1, "stimuli": (2, 24), "pause_s": 1}
NO_ICA = {"ica": "none"}
POINTER = b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 683990507\n"


@pytest.fixture(scope="module")
def native(tmp_path_factory):
    """P01 with the first stimuli and P09 with the second and mastoids, and what was planted in them."""
    folder = tmp_path_factory.mktemp("openmiir")
    planted = miirjax.simulate("openmiir", subjects=5, native=True, settings=SMALL, out=folder)
    for subject in ("P04", "P06", "P07"):
        (folder / f"eeg/mne/{subject}-raw.fif").unlink()
    return folder, planted.select(where={"subject": ["P01", "P09"]})


@pytest.fixture
def study(native, tmp_path):
    return shutil.copytree(native[0], tmp_path / "study", ignore=shutil.ignore_patterns("planted"))


def agreement(trials, planted, channel):
    """The correlation of one channel's trials with what was planted, within the pass band."""
    sos = signal.butter(4, (2, 25), "bandpass", fs=trials.sfreq, output="sos")
    sides = (side.select(channels=[channel]) for side in (trials, planted))
    joined = ([signal.sosfiltfilt(sos, x[0, :n]) for x, n in zip(s.signals, s.lengths, strict=True)] for s in sides)
    return np.corrcoef(*map(np.concatenate, joined))[0, 1]


def test_real_events_give_240_trials_with_the_documented_onsets(real_data):
    events = np.load(real_data / "openmiir/P01-events.npy")
    table = trial_table(events, version=1)
    assert len(table) == 240
    assert table[["stimulus", "condition", "onset"]][:3].values.tolist() == [
        [12, 1, 520],
        [12, 2, 8147],
        [12, 3, 16517],
    ]
    assert (table.groupby(["stimulus", "condition"])["block"].apply(list).map(tuple) == (1, 2, 3, 4, 5)).all()
    delays = table["onset"] - events[events[:, 2] < 1000, 0]
    assert delays.groupby(table["condition"]).agg(["min", "max"]).values.tolist() == [[5, 8], [5, 7], [0, 0], [0, 0]]
    late = table[table["condition"] == 4]
    assert late["onset"].iloc[0] == 1_906_760
    assert set(late["feedback"]) == {"succeeded"}
    assert (table["onset"] + table["length"]).max() < 2_478_166


def test_the_onset_rule_looks_one_event_ahead_only():
    events = [
        (10, 241),
        (16, 1000),
        (9000, 243),
        (13000, 1111),
        (13170, 1000),
        (15000, 242),
        (20000, 244),
        (20040, 2000),
    ]
    table = trial_table(np.insert(events, 1, 0, axis=1), version=2)
    assert table["onset"].tolist() == [16, 9000, 15000, 20000]
    assert table["length"].tolist() == [1722 + 3519, 3519, 1722 + 3519, 3519]
    assert table["cue_s"].tolist() == [3.365, 0, 3.365, 0]
    assert table["feedback"].tolist() == ["not asked"] * 3 + ["failed"]


@pytest.mark.parametrize("version", [1, 2])
def test_the_stimulus_table_is_the_published_one(real_data, version):
    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(real_data / f"openmiir/meta/Stimuli_Meta.v{version}.xlsx", data_only=True)
    stimuli = layout.read_stimuli(real_data / "openmiir/P01-raw.fif", [version], None)
    for row in book.worksheets[0].iter_rows(min_row=2, max_row=13, values_only=True):
        piece = design.PIECES[version][row[0]]
        assert piece[1:] == pytest.approx((row[8], row[4], row[5], row[16 if version == 1 else 7], row[15]))
        cued, uncued = (np.array(stimuli[design.sound_key(row[0], c, version)].beats_s) for c in (1, 3))
        assert (cued < piece.cue_s).sum() == piece.cue_beats
        np.testing.assert_allclose(uncued, np.loadtxt(real_data / f"openmiir/meta/beats.v{version}/{row[0]}_beats.txt"))


@pytest.mark.parametrize("subject", design.SUBJECTS)
def test_published_ica_applies_as_mne_would(real_data, subject, monkeypatch):
    path = real_data / "openmiir" / layout.ICA_FOLDER / layout.ica_name(subject)
    deserialize = mne.preprocessing.ica._deserialize
    monkeypatch.setattr(mne.preprocessing.ica, "_deserialize", lambda text: deserialize(text) | {"n_components": None})
    volts = np.random.default_rng(0).normal(0, 2e-5, (64, 500))
    ours = mne.io.RawArray(volts.copy(), mne.create_info(design.cap()[0], 512.0, "eeg"), verbose="error")
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        theirs = mne.preprocessing.read_ica(path)
        expected = theirs.apply(ours.copy()).get_data()
    removed = ica.apply_solution(ours, ica.read_solution(path))
    assert [component.number for component in removed] == theirs.exclude
    assert np.abs(expected - volts).max() > 1e-6
    np.testing.assert_allclose(ours.get_data(), expected, atol=1e-10)


def test_a_published_solution_is_found_and_used(real_data, study):
    shutil.copytree(real_data / "openmiir/eeg/preprocessing", study / "eeg/preprocessing")
    quality = prepare_study(study, None, settings={"conditions": 1}).quality
    assert [[c.number for c in record.components] for record in quality] == [[0, 1, 3, 11], [0, 1, 3, 18]]
    solution = study / layout.ICA_FOLDER / layout.ica_name("P09")
    solution.write_bytes(solution.read_bytes()[:50_000])
    with pytest.raises(InputError, match=r"P09-100p_64c-ica\.fif is truncated"):
        prepare_study(study, None)


def test_prepared_trials_are_the_planted_ones(native, tmp_path):
    folder, planted = native
    prepared = prepare_study(folder, tmp_path / "out", settings=NO_ICA)
    trials = prepared.trials
    pd.testing.assert_frame_equal(trials.table, planted.table.reset_index(drop=True), check_dtype=False)
    assert trials.lengths.tolist() == planted.lengths.tolist()
    assert trials.channels == planted.channels and trials.channels[14] == "T7" and trials.simulated
    assert trials.select(where={"stimulus": 2, "condition": 1}).table["cue_s"].tolist() == [1.867, 1.831]
    assert agreement(trials, planted, "Oz") > 0.995
    assert agreement(trials, planted, "P8") > 0.9
    assert [(bad.channel, bad.action) for bad in prepared.quality[0].channels] == [
        ("P8", "interpolated"),
        ("T8", "interpolated"),
    ]
    assert abs(trials.signals[0].mean()) < 1e-5
    for key, stimulus in planted.stimuli.items():
        np.testing.assert_allclose(trials.stimuli[key].beats_s, stimulus.beats_s, atol=1e-6)
        assert soundfile.info(trials.stimuli[key].audio).duration == pytest.approx(
            soundfile.info(stimulus.audio).duration, abs=0.01
        )


@pytest.mark.slow
def test_fitted_ica_removes_the_eyes(native, short_ica):
    folder, planted = native[0], native[1].select(where={"subject": "P01"})
    before, after = (prepare_study(folder, None, subjects=["1"], settings={"ica": how}) for how in ("none", "fit"))
    # The power of all that was not planted, which includes any brain activity lost with the eyes.
    unwanted = [agreement(side.trials, planted, "Fp1") ** -2 - 1 for side in (before, after)]
    assert unwanted[0] > 1 and unwanted[1] < 0.2 * unwanted[0]
    assert agreement(after.trials, planted, "Oz") > 0.98


def test_mastoid_reference_and_normalisation(native):
    def prepared(**settings):
        return prepare_study(native[0], None, subjects=["P09"], settings=NO_ICA | {"conditions": 1} | settings).trials

    plain, referenced, normalised = prepared(), prepared(reference="mastoids"), prepared(normalise=True)
    change = (referenced.signals - plain.signals)[0, :, : plain.lengths[0]]
    assert change.std() > 1e-6 and np.ptp(change, axis=0).max() < 1e-8
    assert normalised.signals.shape == (2, 64, 880)
    expected = plain.signals[0, :, :880] - plain.signals[0, :, : round(128 * 7.6701) + 1].mean(axis=1, keepdims=True)
    np.testing.assert_allclose(normalised.signals[0], expected / np.abs(expected).max(1, keepdims=True), atol=1e-5)


def test_p05_is_left_out_unless_named(study):
    (study / "eeg/mne/P01-raw.fif").rename(study / "eeg/mne/P05-raw.fif")
    settings = NO_ICA | {"conditions": 4}
    assert set(prepare_study(study, None, settings=settings).trials.table["subject"]) == {"P09"}
    assert set(prepare_study(study, None, subjects=["p05"], settings=settings).trials.table["subject"]) == {"P05"}
    with pytest.raises(InputError, match="no subject 'P02'"):
        prepare_study(study, None, subjects=["P02"])


def test_a_stopped_run_keeps_finished_subjects(native, tmp_path, monkeypatch):
    clean, cleaned = pipeline._clean, []

    def stop_once(raw, solution, settings, seed, quality):
        cleaned.append(quality.recording)
        if len(cleaned) == 2:
            raise KeyboardInterrupt
        clean(raw, solution, settings, seed, quality)

    monkeypatch.setattr(pipeline, "_clean", stop_once)
    with pytest.raises(KeyboardInterrupt):
        prepare_study(native[0], tmp_path / "out", settings=NO_ICA)
    with pytest.raises(InputError, match="not finished"):
        miirjax.load(tmp_path / "out")
    with pytest.raises(InputError, match="other normalise"):
        prepare_study(native[0], tmp_path / "out", settings=NO_ICA | {"normalise": True})
    assert len(prepare_study(native[0], tmp_path / "out", settings=NO_ICA).trials) == 16
    assert cleaned == ["P01-raw.fif", "P09-raw.fif", "P09-raw.fif"]


def test_a_dead_channel_and_an_early_end_are_reported(study, native):
    (study / "simulated.json").unlink()
    path = study / "eeg/mne/P01-raw.fif"
    raw = mne.io.read_raw_fif(path, preload=True, verbose="error")
    raw["Cz", 1000:1100] = np.nan
    raw.crop(0.5, raw.times[-1] - 3).save(path, overwrite=True, verbose="error")
    with pytest.warns(DataWarning, match="8 trials instead of 240"):
        prepared = prepare_study(study, None, subjects=["P01"], settings=NO_ICA)
    assert len(prepared.trials) == 7 and len(prepared.quality[0].lost) == 1
    assert "Cz" in [bad.channel for bad in prepared.quality[0].channels]
    planted = native[1].select(where={"subject": "P01", "order": list(range(7))})
    assert agreement(prepared.trials, planted, "Cz") > 0.9


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("eeg/mne/P01-raw.fif", lambda _: POINTER, "Git LFS"),
        ("eeg/mne/P09-raw.fif", lambda content: content[: len(content) // 2], "truncated"),
        ("audio/full.v2/S24_simulated.wav", lambda _: POINTER, "Git LFS"),
        ("meta/beats.v2/2_beats.txt", lambda content: content + b"soon\n", "line 26: 'soon'"),
    ],
)
def test_damage_is_named_before_any_work(study, tmp_path, name, damage, cause):
    (study / name).write_bytes(damage((study / name).read_bytes()))
    with pytest.raises(InputError, match=cause) as caught:
        prepare_study(study, tmp_path / "out")
    assert name in str(caught.value) and not (tmp_path / "out").exists()


def test_the_prepare_command_runs_the_studys_pipeline(native, cli, tmp_path):
    status, _ = cli("prepare", native[0], "--subjects", "P09", "--set", "ica=none", "--out", "trials")
    assert status == 0 and len(miirjax.load(tmp_path / "trials")) == 8
    assert "marked bad by the authors" in (tmp_path / "trials/quality.html").read_text("utf-8")


def test_raw_folders_are_told_apart(native, tmp_path):
    with pytest.raises(InputError, match="miirjax prepare"):
        miirjax.load(native[0])
    with pytest.raises(InputError, match=r"no P01-100p_64c-ica\.fif"):
        prepare_study(native[0], None, settings={"ica": "published"})
    own = mne.io.RawArray(np.zeros((2, 100)), mne.create_info(["Cz", "Pz"], 100.0, "eeg"), verbose="error")
    own.save(tmp_path / "P01-raw.fif", verbose="error")
    assert recognise(tmp_path) is None


def test_the_real_excerpt(real_data):
    folder = real_data / "openmiir-excerpt"
    trials = miirjax.load(folder)
    assert (len(trials), trials.sfreq, trials.provenance["lacks_band_hz"]) == (300, 512, [0.5, 30])
    assert "same listeners" in trials.provenance["warnings"][0]
    one = trials.select(where={"subject": "P12", "stimulus": 22, "block": 3})
    np.testing.assert_array_equal(one.signals[0, 0], io.loadmat(folder / "sce-filtered/cond1/22_P12.mat")["data"][2])
    tempi = pd.read_csv(folder / "bpm_annotation.txt", index_col="sID")["BPM"]
    assert (trials.table["tempo"] == trials.table["stimulus"].map(tempi)).all()
    assert trials.table["song"].nunique() == 8
    for row, length in zip(trials.table[:60:5].itertuples(), trials.lengths[:60:5], strict=True):
        stimulus = trials.stimuli[str(row.stimulus)]
        assert soundfile.info(stimulus.audio).duration == pytest.approx(length / 512, abs=0.005)
        after_cue = [at_s - row.cue_s for at_s in stimulus.beats_s if at_s >= row.cue_s]
        listed = np.loadtxt(real_data / f"openmiir/meta/beats.v2/{row.stimulus}_beats.txt")
        np.testing.assert_allclose(after_cue, listed, atol=1e-6)


def test_a_partial_excerpt_warns_and_a_pointer_is_named(tmp_path):
    (tmp_path / "sce-filtered/cond1").mkdir(parents=True)
    io.savemat(tmp_path / "sce-filtered/cond1/01_P09.mat", {"data": np.ones((5, 40), np.float32)})
    with pytest.warns(DataWarning, match="lacks 11"):
        assert miirjax.load(tmp_path).table["block"].tolist() == [1, 2, 3, 4, 5]
    (tmp_path / "sce-filtered/cond1/02_P09.mat").write_bytes(POINTER)
    with pytest.raises(InputError, match=r"02_P09\.mat is a Git LFS pointer"):
        miirjax.load(tmp_path)
