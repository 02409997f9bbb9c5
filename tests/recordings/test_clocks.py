"""Timestamps that drift, jitter and skip. Cz holds the time at which each sample was truly taken."""

import contextlib
import io
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import miirjax
from miirjax import DataWarning, InputError
from miirjax.recordings.stamps import fit_stamps
from tests.recordings.writers import described, noise_uv, write_xdf

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.filterwarnings("ignore:.*Cz is kept as EEG")]

START_S = 1000


def amplifier(true_s, sfreq, stamps_s=None, desc=""):
    return {
        "name": "amp",
        "type": "EEG",
        "nominal_srate": sfreq,
        "desc": described(["Cz", "Fz"]) + desc,
        "stamps": START_S + (true_s if stamps_s is None else stamps_s),
        "values": np.column_stack([true_s, 20 * np.sin(2 * np.pi * 30 * true_s)]),
    }


def songs(onsets_s):
    stamps = START_S + np.array(onsets_s)
    return {"name": "songs", "type": "Markers", "stamps": stamps, "values": ["a"] * len(onsets_s)}


def errors_in_samples(trials, onsets_s):
    times_s = trials.start_s + np.arange(trials.signals.shape[2]) / trials.sfreq
    return np.abs(trials.signals[:, 0] * 1e6 - np.add.outer(onsets_s, times_s)) * trials.sfreq


def told(trials):
    return " ".join(entry["text"] for entry in trials.provenance["account"])


def with_losses(sfreq, duration_s, every, n_lost):
    samples = np.arange(round(sfreq * duration_s))
    return samples[samples % every < every - n_lost] / sfreq


def test_a_rate_that_is_not_the_labelled_one_is_resampled_by_the_stamps(tmp_path):
    path = write_xdf(tmp_path / "a.xdf", [amplifier(np.arange(7740) / 129, 128), songs([4, 9])])
    trials = miirjax.prepare(path, window=(0, 45))
    assert trials.sfreq == 128
    assert errors_in_samples(trials, [4, 9]).max() < 0.01
    tone = 20e-6 * np.sin(2 * np.pi * 30 * (4 + np.arange(45 * 128) / 128))
    np.testing.assert_allclose(trials.signals[0, 1], tone, atol=0.1e-6)
    assert "run at 129 Hz. The recording is resampled" in told(trials)
    with pytest.warns(DataWarning, match="taken as evenly spaced"):
        assert errors_in_samples(miirjax.prepare(path, window=(0, 45), sfreq=128), [4, 9]).max() > 40


def test_a_drift_of_less_than_a_sample_leaves_the_samples_as_they_are(tmp_path):
    stream = amplifier(np.arange(2560) / 128.01, 128)
    trials = miirjax.prepare(write_xdf(tmp_path / "a.xdf", [stream, songs([4])]), window=(0, 10))
    np.testing.assert_allclose(trials.signals[0].T * 1e6, stream["values"][512:1792], rtol=1e-6, atol=1e-9)


def test_a_rate_that_is_far_from_the_labelled_one_takes_its_place(tmp_path):
    path = write_xdf(tmp_path / "a.xdf", [amplifier(np.arange(2500) / 125, 250), songs([4, 9])])
    with pytest.warns(DataWarning, match="is 250 Hz, but the timestamps give 125.0"):
        trials = miirjax.prepare(path, window=(0, 5))
    assert trials.sfreq == 125
    assert errors_in_samples(trials, [4, 9]).max() < 0.01


@pytest.mark.parametrize(("every", "n_lost"), [(2500, 12), (100, 1), (60, 12)])
def test_lost_packets_are_bridged_and_named(tmp_path, every, n_lost):
    # The second event falls among the lost samples.
    onsets_s = [2.013, (every * (3000 // every) - n_lost / 2) / 250]
    path = write_xdf(tmp_path / "a.xdf", [amplifier(with_losses(250, 40, every, n_lost), 250), songs(onsets_s)])
    with pytest.warns(DataWarning, match=f"short dropouts, the longest of {4 * n_lost} ms"):
        trials = miirjax.prepare(path, window=(-1, 20))
    assert errors_in_samples(trials, onsets_s).max() <= 0.51


@pytest.mark.parametrize("events", [None, "log.csv"])
def test_a_text_recording_is_held_to_its_stamps_too(tmp_path, events):
    true_s = with_losses(250.3, 40, 1000, 10)
    table = pd.DataFrame({"timestamps": START_S + true_s, "Cz": true_s, "Fz": noise_uv(1, len(true_s))[0]})
    table.loc[6000, "Fz"] = np.nan
    table.assign(marker=pd.Series({500: 1, 4000: 2})).to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "log.csv").write_text(f"onset,event\n{true_s[500]},1\n{true_s[4000]},2\n")
    with pytest.warns(DataWarning, match="short dropouts"), pytest.warns(DataWarning, match="NaN"):
        trials = miirjax.prepare(tmp_path / "a.csv", window=(0, 15), events=events and tmp_path / events)
    assert trials.sfreq == 250
    assert errors_in_samples(trials, true_s[[500, 4000]]).max() <= 0.51
    assert trials.mask.tolist() == [[True, True], [True, False]]


def test_the_delay_that_a_stream_states_is_taken_off(tmp_path):
    true_s = np.arange(2500) / 250
    delay = "<synchronization><offset_mean>0.0335</offset_mean></synchronization>"
    path = write_xdf(tmp_path / "a.xdf", [amplifier(true_s, 250, true_s + 0.0335, delay), songs([5.013])])
    trials = miirjax.prepare(path, window=(0, 1))
    assert errors_in_samples(trials, [5.013]).max() <= 0.5
    assert "amp states a delay of 33.5 ms, which is taken off" in told(trials)


def test_streams_on_different_clocks_are_named_and_the_window_is_not_blamed(tmp_path):
    true_s = np.arange(1280) / 128
    path = write_xdf(tmp_path / "a.xdf", [amplifier(true_s, 128, true_s + 1.7e9), songs([2, 4])])
    with (
        pytest.warns(DataWarning, match="2 of the 2 events"),
        pytest.raises(InputError, match="clocks differ") as error,
    ):
        miirjax.prepare(path, window=(0, 1))
    assert "--window" not in str(error.value)
    keys = songs([9000]) | {"name": "keys"}
    path = write_xdf(tmp_path / "b.xdf", [amplifier(true_s, 128), songs([2, 4]), keys])
    with pytest.warns(DataWarning, match="no marker of keys lies within the recording. The streams' clocks differ"):
        assert len(miirjax.prepare(path, window=(0, 1))) == 2


STEADY = np.arange(30 * 256) / 256.02
SAMPLES = np.arange(len(STEADY))
ARRIVALS = {
    "whole seconds": np.floor(STEADY),
    "one stamp a packet": STEADY[SAMPLES // 125 * 125],
    "a radio's slots": STEADY + np.ceil(STEADY[SAMPLES // 12 * 12] / 0.015) * 0.015 - STEADY[SAMPLES // 12 * 12],
    "teeth": STEADY - (SAMPLES % 96 // 12) * 0.0018,
    "stalls": np.where(STEADY % 5 < 0.3, STEADY // 5 * 5 + 0.3, STEADY),
}


@pytest.mark.parametrize("arrival", ARRIVALS)
def test_stamps_made_on_arrival_are_not_taken_for_losses_or_drift(arrival):
    timing = fit_stamps(START_S + ARRIVALS[arrival])
    assert (len(timing.losses), round(timing.sfreq)) == (0, 256)
    stretches = np.split((timing.times_s - STEADY) * 256, timing.breaks)
    assert np.ptp(max(stretches, key=len)[256:1024]) < 0.8


def test_a_clock_that_wanders_is_followed():
    true_s = STEADY + 0.02 * np.sin(2 * np.pi * STEADY / 60)
    timing = fit_stamps(true_s + np.random.default_rng(0).normal(0, 0.001, len(true_s)))
    assert np.abs(timing.times_s - true_s).max() * 256 < 0.6


@pytest.mark.parametrize(
    ("stamps", "heading"),
    [
        (np.datetime64("2020-01-01T10:00") + (np.arange(300) * 1013).astype("timedelta64[ms]"), "TimeStamp"),
        (1.7e9 + np.arange(300) * 1.013, "TimeStamp"),
        (1.7e9 + np.arange(300), "TimeStamp"),
        (np.arange(300) * 1.013, "Time (s)"),
        (np.arange(300) * 1013, "time_ms"),
    ],
)
def test_one_row_a_second_is_not_raw_eeg(tmp_path, stamps, heading):
    pd.DataFrame({heading: stamps, "RAW_TP9": noise_uv(1, 300)[0]}).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(InputError, match=r"one row a second.*not raw EEG") as error:
        miirjax.prepare(tmp_path, events="start", window=(0, 0.2))
    assert "--sfreq" not in str(error.value)


def test_a_guessed_unit_that_gives_an_odd_rate_is_doubted_and_a_stated_one_comes_first(tmp_path):
    table = pd.DataFrame({"time": np.arange(300) * 1.013, "Fz": noise_uv(1, 300)[0]})
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.warns(DataWarning, match="taken as milliseconds, which gives the unusual rate of 987 Hz"):
        miirjax.prepare(tmp_path, events="start", window=(0, 0.2))
    table.assign(time_s=np.arange(300) / 250).to_csv(tmp_path / "a.csv", index=False)
    assert miirjax.prepare(tmp_path, events="start", window=(0, 0.2)).sfreq == 250


def marker_stream(random, onsets_s, codes, duration_s):
    stream = {"name": "songs", "type": "Markers", "stamps": START_S + onsets_s, "values": codes[:, None]}
    match random.choice(["text", "numbers", "declared rate", "pulses", "steady", "another computer"]):
        case "text":
            return stream | {"values": list(map(str, codes))}
        case "numbers":
            return stream | {"nominal_srate": 0, "type": "Codes"}
        case "declared rate":
            return stream | {"nominal_srate": random.choice([1, 100, 10000])}
        case "pulses":
            stamps = START_S + np.add.outer(onsets_s, [0, 0.02]).ravel()
            return stream | {"nominal_srate": 1000, "stamps": stamps, "values": np.outer(codes, [1, 0]).reshape(-1, 1)}
        case "steady":
            times_s = np.arange(round(duration_s * 50)) / 50
            line = np.zeros((len(times_s), 1))
            for onset_s, code in zip(onsets_s, codes, strict=True):
                line[round(onset_s * 50) :][:3] = code
            return stream | {"nominal_srate": 50, "stamps": START_S + times_s, "values": line}
    return stream | {"nominal_srate": 0, "stamps": onsets_s + 77, "offset": START_S - 77, "hostname": "other"}


def extra_streams(random, duration_s):
    beats_s = START_S + np.cumsum(random.uniform(0.7, 0.9, round(duration_s)))
    motion_s = START_S + np.arange(round(duration_s * 10)) / 10
    streams = [
        {"name": "strap", "type": "RR", "stamps": beats_s, "values": random.integers(700, 900, (len(beats_s), 1))},
        {"name": "lux", "type": "", "stamps": beats_s, "values": random.random((len(beats_s), 1))},
        {"name": "imu", "type": "Mocap", "stamps": motion_s, "values": random.random((len(motion_s), 3))},
    ]
    return [one | {"nominal_srate": 10 * (one["name"] == "imu")} for one in streams if random.random() < 0.5]


class Outcome(NamedTuple):
    errors: np.ndarray
    said: str
    jitter: float


def prepare_a_random_file(folder, seed):
    """Checks that each event is a trial of its code, or spans the break. Returns each trial's errors in samples."""
    random = np.random.default_rng(seed)
    duration_s = 30
    sfreq = int(random.choice([128, 250, 500]))
    true_hz = sfreq * (1 + random.choice([0, 1e-4, 1e-3, 1e-2]) * random.uniform(-1, 1))
    packet = int(random.choice([1, 4, 12]))
    packets = np.arange(round(duration_s * true_hz)) // packet
    n_losses = random.choice([0, 0, 1, 4, 12])
    kept = ~np.isin(packets, random.integers(1, packets[-1], n_losses))
    true_s = np.arange(len(packets)) / true_hz
    if random.random() < 0.3:
        kept &= np.abs(true_s - random.uniform(5, 25)) > 0.25
    jitter = random.choice([0, 0.05, 0.2, 1.0])
    shared = packets if random.random() < 0.5 else np.arange(len(packets))
    stamps_s = true_s + random.normal(0, jitter / sfreq, len(packets))[shared]
    onsets_s = np.arange(2, 20, 3) + random.integers(0, 50, 6) / 50
    codes = random.integers(1, 3, 6)
    streams = [amplifier(true_s[kept], sfreq, stamps_s[kept]), marker_stream(random, onsets_s, codes, duration_s)]
    streams += extra_streams(random, duration_s)
    path = write_xdf(folder / f"{seed}.xdf", [streams[place] for place in random.permutation(len(streams))])
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()) as printed:
        warnings.simplefilter("ignore", DataWarning)
        trials = miirjax.prepare(path, window=(-0.5, random.choice([1, 4, 9])))
    said = " ".join(printed.getvalue().split())
    events = np.abs(np.subtract.outer(trials.signals[:, 0, 0] * 1e6 - trials.start_s, onsets_s)).argmin(axis=1)
    assert trials.table["stimulus"].tolist() == codes[events].tolist()
    assert "Events: 6 found" in said
    assert len(trials) == 6 or "spans a break" in said or "falls in a pause" in said
    return Outcome(errors_in_samples(trials, onsets_s[events]), said, jitter)


@pytest.mark.parametrize("seed", range(40))
def test_every_trial_of_a_random_xdf_file_is_within_a_sample_or_the_run_says_why_not(tmp_path, seed):
    outcome = prepare_a_random_file(tmp_path, seed)
    if outcome.errors.max() > 1:
        assert outcome.jitter >= 0.2
        assert "The timestamps scatter by" in outcome.said
        assert np.mean(outcome.errors > 1) < 0.2
