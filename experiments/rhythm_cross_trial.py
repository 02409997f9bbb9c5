"""The cross-trial experiment of Stober, Cameron and Grahn (2014): 144 held-out pairs for subjects 2, 9 and 12."""

from _options import compare, parse, show
from _studies import QUICK_FRAMES, rhythm

import miirjax

PUBLISHED_FRAME_PCT = {2: 82.6, 9: 84.5, 12: 79.3}

path, quick, out = parse(__doc__)
trials = rhythm(path, quick, subjects=("S02",))
published = {
    name: PUBLISHED_FRAME_PCT[number]
    for name in trials.table["subject"].unique()
    if (number := int("".join(filter(str.isdigit, str(name))))) in PUBLISHED_FRAME_PCT
}
where = {"subject": list(published)}
if quick:
    # One subject's 64 pairs, of the eight trials on either side of the change of culture.
    where = {"subject": list(published)[:1], "order": list(range(4, 20))}
settings = QUICK_FRAMES | {"duration_s": 3} if quick else {"duration_s": 32}
result = miirjax.cross_trial(trials, target="culture", where=where, recipe="published", settings=settings, out=out)
show(result)
table = result.tables["subject_levels"]
compare(table.assign(published_frame_pct=table["subject"].map(published)), trials, "rhythm", quick, out)
