"""Do all ten configurations learn the simulated study, and stay at chance when it has no effect?

Tests on held-out trials: each subject's trials are dealt into three folds.
"""

import argparse

import pandas as pd

import miirjax

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--subjects", type=int, default=3)
parser.add_argument("--channels", type=int, default=4)
parser.add_argument("--model", default="A,B,C,D,E,F,G,H,I,J")
parser.add_argument("--recipe", choices=["default", "published"], default="default")
parser.add_argument("--effects", type=float, nargs="+", default=[1, 0])
options = parser.parse_args()

tables = {}
for effect in options.effects:
    trials = miirjax.simulate(
        "rhythm", subjects=options.subjects, effect=effect, settings={"channels": options.channels}
    )
    trials = trials.replace(table=trials.table.assign(third=trials.table["order"] % 3))
    result = miirjax.sweep(
        trials, target="culture", model=options.model, split="leave-out:third", recipe=options.recipe
    )
    table = result.tables["levels"].merge(result.tables["accuracy"]).set_index("model")
    tables[f"effect {effect:g}"] = table[["frame_pct", "trial_pct", "p"]]
    for finding in result.findings:
        print(f"effect {effect:g}: [{finding.id}] {finding.evidence}")
print("Simulated data.", pd.concat(tables, axis=1).to_string(float_format="{:.3g}".format), sep="\n")
