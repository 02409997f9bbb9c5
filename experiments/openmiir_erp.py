"""Bar-aligned averages and their autocorrelation over tempo, after Stober (2017).

DATA is prepared OpenMIIR or its excerpt.
"""

from _options import parse

import miirjax

data, quick, out = parse(__doc__)
size = {"sfreq": 64} | ({"channels": 4, "stimuli": (1, 4, 23), "blocks": 2} if quick else {"conditions": (1, 2, 3)})
trials = data or miirjax.simulate("openmiir", subjects=2 if quick else None, effect=5 if quick else 1, settings=size)
print(miirjax.erp(trials, recipe="published", out=out))
