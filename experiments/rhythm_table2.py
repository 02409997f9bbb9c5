"""Table 2 of Stober, Cameron and Grahn (2014): East African against Western rhythms, for configurations A to J."""

from _options import parse, show

import miirjax

path, quick, out = parse(__doc__)
small = {"duration_s": 16, "channels": 2} if quick else None
data = path or miirjax.simulate("rhythm", subjects=2 if quick else None, settings=small)
settings = {"duration_s": 32} | ({"epochs": 2} if quick else {})
models = "J" if quick else "A,B,C,D,E,F,G,H,I,J"
show(miirjax.sweep(data, target="culture", model=models, recipe="published", settings=settings, out=out))
