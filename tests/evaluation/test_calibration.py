"""A small, seeded part of `scripts/calibrate.py`."""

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
