"""A small, seeded part of `scripts/calibrate.py`."""

import pytest

from scripts.calibration import classifiers
from scripts.calibration.rates import Results, markdown_table
from scripts.calibration.scenario import Conclusion, Scenario


def test_results_resume_and_give_rates_with_their_intervals(tmp_path):
    coin = Scenario("decode", "a coin", lambda random, effect: Conclusion(random.random() < effect, False), 1.0)
    results = Results(tmp_path / "results.jsonl")
    for seed in range(10):
        for planted in (False, True):
            results.add(coin, planted, seed, coin.run(seed, planted))
    again = Results(tmp_path / "results.jsonl")
    assert again.has(coin, True, 9) and not again.has(coin, True, 10)
    assert "| a coin | 0 of 10 (0–31%) | 10 of 10 (69–100%) | 0 of 10 (0–31%) |" in markdown_table(again, [coin])


@pytest.mark.parametrize("name", ["decode: labels of trials", "decode: labels of songs", "audit: labels of trials"])
def test_classifiers_claim_planted_effects_and_seldom_others(real_data, name):
    (scenario,) = [scenario for scenario in classifiers.SCENARIOS if scenario.name == name]
    null = [scenario.run(seed, planted=False) for seed in range(10)]
    planted = [scenario.run(seed, planted=True) for seed in range(6)]
    assert sum(run.claimed for run in null) <= 1
    assert sum(run.claimed for run in planted) >= 3
    assert sum(run.cautioned for run in planted) <= 1
