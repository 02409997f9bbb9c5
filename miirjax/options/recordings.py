"""The options of the command that turns recordings into trials."""

from collections.abc import Sequence
from typing import Any, Literal

from miirjax.options.declaration import Options, declared, option
from miirjax.options.parts import ByName, Location


def _names(help: str) -> Any:
    """A list of names, which the command line writes between commas."""
    return option(default=None, help=help.replace("{}", ""), flag="list", flag_help=help.replace("{}", ": A,B"))


@declared
class EventsAndLabels(Options):
    events: Location | Sequence[Location] | None = option(
        default=None,
        help="An events file, a trigger channel, a marker column or stream, 'annotations', or 'start' if each file "
        "is one trial. One, or one per recording.",
    )
    stimuli: Sequence[str | int] | None = _names("The events that are trials{}. By default, all.")
    event_column: str | None = option(default=None, help="The column of an events table that names the events.")
    trigger_mask: int | str | None = option(
        default=None, help="The bits of the trigger line that count, such as 255 or 0xFF.", flag="text"
    )
    trigger_rest: int | str | None = option(
        default=None,
        help="The trigger line's level between codes, or 'none' if each code stays until the next.",
        flag="text",
    )
    labels: Location | None = option(
        default=None,
        help="A CSV or Excel table of more columns, by stimulus, recording, subject or trial. Its column audio "
        "attaches sound files.",
        flag="path",
    )
    subjects: Sequence[str | int] | None = _names(
        "Whose the files are: one name, or one per recording. Of a BIDS or study folder, whom to prepare."
    )
    task: str | None = option(default=None, help="The task to prepare, of a BIDS folder.")


@declared
class CleanUp(Options):
    band: tuple[float | None, float | None] | None = option(
        default=None,
        help="The band to keep, in hertz. None or 0 leaves a side open.",
        flag_help="LOW HIGH, the band to keep in hertz. 0 leaves a side open.",
    )
    notch: float | Sequence[float] | None = option(
        default=None, help="The frequency of the mains in hertz, to remove with its multiples.", flag="numbers"
    )
    resample: float | None = option(default=None, help="The sampling rate of the trials.")
    bad: Sequence[str] | None = _names("Channels to drop{}. 'auto' also masks those far noisier than the rest.")
    interpolate: bool = option(default=False, help="Replace bad channels by spherical splines instead.")
    montage: Location | None = option(
        default=None, help="The name of an MNE montage, or a file of positions.", flag="text"
    )
    reference: Sequence[str] | None = _names("'average', or the channels whose mean is the new reference{}.")
    ica: bool = option(default=False, help="Remove eye artefacts with extended Infomax ICA.")
    eog: Sequence[str] | None = _names(
        "The channels that show the eyes{}. By default, those named EOG or else those on the forehead."
    )
    baseline: tuple[float | None, float | None] | None = option(
        default=None,
        help="The seconds whose mean is taken off each channel of a trial. None is the window's edge.",
        flag_help="START STOP, the seconds whose mean is taken off each channel of a trial.",
    )
    reject: float | None = option(
        default=None, help="Leave out trials in which a good channel spans more microvolts than this, peak to peak."
    )
    settings: ByName | None = option(
        default=None,
        help="Changes to a known study's pipeline.",
        flag="assignments",
        flag_name="--set",
        flag_help="Change a known study's pipeline: NAME=VALUE, such as ica=published. Repeatable.",
    )
    seed: int = option(default=0, help="The random seed of ICA.")


@declared
class PreparingOptions(EventsAndLabels, CleanUp):
    """Cut recordings into a trials folder, with a page on their quality."""

    window: tuple[float, float] | None = option(
        default=None,
        help="Start and stop in seconds from each event. The start is included and the stop is not.",
        flag_help="START STOP, in seconds from each event. A known study needs none.",
    )
    channels: Sequence[str] | None = _names("Keep only these channels, in this order{}. By default, those of EEG.")
    out: Location | None = option(
        default=None,
        help="The trials folder, which also gets `quality.html`. Without it nothing is written.",
        flag="path",
        flag_help="The trials folder to write.",
        recorded=False,
    )
    sfreq: float | None = option(
        default=None, help="The sampling rate of text recordings. By default it comes from their timestamps."
    )
    unit: Literal["V", "mV", "uV", "nV"] | None = option(
        default=None, help="The unit of the samples. By default, microvolts for text and what other files say."
    )
    stream: str | None = option(default=None, help="The stream of EEG, in XDF files that have several.")
