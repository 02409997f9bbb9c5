"""The principal components of Sternin (2016): scalp maps of heard and imagined music, and how they correlate.

Time courses are drawn, and correlated between perception and imagination, over the music's first three seconds.
DATA is prepared OpenMIIR.
"""

from _options import parse, show

import miirjax

data, quick, out = parse(__doc__)
small = {"channels": 8, "stimuli": (1, 3, 23), "blocks": 2, "conditions": (1, 2)}
size = {"sfreq": 64, "conditions": (1, 2, 3, 4)} | (small if quick else {})
trials = data or miirjax.simulate("openmiir", subjects=2 if quick else None, effect=5 if quick else 1, settings=size)
show(miirjax.components(trials, recipe="published", out=out))
