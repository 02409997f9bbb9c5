"""The design is read from the table's structure, whatever its columns are called."""

import numpy as np
import pandas as pd
import pytest

from miirjax import InputError, Trials
from miirjax.evaluation.design import describe_design, describe_songs
from scripts.calibration.noise import crossing

MOODS = np.array([0, 1, 1, 0, 1, 0, 0, 0, 1, 1, 0, 1])


def described(table, target="y", stated=None):
    return describe_design(Trials(np.zeros((len(table), 1, 1)), 1, table), target, stated)


def owners(table, target="y", stated=None):
    return [(units.name, units.size) for units in described(table, target, stated).units]


def in_random_order(table, *within):
    shuffled = table.sample(frac=1, random_state=0).sort_values(list(within), kind="stable")
    return shuffled.reset_index(drop=True)


@pytest.mark.parametrize("name", ["block", "run", "BlockNumber", "Durchgang"])
@pytest.mark.parametrize("timed", [False, True])
def test_labels_of_blocks(name, timed):
    table = pd.DataFrame({name: np.arange(240) // 20, "y": MOODS.repeat(20)})
    assert owners(table.assign(order=range(240)) if timed else table) == [(name, 12)]


def test_blocks_without_a_column_are_found_as_streaks():
    assert owners(pd.DataFrame({"y": MOODS.repeat(20)})) == [("streak", 8)]
    backwards = pd.DataFrame({"y": MOODS.repeat(20), "order": range(240)}).sample(frac=1, random_state=0)
    assert owners(backwards) == [("streak", 8)]


@pytest.mark.parametrize("name", ["song", "piece", "Lied"])
def test_labels_of_songs_and_not_of_their_tempi(name):
    table = in_random_order(crossing(subject=3, block=2, **{name: 8}), "subject", "block")
    table = table.assign(y=table[name] // 4, tempo=60 + 20 * (table[name] // 2))
    assert owners(table) == [(name, 8)]
    assert described(table).blocks.name == "block"


def test_each_listeners_own_labels_of_songs():
    table = in_random_order(crossing(subject=3, block=3, Lied=8), "subject", "block")
    liked = np.random.default_rng(0).permuted(np.tile([0, 1], (3, 4)), axis=1)
    assert owners(table.assign(y=liked[table["subject"], table["Lied"]])) == [("Lied", 24)]


def test_labels_of_listeners_and_not_of_their_ages():
    table = crossing(subject=6, block=2, piece=10)
    assert owners(table.assign(y=table["subject"] % 2, age=20 + table["subject"] % 4)) == [("subject", 6)]


@pytest.mark.parametrize("name", ["trial", "recording"])
def test_songs_that_were_heard_once_and_cut_up(name):
    table = crossing(subject=6, y=5, part=10)
    assert owners(table.assign(**{name: table["y"] + 1})) == [(name, 30)]
    assert owners(table.assign(x=table["subject"] * 5 + table["y"])) == [("x", 30)]
    assert owners(table.rename(columns={"part": "window"})) == [("presentation", 30)]


def test_sorted_rows_without_times_leave_the_units_open_until_they_are_stated():
    table = crossing(subject=2, y=5, k=10)
    assert not owners(table) and described(table).sorted_runs.size == 10
    stated = described(table, stated="trial")
    assert stated.sorted_runs is None and stated.sentence() == "As stated, the labels belong to 100 single trials."
    assert described(table.assign(order=np.random.default_rng(0).permutation(100))).sorted_runs is None
    assert described(table.rename(columns={"k": "block"})).sorted_runs is None


def test_random_orders_and_the_ratings_behind_a_label_are_no_units():
    random = np.random.default_rng(0)
    for _ in range(30):
        table = crossing(subject=3, block=2, turn=24)
        table = table.assign(rating=random.integers(1, 7, 144), answer_s=random.integers(100, size=144) / 100)
        design = described(table.assign(y=table["rating"] > 3))
        assert not design.units and not design.sorted_runs


def test_stated_units_replace_those_found_and_must_fit():
    table = in_random_order(crossing(subject=2, block=2, x=8), "subject", "block")
    table = table.assign(y=table["x"] // 4, genre=table["x"] // 2)
    assert owners(table) == [("genre", 4)]
    assert owners(table, stated=["x"]) == [("x", 8)]
    with pytest.raises(InputError, match="one of those has several"):
        described(table, stated=["block"])


def test_versions_conditions_and_songs():
    table = crossing(subject=2, state=2, stimulus=6)
    table = table.assign(state=np.array(["heard", "imagined"])[table["state"]], x=table["stimulus"] // 2)
    design = described(table, "stimulus")
    assert (design.songs.name, design.conditions.name) == ("stimulus", "state")
    assert described(table.rename(columns={"x": "piece"}), "stimulus").songs.size == 3
    assert describe_songs(Trials(np.zeros((24, 1, 1)), 1, table), "stimulus", ["x"]).songs.size == 3


@pytest.mark.parametrize("name", ["name", "id", "segment"])
def test_structure_outweighs_a_misleading_name(name):
    table = in_random_order(crossing(subject=3, block=2, **{name: 8}), "subject", "block")
    assert owners(table.assign(y=table[name] % 2)) == [(name, 8)]


def test_the_cells_of_a_factorial_design_are_no_songs():
    table = in_random_order(crossing(subject=3, block=6, y=2, condition=2), "subject", "block")
    assert not owners(table.assign(marker=2 * table["y"] + table["condition"]))
