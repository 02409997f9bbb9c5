"""Name the song with the listener, the song and its lyric twin all unseen. No paper has a counterpart.

DATA is prepared OpenMIIR or its excerpt.
"""

from _options import parse

import miirjax

data, quick, out = parse(__doc__)
size = {"sfreq": 64} | ({"channels": 4, "stimuli": (1, 4, 23, 24), "blocks": 2} if quick else {})
if data is None and not (data := out / "data").exists():
    miirjax.simulate("openmiir", subjects=2 if quick else None, effect=5 if quick else 1, settings=size, out=data)
result = miirjax.retrieve(data, where={"condition": 1}, out=out / "run")
print(f"{result}\n\n{result.tables['pooled'].round(1).to_string(index=False)}")
