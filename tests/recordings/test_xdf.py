"""Which of an XDF file's streams and channels are EEG, and which give events."""

import numpy as np
import pytest

import miirjax
from miirjax import DataWarning
from tests.recordings.writers import NAMES, codes, described, noise_uv, windows, write_xdf

pytestmark = pytest.mark.filterwarnings("error")

SAMPLES = noise_uv(3, 12 * 128)
TIMES = 1000 + np.arange(12 * 128) / 128
CODES = [1, 1, 1, 2, 2, 1, 2, 2, 2, 1]
ONSETS = 1001.0 + np.arange(10)
EEG = {"name": "amp", "type": "EEG", "nominal_srate": 128, "stamps": TIMES, "values": SAMPLES.T}
EEG["desc"] = described(NAMES[:3])
SONGS = {"name": "songs", "type": "Markers", "nominal_srate": 0, "stamps": ONSETS, "values": np.c_[CODES]}
COUNTER = 5000 + np.arange(len(TIMES))
LINE = codes(len(TIMES))


def prepare(tmp_path, streams, **options):
    return miirjax.prepare(write_xdf(tmp_path / "a.xdf", streams), window=(0, 0.5), **options)


def told(trials):
    return " ".join(entry["text"] for entry in trials.provenance["account"])


@pytest.mark.parametrize(("declared_hz", "kind"), [(1, "Markers"), (10000, "Markers"), (100, "Codes")])
def test_markers_that_declare_a_rate_keep_their_repeats(tmp_path, declared_hz, kind):
    trials = prepare(tmp_path, [EEG, SONGS | {"nominal_srate": declared_hz, "type": kind}])
    assert trials.table["stimulus"].tolist() == CODES
    np.testing.assert_allclose(trials.signals, windows(SAMPLES, 128 * np.arange(1, 11), 64), rtol=1e-6)
    assert f"songs declares {declared_hz} Hz but sends only at events" in told(trials)


@pytest.mark.parametrize("values", [np.c_[LINE], list(map(str, LINE))], ids=["numbers", "text"])
def test_markers_that_are_sent_steadily_count_once(tmp_path, values):
    trials = prepare(tmp_path, [EEG, SONGS | {"nominal_srate": 128, "stamps": TIMES, "values": values}])
    assert (trials.table["onset_s"] * 128).tolist() == [200, 500, 800]


@pytest.mark.parametrize(
    ("kind", "values"),
    [("RR", np.full(30, 800)), ("HeartRate", np.arange(30) % 3 + 60), ("", np.arange(30) * 7), ("x", np.full(30, 0.8))],
)
def test_measurements_give_no_events_unless_asked_for(tmp_path, kind, values):
    strap = SONGS | {"name": "strap", "type": kind, "stamps": 1000 + np.arange(30) / 3, "values": np.c_[values]}
    trials = prepare(tmp_path, [EEG, SONGS, strap])
    assert trials.table["stimulus"].tolist() == CODES
    assert "only if --events names them: strap" in told(trials)
    assert len(prepare(tmp_path, [EEG, SONGS, strap], events="strap")) == 30


def test_a_headset_without_names_loses_its_counter_and_has_its_sensors_named(tmp_path):
    sensors = noise_uv(6, len(TIMES), seed=1) * np.repeat([0.001, 0.1], 3)[:, None]
    battery = np.where(TIMES < 1005, 93.3, 86.7)
    values = np.vstack([noise_uv(8, len(TIMES)), sensors, battery, COUNTER, np.ones(len(TIMES))]).T
    streams = [EEG | {"type": "Data", "desc": "", "values": values}, SONGS]
    with (
        pytest.warns(DataWarning, match="ch15, ch16 cannot be EEG; ch9, ch10, ch11, ch12, ch13, ch14, ch17 vary"),
        pytest.warns(DataWarning, match=r"ch17 \(flat\)"),
    ):
        assert not {"ch15", "ch16"} & set(prepare(tmp_path, streams).channels)
    assert len(prepare(tmp_path, streams, channels=[f"ch{n}" for n in range(1, 9)]).channels) == 8


@pytest.mark.parametrize(
    ("rows", "n_names"),
    [([*SAMPLES, LINE], 3), ([*SAMPLES, 0 * LINE], 3), ([COUNTER, *SAMPLES], 3), (SAMPLES, 4)],
    ids=["trigger last", "idle last", "counter first", "a name too many"],
)
def test_names_are_kept_when_their_number_is_not_that_of_the_channels(tmp_path, rows, n_names):
    with pytest.warns(DataWarning, match=f"has {len(rows)} channels and describes {n_names}"):
        trials = prepare(tmp_path, [EEG | {"values": np.transpose(rows), "desc": described(NAMES[:n_names])}, SONGS])
    assert trials.channels == tuple(NAMES[:3])
    np.testing.assert_allclose(trials.signals[0], SAMPLES[:, 128:192] * 1e-6, rtol=1e-6)


def test_a_channel_in_another_unit_is_no_eeg(tmp_path):
    desc = described(["left", "right"]).replace("</channels>", "") + described(["x"], "g").replace("<channels>", "")
    assert prepare(tmp_path, [EEG | {"desc": desc}, SONGS]).channels == ("left", "right")
