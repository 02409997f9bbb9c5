"""Options that several commands share."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from miirjax.conditions import Where
from miirjax.options.declaration import Options, declared, option

Recipe = Literal["default", "published"]
Cue = Literal["skip", "keep"]
Location = str | os.PathLike
ByName = Mapping[str, Any]

SET_HELP = "Change a setting: NAME=V1[,V2...]. Several values make a grid. Repeatable."
CUE_HELP = "Whether cued trials keep their cue. The recipe decides by default."
POOL_HELP = "Fit one model on all subjects instead of one for each."


@declared
class Filtering(Options):
    where: Where | None = option(
        default=None,
        help='Column name to the values to keep, or conditions such as "subject!=S11" and "block<3".',
        flag="conditions",
        flag_help='Use only these trials: COLUMN=V1,V2 or COLUMN="A, B". Also with !=, <, <=, > or >=, as in '
        '"block<3". Repeatable.',
    )


@declared
class Selecting(Filtering):
    channels: Sequence[str] | None = option(
        default=None, help="The channels to use.", flag="list", flag_help="Use only these channels: A,B."
    )


@declared
class Masking(Selecting):
    mask_noisy: bool = option(
        default=False, help="Mask each listener's far too noisy channels, and take them out of an average reference."
    )


@declared
class Transferring(Options):
    train: Where | None = option(
        default=None,
        help="Column name to the values that may train, such as heard trials.",
        flag="conditions",
        flag_help="Train only on these, written as for --where. Repeatable.",
    )
    test: Where | None = option(
        default=None,
        help="Column name to the values to test, such as imagined trials or one block.",
        flag="conditions",
        flag_help="Test only on these, written as for --where. Repeatable.",
    )


@declared
class Comparing(Options):
    by: str | None = option(
        default=None,
        help="Run the analysis for each value of this column, such as a condition or a group, and test the difference.",
    )


@declared
class WithRecipe(Options):
    recipe: Recipe = option(default="default", help="The best we know, or what the authors did.")


@declared
class Cued(Options):
    cue: Cue | None = option(default=None, help=CUE_HELP)


@declared
class WithSettings(Options):
    settings: ByName | None = option(
        default=None,
        help="Name to value.",
        flag="assignments",
        flag_name="--set",
        flag_help="Change a setting: NAME=VALUE. Repeatable.",
    )


@declared
class Classifying(Options):
    target: str = option(help="The column to predict.")


@declared
class Designed(Options):
    units: Sequence[str] | None = option(
        default=None,
        help="The columns that name what a label belongs to, such as a block or a song; `trial` for single trials. By "
        "default it is read from the table.",
        flag="list",
    )

    @property
    def reads_design(self) -> bool:
        """Whether the folds follow the described design. A run that began without that goes on without."""
        return self.begun is None or "units" in self.begun["arguments"]

    def recorded(self) -> dict[str, Any]:
        arguments = super().recorded()
        if not self.reads_design:
            del arguments["units"]
        return arguments


@declared
class Listening(Options):
    audio: Location | None = option(
        default=None, help="A folder with an audio file named after each stimulus.", flag="path"
    )
    target: str = option(default="stimulus", help="The column that names what each trial heard.")


@declared
class Seeded(Options):
    seed: int = option(default=0, help="The first random seed.")
    seeds: int = option(default=1, help="How many seeds to run. All are reported; none is selected.")


@declared
class Written(Options):
    out: Location | None = option(
        default=None,
        help="The run folder; without it nothing is written.",
        flag="path",
        flag_help="The run folder. By default, one under runs/ named for the command.",
        recorded=False,
    )


@declared
class OnDevices(Options):
    devices: int | None = option(default=None, help="How many devices to use. By default, all.", recorded=False)
    in_flight: int | None = option(default=None, help="Models that each device trains at once.", recorded=False)
