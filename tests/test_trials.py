import json
import pickle

import numpy as np
import pytest

import miirjax
from miirjax import InputError, Stimulus, Trials
from miirjax.inputs.cutting import from_onset
from miirjax.methods.frames.settings import FrameSettings
from miirjax.settings import expand_grid, spelled, static_part
from tests.toys import tones


def test_selection_keeps_original_row_numbers_and_the_requested_channel_order():
    trials = tones()
    chosen = trials.select(where={"subject": "P2", "block": ["2.0"]}, channels=["CH2", "ch1"])
    assert chosen.table.index.tolist() == list(range(24, 32))
    assert chosen.channels == ("ch2", "ch1")
    np.testing.assert_array_equal(chosen.signals, trials.signals[24:, ::-1])
    with pytest.raises(InputError, match="no subject 'P9'"):
        trials.select(where={"subject": ["P1", "P9"]})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"signals": np.zeros((2, 3))}, r"\(trial, channel, time\)"),
        ({"sfreq": 0}, "positive"),
        ({"table": {"label": [1]}}, "label must have the shape"),
        ({"lengths": [4, 5]}, "from 1 to 4"),
        ({"channels": ["Fp1", "FP1"]}, "letter case"),
    ],
)
def test_inconsistent_parts_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Trials(**{"signals": np.zeros((2, 2, 4)), "sfreq": 1} | changes)


def test_every_way_in_gives_trials(tmp_path):
    trials = tones()
    np.savez(tmp_path / "a.npz", signals=trials.signals, sfreq=trials.sfreq)
    trials.to_epochs().save(tmp_path / "a-epo.fif", verbose="error")
    loaded = map(miirjax.load, (trials.save(tmp_path / "folder"), tmp_path / "a.npz", tmp_path / "a-epo.fif"))
    simulated = miirjax.simulate("rhythm", subjects=1, settings={"duration_s": 1})
    for one in (*loaded, simulated, Trials.from_epochs(trials.to_epochs())):
        assert type(one) is type(one.select([0])) is Trials


def test_pickles_load_under_the_released_module_name():
    trials = tones().replace(stimuli={"a": Stimulus(beats_s=(0.5,))})
    # The first protocol spells out each class's module as a line of text.
    released = pickle.dumps(trials, 0).replace(b"miirjax.trial_data\n", b"miirjax.trials\n")
    again = pickle.loads(released)
    assert (type(again), again.stimuli) == (Trials, trials.stimuli)
    np.testing.assert_array_equal(again.signals, trials.signals)


def test_the_cue_and_what_precedes_the_sound_are_cut():
    trials = Trials(np.tile(np.arange(40), (2, 1, 1)), 10, {"cue_s": [1.0, 2.0]}, start_s=-0.5)
    assert from_onset(trials, "keep").signals[:, 0, 0].tolist() == [5, 5]
    assert from_onset(trials, "skip").signals[:, 0, 0].tolist() == [15, 25]
    assert from_onset(trials, "skip").lengths.tolist() == [25, 15]


def test_overrides_survive_being_recorded():
    overrides = {"hidden": (5, 3), "corruption": [(1e-05, 0.2), (0.1,)], "epochs": [1, 2]}
    assert expand_grid(FrameSettings(), json.loads(json.dumps(spelled(overrides)))) == expand_grid(
        FrameSettings(), overrides
    )


def test_settings_parse_text_and_traced_grids_share_a_program():
    grid = expand_grid(
        FrameSettings(), {"learning_rate": ["1e-3", 0.1], "corruption": "1e-1-0.2", "bins": "none", "centre": "Yes"}
    )
    assert [(s.learning_rate, s.corruption, s.bins, s.centre) for s in grid] == [
        (r, (0.1, 0.2), None, True) for r in (0.001, 0.1)
    ]
    assert static_part(grid[0]) == static_part(grid[1])


def test_conditions_exclude_and_compare():
    table = {"subject": list("aabbcc"), "block": ["01", "02", "03", "10", None, "02"], "rt<1": [True, False] * 3}
    trials = Trials(np.zeros((6, 1, 2)), 1, table)
    for where, rows in [
        ("subject!=a,c", [2, 3]),
        ({"subject !=": "b"}, [0, 1, 4, 5]),
        ({"block<": 3}, [0, 1, 5]),
        (["block >= 2", "block<=3"], [1, 2, 5]),
        ("block!=02", [0, 2, 3, 4]),
        ("rt<1=True", [0, 2, 4]),
    ]:
        assert trials.select(where=where).table.index.tolist() == rows, where
    for where, message in [
        ("subject!=z", "no subject 'z'"),
        ("subject<b", "Only numbers can be compared"),
        ("block<2,5", "takes one number"),
        ("block", "quotation marks"),
        ("run>1", "no column 'run'"),
    ]:
        with pytest.raises(InputError, match=message):
            trials.select(where=where)
