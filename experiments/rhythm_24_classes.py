"""The 24-rhythm experiment of Stober, Cameron and Grahn (2014), with configuration J.

The figure `frame-confusion` counts frames, as the paper's does. The published figures are means over subjects.
"""

import pandas as pd
from _options import compare, parse, show
from _studies import QUICK_FRAMES, rhythm

import miirjax

PUBLISHED = {"frame_pct": 12.8, "frame_top_3_pct": 31.4, "frame_reciprocal_rank": 0.30}

path, quick, out = parse(__doc__)
trials = rhythm(path, quick, subjects=("S01", "S04"))
settings = {"duration_s": 32} | (QUICK_FRAMES if quick else {})
show(result := miirjax.sweep(trials, target="rhythm", model="J", recipe="published", settings=settings, out=out))
rows = [(measure, result.tables["levels"][measure][0], value) for measure, value in PUBLISHED.items()]
compare(pd.DataFrame(rows, columns=["measure", "ours", "published"]), trials, "rhythm", quick, out)
