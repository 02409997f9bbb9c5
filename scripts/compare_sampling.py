"""What runs of frames and training by need cost in accuracy, on five real two-class tasks and a simulation.

DATA holds muse/tones.npz and the two ssvep/*_raw.fif recordings with their event files.
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd

import miirjax

RECIPES = {"independent": {"epochs": 20, "run_frames": 1}, "runs": {"epochs": 20}, "by-need": {}}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("data", type=Path)
parser.add_argument("--seeds", type=int, default=5)
parser.add_argument("--recipes", nargs="+", choices=RECIPES, default=list(RECIPES))
options = parser.parse_args()

with tempfile.TemporaryDirectory() as scratch:
    recordings = sorted((options.data / "ssvep").glob("*_raw.fif"))
    flicker = miirjax.prepare(recordings, window=(0, 5), out=Path(scratch) / "ssvep")
    flicker = flicker.replace(table=flicker.table.assign(subject="S1"))
    tones = miirjax.load(options.data / "muse" / "tones.npz").select(channels=["TP9", "TP10"])
    tasks = {"Muse 40 against 45 Hz": (tones, "tone")}
    for name, pair in {
        "13 against 21 Hz": (2, 3),
        "13 against 17 Hz": (2, 4),
        "17 against 21 Hz": (3, 4),
        "rest against 17 Hz": (1, 4),
    }.items():
        tasks[f"SSVEP {name}"] = (flicker.select(where={"stimulus": pair}), "stimulus")

    rows = {}
    for task, (trials, target) in tasks.items():
        for recipe in options.recipes:
            settings = {"stft_hop": 8} | RECIPES[recipe]
            result = miirjax.sweep(
                trials, target=target, split="leave-out:recording", settings=settings, seeds=options.seeds
            )
            for level in ("frame_pct", "trial_pct"):
                rows.setdefault(task, {})[level, recipe] = result.tables["levels"][level][0]

table = pd.DataFrame(rows).T.sort_index(axis=1)
table.loc["Mean"] = table.mean()
print(table.round(1).to_string())

# A full-size subject whose response is weak enough to leave room for a difference.
subject = miirjax.simulate("rhythm", subjects=1, effect=0.25, seed=1)
subject = subject.replace(table=subject.table.assign(pair=subject.table.groupby("culture").cumcount()))
for recipe in [name for name in options.recipes if name != "independent"]:
    result = miirjax.sweep(subject, target="culture", split="leave-out:pair", settings=RECIPES[recipe])
    print(f"Simulated, 12 held-out pairs, {recipe}: {result.tables['levels']['frame_pct'][0]:.1f}% of frames")
