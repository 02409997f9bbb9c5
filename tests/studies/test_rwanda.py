import numpy as np
import openpyxl
import pytest

import miirjax
from miirjax import DataWarning, InputError
from miirjax.datasets.recognition import prepare_study

pytestmark = pytest.mark.filterwarnings("ignore:.*trials instead of 24")

TRIALS = [("180C_12.wav180F_11_180west.wav", 400.7), ("180C_3.wav180F_4_180afr.wav", 13_300.2)]
MICROVOLTS = np.random.default_rng(0).normal(0, 20, (26_200, 21)).round(1)


def write_subject(root, number, n_columns, trials=TRIALS):
    folder = root / f"rwanda2013rhythms/eeg/Sub{number:03d}AB010113"
    folder.mkdir(parents=True)
    header = " ".join(f"Ch{n}" for n in range(n_columns))
    np.savetxt(folder / "recording.txt", MICROVOLTS[:, :n_columns], "%.1f", header=header, comments="")
    book = openpyxl.Workbook()
    for row in [("Stimulus", "Time", "Onset"), *((name, onset / 400, onset) for name, onset in trials)]:
        book.active.append(row)
    book.save(folder / "AB010113_Trials_Onsets.xlsx")
    return folder


def assert_subject_one(trials):
    assert trials.table["stimulus"].tolist() == [6, 10]
    assert np.flatnonzero(trials.mask[0]).tolist() == [0, 1, 2, 3, *range(6, 14)]
    np.testing.assert_allclose(trials.signals[1, 6], 1e-6 * MICROVOLTS[13_300:26_100, 6], rtol=1e-6)


def test_labels_onsets_and_dropped_columns(tmp_path):
    write_subject(tmp_path, 1, 18)
    write_subject(tmp_path, 6, 21, [(name.replace("180", "240"), onset) for name, onset in TRIALS])
    trials = miirjax.load(tmp_path)
    assert_subject_one(trials.select(where={"subject": "S01"}))
    assert trials.table.iloc[3].to_dict() == {
        "subject": "S06",
        "stimulus": 34,
        "rhythm": 10,
        "culture": "East African",
        "tempo_group": "slow",
        "order": 1,
    }
    assert (np.flatnonzero(trials.mask[3]) + 1).tolist() == [1, 2, 3, 4, 5, 6, 10, 11, 13, 14, 19, 20, 21]
    assert (trials.sfreq, trials.signals.shape) == (400, (4, 21, 12_800))
    assert_subject_one(prepare_study(tmp_path, tmp_path / "out", subjects=["1"]).trials)


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(" ", ";").replace(".", ",").encode("utf-8-sig"),
        lambda text: (" ".join(map(str, range(1, 19))) + text[text.index("\n") :]).encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, resave):
    folder = write_subject(tmp_path, 1, 18)
    (folder / "recording.txt").write_bytes(resave((folder / "recording.txt").read_text()))
    (folder / "notes.txt").write_text("Restless after the break.")
    (folder / "AB010113_Trials_Onsets.xlsx").unlink()
    rows = [f"{name.upper()};;{onset}".replace("00.", "00,") for name, onset in reversed(TRIALS)]
    (folder / "ab010113_trials_onsets.csv").write_text("\n".join(["Onsets", "", "Name;;Onset", *rows, ";;"]))
    assert_subject_one(miirjax.load(tmp_path))


@pytest.mark.parametrize(
    ("trials", "n_columns", "cause"),
    [
        ([TRIALS[0], ("rest.wav", 13_300)], 18, "line 3: 'rest.wav' is not a stimulus"),
        ([(name, onset / 400) for name, onset in TRIALS], 18, "onset in samples"),
        ([(TRIALS[0][0], 20_000)], 18, "may be truncated"),
        (TRIALS, 14, "14 columns"),
    ],
)
def test_mistakes_are_named(tmp_path, trials, n_columns, cause):
    write_subject(tmp_path, 1, n_columns, trials)
    with pytest.raises(InputError, match=cause):
        miirjax.load(tmp_path)


def test_a_trial_past_the_end_is_left_out_with_a_warning(tmp_path):
    write_subject(tmp_path, 1, 18, [TRIALS[0], (TRIALS[1][0], 14_000)])
    with pytest.warns(DataWarning) as caught:
        trials = miirjax.load(tmp_path)
    assert len(trials) == 1 and "1 trials run past its end" in str(caught[0].message)
    assert "run past its end" in trials.provenance["warnings"][0]
