"""The cross-trial experiment of Stober, Cameron and Grahn (2014): 144 held-out pairs for subjects 2, 9 and 12."""

from _options import parse, show

import miirjax

PUBLISHED_FRAME_PCT = {2: 82.6, 9: 84.5, 12: 79.3}

path, quick, out = parse(__doc__)
small = {"duration_s": 4, "channels": 1} if quick else None
trials = miirjax.load(path) if path else miirjax.simulate("rhythm", settings=small)
published = {
    name: PUBLISHED_FRAME_PCT[number]
    for name in trials.table["subject"].unique()
    if (number := int("".join(filter(str.isdigit, str(name))))) in PUBLISHED_FRAME_PCT
}
where = {"subject": list(published)[: 1 if quick else None]}
settings = {"duration_s": 32} | ({"epochs": 1} if quick else {})
result = miirjax.cross_trial(trials, target="culture", where=where, recipe="published", settings=settings, out=out)
show(result)
table = result.tables["subject_levels"]
if not trials.simulated:
    table["published_frame_pct"] = table["subject"].map(published)
print(table.round(1).to_string(index=False))
