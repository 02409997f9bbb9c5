"""Where electrodes with standard names lie, for data that bring no positions."""

import functools
import re

import numpy as np
from jaxtyping import Float

_STANDARD_NAME = re.compile(r"(?<![a-z])(fp|af|f[ct]?|tp?|cp?|po?|o|i)(z|\d\d?)(?!\d)", re.IGNORECASE)
_LEAST_CHANNELS = 4


@functools.cache
def standard_positions(names: tuple[str, ...]) -> Float[np.ndarray, "channel 3"] | None:
    """Positions in the 10-05 system, as `prepare` gives them; None unless most of the names are of it."""
    # MNE is slow to import, so the names are looked at first.
    if sum(bool(_STANDARD_NAME.search(name)) for name in names) < _LEAST_CHANNELS:
        return None
    import mne

    from miirjax.recordings.channels import place
    from miirjax.recordings.cleaning import positions

    raw = mne.io.RawArray(np.zeros((len(names), 1)), mne.create_info(list(names), 1.0, "eeg"), verbose="error")
    place(raw, None)
    found = np.full((len(names), 3), np.nan)
    for row, name in enumerate(names):
        if (position := positions(raw.info, [name])) is not None:
            found[row] = position[0]
    return found if np.isfinite(found).any() else None
