import shutil
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import io, signal

import miirjax
from miirjax import DataWarning, InputError
from miirjax.datasets.nmedt import artefacts, behaviour, cleaned, design, raw
from miirjax.datasets.recognition import prepare_study, recognise
from miirjax.datasets.simulation.matlab import write_v73
from miirjax.storage.matlab import read_variables
from miirjax.storage.times import read_times

SONG = "song21_Imputed.mat"


@pytest.fixture(scope="module")
def native(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nmedt")
    settings = {"duration_s": 4, "stimuli": (21, 28)}
    return folder, miirjax.simulate("nmedt", subjects=3, native=True, settings=settings, out=folder)


@pytest.fixture
def study(native, tmp_path):
    return shutil.copytree(native[0], tmp_path / "study", ignore=shutil.ignore_patterns("planted"))


def raw_study(folder, duration_s, stimuli):
    settings = {"duration_s": duration_s, "stimuli": stimuli, "raw": True}
    return miirjax.simulate("nmedt", subjects=1, native=True, settings=settings, out=folder)


def in_band(volts, low_hz=1, high_hz=40):
    return signal.sosfiltfilt(signal.butter(4, (low_hz, high_hz), "bandpass", fs=125, output="sos"), volts)


def test_real_taps(real_data, tmp_path):
    folder = real_data / "nmed-t"
    taps = behaviour.read_tapping(folder)
    counts = taps.groupby(["subject", "stimulus"]).size()
    assert (len(taps), len(counts), counts.min(), counts.max()) == (11_276, 200, 22, 161)
    assert taps["time_s"].agg(["min", "max"]).round(3).tolist() == [0.464, 34.923]
    ticks = taps["time_s"] / (4096 / 44100)
    assert np.isclose(ticks, ticks.round(), rtol=0, atol=0.01).mean() == pytest.approx(0.988, abs=0.001)

    def rate_hz(times_s):
        times_s = times_s.to_numpy()
        return np.median(np.interp(np.arange(15, 32.1, 0.5), (times_s[1:] + times_s[:-1]) / 2, 1 / np.diff(times_s)))

    rates = taps.groupby(["stimulus", "subject"])["time_s"].apply(rate_hz).groupby("stimulus").median()
    assert rates.round(3).tolist() == [0.950, 2.211, 1.224, 1.346, 1.538, 1.565, 1.794, 2.102, 2.153, 2.562]
    for source in (folder / "TapIt/TapIt.mat", shutil.make_archive(tmp_path / "TapIt", "zip", folder, "TapIt")):
        pd.testing.assert_frame_equal(behaviour.read_tapping(source), taps)


def test_real_ratings_demographics_and_tempi(real_data):
    ratings, people = behaviour.read_ratings(real_data / "nmed-t"), behaviour.read_demographics(real_data / "nmed-t")
    assert (ratings["familiarity"] == 1).sum() == 180
    assert ratings[["familiarity", "enjoyment"]].mean().round(2).tolist() == [1.38, 5.65]
    assert ratings.query("subject == 'S02'")["enjoyment"].tolist() == [8, 8, 5, 5, 9, 7, 6, 7, 5, 5]
    by_song = ratings.groupby("stimulus")["enjoyment"].mean()
    assert by_song.tolist() == pytest.approx([6.6, 6.05, 4.55, 6.05, 6.2, 6.75, 5.45, 6.6, 5.2, 3.05])
    assert tuple(people["subject"]) == design.SUBJECTS and people.iloc[0].tolist() == ["S02", 25, 2, 28]
    assert people["age"].agg(["min", "max", "mean"]).tolist() == [18, 29, 23]
    trained = people.query("training_years > 0")["training_years"]
    assert (len(trained), round(trained.mean(), 2)) == (17, 8.44)
    assert people["listening_h_per_week"].mean() == pytest.approx(14.495)
    tempi_hz = read_variables(real_data / "nmed-t/tempoHz.mat", "tempoHz")["tempoHz"]
    np.testing.assert_allclose([song.tempo for song in design.SONGS.values()], 60 * tempi_hz, atol=0.01)


def test_neighbours_by_distance_are_nearly_the_authors(real_data, tmp_path):
    theirs, ours = artefacts.find_neighbours(real_data / "nmed-t"), artefacts.find_neighbours(tmp_path)
    assert np.flatnonzero(theirs[0]).tolist() == [1, 7, 120, 121]
    assert (theirs & ours).sum() / theirs.sum() > 0.98 and (theirs & ours).sum() / ours.sum() > 0.96


def test_cleaned_songs_load_stream_and_convert(native, tmp_path):
    folder, planted = native
    trials, songs = miirjax.load(folder), list(cleaned.iter_songs(folder))
    np.testing.assert_array_equal(trials.signals, planted.signals)
    pd.testing.assert_frame_equal(trials.table, planted.table, check_dtype=False)
    assert (trials.sfreq, trials.channels[-2:], trials.simulated) == (125, ("E124", "Cz"), True)
    assert [song.table.index.tolist() for song in songs] == [[0, 1, 2], [3, 4, 5]]
    assert trials.stimuli["28"].audio.name == "28.wav"
    assert len(miirjax.load(folder / SONG)) == 3
    converted = prepare_study(folder, tmp_path / "out", subjects=["3"]).trials
    np.testing.assert_array_equal(converted.signals, planted.select(where={"subject": "S03"}).signals)


@pytest.mark.parametrize("n_subjects", [1, 3])
def test_v5_and_v73_twins_load_identically(study, native, n_subjects):
    variables = {
        "data21": io.loadmat(study / SONG)["data21"][..., :n_subjects],
        "subs21": np.array(design.SUBJECTS[:n_subjects], object),
        "fs": np.uint8(125),
    }
    for write in (io.savemat, write_v73):
        write(study / SONG, variables)
        trials = miirjax.load(study / SONG)
        np.testing.assert_array_equal(trials.signals, native[1].signals[:n_subjects])
        assert tuple(trials.table["subject"]) == design.SUBJECTS[:n_subjects]


def test_taps_come_alike_from_every_form(study):
    taps = behaviour.read_tapping(study)
    assert taps.attrs["simulated"] and len(taps.groupby(["subject", "stimulus"])) == 30
    shutil.unpack_archive(study / "TapIt.zip", study)
    (study / "TapIt/018_01.txt").write_text("1.0\n")
    io.savemat(
        study / "v5.mat",
        {"allTappedResponse": taps.groupby(["subject", "stimulus"])["time_s"].apply(np.array).unstack().to_numpy()},
    )
    for source in ("TapIt", "TapIt/TapIt.mat", "v5.mat"):
        pd.testing.assert_frame_equal(behaviour.read_tapping(study / source), taps)
    (study / "TapIt/003_04.txt").unlink()
    with pytest.warns(DataWarning, match="S03 to song 24"):
        behaviour.read_tapping(study)


@pytest.mark.parametrize(
    "content",
    [
        "1.250\n2.5\n".encode("utf-8-sig"),
        "1.250\r\n\r\n2.5\r\n".encode("utf-16"),
        b"Taps\n1,250\n2,5\n",
        b'# offset of cue: 1.6\r"1,250";\r2,5;\r',
        b"2.5 \n 1.25e0",
    ],
)
def test_times_as_people_save_them(tmp_path, content):
    (tmp_path / "times.txt").write_bytes(content)
    assert read_times(tmp_path / "times.txt").tolist() == [1.25, 2.5]


def test_an_archive_cannot_write_outside_or_claim_too_much(tmp_path):
    path = tmp_path / "inner/TapIt.zip"
    path.parent.mkdir()
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("../002_01.txt", "1.0\n2.0\n")
        archive.writestr("__MACOSX/TapIt/._002_01.txt", b"\0\5\26\7")
    assert behaviour.read_tapping(path)["time_s"].tolist() == [1, 2]
    assert list(tmp_path.rglob("*.txt")) == []
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("002_02.txt", "1.0\n")
        archive.infolist()[-1].file_size = 1 << 31
    with pytest.raises(InputError, match=r"claims to hold 2\.00 GiB"):
        behaviour.read_tapping(path)


@pytest.mark.parametrize("name", [SONG, "behavioralRatings.mat", "participantInfo.mat"])
@pytest.mark.parametrize("share", [0.01, 0.7])
def test_truncated_mat_files_are_named(study, name, share):
    content = (study / name).read_bytes()
    (study / name).write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=f"{name}.* truncated"):
        miirjax.load(study)


def test_a_mat_file_cannot_claim_too_much_or_point_elsewhere(tmp_path):
    with h5py.File(tmp_path / SONG, "w", userblock_size=512) as file:
        file.create_dataset("data21", (20, 10**8, 125), float, chunks=(1, 1000, 125))
    with pytest.raises(InputError, match="the limit is 16 GiB"):
        miirjax.load(tmp_path)
    with h5py.File(tmp_path / SONG, "w", userblock_size=512) as file:
        file["data21"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "data")
    with pytest.raises(InputError, match="links to other places"):
        miirjax.load(tmp_path)


def test_sister_datasets_are_not_taken_for_it(study, tmp_path):
    shutil.copy(study / SONG, tmp_path / "song21_a_Imputed.mat")
    assert recognise(tmp_path) is None
    io.savemat(study / SONG, {"eeg21": np.ones((2, 2))})
    with pytest.raises(InputError, match="no variable data21"):
        miirjax.load(study)


@pytest.mark.parametrize("name", ["song21_a_Imputed.mat", "song33_b_Imputed.mat", SONG])
def test_a_file_of_nmed_h_is_refused_as_such(tmp_path, name):
    variables = {"data21_a": np.ones((125, 50, 2)), "subs21_a": np.array(["S1", "S2"], object), "fs": 125}
    io.savemat(tmp_path / name, variables)
    for path in (tmp_path, tmp_path / name):
        for read in (miirjax.load, miirjax.prepare):
            with pytest.raises(InputError, match="is a file of NMED-H"):
                read(path)


def test_a_song_starts_a_second_before_its_first_click():
    events = [(11, 800), (24, 2000), (128, 3040), (128, 63040), (1, 70000), (7, 71000), (22, 80000), (128, 141000)]
    assert raw.song_onsets(events, 1000) == [(24, 2040, 70000, True), (22, 80000, np.inf, False)]


@pytest.mark.parametrize(("hz", "gain"), [(0.05, 0), (0.3, 0.5), (10, 1), (45, 1), (60, 0), (115, 0)])
def test_the_filters_have_the_papers_band_and_no_delay(hz, gain):
    wave = np.sin(2 * np.pi * hz * np.arange(80_000) / 1000)
    np.testing.assert_allclose(
        raw.filter_channel(wave + 100, 1000)[2500:-2500], gain * wave[::8][2500:-2500], atol=0.02
    )


def test_transients_are_blanked_in_rounds_and_imputed(tmp_path):
    song = np.random.default_rng(0).uniform(-1, 1, (124, 400))
    song[5, [10, 20]] = 1000, 10  # The second hides behind the first.
    blanked = artefacts.blank_transients(song, 4)
    assert np.argwhere(np.isnan(blanked)).tolist() == [[5, 10], [5, 20]]
    neighbours = artefacts.find_neighbours(tmp_path)
    expected = np.vstack([blanked, np.zeros(400)])
    expected -= np.nanmean(expected, axis=0)
    expected[5, [10, 20]] = expected[neighbours[5]][:, [10, 20]].mean(axis=0)
    np.testing.assert_allclose(
        artefacts.rereference(blanked, neighbours), expected - np.median(expected, 1)[:, None], atol=1e-12
    )


def test_a_heart_is_told_from_a_response_to_the_beat():
    rng, time_s = np.random.default_rng(0), np.arange(125 * 120) / 125

    def train(intervals_s):
        spikes = np.exp(-(((time_s[:, None] - np.cumsum(intervals_s)) / 0.015) ** 2)).sum(axis=1)
        return rng.normal(0, 0.05, len(time_s)) - spikes

    assert artefacts.pulse_bpm(train(rng.normal(0.8, 0.04, 150))) == pytest.approx(75, abs=2)
    assert artefacts.pulse_bpm(train(np.full(150, 60 / 74.26))) is None
    assert artefacts.pulse_bpm(rng.laplace(size=len(time_s))) is None


def test_raw_sessions_give_the_planted_songs_on_time(tmp_path):
    planted = raw_study(tmp_path / "raw", 8, (21, 25, 28))
    prepared = prepare_study(tmp_path / "raw", tmp_path / "out", settings={"ica": "none"})
    trials = prepared.trials
    assert trials.table[["block", "order"]].values.tolist() == [[1, 0], [1, 1], [2, 5]]
    assert trials.channels == design.CHANNELS and np.isfinite(trials.signals).all()
    assert "E77" in [bad.channel for bad in prepared.quality[0].channels]
    for song, row in zip(trials.signals, trials.table.itertuples(), strict=True):
        truth = planted.select(where={"stimulus": row.stimulus})
        assert row.enjoyment == truth.table["enjoyment"].item()
        ours, theirs = in_band(song[74, :1000], 8), in_band(truth.signals[0, 74], 8)
        assert signal.correlate(ours, theirs).argmax() == 999
    with pytest.raises(InputError, match="miirjax prepare"):
        miirjax.load(tmp_path / "raw")
    with pytest.raises(InputError, match="should be microvolts"):
        prepare_study(tmp_path / "raw", None, settings={"bad_uv": 0.1})


@pytest.mark.slow
def test_ica_removes_eyes_and_heart_from_a_raw_session(tmp_path, short_ica):
    planted = in_band(raw_study(tmp_path, 40, (28,)).signals[0])
    before, after = (prepare_study(tmp_path, None, settings={"ica": how}) for how in ("none", "fit"))
    reasons = " ".join(component.reason for component in after.quality[0].components)
    assert all(source in reasons for source in ("vertical EOG", "horizontal EOG", "heart"))
    errors = [np.var(in_band(side.trials.signals[0, :, :5000]) - planted) for side in (before, after)]
    assert errors[1] < 0.3 * errors[0]
