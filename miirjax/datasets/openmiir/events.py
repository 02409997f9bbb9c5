"""From the event channel to a table of trials."""

from collections import Counter

import numpy as np
import pandas as pd
from jaxtyping import Int

from miirjax.datasets.openmiir import design

SOUND_ONSET = 1000
NOISE_BURST = 1111
FEEDBACK = {2000: "failed", 2001: "succeeded"}
NO_FEEDBACK = "not asked"


def trial_table(events: Int[np.ndarray, "event 3"], version: int, sfreq: float = design.SFREQ) -> pd.DataFrame:
    """One row a trial, in recording order: its labels, its `onset` and its `length` in samples.

    A trial starts at the detected sound onset if that is the very next event, and otherwise at its own marker.
    Looking further ahead would put uncued trials on the noise burst that ends them.
    """
    samples, codes = events[:, 0].tolist(), events[:, -1].tolist()
    rows: list[dict[str, object]] = []
    seen: Counter[int] = Counter()
    for index, (code, following) in enumerate(zip(codes, [*codes[1:], None], strict=False)):
        stimulus, condition = divmod(code, 10)
        if stimulus not in design.STIMULI or condition not in design.CONDITIONS:
            continue
        seen[code] += 1
        piece = design.PIECES[version][stimulus]
        cue_samples = int(sfreq * piece.cue_s) if condition in design.CUED_CONDITIONS else 0
        rows.append(
            design.trial_labels(stimulus, condition, version)
            | {
                "block": seen[code],
                "order": len(rows),
                "feedback": FEEDBACK.get(following or 0, "missing") if condition == 4 else NO_FEEDBACK,
                "sound": design.sound_key(stimulus, condition, version),
                "onset": samples[index + (following == SOUND_ONSET)],
                "length": cue_samples + round(sfreq * piece.music_s) + 1,
            }
        )
    return pd.DataFrame(rows)
