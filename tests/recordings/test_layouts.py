"""Other labs' formats and ways of laying out recordings, events and channels."""

import importlib.util
import struct
import sys

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import miirjax
from miirjax import DataWarning, InputError
from miirjax.recordings.electrodes import kinds_by_name
from tests.recordings.writers import (
    NAMES,
    codes,
    noise_uv,
    windows,
    write_bids,
    write_brainvision,
    write_edf,
    write_gdf,
    write_xdf,
)

SAMPLES = noise_uv()
TIMES = np.arange(1280) / 128

pytestmark = pytest.mark.filterwarnings("error")


def prepare(recordings, **options):
    return miirjax.prepare(recordings, **{"window": (0, 1)} | options)


def assert_cut(trials, starts, stimuli, samples=SAMPLES):
    assert trials.table["stimulus"].tolist() == stimuli
    np.testing.assert_allclose(trials.signals, windows(samples, starts), rtol=1e-5, atol=1e-12)


def write_table(path, before=None, after=None):
    pd.DataFrame((before or {}) | dict(zip(NAMES, SAMPLES, strict=False)) | (after or {})).to_csv(path, index=False)
    return path


@pytest.mark.parametrize(
    ("eeg", "others"),
    [
        ("Fz Cz Pz Oz", "Audio StimTrak Photodiode BIP65 Digi Mic Tap"),
        ("Fp1 Fpz M1 T7 CPz POz FFC1h", " ".join(f"BIP{n}" for n in range(1, 25))),
        ("Fz Cz Pz Oz", "Klang Links 65"),
        ("Fp1-F7 C3-A2 O1:M2", "Lautsprecher"),
        ("A1 A2 A3 A4 B1 B32", "Speaker"),
        ("ch1 ch2 ch3 Cz", "Speaker"),
        ("1Z 2Z 1L 2R 3LB", "BIP1"),
        ("left right", ""),
        ("BIP1 BIP2", ""),
    ],
)
def test_what_is_not_named_like_most_channels_stays_out(eeg, others):
    assert set(kinds_by_name(f"{eeg} {others}".split())) == set(others.split())


def test_a_sound_channel_stays_out_unless_asked_for(tmp_path, capsys):
    path = write_edf(tmp_path / "a.edf", SAMPLES, codes(), names=["Fz", "Cz", "Pz", "Ton"])
    assert_cut(prepare(path, reference="average"), [200, 500, 800], [1, 2, 1], SAMPLES[:3] - SAMPLES[:3].mean(axis=0))
    assert "not named for an electrode" in capsys.readouterr().out
    assert prepare(path, channels="Cz,Ton").channels == ("Cz", "Ton")


@pytest.mark.parametrize("trigger", ["DIG DTRIG", "STI 014"])
def test_a_trigger_channel_is_known_by_its_name(tmp_path, trigger):
    assert_cut(prepare(write_edf(tmp_path / "a.edf", SAMPLES, codes(), trigger=trigger)), [200, 500, 800], [1, 2, 1])


def test_channels_tsv_may_have_another_order_and_lack_the_trigger(tmp_path):
    table = "name,type,status\nF4,EEG,bad\nF3,EEG,good\nFp2,EEG,good\nFp1,EOG,good\n"
    stem = write_bids(tmp_path, "onset,trial_type\n1,a\n4,b\n", table)
    write_edf(stem.with_suffix(".edf"), SAMPLES, codes(), trigger="STI 014")
    trials = prepare(tmp_path)
    assert_cut(trials, [128, 512], ["a", "b"], SAMPLES[1:])
    assert trials.mask[0].tolist() == [True, True, False]


@pytest.mark.filterwarnings("ignore")
def test_a_bids_folder_gives_its_electrodes_positions(tmp_path):
    raw = mne.io.read_raw(write_brainvision(tmp_path / "source.vhdr", SAMPLES), verbose="error").set_montage(
        "biosemi64"
    )
    path = mne_bids.BIDSPath(subject="01", task="a", datatype="eeg", root=tmp_path / "bids")
    mne_bids.write_raw_bids(raw, path, verbose="error")
    meant = [channel["loc"][:3] for channel in raw.info["chs"]]
    np.testing.assert_allclose(prepare(tmp_path / "bids").positions, meant, atol=1e-6)


@pytest.mark.parametrize(
    ("heading", "options", "starts", "stimuli"),
    [
        ("trial_type", {"stimuli": [11, 12]}, [128, 512], [11, 12]),
        ("event_type", {"stimuli": ["tone"]}, [128, 512], ["tone", "tone"]),
        ("trial_type", {"stimuli": ["waltz"], "event_column": "piece"}, [512], ["waltz"]),
    ],
)
def test_events_are_chosen_by_another_column(tmp_path, heading, options, starts, stimuli):
    table = f"onset,{heading},value,piece\n1,tone,11,march\n2,press,201,n/a\n4,tone,12,waltz\n"
    write_brainvision(write_bids(tmp_path, table).with_suffix(".vhdr"), SAMPLES)
    assert_cut(prepare(tmp_path, **options), starts, stimuli)
    with pytest.raises(InputError, match="--event-column piece"):
        prepare(tmp_path, stimuli="waltz")


def test_a_file_a_song_needs_no_markers(tmp_path):
    paths = [tmp_path / "song_a.csv", tmp_path / "song_b.csv"]
    for path, samples in zip(paths, SAMPLES, strict=False):
        pd.DataFrame({"sample": range(1280), "raw_value": samples}).to_csv(path, index=False)
    (tmp_path / "songs.csv").write_text("recording,stimulus\nsong_a,waltz\nsong_b,march\n")
    (tmp_path / "start.csv").write_text("onset,event\n0,start\n")
    with pytest.raises(InputError, match="--events start"):
        prepare(paths, sfreq=128)
    assert prepare(paths, sfreq=128, events="start").table["stimulus"].tolist() == ["song_a", "song_b"]
    for events in ("start", tmp_path / "start.csv"):
        trials = prepare(paths, sfreq=128, events=events, labels=tmp_path / "songs.csv")
        assert trials.table["stimulus"].tolist() == ["waltz", "march"]
        np.testing.assert_allclose(trials.signals[:, 0], SAMPLES[:2, :128] * 1e-6, rtol=1e-6)


def test_openvibe_events_have_their_own_dates(tmp_path):
    ids, dates = pd.Series({256: "33025", 512: "32779:33026"}), pd.Series({256: "2.0", 512: "4.0:4.125"})
    events = {"Event Id": ids, "Event Date": dates, "Event Duration": dates.str.replace("4", "0")}
    events = {name: cells.reindex(range(1280)) for name, cells in events.items()}
    path = write_table(tmp_path / "a.csv", {"Time:128Hz": TIMES, "Epoch": np.arange(1280) // 32}, events)
    assert_cut(prepare(path, stimuli=[33025, 33026]), [256, 528], [33025, 33026])


@pytest.mark.parametrize("stamped", [True, False])
def test_older_openbci_files_are_read_by_their_comments(tmp_path, stamped):
    samples, lines = (
        noise_uv(8),
        ["%OpenBCI Raw EEG Data", *["%Number of channels = 8"] * stamped, "%Sample Rate = 128.0 Hz"],
    )
    for n, row in enumerate(samples.T):
        more = (
            [0.4, 0.3, n % 7, "12:00:00.000", round(1.5e12 + n * 1000 / 128)] if stamped else [0.4] * 3 * (n % 10 == 3)
        )
        lines.append(", ".join(map(str, [n % 256, *row, *more])))
    (tmp_path / "a.txt").write_text("\n".join(lines))
    (tmp_path / "log.csv").write_text("onset,event\n1,a\n3,b\n")
    assert_cut(prepare(tmp_path / "a.txt", events=tmp_path / "log.csv"), [128, 384], ["a", "b"], samples)


@pytest.mark.parametrize(
    ("stamps", "table"),
    [
        (5000 + TIMES, "TimeStamp,Code\n5002,a\n5005,b"),
        (1 + TIMES, "TimeStamp,Code\n3,a\n6,b"),
        (5000 + TIMES, "time,Code\n5002,a\n5005,b"),
        (5000 + TIMES, "time,Code\n2,a\n5,b"),
        (1.7e12 + 1000 * TIMES, "timestamp,Code\n1700000002000,a\n1700000005000,b"),
        (1.7e9 + TIMES, "timestamp,Code\n2023-11-14 22:13:22,a\n2023-11-14 22:13:25,b"),
        (5000 + TIMES, "Latency (ms),Type\n2000,a\n5000,b"),
        (5000 + TIMES, "Latency (samples),Type\n257,a\n641,b"),
    ],
)
def test_events_on_the_recordings_clock_or_in_a_stated_unit(tmp_path, stamps, table):
    (tmp_path / "log.txt").write_text(table)
    path = write_table(tmp_path / "a.csv", {"TimeStamp": stamps})
    assert_cut(prepare(path, events=tmp_path / "log.txt"), [256, 640], ["a", "b"])


@pytest.mark.parametrize(
    ("table", "message"), [("Latency\tType\n2\ta", "state the unit"), ("timestamp,code\n9000,a", "another clock")]
)
def test_times_that_cannot_be_placed_are_refused(tmp_path, table, message):
    (tmp_path / "log.txt").write_text(table)
    with pytest.raises(InputError, match=message):
        prepare(write_table(tmp_path / "a.csv", {"TimeStamp": 5000 + TIMES}), events=tmp_path / "log.txt")


def test_a_marker_column_that_begins_late_needs_its_heading(tmp_path):
    headings, *rows = write_table(path := tmp_path / "a.csv", {"timestamps": TIMES}).read_text().splitlines()
    rows[150:] = [f"{row},{code}" for row, code in zip(rows[150:], codes()[150:], strict=True)]
    path.write_text("\n".join([headings, *rows]))
    with pytest.raises(InputError, match="add its heading"):
        prepare(path)
    path.write_text("\n".join([f"{headings},Marker", *rows]))
    assert_cut(prepare(path), [200, 500, 800], [1, 2, 1])


def eeg_stream(**changes):
    channels = "".join(f"<channel><label>{name}</label><unit>millivolts</unit></channel>" for name in NAMES[:4])
    stamps = 100 + TIMES + 0.5 * (TIMES >= 5) + np.random.default_rng(0).normal(0, 0.002, 1280)
    fields = {"name": "amp", "type": "EEG", "nominal_srate": 128, "desc": f"<channels>{channels}</channels>"}
    return fields | {"stamps": stamps, "values": SAMPLES.T / 1000} | changes


SONGS = {"name": "songs", "type": "Markers", "stamps": [9002, 9004.5, 9005.2, 9007.5], "values": list("axyb")}
KEYS = {"name": "keys", "type": "Markers", "stamps": [103.0], "values": [[7]], "nominal_srate": 0}


def test_xdf_markers_cross_clocks_and_dropouts(tmp_path, capsys):
    path = write_xdf(tmp_path / "a.xdf", [SONGS | {"offset": -8900}, eeg_stream(), KEYS])
    assert_cut(prepare(tmp_path), [256, 384, 896], ["a", "7", "b"])
    assert "1 spans a break in the recording; 1 falls in a pause" in " ".join(capsys.readouterr().out.split())
    assert_cut(prepare(path, events="keys"), [384], [7])


def test_an_xdf_file_with_two_amplifiers_or_no_end_is_named(tmp_path, monkeypatch):
    streams = [eeg_stream(), eeg_stream(name="other", values=SAMPLES[::-1].T / 1000), KEYS]
    path = write_xdf(tmp_path / "a.xdf", streams, closed=False)
    with pytest.raises(InputError, match=r"amp \(1\), other \(2\).*--stream"):
        prepare(path)
    with pytest.warns(DataWarning, match="not closed"):
        assert_cut(prepare(path, stream="other"), [384], [7], SAMPLES[::-1])
    monkeypatch.setitem(sys.modules, "pyxdf", None)
    with pytest.raises(InputError, match="pip install pyxdf"):
        prepare(path)


@pytest.mark.parametrize(("name", "package"), [("a.cnt", "antio"), ("a.cdt", "curryreader")])
def test_a_missing_reader_is_named(tmp_path, name, package):
    if importlib.util.find_spec(package):
        pytest.skip(f"{package} is installed")
    (tmp_path / name).write_bytes(b"RIFF" + bytes(100))
    (tmp_path / "a.cdt.dpa").write_text("a")
    with pytest.raises(InputError, match=f"pip install {package}"):
        prepare(tmp_path)


def test_an_ending_that_nobody_reads_is_named(tmp_path):
    (tmp_path / "a.docx").write_text("a")
    with pytest.raises(InputError, match="not a recording that miirjax reads"):
        prepare(tmp_path / "a.docx")


def test_a_v_amp_recording_is_opened_by_any_of_its_files(tmp_path):
    # Its samples have one more channel than its header.
    header = write_brainvision(tmp_path / "a.vhdr", SAMPLES)
    (tmp_path / "a.eeg").write_bytes(np.vstack([SAMPLES, TIMES]).T.astype("<i2").tobytes())
    (tmp_path / "a.ahdr").write_text(header.read_text("utf-8").replace(".vmrk", ".amrk"), "utf-8")
    (tmp_path / "a.vmrk").rename(tmp_path / "a.amrk")
    header.unlink()
    for path in (tmp_path, tmp_path / "a.eeg"):
        assert_cut(prepare(path), [200, 500, 800], ["Stimulus/S  1", "Stimulus/S  2", "Stimulus/S  1"])


def test_a_gdf_file_is_read_with_its_breaks(tmp_path):
    write_gdf(tmp_path / "a.gdf", SAMPLES, struct.pack("<B3sI3I3H", 1, b"\x80\0\0", 3, 201, 501, 551, 769, 770, 32766))
    assert_cut(prepare(tmp_path), [200], [769])


def cells(items):
    array = np.empty(len(items), object)
    array[:] = items
    return array


def test_fieldtrip_epochs_of_unequal_lengths(tmp_path):
    trials = cells([SAMPLES[:, :100], SAMPLES[:, 200:328]])
    data = {"trial": trials, "time": cells([TIMES[:100] - 0.25, TIMES[:128] - 0.25]), "trialinfo": [[7, 0.5], [9, 1]]}
    savemat(tmp_path / "a.mat", {"clean": data | {"label": cells(["Fz", "Cz", "Pz", "Audio"])}})
    trials = miirjax.load(tmp_path / "a.mat")
    assert (trials.channels, trials.sfreq, trials.start_s) == (("Fz", "Cz", "Pz"), 128, -0.25)
    assert (trials.table["stimulus"].tolist(), trials.lengths.tolist()) == ([7, 9], [100, 128])
    np.testing.assert_allclose(trials.signals[1], SAMPLES[:3, 200:328] * 1e-6, rtol=1e-6)
    with pytest.raises(InputError, match="holds epochs"):
        prepare(tmp_path / "a.mat")


def test_a_continuous_fieldtrip_recording(tmp_path):
    data = {
        "trial": cells([np.vstack([SAMPLES, codes()])]),
        "time": cells([TIMES]),
        "label": cells([*NAMES[:4], "Status"]),
    }
    savemat(tmp_path / "a.mat", {"data": data})
    assert_cut(prepare(tmp_path / "a.mat"), [200, 500, 800], [1, 2, 1])


@pytest.mark.parametrize(("a", "b", "key"), [("A", "B", "key"), (1.0, 2.0, 9.0)])
def test_eeglab_epochs_are_named_for_the_event_at_latency_zero(tmp_path, a, b, key):
    def records(**fields):
        return np.rec.fromarrays([cells(column) for column in fields.values()], names=list(fields))

    eeg = {"nbchan": 4, "trials": 3, "pnts": 128, "srate": 128.0, "xmin": -0.25, "xmax": 95 / 128}
    eeg["data"], eeg["chanlocs"] = windows(SAMPLES).transpose(1, 2, 0) * 1e6, records(labels=NAMES[:4])
    eeg["event"] = records(type=[a, key, b, a, key], latency=[33.0, 140.0, 161.0, 289.0, 330.0])
    kinds, latencies = [a, cells([key, b]), cells([a, key])], [0.0, cells([-164.0, 0.0]), cells([0.0, 320.0])]
    eeg["epoch"] = records(eventtype=kinds, eventlatency=latencies)
    savemat(tmp_path / "a.set", {"EEG": eeg}, appendmat=False)
    names = [str(name).removesuffix(".0") for name in (a, b, a)]
    assert miirjax.load(tmp_path / "a.set").table["stimulus"].tolist() == names
