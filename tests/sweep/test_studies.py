"""The configurations at their real sizes, on real EEG and on the simulated study."""

import numpy as np
import pandas as pd
import pytest
import soundfile

import miirjax
from miirjax.datasets.rhythm.design import ORDERS
from tests.toys import finding_ids


@pytest.mark.slow
def test_j_hears_the_muse_tones_and_nothing_in_shuffled_labels(real_data):
    trials = miirjax.load(real_data / "muse" / "tones.npz")
    arguments = {
        "target": "tone",
        "split": "leave-out:recording",
        "channels": ["TP9", "TP10"],
        "settings": {"stft_hop": 8},
    }
    result = miirjax.sweep(trials, **arguments)
    assert result.tables["accuracy"]["accuracy_pct"][0] >= 75
    assert "order-confound" not in finding_ids(result)
    shuffled = trials.table.groupby("recording")["tone"].transform(np.random.default_rng(0).permutation)
    null = miirjax.sweep(trials.replace(table=trials.table.assign(tone=shuffled)), **arguments)
    assert 40 <= null.tables["accuracy"]["accuracy_pct"][0] <= 60


@pytest.mark.slow
def test_cross_trial_reports_144_models_and_counts_each_trial_once(real_data, cli):
    data = real_data / "muse" / "tones-12x12.npz"
    status, output = cli("cross-trial", data, "--target", "tone", "--model", "I", "--set", "epochs=3", "--out", "pairs")
    assert (status, "144 models trained" in output) == (0, True), output
    result = miirjax.load_run("pairs")
    assert result.predictions["fold"].nunique() == 144
    assert set(result.predictions["trial"].value_counts()) == {12}
    assert result.tables["accuracy"]["trials"][0] == 24
    assert result.figure("pairs").axes[0].images[0].get_array().shape == (12, 12)


@pytest.mark.slow
@pytest.mark.parametrize("model", [*"ABCDEF", *(pytest.param(name, marks=pytest.mark.optimised) for name in "GHIJ")])
def test_every_configuration_learns_the_simulated_study_and_not_its_absence(model):
    def accuracy(effect):
        trials = miirjax.simulate("rhythm", subjects=2, effect=effect, settings={"channels": 3, "duration_s": 16})
        trials = trials.replace(table=trials.table.assign(half=trials.table["order"] % 2))
        result = miirjax.sweep(trials, target="culture", model=model, split="leave-out:half", settings={"epochs": 8})
        return result.tables["accuracy"].iloc[0]

    assert accuracy(1.0)["p"] < 0.001
    assert accuracy(0.0)["p"] > 0.005


def test_the_simulated_study_has_the_real_design_and_says_it_is_simulated(cli, tmp_path):
    assert cli("simulate", "rhythm", "--set", "duration_s=1", "--set", "audio=true", "--out", "study")[0] == 0
    trials = miirjax.load(tmp_path / "study")
    by_subject = trials.table.groupby("subject")
    assert [tuple(rhythms) for _, rhythms in by_subject["rhythm"]] == list(ORDERS.values())
    assert "".join(by_subject["tempo_group"].first().str[0]) == "fffsssfffssss"
    assert "".join(by_subject["culture"].first().str[0]) == "WWEEEEWWWEEEE"
    assert pd.Series(trials.mask.sum(axis=1)).value_counts().to_dict() == {13: 8 * 24, 12: 5 * 24}
    sound, rate = soundfile.read(trials.stimuli["0"].audio)
    assert len(sound) == rate
    assert np.abs(np.fft.rfft(sound)).argmax() in (375, 500)
    assert "simulated" in cli("info", "study")[1]
