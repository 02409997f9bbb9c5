"""Bar tempo by sliding-window autocorrelation: the mean errors by listener and condition of Stober (2017).

DATA is prepared OpenMIIR or its excerpt. The errors that the authors' code logged are printed beside real results.
"""

from _options import parse

import miirjax

LOGGED = {
    "P01": 7.94,
    "P04": 8.60,
    "P06": 9.58,
    "P07": 11.71,
    "P09": 9.94,
    "P11": 7.09,
    "P12": 8.00,
    "P13": 8.21,
    "P14": 7.69,
}

data, quick, out = parse(__doc__)
size = {"sfreq": 64, "conditions": (1, 2, 3)} | ({"channels": 4, "stimuli": (1, 4, 23), "blocks": 1} if quick else {})
trials = miirjax.load(data) if data else miirjax.simulate("openmiir", subjects=2 if quick else None, settings=size)
result = miirjax.tempo(trials, method="autocorrelation", recipe="published", out=out)
rows = result.predictions.join(trials.table["condition"], on="trial")
errors = rows.pivot_table("octave_error", "subject", "condition").add_prefix("condition ")
if not trials.simulated:
    errors["logged, condition 1"] = errors.index.map(LOGGED)
print(f"{result}\n\nMean error in bars a minute\n{errors.round(2).to_string()}")
