"""The audio envelope from EEG: trial-specific decoders after Stober (2017), then one pooled decoder a listener.

DATA is prepared OpenMIIR or its excerpt. Both are tested on songs that they were not fitted on.
"""

from _options import parse

import miirjax

data, quick, out = parse(__doc__)
size = {"sfreq": 64} | ({"channels": 4, "stimuli": (1, 4, 23), "blocks": 4} if quick else {})
if data is None and not (data := out / "data").exists():
    miirjax.simulate("openmiir", subjects=1 if quick else None, effect=5 if quick else 1, settings=size, out=data)
for recipe in ("published",) if quick else ("published", "default"):
    print(miirjax.reconstruct(data, where={"condition": 1}, recipe=recipe, out=out / recipe))
