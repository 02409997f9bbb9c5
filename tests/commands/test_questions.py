"""`decode --over-time`, `--window`, `--regress`, `isc` and `--by`."""

import shutil

import numpy as np
import pandas as pd
import pytest
import scipy.linalg

import miirjax
from miirjax import InputError, Trials
from tests.toys import SFREQ, evoked, finding_ids

pytestmark = pytest.mark.usefixtures("no_figures")


def standing(result):
    return result.verdicts[0].standing


def resumes(call, folder):
    """Stopped just before its report, a run fits nothing again and ends the same."""
    first = call(out=folder)
    saved = {path: path.stat().st_mtime_ns for path in folder.rglob("checkpoints/*/*")}
    for path in folder.rglob("results.json"):
        path.unlink()
    again = call(out=folder)
    assert saved and saved == {path: path.stat().st_mtime_ns for path in folder.rglob("checkpoints/*/*")}
    assert again.summary == first.summary == miirjax.load_run(folder).summary
    return again


def shuffled_order(trials):
    rng = np.random.default_rng(0)
    return trials.replace(
        table=trials.table.assign(order=trials.table.groupby("subject")["order"].transform(rng.permutation))
    )


def late_wave(subjects, delay_s=0.0):
    """Stimulus `b` has a wave at 0.25 s, or later when it is imagined. Trials start at -0.25 s, with large offsets."""
    trials = shuffled_order(evoked(subjects, effect=0))
    imagined = trials.labels("block") % 2 == 1
    times_s = np.arange(64) / SFREQ - 0.25 - delay_s * imagined[:, None, None]
    wave = 5e-5 * (trials.labels("stimulus") == "b")[:, None, None] * np.exp(-(((times_s - 0.25) / 0.06) ** 2))
    offsets = 1e-3 * np.random.default_rng(0).normal(size=(len(trials), 4, 1))
    return trials.replace(
        signals=trials.signals + wave + offsets, start_s=-0.25, table=trials.table.assign(imagined=imagined)
    )


@pytest.mark.parametrize(("subjects", "null"), [(1, "199 shuffles"), (6, "signs of 6 listeners")])
def test_over_time_finds_a_wave_at_its_time_and_nowhere_else(subjects, null, tmp_path):
    def call(out):
        return miirjax.decode(late_wave(subjects), target="stimulus", over_time=True, out=out)

    result = resumes(call, tmp_path)
    course = result.tables["time_course"]
    assert standing(result) == "shown" and null in result.summary and "not when it begins" in result.summary
    assert course.query("in_cluster")["time_s"].between(0.1, 0.4).all() and course["in_cluster"].any()
    assert course.query("abs(time_s - 0.25) < 0.02")["accuracy_pct"].min() > 90
    assert course.query("abs(time_s - 0.25) > 0.2")["accuracy_pct"].mean() < 60
    assert result.figure("generalisation").axes[0].get_ylabel() == "Training time (ms)"


def test_over_time_finds_a_later_response_in_another_condition_off_the_diagonal():
    sides = {"train": {"imagined": False}, "test": {"imagined": True}}
    result = miirjax.decode(late_wave(6, delay_s=0.3), target="stimulus", over_time=True, **sides)
    largest = result.tables["clusters"].query("cluster_in == 'matrix'").iloc[0]
    assert largest["p"] <= 0.05
    assert 0 < largest["trained_from_s"] < 0.25 < largest["trained_to_s"] < 0.55
    assert 0.35 < largest["tested_from_s"] < 0.55 < largest["tested_to_s"]


def test_a_window_decides_what_is_decoded_and_predicted(cli):
    trials = late_wave(2)
    trials.save("trials")
    call = "decode", "trials", "--target", "stimulus", "--method", "raw+template", "--window"
    assert cli(*call, "0.15", "0.4", "--out", "during")[0] == cli(*call, "-0.25", "0", "--out", "before")[0] == 0
    during, before = (miirjax.load_run(name).tables["accuracy"]["accuracy_pct"][0] for name in ("during", "before"))
    assert during > 90 > 70 > before
    assert miirjax.predict("during", trials).tables["accuracy"]["accuracy_pct"][0] > 90
    status, output = cli(*call, "0", "2")
    assert status == 2 and "which all hold -0.25 to 0.75 s" in output


def rated(effect):
    """Twelve songs, whose rhythm grows with each listener's rating. Listeners use different parts of the scale."""
    rng = np.random.default_rng(0)
    subject, song = np.indices((6, 12)).reshape(2, -1)
    liking = rng.uniform(0, 4, len(song)).round(1)
    rhythm = np.sin(2 * np.pi * (10 * np.arange(64) / SFREQ + rng.random((len(song), 1, 1))))
    signals = rng.normal(size=(len(song), 4, 64)) + effect * liking[:, None, None] * rhythm
    return Trials(1e-5 * signals, SFREQ, {"subject": subject, "song": song, "rating": 1 + subject + liking})


def test_regression_follows_ratings_of_new_songs(tmp_path):
    result = resumes(lambda out: miirjax.decode(rated(0.5), target="rating", regress=True, out=out), tmp_path)
    row = result.tables["regression"].iloc[0]
    assert standing(result) == "shown" and row["over"] == "listeners and songs" and "each song" in result.summary
    assert result.tables["fits"]["features"].mode()[0] == "band power"

    def figures(own):
        actual, expected = own["true"] - own["training_mean"], own["predicted"] - own["training_mean"]
        r = actual @ expected / np.linalg.norm(actual) / np.linalg.norm(expected)
        return r, 1 - ((actual - expected) ** 2).sum() / (actual**2).sum()

    plain = np.mean([figures(own) for _, own in result.predictions.groupby("subject")], axis=0)
    np.testing.assert_allclose([row["r"], row["r_squared"]], plain)
    assert min(plain) > 0.5


def test_regression_gets_no_credit_for_knowing_the_listener():
    trials = rated(0)
    trials.signals[:, 0] *= 1 + trials.labels("subject")[:, None]
    result = miirjax.decode(trials, target="rating", regress=True, pool=True)
    assert standing(result) == "not shown" and result.tables["regression"]["r_squared"][0] < 0.05


def test_ratings_as_classes_name_the_flag():
    with (
        pytest.warns(miirjax.DataWarning, match=r"numbers from 1.* each is a class.*--regress"),
        pytest.raises(InputError),
    ):
        miirjax.decode(rated(0), target="rating", split="leave-out:song")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"regress": True}, "needs numbers.*holds a, b"),
        ({"regress": True, "over_time": True}, "Choose it or --regress"),
        ({"over_time": True, "method": "auto"}, "takes no --method"),
        ({"window": (0.5, 0.1)}, "a later stop"),
        ({"by": "subject"}, "a condition or a group"),
        ({"by": "order"}, "compares 2 to 8 values"),
    ],
)
def test_what_does_not_go_together_is_named(options, said):
    with pytest.raises(InputError, match=said):
        miirjax.decode(evoked(), target="stimulus", **options)


def listening(sizes, start=0.0):
    """Three songs of 8 s. Each listener follows each song's own course, by their size."""
    rng = np.random.default_rng(0)
    subject, song = np.indices((len(sizes), 3)).reshape(2, -1)
    shared = np.array(sizes)[subject, None] * rng.normal(size=(3, 512))[song]
    shared += start * np.exp(-np.arange(512) / SFREQ) * np.sin(np.arange(512) / 3)
    signals = rng.normal(size=(len(song), 4, 512)) + np.array([[1], [0.5], [0], [-0.5]]) * shared[:, None]
    return Trials(1e-5 * signals, SFREQ, {"subject": subject, "stimulus": song})


def test_isc_is_that_of_plain_numpy(tmp_path):
    trials = listening([0.3, 0.5, 0.7, 0.9])
    settings = {"band_hz": (0, 0), "shrinkage": 0}
    result = resumes(lambda out: miirjax.isc(trials, settings=settings, out=out), tmp_path)
    songs = trials.signals[..., 64:].astype(float).reshape(4, 3, 4, -1).swapaxes(0, 1)
    songs -= songs.mean(axis=3, keepdims=True)
    songs /= songs.std(axis=(2, 3), keepdims=True)
    expected = []
    for held_out, song in enumerate(songs):
        pairs = sum(np.einsum("act,bdt->abcd", other, other) for other in np.delete(songs, held_out, axis=0))
        within = np.trace(pairs)
        weights = scipy.linalg.eigh(pairs.sum(axis=(0, 1)) - within, within)[1][:, -1]
        expected.append((np.corrcoef(weights @ song).sum(axis=1) - 1) / 3)
    np.testing.assert_allclose(result.tables["subject_songs"]["component_1"], np.ravel(expected), atol=1e-4)
    np.testing.assert_allclose(result.tables["songs"]["r"], np.mean(expected, axis=1), atol=1e-4)
    assert standing(result) == "shown" and list(result.tables["components"]["p"] <= 0.05) == [True, False, False]
    assert len(result.tables["time_course"]) == 3 * 4


def test_a_response_to_the_start_is_no_correlation_through_the_song():
    result = miirjax.isc(listening([0] * 4, start=10))
    assert standing(result) == "reserved" and "only near the start" in result.summary
    with pytest.raises(InputError, match="needs listeners who heard the same"):
        miirjax.isc(listening([1]))


def test_by_pairs_listeners_and_keeps_equally_many_trials(tmp_path):
    strong = evoked(8, effect=2).select(where="block<2")
    weak = evoked(8, effect=0, seed=1)
    table = pd.concat([strong.table.assign(task="heard"), weak.table.assign(task="=imagined")]).drop(columns="order")
    trials = Trials(np.concatenate([strong.signals, weak.signals]), SFREQ, table)

    def call(out, **more):
        return miirjax.decode(trials, target="stimulus", method="raw+template", by="task", out=out, **more)

    result = resumes(call, tmp_path)
    row = result.tables["differences"].iloc[0]
    assert row["paired"] and row["high"] < 0 and standing(result) == "shown" and "matched-trials" in finding_ids(result)
    assert set(result.predictions.groupby(["part", "subject"]).size()) == {8}
    tidy = pd.read_csv(tmp_path / "listeners.csv")
    assert list(tidy) == ["subject", "task", "accuracy_pct"] and set(tidy["task"]) == {"heard", "'=imagined"}
    assert row["difference"] == pytest.approx(-tidy.groupby("task")["accuracy_pct"].mean().diff().iloc[1])
    with pytest.raises(InputError, match=r"For task =imagined.*different run"):
        call(tmp_path, settings={"standardise": False})
    shutil.rmtree(tmp_path / "by")
    assert miirjax.load_run(tmp_path).figures[0] == "comparison"


def test_by_compares_groups_and_says_when_their_songs_differ():
    trials = listening([1] * 5 + [0] * 4)
    trials.table["group"] = np.where(trials.labels("subject") < 5, "musicians", "others")
    result = miirjax.isc(trials, by="group")
    row = result.tables["differences"].iloc[0]
    assert (row["paired"], row["listeners"], standing(result)) == (False, 8, "shown")
    trials.table["stimulus"] += 10 * (trials.table["group"] == "others")
    assert "only for these songs" in miirjax.isc(trials, by="group").verdicts[0].claim


def test_ssep_by_gives_noise_subtracted_amplitudes():
    table = pd.DataFrame({"subject": np.repeat(range(6), 2), "task": ["loud", "soft"] * 6, "stimulus": 1})
    sines = np.tile([3, 1], 6)[:, None, None] * np.sin(2 * np.pi * 5 * np.arange(512) / SFREQ)
    trials = Trials(1e-6 * (sines + np.random.default_rng(0).normal(size=(12, 2, 512))), SFREQ, table)
    result = miirjax.ssep(trials, frequencies=[5, 9], by="task")
    means = result.tables["listeners"].groupby("task")[["amplitude_at_5_Hz_µV", "amplitude_at_9_Hz_µV"]].mean()
    np.testing.assert_allclose(means, [[3, 0], [1, 0]], atol=0.25)
    assert [verdict.standing for verdict in result.verdicts[:2]] == ["shown", "not shown"]


def test_on_real_eeg_the_oddball_is_late_and_listeners_correlate(real_data):
    oddball = miirjax.decode(
        real_data / "muse" / "oddball-visual.npz", target="label", over_time=True, settings={"permutations": 39}
    )
    course = oddball.tables["time_course"]
    assert standing(oddball) == "shown" and course.query("in_cluster")["time_s"].min() > 0.1
    speech = miirjax.load(real_data / "dtu" / "dtu.npz").select(where="subject!=S11")
    speech.table["half"] = pd.factorize(speech.table["subject"])[0] % 2
    assert standing(miirjax.isc(speech, settings={"shifts": 39})) == "shown"
    assert standing(miirjax.isc(speech, by="half", settings={"shifts": 39})) == "not shown"
