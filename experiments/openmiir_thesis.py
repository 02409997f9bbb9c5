"""The classifications of Sternin (2016): one network for all subjects, tested on the third block.

It trains on heard trials, and is tested on heard and on imagined ones, for 12 stimuli and for all 66 pairs.
DATA is prepared OpenMIIR.
"""

import pandas as pd
from _options import compare, parse, show
from _studies import QUICK_DECODING, openmiir, thesis_design

import miirjax

TESTS = {"perception": (1, 28.7), "imagination": (2, 7.41)}

path, quick, out = parse(__doc__)
trials, rows = openmiir(path, quick, conditions=(1, 2)), []
for name, (condition, published_pct) in list(TESTS.items())[: 1 if quick else None]:
    result = miirjax.decode(
        trials,
        method="sce+cnn",
        **thesis_design(condition),
        pairs=not quick,
        settings=QUICK_DECODING if quick else None,
        out=out / name,
    )
    print(f"\n{name.capitalize()}")
    show(result)
    rows.append((name, result.tables["accuracy"]["accuracy_pct"][0], published_pct))
compare(pd.DataFrame(rows, columns=["tested_on", "ours_pct", "published_pct"]), trials, "openmiir", quick, out)
