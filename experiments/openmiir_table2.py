"""Table 2 of Stober (2017): stimulus, group and meter from heard trials, leaving out one subject at a time.

DATA is prepared OpenMIIR. The Siamese baseline is not rebuilt.
"""

import pandas as pd
from _options import parse, show

import miirjax

PUBLISHED_PCT = {
    ("stimulus", "sce+svm"): 27.59,
    ("stimulus", "sce+nn"): 27.22,
    ("stimulus", "raw+svm"): 18.52,
    ("stimulus", "mean+svm"): 12.41,
    ("stimulus", "end-to-end"): 18.15,
    ("stimulus", "triplet network+svm"): 25.56,
    ("stimulus", "triplet network+nn"): 22.22,
    ("group", "dummy"): 38.89,
    ("meter", "dummy"): 59.63,
}
METHODS = "sce+svm,sce+nn,raw+svm,mean+svm,end-to-end"

path, quick, out = parse(__doc__)
small = {"channels": 4, "sfreq": 64, "stimuli": (1, 3, 23), "blocks": 3}
trials = (
    miirjax.load(path)
    if path
    else miirjax.simulate("openmiir", subjects=2 if quick else None, settings=small if quick else None)
)
runs = [
    ("stimulus", METHODS, "sce", {}),
    ("stimulus", "sce+svm,sce+nn", "triplet network", {"loss": "distance"}),
    ("group", METHODS + ",dummy", "sce", {}),
    ("meter", METHODS + ",dummy", "sce", {}),
]
rows = []
for target, methods, encoder, settings in [("stimulus", "sce+svm", "sce", {"epochs": 1})] if quick else runs:
    result = miirjax.decode(
        trials,
        target=target,
        method=methods,
        split="leave-out:subject",
        where={"condition": 1},
        recipe="published",
        settings=settings,
        out=out / f"{target}-{encoder.replace(' ', '-')}",
    )
    show(result)
    rows += [
        (target, row.model.replace("sce", encoder), row.accuracy_pct) for row in result.tables["accuracy"].itertuples()
    ]

table = pd.DataFrame(rows, columns=["target", "method", "ours_pct"])
if trials.provenance.get("dataset") == "openmiir" and not trials.simulated:
    table["published_pct"] = [PUBLISHED_PCT.get(row[:2]) for row in rows]
print(table.round(2).to_string(index=False, na_rep="–"))
