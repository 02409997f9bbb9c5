"""Sound files in variants that MNE misreads or does not open."""

import struct

import mne
import numpy as np
import pytest

import miirjax
from miirjax import InputError
from tests.recordings.writers import NAMES, as_raw, cut_short, noise_uv, windows, write_edf, write_gdf

pytestmark = pytest.mark.filterwarnings("error")

SAMPLES = noise_uv()


def prepare(recordings, **options):
    return miirjax.prepare(recordings, window=(0, 1), **options)


@pytest.mark.parametrize("kind", ["EDF+D", "EDF+C"])
def test_edf_notes_that_follow_a_records_time_without_a_nul(tmp_path, kind):
    notes = {
        1: "+1.500000\x14waltz\x14",
        4: "+4.250000\x151\x14march\x14+4.750000\x14-1\x14",
        7: "\0+7.25\x14+2\x14",
    }
    texts = [f"+{second}.000000\x14\x14{notes.get(second, '')}\0" for second in range(10)]
    line = np.frombuffer(b"".join(text.encode().ljust(256, b"\0") for text in texts), "<u2")
    trials = prepare(write_edf(tmp_path / "a.edf", SAMPLES, line, trigger="EDF Annotations", reserved=kind))
    assert trials.table["onset_s"].tolist() == [1.5, 4.25, 4.75, 7.25]
    assert trials.table["stimulus"].tolist() == ["waltz", "march", "-1", "+2"]


def write_neuroscan(path, counts, width, claimed, step_uv):
    """`counts` of `step_uv` each, with the codes 1 and 2 at 1.5 and 4.75 s."""
    first_byte = 900 + 75 * len(counts)
    stored = counts.T.astype(f"<i{width}").tobytes()
    header = bytearray(first_byte)
    header[:11] = b"Version 3.0"
    header[225:243] = b"01/01/20\0\x0010:00:00"
    struct.pack_into("<H4xH", header, 370, len(counts), 128)
    struct.pack_into("<i", header, 864, claimed)
    struct.pack_into("<i", header, 886, first_byte + len(stored))
    for place, name in enumerate(NAMES[: len(counts)]):
        struct.pack_into(
            "<10s9xff32xf8xf", header, 900 + 75 * place, name.encode(), place + 1, place**2, 204.8, step_uv
        )
    row_bytes = width * len(counts)
    events = b"".join(struct.pack("<H2xi11x", code, first_byte + at * row_bytes) for code, at in ((1, 192), (2, 608)))
    path.write_bytes(header + stored + struct.pack("<Bii", 2, len(events), 0) + events)
    return path


@pytest.mark.parametrize("claimed", [0, 77, 1280])
@pytest.mark.parametrize(("width", "step_uv"), [(2, 1), (2, 2**-7), (4, 1), (4, 2**-8), (4, 2**-14)])
def test_neuroscans_samples_are_read_whatever_its_header_counts(tmp_path, claimed, width, step_uv):
    trials = prepare(write_neuroscan(tmp_path / "a.cnt", SAMPLES / step_uv, width, claimed, step_uv))
    assert trials.table[["stimulus", "onset_s"]].to_numpy().tolist() == [[1, 1.5], [2, 4.75]]
    np.testing.assert_allclose(trials.signals, windows(SAMPLES, [192, 608]), rtol=1e-6)


def test_a_gdf_file_needs_no_table_of_events(tmp_path):
    trials = prepare(write_gdf(tmp_path / "a.gdf", SAMPLES), events="start")
    np.testing.assert_allclose(trials.signals, windows(SAMPLES, [0]), rtol=1e-6)
    with pytest.raises(InputError, match="has no events"):
        prepare(tmp_path)


def test_files_that_are_cut_short_are_still_called_so(tmp_path):
    for path in (write_gdf(tmp_path / "a.gdf", SAMPLES), write_neuroscan(tmp_path / "a.cnt", SAMPLES, 4, 0, 1)):
        cut_short(path, 500)
        with pytest.raises(InputError, match="is truncated"):
            prepare(path, events="start")


@pytest.mark.parametrize("name", ["a.gdf", "a.cnt", "a.raw"])
def test_a_file_that_mne_cannot_open_is_not_called_damaged(tmp_path, name):
    (tmp_path / name).write_bytes(b"Version 9" + bytes(2000))
    with pytest.raises(InputError) as error:
        prepare(tmp_path / name)
    assert "damaged" not in str(error.value).replace(str(tmp_path), "")
    assert "truncated" not in str(error.value)


def test_no_trial_spans_a_pause_that_ants_seg_file_lists(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(mne.io, "read_raw_ant", lambda _: as_raw(SAMPLES))
    (tmp_path / "a.cnt").write_bytes(b"RIFF" + bytes(100))
    assert len(prepare(tmp_path)) == 3
    # The first segment has no row, so the breaks are at 1280 - 730 and 1280 - 480.
    rows = ["NumberSegments=      3", "4.4000250000e+004 5.0e-001 250", "4.4000251000e+004 2.5e-001 480"]
    (tmp_path / "a.seg").write_text("\n".join(rows))
    assert (prepare(tmp_path).table["onset_s"] * 128).tolist() == [200, 800]
    assert "1 spans a break" in " ".join(capsys.readouterr().out.split())
    (tmp_path / "a.seg").write_text("\n".join(rows).replace("480", "4800"))
    with pytest.raises(InputError, match="lists segments that its recording does not have"):
        prepare(tmp_path)
