"""Every `--set` name, table and column in released_names.txt is still there. Lines may be added, never removed."""

import functools
from pathlib import Path
from unittest import mock

import mne
import numpy as np
import pandas as pd
import pytest

import miirjax
from tests.toys import SFREQ, SMALL, tones

PINNED = Path(__file__).with_name("released_names.txt")
V1 = Path(__file__).parents[1] / "formats" / "v1"

pytestmark = pytest.mark.filterwarnings("ignore::miirjax.DataWarning")

EVEN = tones()
UNEVEN = EVEN.select(np.arange(1, len(EVEN)))
# What passes for the rhythm study's own recordings is set beside the published figures.
RHYTHMS = UNEVEN.replace(table=UNEVEN.table.rename(columns={"tone": "culture"}), provenance={"dataset": "rhythm"})
FOUR = tones(per_class=4, seconds=2, hertz=(6, 8, 14, 20))
MUSIC = EVEN.replace(
    table=EVEN.table.assign(stimulus=EVEN.table["tone"], meter=2, tempo=np.where(EVEN.table["tone"] == "8Hz", 120, 150))
)
TAPS = pd.DataFrame(
    [(subject, "march", 120, 2, 5, 0.25 + beat / 2) for subject in "AB" for beat in range(20)],
    columns=["subject", "stimulus", "tempo", "familiarity", "enjoyment", "time_s"],
)
BY_BLOCK = {"target": "tone", "split": "leave-out:block"}
NETWORKS = {"triplets": 50, "batch_size": 25, "epochs": 3, "inner_folds": 2}
AUTOENCODER = {"frame": 8, "frame_hop": 4, "hidden": (4, 3), "epochs": 3, "pretrain_epochs": 2, "batch_size": 20}
LISTENING = BY_BLOCK | {"audio": V1 / "audio", "settings": {"first_lag_s": 0, "last_lag_s": 0.1}}


def call(command, *arguments, **options):
    return lambda _folder, **changes: getattr(miirjax, command)(*arguments, **options | changes)


def prepare_study(file_name, folder, **options):
    """Settings are checked before any recording is read, so the file's name is enough."""
    (folder / file_name).write_text("no recording")
    return miirjax.prepare(folder, **options)


def quality_page(folder):
    """Of a recording with blinks, a flat channel and an event too late for its window."""
    time_s = np.arange(round(30 * SFREQ)) / SFREQ
    microvolts = np.random.default_rng(0).normal(size=(5, len(time_s)))
    microvolts += np.outer([30, 20, 4, 1, 0], np.exp(-(((time_s % 3 - 1) / 0.1) ** 2)))
    microvolts[4] = 0
    info = mne.create_info(["Fp1", "Fp2", "Cz", "Pz", "Oz"], SFREQ, "eeg")
    raw = mne.io.RawArray(1e-5 * microvolts, info, verbose="error")
    raw.set_annotations(mne.Annotations([2, 9, 29.5], 0, ["a", "b", "a"])).save(folder / "a_raw.fif", verbose="error")
    # `prepare` prints its tables, and returns the trials.
    with mock.patch.object(miirjax.Result, "__repr__", autospec=True, return_value="") as printed:
        miirjax.prepare(folder / "a_raw.fif", window=(0, 1), ica=True)
    return printed.call_args.args[0]


@functools.cache
def swept():
    return miirjax.sweep(EVEN, **BY_BLOCK, settings=SMALL)


@functools.cache
def decoded():
    return miirjax.decode(EVEN, **BY_BLOCK)


SETTINGS = {
    **{name: call(name, EVEN, target="tone") for name in ("sweep", "cross_trial", "decode")},
    **{name: call(name, MUSIC) for name in ("components", "erp", "ssep", "tempo")},
    **{name: call(name, EVEN, **LISTENING) for name in ("retrieve", "reconstruct")},
    **{f"simulate {study}": call("simulate", study) for study in ("rhythm", "openmiir", "nmedt")},
    "tempo autocorrelation": call("tempo", MUSIC, method="autocorrelation"),
    "tapping": call("tapping", TAPS),
    "isc": call("isc", MUSIC),
    "decode over time": call("decode", EVEN, target="tone", over_time=True),
    "decode regress": call("decode", EVEN, target="order", regress=True),
    "bench": call("bench"),
    "prepare openmiir": functools.partial(prepare_study, "P01-raw.fif"),
    "prepare nmedt": functools.partial(prepare_study, "02_1_raw.mat"),
}
RESULTS = {
    "info": call("info", MUSIC),
    "prepare": quality_page,
    "sweep": lambda _: swept(),
    "sweep uneven softmax grid": call(
        "sweep", RHYTHMS, target="culture", settings=SMALL | {"output": "softmax", "learning_rate": [0.03, 0.01]}
    ),
    "sweep autoencoder": call("sweep", V1 / "trials", **BY_BLOCK, model="C", settings=AUTOENCODER),
    "cross_trial": call("cross_trial", EVEN, target="tone", where={"subject": "P1"}, settings=SMALL),
    "decode": lambda _: decoded(),
    "decode uneven": call("decode", UNEVEN, **BY_BLOCK),
    "decode networks": call("decode", V1 / "trials", **BY_BLOCK, method="sce+template,pca+nn", settings=NETWORKS),
    "decode pairs ratings": lambda folder: miirjax.decode(
        FOUR, **BY_BLOCK, method="mean+template,raw+svm", pairs=True, ratings=write_ratings(folder)
    ),
    "predict sweep": call("predict", V1 / "sweep", V1 / "trials"),
    "predict decode": call("predict", V1 / "decode", V1 / "trials"),
    "audit sweep": lambda _: miirjax.audit(swept(), data=EVEN, permutations=19),
    "audit decode": lambda _: miirjax.audit(decoded(), data=EVEN, permutations=19),
    "components": call("components", MUSIC, by="block", settings={"components": 2, "component": 1}),
    "erp": call("erp", MUSIC),
    "tempo": call("tempo", MUSIC),
    "tempo autocorrelation": call("tempo", MUSIC, method="autocorrelation"),
    "ssep": call("ssep", MUSIC),
    "ssep frequencies": call("ssep", EVEN, target="tone", frequencies=[8, 20], phase_locked=False),
    "tapping": call("tapping", TAPS),
    **{name: call(name, V1 / "trials", **LISTENING) for name in ("retrieve", "reconstruct")},
    **{
        f"{name} uneven": call(name, miirjax.load(V1 / "trials").select(range(1, 16)), **LISTENING)
        for name in ("retrieve", "reconstruct")
    },
    "bench": call(
        "bench",
        model="J",
        devices=[1],
        in_flight=[1],
        skip=["check", "pairs"],
        settings=SMALL | {"epochs": 1, "max_sfreq": 16},
    ),
}


def write_ratings(folder):
    names, places = np.unique(FOUR.labels("tone")), np.arange(4)
    pd.DataFrame(4 - abs(places - places[:, None]), names, names).to_csv(folder / "ratings.csv", index_label="tone")
    return folder / "ratings.csv"


def takes_setting(case, name, folder):
    """A known setting without a value is refused as such, before any work is done."""
    with pytest.raises(miirjax.InputError) as refusal:
        SETTINGS[case](folder, settings={name: []})
    return f"{name} has no value" in str(refusal.value)


def columns(result):
    frames = result.tables | ({} if result.predictions is None else {"(predictions)": result.predictions})
    return {name: list(map(str, frame.columns)) for name, frame in frames.items()}


def pinned():
    """Each line is `case | table | columns`, or `case | --set | names`."""
    lines = (line.split(" | ") for line in PINNED.read_text().splitlines())
    return {(case, table): names.split(", ") for case, table, names in lines}


def test_every_pinned_case_is_run():
    assert {case for case, table in pinned() if table == "--set"} == set(SETTINGS)
    assert {case for case, table in pinned() if table != "--set"} == set(RESULTS)


@pytest.mark.parametrize("case", SETTINGS)
def test_released_settings_are_still_taken(case, tmp_path):
    assert not [name for name in pinned()[case, "--set"] if not takes_setting(case, name, tmp_path)]
    assert not takes_setting(case, "no_such_setting", tmp_path)


@pytest.mark.parametrize("case", RESULTS)
def test_released_tables_still_have_their_columns(case, tmp_path):
    now = columns(RESULTS[case](tmp_path))
    released = {table: names for (owner, table), names in pinned().items() if owner == case and table != "--set"}
    assert not [(table, name) for table, names in released.items() for name in names if name not in now.get(table, ())]
