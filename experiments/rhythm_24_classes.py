"""The 24-rhythm experiment of Stober, Cameron and Grahn (2014), with configuration J."""

from _options import parse, show

import miirjax

path, quick, out = parse(__doc__)
small = {"duration_s": 16, "channels": 2} if quick else None
data = path or miirjax.simulate("rhythm", subjects=2 if quick else None, settings=small)
settings = {"duration_s": 32} | ({"epochs": 2} if quick else {})
show(miirjax.sweep(data, target="rhythm", model="J", recipe="published", settings=settings, out=out))
if path:
    print("Published means over frames: top-1 12.8%, top-3 31.4%, reciprocal rank 0.30.")
