"""Bar tempo by sliding-window autocorrelation: the mean errors by listener and condition of Stober (2017).

DATA is prepared OpenMIIR or its excerpt. Errors are in bars a minute. The published ones are those that the authors'
code logged for nine listeners; the paper has five listeners, and other figures.
"""

import pandas as pd
from _options import compare, parse, show

import miirjax

LOGGED = pd.DataFrame(
    {
        1: (7.94, 8.60, 9.58, 11.71, 9.94, 7.09, 8.00, 8.21, 7.69),
        2: (7.39, 9.16, 11.97, 8.69, 9.40, 9.38, 8.06, 8.64, 9.03),
        3: (7.48, 8.56, 11.68, 9.54, 10.17, 8.11, 8.05, 8.93, 8.01),
    },
    index=["P01", "P04", "P06", "P07", "P09", "P11", "P12", "P13", "P14"],
)

data, quick, out = parse(__doc__)
size = {"sfreq": 64, "conditions": (1, 2, 3)} | ({"channels": 4, "stimuli": (1, 4, 23), "blocks": 1} if quick else {})
trials = (
    miirjax.load(data)
    if data
    else miirjax.simulate("openmiir", subjects=2 if quick else None, effect=5 if quick else 1, settings=size)
)
show(result := miirjax.tempo(trials, method="autocorrelation", recipe="published", out=out))
rows = result.predictions.join(trials.table["condition"], on="trial")
table = rows.groupby(["subject", "condition"])["octave_error"].mean().to_frame("ours")
table = table.assign(published=LOGGED.stack(), source="code only").reset_index()
compare(table, trials, "openmiir", quick, out)
