"""What training on runs of neighbouring frames costs in accuracy, on five real two-class tasks.

DATA holds muse/tones.npz and the two ssvep/*_raw.fif recordings with their event files.
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd

import miirjax

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("data", type=Path)
parser.add_argument("--seeds", type=int, default=5)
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
        for run_frames in (1, 5):
            settings = {"stft_hop": 8, "run_frames": run_frames}
            result = miirjax.sweep(
                trials, target=target, split="leave-out:recording", settings=settings, seeds=options.seeds
            )
            for level in ("frame_pct", "trial_pct"):
                rows.setdefault(task, {})[level, f"runs of {run_frames}"] = result.tables["levels"][level][0]

table = pd.DataFrame(rows).T.sort_index(axis=1)
table.loc["Mean"] = table.mean()
print(table.round(1).to_string())
