"""The classifications of Sternin (2016): one network for all subjects, tested on the third block.

It trains on heard trials, and is tested on heard and on imagined ones, for 12 stimuli and for all 66 pairs.
DATA is prepared OpenMIIR.
"""

from _options import parse, show

import miirjax

TESTS = {"perception": (1, 28.7), "imagination": (2, 7.41)}

path, quick, out = parse(__doc__)
size = {"conditions": (1, 2)} | ({"channels": 4, "sfreq": 64, "stimuli": (1, 3, 23), "blocks": 4} if quick else {})
trials = miirjax.load(path) if path else miirjax.simulate("openmiir", subjects=2 if quick else None, settings=size)
for name, (condition, published_pct) in list(TESTS.items())[: 1 if quick else None]:
    result = miirjax.decode(
        trials,
        target="stimulus",
        method="sce+cnn",
        split="leave-out:block",
        pool=True,
        where={"condition": sorted({1, condition})},
        train={"condition": 1},
        test={"condition": condition, "block": 3},
        pairs=not quick,
        recipe="published",
        settings={"epochs": 1} if quick else None,
        out=out / name,
    )
    print(f"\n{name.capitalize()}")
    show(result)
    if trials.provenance.get("dataset") == "openmiir" and not trials.simulated:
        print(f"Ours: {result.tables['accuracy']['accuracy_pct'][0]:.1f}%. Published: {published_pct}%.\n")
