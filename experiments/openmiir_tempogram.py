"""Tempo from EEG tempograms: the error table of Stober, Prätzlich and Müller (2016).

DATA is the OpenMIIR excerpt. The truth is the cue's tempo; the authors took the peak of the audio's own histogram,
which the second run does.
"""

from _options import parse

import miirjax

data, quick, out = parse(__doc__)
size = {"channels": 1, "sfreq": 128} | ({"stimuli": (1, 4, 23), "blocks": 2} if quick else {})

if data is None and not (data := out / "data").exists():
    miirjax.simulate("openmiir", subjects=2 if quick else 5, effect=5 if quick else 1, settings=size, out=data)
for reference in ("table",) if quick else ("table", "audio"):
    print(miirjax.tempo(data, recipe="published", settings={"reference": reference}, out=out / reference))
