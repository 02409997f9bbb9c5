"""Table 2 of Stober, Cameron and Grahn (2014): East African against Western rhythms, for configurations A to J.

Models are trained for each subject, for the fast and the slow group, and for all subjects together. Every accuracy is
a mean over subjects. Of the published figures, we have those of the subjects' own models.
"""

import pandas as pd
from _options import compare, parse, show
from _studies import QUICK_FRAMES, rhythm

import miirjax

POOLS = {"individual": False, "tempo": "tempo_group", "all": True}
LEVELS = ["frame_pct", "channel_pct", "trial_pct"]
PUBLISHED = pd.DataFrame(
    {
        "published_frame_pct": dict(
            zip("ABCDEFGHIJ", (61.1, 58.1, 61.7, 51.7, 60.8, 52.0, 62.0, 64.0, 69.5, 72.2), strict=True)
        ),
        "published_channel_pct": {"E": 65.9, "H": 64.8, "J": 72.6},
        "published_trial_pct": {"E": 71.8, "H": 67.9, "J": 77.6},
        "group": "individual",
    }
).reset_index(names="model")

path, quick, out = parse(__doc__)
trials = rhythm(path, quick, subjects=("S01", "S04"))
tempo_group = trials.table.groupby("subject")["tempo_group"].first()
options = {"target": "culture", "model": "J" if quick else list(PUBLISHED["model"]), "recipe": "published"}
options["settings"] = {"duration_s": 32} | (QUICK_FRAMES if quick else {})
parts = []
for name, pool in list(POOLS.items())[: 2 if quick else None]:
    show(result := miirjax.sweep(trials, **options, pool=pool, out=out / name))
    subjects = result.tables["subject_levels"]
    subjects = subjects.assign(group=subjects["subject"].map(tempo_group) if name == "tempo" else name)
    means = subjects.groupby(["model", "group"])[LEVELS].mean().reset_index()
    parts.append(means.merge(result.tables["levels"].filter(["model", "training_MSRE", "MSRE"])))
table = pd.concat(parts).sort_values("model", kind="stable").rename(columns={"MSRE": "test_MSRE"})
compare(table.merge(PUBLISHED, how="left"), trials, "rhythm", quick, out)
