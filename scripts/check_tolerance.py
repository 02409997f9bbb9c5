"""Compare tolerant with rigid matching on real trials that are shifted and stretched by known amounts.

Shifts are uniform within 150 ms and tempi within 4%. Each listener has their own models, and the stimulus is held out.
"""

import argparse

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

import miirjax

LIMITS = {"max_shift_s": 0.15, "max_stretch": 0.04}


def warped(trials: miirjax.Trials, rng: np.random.Generator) -> miirjax.Trials:
    """Beyond its ends a trial is mirrored."""
    shifts_s, stretches = (rng.uniform(-limit, limit, len(trials)) for limit in LIMITS.values())
    signals = np.zeros_like(trials.signals)
    for row, length in enumerate(trials.lengths):
        time, last = np.arange(length), length - 1
        places = last - np.abs(last - np.abs((time - shifts_s[row] * trials.sfreq) * (1 + stretches[row])))
        signals[row, :, :length] = CubicSpline(time, trials.signals[row, :, :length], axis=1)(places)
    return trials.replace(signals=signals, table=trials.table.assign(late_s=shifts_s, faster=1 + stretches))


def beside(trials: miirjax.Trials, copies: list[miirjax.Trials]) -> miirjax.Trials:
    parts = [trials, *copies]
    table = pd.concat([one.table.assign(warped=one is not trials) for one in parts], ignore_index=True)
    arrays = {name: np.concatenate([getattr(one, name) for one in parts]) for name in ("signals", "lengths", "mask")}
    return trials.replace(table=table, **arrays)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("features")
    parser.add_argument("--draws", type=int, default=3, help="how many times each trial is warped")
    given = parser.parse_args()
    trials, rng = miirjax.load(given.data), np.random.default_rng(1)
    copies = [warped(trials, rng) for _ in range(given.draws)]
    designs = {
        "untouched": (trials, {}),
        "warped in testing": (beside(trials, copies), {"train": {"warped": False}, "test": {"warped": True}}),
        **{f"warped in training too, draw {number}": (copy, {}) for number, copy in enumerate(copies, 1)},
    }
    for name, (data, options) in designs.items():
        settings = LIMITS | {"series": "levels"}
        result = miirjax.retrieve(
            data, features=given.features, split="leave-out:stimulus", settings=settings, **options
        )
        print(f"\n{name}\n{result.tables['tolerance'].round(4).to_string(index=False)}", flush=True)
        if "late_s" in data.table:
            both = result.tables["timing"].join(data.table[["late_s", "faster"]], on="trial")
            shift, tempo = both["shift_s"].corr(both["late_s"]), both["tempo_factor"].corr(both["faster"])
            print(f"Estimates correlate with the truth at {shift:.2f} (shift) and {tempo:.2f} (tempo)", flush=True)


if __name__ == "__main__":
    main()
