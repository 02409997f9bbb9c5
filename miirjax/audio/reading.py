"""What the readers of feature files are told beside the file."""

import dataclasses
import math
from typing import Literal

FeatureUnit = Literal["s", "ms", "samples", "beats"]

SLOWEST_SERIES_HZ = 20
"""Rows that come more slowly than this may be notes."""


@dataclasses.dataclass(frozen=True)
class Reading:
    """What the user has stated, and what the trials say.

    Attributes:
        trials_hz: The rate of a time series of which nobody states one.
        trial_s: The length of the shortest trial.
        rate_hz: `--features-hz`.
        unit: `--features-unit`, for times that name no unit themselves.
        midi_tracks: `--midi-tracks`.
    """

    trials_hz: float
    trial_s: float = math.inf
    rate_hz: float | None = None
    unit: FeatureUnit | None = None
    midi_tracks: tuple[str, ...] = ()
