"""What amplifiers store beside the EEG: spare inputs, trigger lines, units and bookkeeping columns."""

import mne
import numpy as np
import pandas as pd
import pytest

import miirjax
from miirjax import DataWarning, InputError
from tests.recordings import writers
from tests.recordings.writers import NAMES, codes, noise_uv, windows, write_edf, write_fif

SAMPLES = noise_uv()
TIMES = 1.7e9 + np.arange(1280) / 128
OTHER = noise_uv(1, seed=1)[0] / 7

pytestmark = pytest.mark.filterwarnings("error")


def prepare(recordings, **options):
    return miirjax.prepare(recordings, window=(0, 1), **options)


def assert_signals(trials, samples_uv):
    np.testing.assert_allclose(trials.signals, windows(samples_uv), rtol=1e-5, atol=1e-12)
    assert [str(name)[-1] for name in trials.table["stimulus"]] == ["1", "2", "1"]


def test_a_biosemi_file_with_socket_names_spare_inputs_and_idle_lines(tmp_path):
    samples = noise_uv(67)
    names = [*(f"{bank}{n}" for bank in "AB" for n in range(1, 33)), "EXG1", "EXG2", "EXG3"]
    path = write_edf(tmp_path / "a.bdf", samples, codes() + 0xFF00, names=names)
    assert_signals(prepare(path, reference="average"), samples[:64] - samples[:64].mean(axis=0))
    trials = prepare(path, reference="EXG1,EXG2", montage="biosemi64")
    assert_signals(trials, samples[:64] - samples[64:66].mean(axis=0))
    assert trials.table["stimulus"].tolist() == [1, 2, 1]
    cap = mne.create_info(["Fp1", "Cz", "O2"], 128, "eeg").set_montage("biosemi64")
    np.testing.assert_allclose(trials.positions[[0, 47, 63]], [channel["loc"][:3] for channel in cap["chs"]])


def test_clinical_names_get_the_positions_of_their_electrodes(tmp_path):
    names = ["EEG Fp1-REF", "EEG FP2-REF", "VEO", "IBI"]
    trials = prepare(write_edf(tmp_path / "a.edf", SAMPLES, codes(), names=names))
    assert_signals(trials, SAMPLES[:2])
    np.testing.assert_array_equal(trials.positions, prepare(write_fif(tmp_path / "a_raw.fif", SAMPLES[:2])).positions)


@pytest.mark.parametrize(("stated", "given"), [("uV", "uV"), ("mV", "uV"), ("", "uV"), ("uv", None)])
def test_the_unit_given_takes_the_place_of_the_one_stated(tmp_path, stated, given):
    assert_signals(prepare(write_edf(tmp_path / "a.edf", SAMPLES, codes(), unit=stated), unit=given), SAMPLES)


def test_brainvision_takes_a_unit_and_bare_marker_numbers(tmp_path):
    path = writers.write_brainvision(tmp_path / "a.vhdr", SAMPLES)
    with path.with_suffix(".vmrk").open("a") as markers:
        markers.write("Mk4=Response,R  1,260,1,0\n")
    assert_signals(prepare(path, unit="nV", stimuli=[1, 2]), SAMPLES / 1000)


@pytest.mark.parametrize(("name", "events"), [("MARKER", None), ("DC1", "dc1")])
def test_a_trigger_channel_stored_as_eeg_gives_its_codes_and_stays_out_of_the_trials(tmp_path, name, events):
    assert_signals(prepare(write_edf(tmp_path / "a.edf", SAMPLES, codes(), trigger=name), events=events), SAMPLES)
    with pytest.raises(InputError, match=f"{name} holds triggers"):
        prepare(tmp_path, events=events, channels=["F3", name])


def test_codes_stored_as_decimals_are_whole_numbers(tmp_path):
    path = write_fif(tmp_path / "a_raw.fif", SAMPLES, events={200: 1.0, 500: 20.0})
    assert prepare(path).table["stimulus"].tolist() == [1, 20]


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        (np.repeat([0, 1, 2, 3, 1, 3, 2, 1, 1, 1], 128), {128 * n: code for n, code in enumerate("1231321", 1)}),
        (np.repeat([64, 65, 64, 66, 64, 67, 64, 64, 64, 64], 128), {128: "65", 384: "66", 640: "67"}),
        (np.repeat([0, 1, 3, 0, 6, 4, 0, 1, 0], [200, 1, 5, 94, 5, 1, 94, 1, 879]), {200: "3", 300: "6", 400: "1"}),
    ],
    ids=["held", "resting at 64", "lines a sample apart"],
)
def test_each_code_of_a_trigger_channel_is_one_event(tmp_path, line, meant):
    table = prepare(write_edf(tmp_path / "a.bdf", SAMPLES, line)).table
    assert dict(zip(table["onset_s"] * 128, table["stimulus"].map(str), strict=True)) == meant


def test_a_reference_that_is_not_typed_as_eeg_is_filtered_like_it(tmp_path):
    raw = writers.as_raw(SAMPLES + 5000)
    raw.set_channel_types({"F4": "misc"}, on_unit_change="ignore").save(tmp_path / "a_raw.fif", verbose="error")
    meant = mne.filter.filter_data(SAMPLES[:3] - SAMPLES[3], 128, 1, 30, verbose="error")
    np.testing.assert_allclose(prepare(tmp_path, reference="F4", band=(1, 30)).signals, windows(meant), atol=1e-9)


def test_channels_that_only_some_recordings_have_are_named(tmp_path):
    write_fif(tmp_path / "a_raw.fif", SAMPLES[:2])
    write_fif(tmp_path / "b_raw.fif", SAMPLES)
    with pytest.warns(DataWarning, match=r"masked in a_raw: F3\."):
        assert prepare(tmp_path, bad="F4").mask.sum(axis=1).tolist() == [2, 2, 2, 3, 3, 3]
    with pytest.raises(InputError, match="no channel 'F5'"):
        prepare(tmp_path, bad="F5")


def test_an_events_table_may_mark_bad_stretches_and_lack_a_time(tmp_path):
    (tmp_path / "a_events.csv").write_text(
        "onset,duration,event\n0.5,1,BAD_cough\n1.2,,a\n4,,b\n4.5,,boundary\nn/a,,c\n7,,d\n"
    )
    with pytest.warns(DataWarning, match="without a time are left out, on line 6"):
        assert prepare(write_fif(tmp_path / "a_raw.fif", SAMPLES, first_samp=640)).table["stimulus"].tolist() == ["d"]


def eeg(heading, scale=1):
    return [(heading.format(name), row * scale) for name, row in zip(NAMES, SAMPLES, strict=False)]


EXPORTS = {
    "OpenBCI": [*eeg("EXG Channel {}"), *[("Other", OTHER)] * 2, ("Analog Channel 0", OTHER), ("Marker", codes())],
    "Emotiv": [
        ("EEG.Counter", np.arange(1280) % 128),
        *eeg("EEG.{}"),
        *((name, OTHER) for name in ("EEG.RawCq", "CQ.F3", "POW.F3.Theta")),
        ("MarkerIndex", codes() * 5),
        ("MarkerValueInt", codes()),
    ],
    "running labels": [
        *eeg("{}"),
        ("song", np.arange(1280) // 400 % 2),
        ("n", np.arange(1280) % 256),
        ("ts", TIMES),
        ("Marker", codes()),
    ],
    "units in headings": [*eeg("{} (mV)", 1e-3), ("Marker", codes())],
}


def write_columns(path, columns):
    headings, values = zip(("Timestamp", TIMES), *columns, strict=True)
    pd.DataFrame(np.transpose(values), columns=headings).to_csv(path, index=False)
    return path.read_text().splitlines()


@pytest.mark.parametrize("export", EXPORTS)
def test_only_the_eeg_of_a_text_export_is_kept_and_averaged(tmp_path, export):
    write_columns(tmp_path / "a.csv", EXPORTS[export])
    assert_signals(prepare(tmp_path, reference="average"), SAMPLES - SAMPLES.mean(axis=0))


def test_a_row_of_units_is_followed(tmp_path):
    headings, *rows = write_columns(tmp_path / "a.csv", [*eeg("{}", 1e-3), ("Marker", codes())])
    (tmp_path / "a.csv").write_text("\n".join([headings, "s,mV,mV,mV,mV,", *rows]))
    assert_signals(prepare(tmp_path), SAMPLES)


def test_mind_monitors_event_rows_are_not_samples(tmp_path):
    lines = write_columns(tmp_path / "a.csv", [("Alpha_F3", OTHER), *eeg("RAW_{}"), ("Elements", TIMES * np.nan)])
    for at, name in ((800, "/Marker/1"), (550, "/muse/elements/blink"), (500, "/Marker/2"), (200, "/Marker/1")):
        lines.insert(at + 1, f"{TIMES[at]},,,,,,{name}")
    (tmp_path / "a.csv").write_text("\n".join(lines))
    assert_signals(prepare(tmp_path, stimuli=["/Marker/1", "/Marker/2"]), SAMPLES)
