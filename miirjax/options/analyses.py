"""The options of the commands that describe EEG and tapping, or relate them to the music."""

from collections.abc import Sequence
from typing import Literal

from miirjax.options.declaration import Options, declared, option
from miirjax.options.listening import WithFeatures
from miirjax.options.parts import (
    CUE_HELP,
    POOL_HELP,
    Comparing,
    Cue,
    Cued,
    Designed,
    Filtering,
    Listening,
    Location,
    Masking,
    Selecting,
    Transferring,
    WithRecipe,
    WithSettings,
    Written,
)

_AUDIO_HELP = "A folder with an audio file named after each stimulus"
_SPLIT_HELP = "What to hold out instead of the default: leave-out:COLUMN."
_DRAWS_HELP = "The seed for drawing the trials to pool."


@declared
class InfoOptions(Selecting):
    """Describe a data set: sizes, channels, subjects and labels."""


@declared
class FiguresOptions(Options):
    """Draw a run's figures again for print, at a journal's width."""

    format: Literal["pdf", "svg", "png"] = option(default="pdf", help="The kind of file. PNG has 600 dots an inch.")
    width: float = option(default=85.0, help="In millimetres. One column is often 85, and two are 174.")
    only: Sequence[str] | None = option(default=None, help="The figures to draw. By default, all.", flag="list")
    out: Location | None = option(default=None, help="The folder for them. By default, RUN/print.", flag="path")


@declared
class ComponentsOptions(Selecting, WithRecipe, WithSettings, Written):
    """Map each condition's principal components, and correlate perception with imagination."""

    by: str | None = option(default=None, help="The column of conditions to compare. By default, condition.")
    cue: Cue | None = option(
        default=None, help="Whether cued trials keep their cue. By default they do not.", flag_help=CUE_HELP
    )


@declared
class TempoOptions(Listening, Selecting, WithRecipe, Cued, WithSettings, Written):
    """Estimate the tempo from EEG, beside what a constant guess would score."""

    method: Literal["tempogram", "autocorrelation"] = option(
        default="tempogram",
        help="The tempogram finds beats a minute. Autocorrelation finds bars a minute, by the column meter.",
    )
    audio: Location | None = option(
        default=None, help=f"{_AUDIO_HELP}, whose own tempo is then the truth.", flag="path"
    )


@declared
class ErpOptions(Listening, Selecting, WithRecipe, WithSettings, Written):
    """Average the EEG around downbeats, and find the tempo of the bars in the average."""


@declared
class SsepOptions(Listening, Comparing, Selecting, WithRecipe, Cued, WithSettings, Written):
    """Find steady-state responses: spectral peaks at the beat, at named frequencies, or anywhere."""

    frequencies: Sequence[float] | None = option(
        default=None,
        help="In Hz. By default, 1/4 to 8 times the column `tempo`. Peaks elsewhere are listed either way.",
        flag="numbers",
        flag_help="Frequencies to test, in Hz: 40,45. By default, multiples of the tempo.",
    )
    phase_locked: bool | None = option(
        default=None,
        help="Whether to average signals or power. By default signals where there is a tempo, and otherwise "
        "whichever shows more peaks, with p-values doubled for the choice.",
        flag_help="Average the trials' signals, or else their power. By default, the data decide.",
    )
    audio: Location | None = option(default=None, help=f"{_AUDIO_HELP}, whose envelope spectrum is drawn.", flag="path")


@declared
class IscOptions(Comparing, Masking, Cued, WithSettings, Written):
    """Measure how alike the listeners' responses to the same music are: inter-subject correlation."""

    target: str = option(default="stimulus", help="The column that names what each trial heard.")
    seed: int = option(default=0, help="The seed for drawing the shifts of the null. Nothing else is random.")


@declared
class TappingOptions(Filtering, WithSettings, Written):
    """Measure the rate that people tapped at, and plot their ratings."""


@declared
class Identifying(WithFeatures, Designed, Comparing):
    units: Sequence[str] | None = option(
        default=None,
        help="The column that joins the versions of one song. By default it is read from the table.",
        flag="list",
    )
    audio: Location | None = option(
        default=None, help=f"{_AUDIO_HELP}. Other files in it are further candidates.", flag="path"
    )


@declared
class RetrieveOptions(Transferring, Identifying, Masking, Cued, WithSettings, Written):
    """Rank sounds for each trial, with the listener and the song unseen in training."""

    split: str | None = option(
        default=None,
        help="`leave-out:COLUMN`. By default the listener, the song and its other versions are all held out.",
        flag_help=_SPLIT_HELP,
    )
    pool: bool = option(default=False, help="With `split`, fit one model on all subjects.", flag_help=POOL_HELP)
    seed: int = option(default=0, help=f"{_DRAWS_HELP} Nothing else is random.")
    method: Literal["forward", "cca"] = option(
        default="forward", help="The forward model, or canonical correlation analysis as a baseline."
    )
    windows: Sequence[float] | None = option(
        default=None,
        help="The lengths of the short windows, in seconds. By default 1, 2, 5, 10, 20, 30 and 60, as far as they fit.",
        flag="numbers",
    )


@declared
class ReconstructOptions(Identifying, Masking, WithRecipe, Cued, WithSettings, Written):
    """Reconstruct the envelope of held-out songs from EEG, and identify them by it."""

    split: str | None = option(
        default=None,
        help="`leave-out:COLUMN`. By default the song and its other versions are held out.",
        flag_help=_SPLIT_HELP,
    )
    pool: bool = option(default=False, help=POOL_HELP)
    seed: int = option(default=0, help=f"{_DRAWS_HELP} It also draws the noise; nothing else is random.")
