"""The options that say what the trials heard, beyond its audio."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from miirjax.options.declaration import declared, option
from miirjax.options.parts import Listening

Features = str | os.PathLike | Mapping[Any, Any] | None


@declared
class WithFeatures(Listening):
    features: Features = option(
        default=None,
        help="A folder with a file of features named after each stimulus: time series (.npy, .npz, .mat), a table of "
        "events, or MIDI. Or one table that names the stimuli, as IDyOM's does. Or a dict from each stimulus to an "
        "array, to arrays by name, or to a table. By default, those that came with the data.",
        flag="path",
        flag_help="A folder with a file of features named after each stimulus, instead of or beside --audio: time "
        "series (.npy, .npz, .mat), a table of events, or MIDI. Or one table that names the stimuli, as IDyOM's does.",
    )
    features_hz: float | None = option(
        default=None, help="The rate of the features' time series. By default the files' own, or else the trials'."
    )
    features_unit: Literal["s", "ms", "samples", "beats"] | None = option(
        default=None, help="The unit of the features' times, where their files name none. By default, seconds."
    )
    midi_tracks: Sequence[str | int] | str | int | None = option(
        default=None,
        help="The MIDI tracks to use, by number from 1, by name, or as 'channel 2'. By default, all but drums.",
        flag="list",
    )
    use_features: Sequence[str] | None = option(
        default=None, help="Which of the features to use.", flag="list", flag_help="Use only these features: A,B."
    )
