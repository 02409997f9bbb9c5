"""The command that turns recordings into trials."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

import miirjax
from miirjax.cli.options import assignments

_LABELS, _CLEAN_UP = Parameter(group="Events and labels"), Parameter(group="Clean-up")


def prepare(
    *recordings: Annotated[Path, Parameter(required=True)],
    window: tuple[float, float] | None = None,
    channels: str | None = None,
    out: Path = Path("trials"),
    events: Annotated[tuple[str, ...], _LABELS] = (),
    stimuli: Annotated[str | None, _LABELS] = None,
    labels: Annotated[Path | None, _LABELS] = None,
    subjects: Annotated[str | None, _LABELS] = None,
    task: Annotated[str | None, _LABELS] = None,
    sfreq: float | None = None,
    unit: Literal["V", "mV", "uV", "nV"] | None = None,
    band: Annotated[tuple[float, float] | None, _CLEAN_UP] = None,
    resample: Annotated[float | None, _CLEAN_UP] = None,
    bad: Annotated[str | None, _CLEAN_UP] = None,
    interpolate: Annotated[bool, _CLEAN_UP] = False,
    montage: Annotated[str | None, _CLEAN_UP] = None,
    reference: Annotated[str | None, _CLEAN_UP] = None,
    ica: Annotated[bool, _CLEAN_UP] = False,
    eog: Annotated[str | None, _CLEAN_UP] = None,
    set: Annotated[tuple[str, ...], _CLEAN_UP] = (),
    seed: Annotated[int, _CLEAN_UP] = 0,
) -> None:
    """Cut recordings into a trials folder, with a page on their quality.

    Args:
        recordings: EDF, BDF, BrainVision, EEGLAB, FIF, EGI or text files, a folder of them, BIDS or a study.
        window: START STOP, in seconds from each event. A known study needs none.
        channels: Keep only these, in this order: A,B. By default, those of EEG.
        out: The trials folder to write.
        events: An events file, a stimulus channel or marker column, or 'annotations'. Once, or once per recording.
        stimuli: The events that are trials: A,B. By default, all.
        labels: A CSV or Excel table of more columns, by stimulus, recording, subject or trial.
        subjects: Whose the files are: one name, or one per recording. Of a BIDS or study folder, whom to prepare.
        task: The task to prepare, of a BIDS folder.
        sfreq: The sampling rate of text recordings. By default it comes from their timestamps.
        unit: The unit of the samples. By default, microvolts for text and what other files say.
        band: LOW HIGH, the band to keep in hertz. 0 leaves a side open.
        resample: The sampling rate of the trials.
        bad: Channels to drop: A,B. 'auto' also masks those far noisier than the rest.
        interpolate: Replace bad channels by spherical splines instead.
        montage: The name of an MNE montage, or a file of positions.
        reference: 'average', or the channels whose mean is the new reference: A,B.
        ica: Remove eye artefacts with extended Infomax ICA.
        eog: The channels that show the eyes: A,B. By default, those named EOG or else those on the forehead.
        set: Change a known study's pipeline: NAME=VALUE, such as ica=published. Repeatable.
        seed: The random seed of ICA.
    """
    arguments = dict(locals())
    settings = assignments("--set", arguments.pop("set"))
    miirjax.prepare(**arguments, settings=settings)
    print(f"\nTrials: {out}\nQuality page: {out / 'quality.html'}")


COMMANDS: tuple = (prepare,)
