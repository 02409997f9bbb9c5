"""The network of Sternin (2016) behind a principal component instead of the learned spatial filter.

Each of the first four components of the training trials is tried, on heard and on imagined trials. All are reported,
since choosing one by its test accuracy would flatter it. DATA is prepared OpenMIIR.
"""

from _options import parse, show
from _studies import QUICK_DECODING, openmiir, thesis_design

import miirjax

path, quick, out = parse(__doc__)
trials = openmiir(path, quick, conditions=(1, 2))
settings = QUICK_DECODING if quick else {"component": [1, 2, 3, 4]}
for condition, name in enumerate(["perception"] if quick else ["perception", "imagination"], 1):
    print(f"\n{name.capitalize()}")
    show(miirjax.decode(trials, method="pca+cnn", **thesis_design(condition), settings=settings, out=out / name))
