"""The options that say what the trials heard, beyond its audio."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from miirjax.options.declaration import declared, option
from miirjax.options.parts import Listening

Features = str | os.PathLike | Mapping[Any, Any] | None


@declared
class WithFeatures(Listening):
    features: Features = option(
        default=None,
        help="A folder with a file of features named after each stimulus: time series (.npy, .npz, .mat), a table of "
        "events, or MIDI. Or a dict from each stimulus to an array, to arrays by name, or to a table.",
        flag="path",
        flag_help="A folder with a file of features named after each stimulus, instead of or beside --audio: time "
        "series (.npy, .npz, .mat), a table of events, or MIDI.",
    )
    features_hz: float | None = option(
        default=None, help="The rate of the features' time series. By default the files' own, or else the trials'."
    )
    use_features: Sequence[str] | None = option(
        default=None, help="Which of the features to use.", flag="list", flag_help="Use only these features: A,B."
    )
