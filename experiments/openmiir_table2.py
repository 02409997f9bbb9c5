"""Table 2 of Stober (2017): stimulus, group and meter from heard trials, leaving out one subject at a time.

DATA is prepared OpenMIIR. p is McNemar's mid-p against the SVM behind the stimulus encoder. Rows whose source is the
authors' code are not in the paper; that code's Siamese baseline is not rebuilt.
"""

from typing import NamedTuple

import pandas as pd
from _options import compare, parse, show
from _studies import QUICK_DECODING, openmiir

import miirjax
from miirjax.evaluation import mcnemar_mid_p

TARGETS = ("stimulus", "group", "meter")
# What each kind of run adds to the common options.
RUNS = {
    "main": {"features_from": "stimulus"},
    "own-encoder": {"features_from": None},
    "triplet-network": {"settings": {"loss": "distance"}},
}


class Row(NamedTuple):
    """`published_pct` has a value for each target, or None where the table has no cell."""

    classifier: str
    features: str
    method: str
    published_pct: tuple[float | None, float | None, float | None]
    run: str = "main"
    source: str = "paper"


ROWS = [
    REFERENCE := Row("SVM", "stimulus encoder", "sce+svm", (27.59, 48.89, 69.44)),
    Row("network", "stimulus encoder", "sce+nn", (27.22, 48.89, 67.78)),
    Row("SVM", "raw", "raw+svm", (18.52, 40.37, 62.04)),
    Row("SVM", "channel mean", "mean+svm", (12.41, 38.70, 58.52)),
    Row("end-to-end network", "raw", "end-to-end", (18.15, 37.41, 60.56)),
    Row("dummy", "stimulus by raw SVM", "dummy", (None, 38.89, 59.63)),
    Row("SVM", "the target's encoder", "sce+svm", (None, 35.37, 60.19), "own-encoder"),
    Row("network", "the target's encoder", "sce+nn", (None, 34.63, 58.88), "own-encoder"),
    Row("SVM", "triplet network", "sce+svm", (25.56, None, None), "triplet-network", "code only"),
    Row("network", "triplet network", "sce+nn", (22.22, None, None), "triplet-network", "code only"),
]

path, quick, out = parse(__doc__)
trials = openmiir(path, quick, conditions=(1,))
common = {"split": "leave-out:subject", "where": {"condition": 1}, "recipe": "published"}
common |= {"settings": QUICK_DECODING} if quick else {}
cells = []
for target in TARGETS[::2] if quick else TARGETS:
    place = TARGETS.index(target)
    rows = [row for row in ([REFERENCE] if quick else ROWS) if row.published_pct[place] is not None]
    right = {}
    for run in dict.fromkeys(row.run for row in rows):
        own = [row for row in rows if row.run == run]
        methods = [row.method for row in own]
        result = miirjax.decode(trials, target=target, method=methods, **common | RUNS[run], out=out / target / run)
        show(result)
        for row in own:
            answers = result.predictions[result.predictions["model"] == row.method].sort_values("trial")
            right[row] = (answers["true"] == answers["predicted"]).to_numpy()
    cells += [
        {"target": target, "classifier": row.classifier, "features": row.features}
        | {"ours_pct": 100 * right[row].mean(), "published_pct": row.published_pct[place], "source": row.source}
        | {"p": "reference" if row is REFERENCE else f"{mcnemar_mid_p(right[REFERENCE], right[row]):.2g}"}
        for row in rows
    ]
compare(pd.DataFrame(cells), trials, "openmiir", quick, out)
