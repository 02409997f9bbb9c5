"""Beat-related peaks in the spectra of the participant average: Figure 2 of Losorelli et al. (2017).

DATA is the folder of NMED-T's cleaned files, song21_Imputed.mat and so on. The simulation takes 3.4 GB of disk.
"""

from _options import parse

import miirjax

data, quick, out = parse(__doc__)
size = {"channels": 8, "stimuli": (22, 28), "duration_s": 40} if quick else {}
if data is None and not (data := out / "data").exists():
    miirjax.simulate("nmedt", subjects=4 if quick else None, effect=5 if quick else 1, settings=size, out=data)
print(miirjax.ssep(data, recipe="published", out=out / "run"))
