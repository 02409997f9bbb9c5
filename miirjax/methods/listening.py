"""What the forward and the backward model share: EEG beside the features of its sound, and a fold's rows."""

from typing import NamedTuple

from jaxtyping import Float, Int

from miirjax.arrays import AnyArray

BAND_HELP = "Band-pass of EEG and features"
FIRST_LAG_HELP = "The first lag of the EEG behind the sound"
LAST_LAG_HELP = "The last lag"
DURATION_HELP = "Use only the start of each trial"


class Paired(NamedTuple):
    """Trials and candidate sounds at one rate, band-passed and scaled. Padding is zero.

    Attributes:
        heard: Each trial's position among the sounds.
    """

    eeg: Float[AnyArray, "trial channel time"]
    lengths: Int[AnyArray, " trial"]
    heard: Int[AnyArray, " trial"]
    features: Float[AnyArray, "sound feature time"]


class FoldRows(NamedTuple):
    """A fold's training trials, dealt into inner folds, and its test trials. -1 fills gaps."""

    inner: Int[AnyArray, "inner slot"]
    test: Int[AnyArray, " tested"]
