"""Tap rates and ratings: Figures 3 and 4 of Losorelli et al. (2017).

DATA is a folder with NMED-T's TapIt.zip and behavioralRatings.mat.
"""

from _options import parse

import miirjax

data, quick, out = parse(__doc__)
if data is None and not (data := out / "data").exists():
    # The taps come with the study's native files, whose EEG is not needed here.
    size = {"duration_s": 4, "stimuli": (28,)}
    miirjax.simulate("nmedt", subjects=3 if quick else None, native=True, settings=size, out=data)
print(miirjax.tapping(data, out=out / "run"))
