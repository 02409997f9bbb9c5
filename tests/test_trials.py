import json

import numpy as np
import pytest

from miirjax import InputError, Trials
from miirjax.commands.inputs import from_onset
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
