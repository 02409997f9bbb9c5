"""Units of voltage, and a check that signals are in volts."""

from typing import Literal, NamedTuple, TypeVar

import numpy as np

from miirjax.errors import warn
from miirjax.trial_data import TrialData

Checked = TypeVar("Checked", bound=TrialData)

VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}

# Scalp EEG varies by 1 to 100 µV or so; these bounds leave room for drift and for averages.
_PLAUSIBLE_V = (1e-9, 2e-3)
_TRIALS_CHECKED = 50


class Scale(NamedTuple):
    """Volts for each unit of a channel's stored numbers: as the file states it, and as its reader has applied it."""

    stated: float
    applied: float
    origin: Literal["file", "custom", "mne"] = "file"
    """Whether the file names the unit, or it is the one usual in such files, or it is left to MNE."""


def scale_of(unit: str) -> Scale:
    """Of numbers that no reader has scaled, and that are microvolts unless `unit` is another voltage."""
    return Scale(volts_in(unit, VOLTS["uV"]), 1.0, "file" if volts_in(unit, 0) else "custom")


def volts_in(unit: str, default: float) -> float:
    """The size of a unit such as `µV`, `[MV]` or `microvolts`; `default` if it is not one of voltage."""
    sizes = {name.casefold(): size for name, size in VOLTS.items()}
    short = unit.strip("[]()").casefold().replace("μ", "u").removesuffix("s").replace("volt", "v")
    return sizes.get(short.replace("micro", "u").replace("milli", "m").replace("nano", "n"), default)


def check_units(trials: Checked, name: object, remedy: str = "rescale the data") -> Checked:
    """Warn, now and in every report, of amplitudes that cannot be EEG in volts. Nothing is rescaled."""
    rows = range(0, len(trials), -(-len(trials) // _TRIALS_CHECKED))
    with np.errstate(invalid="ignore", over="ignore"):
        spreads = np.concatenate([trials.signals[r, trials.mask[r], : trials.lengths[r]].std(1, float) for r in rows])
    spreads = spreads[np.isfinite(spreads) & (spreads > 0)]
    if not len(spreads) or _PLAUSIBLE_V[0] <= (spread := np.median(spreads)) <= _PLAUSIBLE_V[1]:
        return trials
    if spread < _PLAUSIBLE_V[0]:
        guess = "They may have been converted from microvolts twice"
    else:
        guess = "They look like microvolts" if spread > 0.5 else "They may be millivolts or have no unit"
    note = (
        f"The signals of {name} have a standard deviation of {spread:.3g}, which is not that of EEG in volts. "
        f"{guess}. Amplitudes are reported as if they were volts; {remedy} if those matter."
    )
    warn(note)
    return trials.replace(provenance=trials.provenance | {"warnings": [*trials.provenance.get("warnings", ()), note]})
