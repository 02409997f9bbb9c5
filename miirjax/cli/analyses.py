"""The commands that relate EEG and tapping to the music's tempo and sound."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

import miirjax
from miirjax.cli.options import (
    DEFAULT_METHOD,
    EVERYTHING,
    Cue,
    Data,
    Method,
    Out,
    Pool,
    Selection,
    Where,
    assignments,
    comma_list,
    launch,
)

Audio = Annotated[Path | None, Parameter(help="A folder with an audio file named after each stimulus.")]
Heard = Annotated[str, Parameter(help="The column that names what each trial heard.")]
Set = Annotated[tuple[str, ...], Parameter(help="Change a setting: NAME=VALUE. Repeatable.")]
Split = Annotated[str | None, Parameter(help="What to hold out instead of the default: leave-out:COLUMN.")]
DrawSeed = Annotated[int, Parameter(help="The seed for drawing the trials to pool.")]


def erp(
    data: Data,
    /,
    *,
    audio: Audio = None,
    target: Heard = "stimulus",
    selection: Selection = EVERYTHING,
    how: Method = DEFAULT_METHOD,
    out: Out = None,
) -> None:
    """Average the EEG around downbeats, and find the tempo of the bars in the average."""
    launch(miirjax.erp, data, out=out, options=(selection, how), audio=audio, target=target)


def tempo(
    data: Data,
    /,
    *,
    method: Annotated[
        Literal["tempogram", "autocorrelation"], Parameter(help="The first finds beats a minute, the second bars.")
    ] = "tempogram",
    audio: Audio = None,
    target: Heard = "stimulus",
    cue: Cue = None,
    selection: Selection = EVERYTHING,
    how: Method = DEFAULT_METHOD,
    out: Out = None,
) -> None:
    """Estimate the tempo from EEG, beside what a constant guess would score."""
    launch(miirjax.tempo, data, out=out, options=(selection, how), method=method, audio=audio, target=target, cue=cue)


def reconstruct(
    data: Data,
    /,
    *,
    audio: Audio = None,
    target: Heard = "stimulus",
    split: Split = None,
    pool: Pool = False,
    cue: Cue = None,
    seed: DrawSeed = 0,
    selection: Selection = EVERYTHING,
    how: Method = DEFAULT_METHOD,
    out: Out = None,
) -> None:
    """Reconstruct the envelope of held-out songs from EEG, and identify them by it."""
    design = {"audio": audio, "target": target, "split": split, "pool": pool, "cue": cue}
    launch(miirjax.reconstruct, data, out=out, options=(selection, how), seed=seed, **design)


def retrieve(
    data: Data,
    /,
    *,
    audio: Audio = None,
    target: Heard = "stimulus",
    split: Split = None,
    pool: Pool = False,
    cue: Cue = None,
    seed: DrawSeed = 0,
    set: Set = (),
    selection: Selection = EVERYTHING,
    out: Out = None,
) -> None:
    """Rank audio files for each trial, with the listener and the song unseen in training."""
    design = {"audio": audio, "target": target, "split": split, "pool": pool, "cue": cue}
    settings = assignments("--set", set) or None
    launch(miirjax.retrieve, data, out=out, options=(selection,), seed=seed, settings=settings, **design)


def ssep(
    data: Data,
    /,
    *,
    target: Heard = "stimulus",
    frequencies: Annotated[
        str | None, Parameter(help="Frequencies to test, in Hz: 40,45. By default, multiples of the tempo.")
    ] = None,
    phase_locked: Annotated[
        bool | None,
        Parameter(
            negative="--no-phase-locked",
            help="Average the trials' signals, or else their power. By default, the data decide.",
        ),
    ] = None,
    audio: Audio = None,
    cue: Cue = None,
    selection: Selection = EVERYTHING,
    how: Method = DEFAULT_METHOD,
    out: Out = None,
) -> None:
    """Find steady-state responses: spectral peaks at the beat, at named frequencies, or anywhere."""
    tests = {"frequencies": comma_list(frequencies or "") or None, "phase_locked": phase_locked}
    launch(miirjax.ssep, data, out=out, options=(selection, how), target=target, audio=audio, cue=cue, **tests)


def tapping(
    data: Annotated[Path, Parameter(help="NMED-T's folder, or a table with one row a tap.")],
    /,
    *,
    where: Where = (),
    set: Set = (),
    out: Out = None,
) -> None:
    """Measure the rate that people tapped at, and plot their ratings."""
    changes = assignments("--set", set) or None
    launch(miirjax.tapping, data, out=out, where=assignments("--where", where) or None, settings=changes)


COMMANDS = (tempo, erp, ssep, tapping, retrieve, reconstruct)
